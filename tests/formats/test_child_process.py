"""Writing in a second process: the same files, the same errors, and no child left behind."""

import errno
import itertools
import signal
import subprocess

import pytest

from ionocast.config.service import SbasSettings
from ionocast.errors import IonocastError
from ionocast.files.child_process import consume_in_child
from ionocast.files.products import write_products
from tests.support.updates import make_alert, make_update


@pytest.fixture
def children(monkeypatch):
    started = []

    class Noted(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            started.append(self)

    monkeypatch.setattr(subprocess, "Popen", Noted)
    monkeypatch.setattr("ionocast.files.products.has_spare_core", lambda: True)
    yield started
    assert started
    assert all(child.returncode is not None for child in started)


def products():
    update = make_update()
    return [update, make_alert(update.grid)]


def test_a_long_run_writes_the_same_files(children, tmp_path):
    for is_long in (False, True):
        extras = iter([{"report.json": b"{}"}]).__next__  # which can be asked only once
        assert write_products(tmp_path / str(is_long), products(), extras, SbasSettings(), is_long.__bool__) == 1
    own, childs = ({path.name: path.read_bytes() for path in (tmp_path / name).iterdir()} for name in ("False", "True"))
    assert own == childs
    assert childs["report.json"] == b"{}"


def test_a_full_disk_stops_the_run_and_is_named(children, tmp_path):
    (tmp_path / "slant.bin").symlink_to("/dev/full")
    endless = itertools.islice(itertools.cycle(products()), 100_000)
    with pytest.raises(OSError, match="unharmed") as raised:
        write_products(tmp_path, endless, is_long=lambda: True)
    assert raised.value.errno == errno.ENOSPC
    assert next(endless, None)
    assert [path.name for path in tmp_path.iterdir()] == ["slant.bin"]


def test_an_interrupt_leaves_nothing(children, tmp_path):
    def interrupted():
        yield from products()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_products(tmp_path, interrupted(), is_long=lambda: True)
    assert not list(tmp_path.iterdir())


def test_a_child_that_is_killed_is_an_error(children):
    def items():
        children[0].send_signal(signal.SIGKILL)
        yield from itertools.repeat(bytes(100_000), 1000)

    with pytest.raises(IonocastError, match="ended early, with status -9"):
        consume_in_child(list, items())
