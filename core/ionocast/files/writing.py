"""Writing files without harming any that are there."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ionocast.errors import InputError

DRAFT_PREFIX = ".draft-"


def check_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    """Refuse, before any work is done, names that would overwrite an input or one another."""
    taken = {path.resolve(): "an input" for path in inputs}
    taken |= {one.resolve(): "an input's archive" for path in inputs for one in path.parents if one.is_file()}
    for path in outputs:
        if path.is_dir():
            raise InputError(f"{path}: it is a folder, and a file's name is needed")
        if path.resolve() in taken:
            raise InputError(f"{path}: it is also {taken[path.resolve()]}, so choose another name to write to")
        taken[path.resolve()] = "another output"


@contextmanager
def drafting() -> Iterator[Callable[[Path], Path]]:
    """Gives a function that names the draft to write in place of a file.

    The drafts replace their files when the block ends, once all are on the disk. If it fails, no file is touched. A
    device or a pipe is its own draft.
    """
    drafts: dict[Path, Path] = {}

    def draft_of(path: Path) -> Path:
        if path.exists() and not path.is_file():
            return path
        path.parent.mkdir(parents=True, exist_ok=True)
        target = path.resolve()
        return drafts.setdefault(
            target, target.with_name(f"{DRAFT_PREFIX}{target.name[:50]}.{os.getpid()}-{len(drafts)}")
        )

    try:
        yield draft_of
        for draft in drafts.values():
            with draft.open("rb") as file:
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def write_whole(files: Mapping[Path, bytes | Iterable[bytes]]) -> None:
    """Earlier files are replaced only when all the new ones are whole. An OSError names the file."""
    path = Path()
    try:
        with drafting() as draft_of:
            for path, data in files.items():
                with draft_of(path).open("wb") as file:
                    file.writelines([data] if isinstance(data, bytes) else data)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
