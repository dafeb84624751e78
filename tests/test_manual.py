import hashlib
import importlib
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import ionocast
from ionocast.config.loader import Config
from ionocast_service.app import create_app
from ionocast_service.service import Service
from tests.support.needs import ROOT, program, shared_data
from tests.support.redis import free_port, run_with_store

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def run(command, script, folder):
    for port in set(re.findall(r"\b(?:8000|210\d)\b", script)):  # whatever else is listening there is left alone
        script = re.sub(rf"\b{port}\b", str(free_port()), script)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    if "DATA" in script:
        environment["DATA"] = str(shared_data().resolve())
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([*command, script], cwd=folder, env=environment | {"NO_PROXY": "*"}, **options) as process:
        try:
            printed, errors = process.communicate(timeout=400)
        finally:
            with suppress(ProcessLookupError):  # what a failed script has left in the background
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 0 and "Traceback" not in errors, errors
    return printed


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh") and page != TUTORIAL], ids=lambda page: page.name
)
def test_the_commands_of_a_page_run(page, tmp_path):
    run(["bash", "-euc"], "".join(blocks(page, "sh")), tmp_path)


@pytest.mark.slow
def test_the_tutorial_leads_from_the_demo_to_a_live_network(tmp_path):
    program("str2str")
    printed = run(["bash", "-euc"], "".join(blocks(TUTORIAL, "sh")), tmp_path)
    steps = (
        '"slant_delay_m":\\d',
        '"mount":"VRS"',
        "MON1: used .*a monitor",
        "margin is",
        "SBSB is set aside",
        "taken back",
    )
    assert re.search("(?s:.*)".join(steps), printed), printed
    assert b"\xd3\x00\x13\x3e\xd0" in (tmp_path / "vrs.rtcm3").read_bytes()  # message 1005
    assert all(
        (tmp_path / page).stat().st_size > 1e6 for page in ("products/report.html", "validation/validation.html")
    )
    assert "Traceback" not in (tmp_path / "serve.log").read_text()


def test_one_table_has_every_route():
    async def paths(store):
        return create_app(Service(Config(), store)).openapi()["paths"]

    table = (ROOT / "docs/api.md").read_text("utf-8").partition("|---|---|---|\n")[2].partition("\n\n")[0]
    listed = re.findall(r"`(/[^`]*)`", " ".join(line.split(" | ")[0] for line in table.splitlines()))
    assert sorted(listed) == sorted([*run_with_store(Config().store, paths), "/", "/v1/stream", "/v1/frames"])


def test_the_listed_checksums_are_those_of_the_test_data():
    rows = re.findall(r",([^,]+),[^,]+,([0-9a-f]{12})$", (ROOT / "docs/files.csv").read_text("utf-8"), re.MULTILINE)
    assert len(rows) > 50
    for name, checksum in rows:
        copies = (subprocess.check_output(["gzip", "-dc", path]) for path in shared_data().glob(f"[ns]*/*/{name}"))
        assert any(hashlib.sha256(data).hexdigest().startswith(checksum) for data in copies), name


def library_example(number, folder):
    script = blocks(ROOT / "docs/library.md", "python")[number]
    assert re.findall(r"^(?:import|from) .*", script, re.MULTILINE) == ["import ionocast"]
    assert len(script.splitlines()) <= 10
    return run([sys.executable, "-c"], script.replace("$DATA", str(shared_data().resolve())), folder)


@pytest.mark.slow
def test_the_first_library_example_plots_the_tec_of_a_station(tmp_path):
    rays, highest_tecu = map(int, re.findall(r"\d+", library_example(0, tmp_path)))
    assert rays == len((tmp_path / "belem.csv").read_text().splitlines()) - 1 > 50_000
    assert 60 < highest_tecu < 120  # the equatorial anomaly at solar maximum
    picture = imread(tmp_path / "belem.png")[..., :3]
    assert (np.ptp(picture, axis=-1) > 0.2).mean() > 0.01  # arcs in colour, not only the axes


@pytest.mark.slow
def test_the_second_library_example_corrects_two_rays(tmp_path):
    outcome, delay_m, sigma_m = np.loadtxt(library_example(1, tmp_path).splitlines(), delimiter=",", skiprows=1).T
    assert outcome.tolist() == [ionocast.Outcome.OK] * 2
    assert 0.5 < delay_m[1] < 2.5 and 0.2 < sigma_m[1] < 1  # a mid-latitude noon at solar minimum
    assert delay_m[0] / delay_m[1] == pytest.approx(1.75, rel=0.25)  # the obliquity at 30 degrees


def test_the_library_page_lists_just_what_is_exported():
    rows = re.findall(
        r"^\| (`[^|.]*) \|", (ROOT / "docs/library.md").read_text("utf-8").partition("## The client")[0], re.MULTILINE
    )
    assert sorted(re.findall(r"`(\w+)`", " ".join(rows))) == sorted(ionocast.__all__)


def test_the_way_of_an_observation_names_real_modules():
    rows = re.findall(r"^\| \d+ \| (.*?) \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)
    assert len(rows) >= 10
    for name in re.findall(r"`([\w.]+)`", " ".join(rows)):
        assert importlib.import_module(name if name.startswith("ionocast") else f"ionocast.{name}").__file__


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], (
            anchor
        )


def test_the_readme_lists_every_page():
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text("utf-8")]
