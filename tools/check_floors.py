"""Installs ionocast with each dependency at the lowest version that it declares, and runs tests of every part there.

python -m tools.check_floors FOLDER
"""

import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
EXTRAS = "plot", "tables"
TOOLS = "hypothesis", "pytest", "pytest-xdist", "pyrtklib"
TESTS = (
    "tests/client/test_client.py",
    "tests/inputs/test_cases.py",
    "tests/library/test_front_door.py",
    "tests/runtime/test_config.py",
    "tests/runtime/test_stored_state.py",
    "tests/service/test_routes.py",
    "tests/service/test_stream.py",
    "tests/streams/test_captures.py",
    "tests/streams/test_codec.py",
    "tests/streams/test_sources.py",
)


def floors() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + [one for extra in EXTRAS for one in project["optional-dependencies"][extra]]
    return [re.sub(r">=([\d.]+).*", r"==\1", one) for one in declared]


def main(folder: str) -> None:
    venv.create(folder, symlinks=True, clear=True)
    python = str(Path(folder, "bin", "python"))
    tested = [line for line in (ROOT / "constraints.txt").read_text().split() if line.partition("==")[0] in TOOLS]
    install = sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--disable-pip-version-check"
    subprocess.run([*install, "--editable", str(ROOT), *floors(), *tested], check=True)
    os.environ["NUMBA_CACHE_DIR"] = str(Path(folder, "numba").absolute())  # or each Numba would spoil the other's cache
    sys.exit(subprocess.run([python, "-m", "pytest", "--numprocesses", "2", "--dist", "loadfile", *TESTS]).returncode)


if __name__ == "__main__":
    main(*sys.argv[1:])
