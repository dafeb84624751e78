"""The independent SBAS receiver that comes with the test data."""

import json
import subprocess
import sys

from tests.support.needs import shared_data

RELATIVE = "iberia", "europe-2025", "usa"  # their truth has an unknown offset in each arc


def score(messages, network):
    """Its figures for an EMS file against a network's withheld sites."""
    script, truth = shared_data().parent / "tools/score.py", network / "truth.csv.gz"
    relative = ["--relative"] * network.name.startswith(RELATIVE)
    return json.loads(subprocess.check_output([sys.executable, script, messages, truth, *relative]))
