"""A child's sign of life to `serve`, through a pipe, so that it depends on neither Redis nor the disk."""

import os
import threading
import time
from contextlib import suppress

PIPE_VARIABLE = "IONOCAST_PULSE_FD"
LONGEST_STEP_S = 90.0  # compiling every loop at a first start, on a slow and busy machine
_BEAT_S = 1.0
_stepped_s = time.monotonic()


def note_step() -> None:
    """The role's working loop has come round again, or is still waiting for Redis."""
    global _stepped_s
    _stepped_s = time.monotonic()


def since_step_s() -> float:
    """How long the working loop has been in its present step."""
    return time.monotonic() - _stepped_s


def start_pulse() -> None:
    """The first step begins. Under `serve`, beat from a thread for as long as the working loop keeps stepping."""
    note_step()
    if (number := os.environ.pop(PIPE_VARIABLE, "")).isdecimal():
        threading.Thread(target=_beat, args=(int(number),), name="pulse", daemon=True).start()


def _beat(pipe: int) -> None:
    with suppress(OSError):  # `serve` has ended
        while True:
            if since_step_s() < LONGEST_STEP_S:
                os.write(pipe, b".")
            time.sleep(_BEAT_S)
