"""Both kinds of installation, and the demo from one of them in another folder."""

import json
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import venv

import pytest
from pyrtcm import RTCMReader
from websockets.sync.client import connect

from tests.support.needs import ROOT, program
from tests.support.processes import is_alive, running

pytestmark = pytest.mark.slow

PACKAGED = "pyproject.toml", "README.md", "LICENSE", "cli", "clients", "core", "service", "workers"


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def install(folder, kind):
    """A new environment that holds ionocast alone, and borrows the dependencies of this one."""
    source, pip = folder / "source", [sys.executable, "-m", "pip"]
    source.mkdir()
    for name in PACKAGED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    shutil.copy(ROOT / ".gitignore", source)
    if kind == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", folder, source)
        (wanted,) = folder.glob("ionocast-*.whl")
    else:
        git = program("git"), "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"
        for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Source"]):
            run(*git, *words)
        wanted = f"git+{source.as_uri()}"
    venv.create(folder / "venv", symlinks=True)
    python = folder / "venv" / "bin" / "python"
    run(*pip, "--python", python, "install", "--no-deps", wanted)
    shutil.rmtree(source)
    (packages,) = folder.glob("venv/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert run(python, "-c", "import ionocast; print(ionocast.__file__)", cwd=folder).startswith(str(packages))
    return python.with_name("ionocast")


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    return install(tmp_path_factory.mktemp("wheel"), "wheel")


def installed_files(command):
    (packages,) = command.parents[1].glob("lib/*/site-packages")
    paths = (path for path in packages.glob("ionocast*/**/*") if path.is_file() and "__pycache__" not in path.parts)
    return {
        path.relative_to(packages): path.read_bytes()
        for path in paths
        if path.name not in ("RECORD", "direct_url.json")
    }


def test_an_installation_from_git_holds_what_the_wheel_does(tmp_path, command):
    from_git = install(tmp_path, "git")
    assert installed_files(from_git) == installed_files(command) != {}
    assert "demo" in run(from_git, "--help", cwd=tmp_path)


def test_the_demo_runs_from_an_installation_and_leaves_nothing_behind(tmp_path, command):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    # It must not go near the Redis or the configuration of a real service
    unusable = {"IONOCAST_REDIS_URL": f"unix://{tmp_path}/absent.sock", "IONOCAST_CONFIG": "absent.toml"}
    environment = os.environ | unusable | {"TMPDIR": str(elsewhere)}
    with running("demo", "--port", 0, "--speed", 300, program=[command], cwd=elsewhere, env=environment) as demo:
        demo.wait_for_output("simulated data(?s:.*)Ready")
        demo.wait_for_status("/readyz")
        with connect(demo.url.replace("http", "ws") + "/v1/stream") as subscriber:
            grids = (message for _ in range(100) if (message := json.loads(subscriber.recv(120)))["type"] == "grid")
            first, second = next(grids), next(grids)
        assert (second["sequence"], second["source"]) == (first["sequence"] + 1, "simulated")
        assert sum(point["status"] == "ok" for point in second["igps"]) > 20
        assert "<html" in demo.get("/").text.lower() and "MON1" in demo.get("/v1/stations").text
        words = demo.wait_for_output(r"str2str (.*)\n")[1].split()
        with running(*words, program=[program("str2str")], cwd=tmp_path):
            demo.wait_for(lambda: (path := tmp_path / words[-1]).exists() and path.stat().st_size > 500)
        with (tmp_path / words[-1]).open("rb") as file:
            assert [one.identity for _, one in RTCMReader(file)][:4] == ["1005", "1074", "1094", "1124"]
        children = demo.descendants()
        assert demo.stop(signal.SIGINT) == 0
    assert not any(map(is_alive, children)) and not list(elsewhere.iterdir())
