"""Checks that every name, command, flag, route and field of each release is still offered, against a running demo.

The checker and the releases' lists come with the test data.
"""

import subprocess
import sys

from tests.support.needs import shared_data
from tests.support.processes import running

shared = shared_data().parent
if not (releases := sorted((shared / "released").glob("*.json"))):
    sys.exit(f"no release is listed in {shared / 'released'}")
with running("demo", "--port", 0) as demo:
    demo.wait_for_status("/healthz")
    checker = sys.executable, shared / "tools/surface.py", "--url", demo.url
    statuses = [subprocess.run([*checker, release], check=False).returncode for release in releases]
sys.exit(max(statuses))
