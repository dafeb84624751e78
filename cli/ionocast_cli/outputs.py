"""Writing a command's files without harming any that are there."""

import os
from collections.abc import Mapping
from pathlib import Path

from ionocast.errors import InputError


def check_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    """Refuse, before any work is done, names that would overwrite an input or one another."""
    taken = {path.resolve(): "an input" for path in inputs}
    for path in outputs:
        if path.is_dir():
            raise InputError(f"{path}: it is a folder, and a file's name is needed")
        if path.resolve() in taken:
            raise InputError(f"{path}: it is also {taken[path.resolve()]}, so choose another name to write to")
        taken[path.resolve()] = "another output"


def write_whole(files: Mapping[Path, bytes]) -> None:
    """Earlier files are replaced only when all the new ones are whole. A device or a pipe is written directly."""
    drafts: dict[Path, Path] = {}
    try:
        for path, data in files.items():
            if path.exists() and not path.is_file():
                path.write_bytes(data)
                continue
            path.parent.mkdir(parents=True, exist_ok=True)
            target = path.resolve()
            drafts[target] = target.with_name(f".draft-{os.getpid()}-{len(drafts)}")
            drafts[target].write_bytes(data)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
