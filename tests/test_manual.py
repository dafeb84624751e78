import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import ionocast
from tests.support.needs import ROOT, shared_data

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def run(command, script, folder):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    if "DATA" in script:
        environment["DATA"] = str(shared_data().resolve())
    result = subprocess.run(
        [*command, script], cwd=folder, env=environment, capture_output=True, text=True, timeout=600
    )
    assert result.returncode == 0, result.stderr
    assert "Traceback" not in result.stderr
    return result.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name)
def test_the_commands_of_a_page_run(page, tmp_path):
    run(["bash", "-euc"], "".join(blocks(page, "sh")), tmp_path)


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
    rows = re.findall(r"^\| (`[^|.]*) \|", (ROOT / "docs/library.md").read_text("utf-8"), re.MULTILINE)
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
