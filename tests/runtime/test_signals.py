import subprocess
import sys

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


def test_a_stop_that_comes_inside_a_destructor_is_not_lost():
    ended = subprocess.run([sys.executable, "-c", STOPPED_IN_A_DESTRUCTOR], capture_output=True, text=True, timeout=60)
    assert (ended.returncode, ended.stdout) == (0, "")
    assert "still reported" in ended.stderr and "SystemExit" not in ended.stderr
