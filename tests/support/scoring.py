"""The independent SBAS receiver that comes with the test data."""

import json
import subprocess
import sys

from ionocast.formats.sbas_logs import ems_text, stamped_messages
from ionocast.products import Update
from tests.support.needs import shared_data


def score(messages, network):
    """Its figures for an EMS file against a network's withheld sites."""
    script, truth = shared_data().parent / "tools/score.py", network / "truth.csv.gz"
    relative = ["--relative"] * network.name.startswith("iberia")  # that truth has an unknown offset in each arc
    return json.loads(subprocess.check_output([sys.executable, script, messages, truth, *relative]))


def score_products(products, network, folder):
    path = folder / "messages.ems"
    path.write_text(
        "".join(ems_text(stamped_messages(one.grid if isinstance(one, Update) else one)) for one in products)
    )
    return score(path, network)
