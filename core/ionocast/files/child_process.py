"""Consuming items on another core while this one makes the next.

`multiprocessing` will not do for a library: a fork is unsafe among threads, and a spawn runs the user's script again.
Pickles pass only between a process and its own child.
"""

import itertools
import os
import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import IO, TypeVar, cast

from ionocast.errors import IonocastError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST_WAITING = 100  # enough for the second that the child takes to start


def has_spare_core() -> bool:
    """Whether a child could run beside this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return cores > 1 and bool(sys.executable)


def consume_in_child(
    consume: Callable[[Iterable[_Item]], _Result], items: Iterable[_Item], meanwhile: Callable[[], object] = int
) -> _Result:
    """`consume(items)`, with what it returns or raises. No item may be None. The child never outlasts the call.

    `meanwhile` is called when all items have been made, while the child finishes.
    """
    command = [sys.executable, "-P", "-m", __name__]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    # In a session of its own, so that Ctrl-C reaches only the parent
    child = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, env=environment, start_new_session=True
    )
    assert child.stdin
    assert child.stdout
    with child, ThreadPoolExecutor(1) as sender:
        try:
            if _send(itertools.chain([consume], items, [None]), child.stdin, sender):
                meanwhile()
            reply = child.stdout.read()
            child.wait()
        finally:
            child.kill()
    if not reply:
        raise IonocastError(f"the process that writes the results ended early, with status {child.returncode}")
    result, error = pickle.loads(reply)
    if error:
        raise error
    return cast(_Result, result)


def _send(items: Iterable[object], pipe: IO[bytes], sender: ThreadPoolExecutor) -> bool:
    """Stops early, and returns False, if the child has."""

    def write(data: bytes) -> None:
        while data:
            data = data[pipe.write(data) :]

    waiting: deque[Future[None]] = deque()
    for item in items:
        waiting.append(sender.submit(write, pickle.dumps(item, pickle.HIGHEST_PROTOCOL)))
        while waiting and (waiting[0].done() or len(waiting) > _MOST_WAITING):
            if waiting.popleft().exception():
                return False
    return True


def _received() -> Iterator[object]:
    while (item := pickle.load(sys.stdin.buffer)) is not None:
        yield item


def _serve() -> None:
    reply: tuple[object, Exception | None]
    try:
        reply = pickle.load(sys.stdin.buffer)(_received()), None
    except Exception as error:
        reply = None, error
    with suppress(BrokenPipeError), open(sys.stdout.fileno(), "wb", closefd=False) as pipe:  # the parent may be gone
        pickle.dump(reply, pipe)


if __name__ == "__main__":
    _serve()
