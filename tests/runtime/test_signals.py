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

IN_A_ROLE = """
import signal, time
from ionocast_cli.roles import role

with role("estimate", None, store={{"redis_url": "unix://absent.sock"}}):
    try:
        {work}
        time.sleep(20)
        print("it ran on")
    finally:
        {cleanup}
"""

WRAPPED_BY_PYTHON = """
import signal

class Stopped:
    def __set_name__(self, owner, name):
        signal.raise_signal(signal.SIGTERM)

class Owner:
    field = Stopped()
"""

REPLACED_BY_THE_MODULE = """
import signal, time

try:
    signal.raise_signal(signal.SIGINT)
    time.sleep(0.3)
except BaseException:
    raise ImportError("as an extension module says") from None
"""


def run(script, folder):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60, cwd=folder)


def test_a_stop_that_comes_inside_a_destructor_is_not_lost(tmp_path):
    ended = run(STOPPED_IN_A_DESTRUCTOR, tmp_path)
    assert (ended.returncode, ended.stdout) == (0, "")
    assert "still reported" in ended.stderr and "SystemExit" not in ended.stderr


@pytest.mark.parametrize("module", [WRAPPED_BY_PYTHON, REPLACED_BY_THE_MODULE], ids=["wrapped", "replaced"])
def test_a_stop_that_comes_inside_an_import_ends_the_role_quietly(tmp_path, module):
    (tmp_path / "stopped.py").write_text(module)
    ended = run(IN_A_ROLE.format(work="import stopped", cleanup="print('cleaned up')"), tmp_path)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "cleaned up\n", "")


def test_an_error_in_the_cleanup_after_a_stop_is_not_hidden(tmp_path):
    script = IN_A_ROLE.format(work="signal.raise_signal(signal.SIGTERM)", cleanup="raise OSError('left behind')")
    ended = run(script, tmp_path)
    assert (ended.returncode, ended.stdout) == (1, "") and "left behind" in ended.stderr
