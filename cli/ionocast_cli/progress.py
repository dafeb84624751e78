"""What goes to the terminal: the progress of a run through recorded data, and users' text."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

from ionocast.gnss.time import to_iso

_Rays = TypeVar("_Rays")


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float, float], None]]:
    """Gives a function of the GPS time reached and the share done. Only a terminal shows the bar."""
    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(description, total=None)
        yield lambda gps_s, share: bar.update(task, description=to_iso(gps_s), completed=share, total=1)


def timed_steps(steps: Iterable[tuple[float, _Rays]]) -> Iterator[tuple[float, _Rays]]:
    """The steps of a run whose end is not known, with their time shown on a terminal."""
    with Console(stderr=True).status("Reading") as status:
        for step in steps:
            status.update(to_iso(step[0]))
            yield step


def printable(text: str) -> str:
    """A station's name must not send commands to the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
