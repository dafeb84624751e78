"""Long-running ionocast commands as real processes."""

import os
import re
import signal
import ssl
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from tests.support.forking import IONOCAST, start
from tests.support.redis import wait_for

_UNUSED_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # or httpx would read every certificate again at each poll


class Running:
    """One command, with its output in a file."""

    may_show_traceback = False

    def __init__(self, command, output, **options):
        self._reader, self._text = Path(output.name).open(errors="replace"), ""  # noqa: SIM115
        self.process = start(command, output, output, **options)

    @property
    def output(self):
        if not self._reader.closed:
            self._text += self._reader.read()
        return self._text

    def close(self):
        try:
            self.stop()
        finally:
            self.process.kill()
            with self._reader:
                self._text += self._reader.read()

    def wait_for(self, condition, timeout_s=120):
        """The condition's first true value. Fails at once, with the output, if the command ends."""

        def check():
            has_ended = self.process.poll() is not None
            value = condition()
            assert value or not has_ended, self.output
            return value

        return wait_for(check, timeout_s, lambda: f"a condition; the output was:\n{self.output[-6000:]}")

    def wait_for_output(self, pattern):
        return self.wait_for(lambda: re.search(pattern, self.output))

    @property
    def url(self):
        """The address that it printed."""
        return self.wait_for_output(r"http://[\d.]+:\d+")[0]

    def get(self, path):
        """The reply, or None while nothing listens."""
        with suppress(httpx.TransportError):
            return httpx.get(self.url + path, timeout=30, trust_env=False, verify=_UNUSED_TLS)

    def wait_for_status(self, path, status=200):
        return self.wait_for(lambda: (reply := self.get(path)) and reply.status_code == status and reply)

    def descendants(self):
        """The command line of each process under it, by process ID."""
        table = subprocess.run(["ps", "-ww", "-eo", "pid=,ppid=,args="], capture_output=True, text=True, check=True)
        rows = [line.split(None, 2) for line in table.stdout.splitlines()]
        found = {self.process.pid: ""}
        while more := {int(pid): text for pid, parent, text in rows if int(parent) in found and int(pid) not in found}:
            found |= more
        del found[self.process.pid]
        return found

    def child(self, pattern):
        """The ID of the process under it whose command line matches."""
        return self.wait_for(lambda: [pid for pid, text in self.descendants().items() if re.search(pattern, text)])[0]

    def stop(self, number=signal.SIGTERM):
        """Signal it, and return its exit status."""
        self.process.send_signal(number)
        return self.process.wait(90)


def is_alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()
    return bool(state) and not state.startswith("Z")


@contextmanager
def running(*arguments, program=IONOCAST, **options):
    """`with running("demo", "--port", 0) as demo:` then `demo.wait_for_status("/readyz")` and `demo.url`."""
    options.setdefault("env", os.environ)
    with tempfile.NamedTemporaryFile("ab") as output:
        command = Running([*program, *map(str, arguments)], output, **options)
        try:
            yield command
        finally:
            command.close()
        assert command.may_show_traceback or "Traceback" not in command.output, command.output
