"""Starting ionocast commands. The tests start hundreds, and forking one saves it a second or two of imports."""

import atexit
import functools
import json
import os
import selectors
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from ionocast.store.embedded import end_with_parent

IONOCAST = [sys.executable, "-m", "ionocast_cli"]
may_fork = False  # conftest.py sets it for each test, so benchmarks always start a new interpreter


def start(command, stdout, stderr, env=None, cwd=None, **options):
    """A process that writes to these files, and ends with this one at the latest."""
    command, env = list(map(str, command)), dict(os.environ if env is None else env)
    if may_fork and command[: len(IONOCAST)] == IONOCAST and not options:
        requests, server_env = _server()
        if _not_ours(env) == _not_ours(server_env):  # the libraries have read theirs already
            return Forked(requests, command[len(IONOCAST) :], stdout, stderr, env, cwd)
    return subprocess.Popen(command, stdout=stdout, stderr=stderr, env=env, cwd=cwd, preexec_fn=_prepare, **options)


class Forked:
    """What the tests use of a `Popen`."""

    def __init__(self, requests, arguments, stdout, stderr, env, cwd):
        self.args, self.returncode = arguments, None
        request = {"arguments": arguments, "env": env, "cwd": str(Path(cwd or ".").absolute())}
        reading, writing = os.pipe()
        socket.send_fds(requests, [json.dumps(request).encode()], [stdout.fileno(), stderr.fileno(), writing])
        os.close(writing)
        self._status = os.fdopen(reading, "rb", buffering=0)
        self.pid = int(self._status.readline())

    def wait(self, timeout=None):
        if self.returncode is None:
            with selectors.DefaultSelector() as selector:
                selector.register(self._status, selectors.EVENT_READ)
                has_ended = selector.select(timeout)
            if not has_ended:
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._status:
                self.returncode = int(self._status.readline())
        return self.returncode

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


@functools.cache
def _server():
    """The socket for requests, whose closing ends the server, and the server's environment."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        server = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("fork_server.py"), str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            preexec_fn=_heed_signals,
        )
    atexit.register(server.wait)
    atexit.register(ours.close)
    return ours, dict(os.environ)


def _not_ours(env):
    return {name: value for name, value in env.items() if not name.startswith(("IONOCAST_", "PYTEST_"))}


def _prepare():
    end_with_parent()
    _heed_signals()


def _heed_signals():
    """Under `nohup` or `&` a child would inherit that they are ignored."""
    for number in (signal.SIGHUP, signal.SIGINT):
        signal.signal(number, signal.SIG_DFL)
