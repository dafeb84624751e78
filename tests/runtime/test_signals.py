import subprocess
import sys

import pytest

STOPPED_IN_A_DESTRUCTOR = """
import signal, time
from ionocast_cli.roles import exit_on_signals

class Stopped:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

class Faulty:
    def __del__(self):
        raise ValueError("still reported")

exit_on_signals()
Faulty()
Stopped()
time.sleep(20)
print("it ran on")
"""

ANOTHER_ERROR_COMES_OUT = """
import signal, sys
from ionocast_cli.roles import role

with role("estimate", None, store={"redis_url": "unix://absent.sock"}):
    try:
        if sys.argv[1] == "stopped":
            signal.raise_signal(signal.SIGTERM)
    finally:
        raise ImportError("as an interrupted import gives")
"""


def test_a_stop_that_comes_inside_a_destructor_is_not_lost():
    ended = subprocess.run([sys.executable, "-c", STOPPED_IN_A_DESTRUCTOR], capture_output=True, text=True, timeout=60)
    assert (ended.returncode, ended.stdout) == (0, "")
    assert "still reported" in ended.stderr and "SystemExit" not in ended.stderr


@pytest.mark.parametrize(("case", "status"), [("stopped", 0), ("broken", 1)])
def test_an_error_is_passed_over_only_if_a_stop_came_before_it(tmp_path, case, status):
    command = sys.executable, "-c", ANOTHER_ERROR_COMES_OUT, case
    ended = subprocess.run(command, capture_output=True, text=True, timeout=60, cwd=tmp_path)
    assert (ended.returncode, "ImportError" in ended.stderr) == (status, bool(status)), ended.stderr
