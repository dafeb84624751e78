"""The independent SBAS receiver that comes with the test data."""

import json
import subprocess
import sys

from tests.support.needs import run_ionocast, shared_data

RELATIVE = "iberia", "europe-2025", "usa"  # their truth has an unknown offset in each arc


def score(messages, network, *flags):
    """Its figures for an EMS file against a network's withheld sites."""
    script, truth = shared_data().parent / "tools/score.py", network / "truth.csv.gz"
    relative = ["--relative"] * network.name.startswith(RELATIVE)
    return json.loads(subprocess.check_output([sys.executable, script, messages, truth, *relative, *flags]) or "{}")


def score_slant(folder, network):
    """The same for what `ionocast slant` answers from a folder of products."""
    score(folder / "rays.csv", network, "--write-rays")
    run_ionocast("slant", folder / "rays.csv", "--from", folder, "--out", folder / "slant.csv", timeout_s=3600)
    return score(folder / "slant.csv", network, "--slant")
