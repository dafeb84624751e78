"""What tests need from outside the checkout. Where it is absent they skip with the reason; in CI they fail."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support.forking import IONOCAST, start

ROOT = Path(__file__).parents[2]


def missing(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def shared_data(relative=""):
    folder = Path(os.environ.get("IONOCAST_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        missing(f"no test data in {folder}: set IONOCAST_TEST_DATA")
    return folder / relative


def program(name):
    return shutil.which(name) or missing(f"{name} is not installed")


def run_ionocast(*arguments, check=True, timeout_s=600, **options):
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        process = start([*IONOCAST, *arguments], stdout, stderr, **options)
        try:
            process.wait(timeout_s)
        finally:
            process.kill()
        stdout.seek(0)
        stderr.seek(0)
        result = subprocess.CompletedProcess(arguments, process.returncode, stdout.read(), stderr.read())
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == 0 or not check, result.stderr
    return result
