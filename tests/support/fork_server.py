"""A program that imports ionocast once, and forks a process for each command that `forking.py` asks for."""

import gc
import importlib
import json
import os
import signal
import socket
import sys

import numba

from ionocast.store.embedded import end_with_parent
from ionocast_cli.main import main

PRELOADED = (
    "ionocast.jobs.process",
    "ionocast_service.server",
    "ionocast_workers.estimator.worker",
    "ionocast_workers.ingest.worker",
)
LONGEST_REQUEST_BYTES = 1 << 20


def next_command(requests):
    """Returns only in a new process, which is to run the command."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that no watcher is left as a zombie
    while True:
        text, files, *_ = socket.recv_fds(requests, LONGEST_REQUEST_BYTES, 3)
        if not text:
            sys.exit()
        if not os.fork():
            requests.close()
            fork_and_watch(*files)
            return json.loads(text)
        for file in files:
            os.close(file)


def fork_and_watch(stdout, stderr, status):
    """Only a parent learns an exit status, so this process stays behind to pass it on. Its child returns."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    end_with_parent()
    if pid := os.fork():
        try:
            os.write(status, b"%d\n" % pid)
            os.write(status, b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        finally:
            os._exit(0)
    end_with_parent()
    os.dup2(stdout, 1)
    os.dup2(stderr, 2)
    for file in (stdout, stderr, status):
        os.close(file)


if __name__ == "__main__":
    for name in PRELOADED:
        importlib.import_module(name)
    numba.njit(lambda: 0)()  # Numba loads most of itself at its first call
    gc.freeze()  # or each process would copy the pages that its collector looks at
    command = next_command(socket.socket(fileno=int(sys.argv[1])))
    os.chdir(command["cwd"])
    os.environ.clear()
    os.environ.update(command["env"])
    sys.argv[1:] = command["arguments"]
    main()
