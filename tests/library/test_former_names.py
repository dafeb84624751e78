import ast
import importlib
import subprocess
import sys
from collections import Counter

import pytest

from ionocast.former_names import _FORMER
from ionocast.packing import pack, unpack
from tests.support.needs import ROOT


@pytest.mark.parametrize("path", _FORMER)
def test_a_former_path_gives_the_very_things_of_its_new_homes(path):
    former, now = importlib.import_module(path), _FORMER[path]
    homes = [*map(importlib.import_module, now.homes), former]
    for old, new in now.renamed.items():
        assert getattr(former, old) is next(vars(home)[new] for home in homes if new in vars(home))
    for home in homes:
        own = {name for name, thing in vars(home).items() if getattr(thing, "__module__", None) == home.__name__}
        assert all(getattr(former, name) is getattr(home, name) for name in own - {*now.renamed} if name[0] != "_")
    with pytest.raises(AttributeError, match=f"{path}.*no_such_name"):
        former.no_such_name  # noqa: B018


@pytest.mark.parametrize(
    "program",
    [
        "from ionocast_workers.feed.pace import open_feed",
        "from ionocast_service.feed import Feed, POLL_S",
        "import ionocast.formats.files; ionocast.formats.files.Kind.SP3",
        "from ionocast.formats import ntrip, sbas_logs; ntrip.Mount, sbas_logs.read_sbas_log",
        "from ionocast.formats.ntrip_reply import *; Reply().is_table",
        "import pickle; pickle.loads(b'cionocast.user.position_correction\\nReceiver\\n.')(True)",
    ],
)
def test_each_way_of_importing_works_as_a_program_s_first_line(program):
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_a_renamed_class_is_stored_under_its_old_name():
    from ionocast.pipeline.state import PipelineState

    data = pack(PipelineState(gps_s=30.0))
    assert b'"kind":"Checkpoint"' in data
    assert unpack(PipelineState, data).gps_s == 30


def test_no_two_classes_share_a_name():
    sources = [path for package in ROOT.glob("*/ionocast*/__init__.py") for path in package.parent.rglob("*.py")]
    nodes = [node for path in sources for node in ast.parse(path.read_text("utf-8")).body]
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert len(counts) > 200
    assert not [name for name, count in counts.items() if count > 1]
