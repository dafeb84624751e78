"""What a command imports decides how soon it starts."""

import subprocess
import sys
from typing import get_args, get_type_hints

import pytest

from ionocast.climatology.fit import Scheme
from ionocast.climatology.models import Climatology
from ionocast.simulation.output import FileFormat
from ionocast.user.position_correction import Weighting
from ionocast_cli.commands import climatology, correct, simulate


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stderr.splitlines()
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


def test_help_imports_none_of_the_science():
    imported = imported_by("-m", "ionocast_cli", "--help")
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "scipy", "pydantic"}


def test_reading_products_needs_neither_the_compiler_nor_linear_algebra():
    program = "import sys, ionocast.store, ionocast.files.reading, ionocast.jobs.slant; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", program], text=True, timeout=120).split()
    assert not {"numba", "scipy.linalg", "scipy.sparse"} & set(imported)


@pytest.mark.parametrize(
    ("command", "option", "choices"),
    [
        (climatology.command, "model", Climatology),
        (climatology.command, "scheme", Scheme),
        (correct.command, "weighting", Weighting),
        (simulate.command, "file_format", FileFormat),
    ],
)
def test_choices_that_a_command_spells_out_are_the_librarys(command, option, choices):
    assert list(get_args(get_type_hints(command)[option])) == list(choices)
