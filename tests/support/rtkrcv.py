"""RTKLIB's real-time receiver, fed by a rover on a local socket."""

import base64
import os
import pty
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress

import numpy as np

from ionocast.store.embedded import end_with_parent
from tests.support.needs import program
from tests.support.redis import wait_for

SINGLE, DIFFERENTIAL, SBAS = 5, 4, 3  # its words for the quality of a solution
COMMON = {
    "inpstr1-type": "tcpcli",
    "inpstr1-format": "rtcm3",
    "outstr1-type": "file",
    "outstr1-format": "xyz",
    "out-timeform": "tow",
    "pos1-posmode": "single",
    "pos1-frequency": "l1",
    "pos1-navsys": 9,
    "pos1-elmask": 10,
    "pos1-ionoopt": "brdc",
    "pos1-tropopt": "saas",
}


class Rtkrcv:
    def __init__(self, rover, path):
        self.rover, self._path = rover, path

    def fixes(self, quality):
        """Rows of the second of the week, X, Y and Z."""
        lines = self._path.read_text().split("\n")[:-1] if self._path.exists() else []
        rows = np.array([line.split()[1:6] for line in lines if line[:1].isdigit()], float).reshape(-1, 5)
        return rows[rows[:, 4] == quality, :4]


def ntrip_input(folder, number, port, mount, password):
    """The options for one input. In 2.4.3 b34 the type `ntripcli` is misnumbered and opens FTP, so the request is
    given as the start-up commands of a TCP client.
    """
    login = base64.b64encode(f"any:{password}".encode()).decode()
    (folder / mount).write_text(f"GET /{mount} HTTP/1.0\nAuthorization: Basic {login}\n!HEX 0D 0A\n")
    own = {f"inpstr{number}-type": "tcpcli", f"inpstr{number}-path": f"127.0.0.1:{port}"}
    return own | {f"file-cmdfile{number}": folder / mount}


@contextmanager
def rtkrcv(folder, name, options):
    """It is started from its console, since `rtkrcv -s` crashes with a file as its output."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        paths = {"inpstr1-path": f"127.0.0.1:{server.getsockname()[1]}", "outstr1-path": folder / f"{name}.pos"}
        (folder / f"{name}.conf").write_text("".join(f"{k}={v}\n" for k, v in (COMMON | paths | options).items()))
        console, terminal = pty.openpty()
        command = [program("rtkrcv"), "-o", folder / f"{name}.conf", "-d", os.ttyname(terminal)]
        process, said = subprocess.Popen(command, cwd=folder, preexec_fn=end_with_parent), bytearray()

        def listen():
            with suppress(OSError):
                while data := os.read(console, 4096):
                    said.extend(data)

        threading.Thread(target=listen, daemon=True).start()
        try:
            wait_for(lambda: b"rtkrcv>" in said, 30, lambda: said)
            os.write(console, b"start\r")
            server.settimeout(30)
            with server.accept()[0] as rover:
                yield Rtkrcv(rover, paths["outstr1-path"])
        finally:
            process.kill()
            process.wait()
            os.close(terminal)
            os.close(console)
