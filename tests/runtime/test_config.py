import ast
import os
import random
import re
from pathlib import Path

import pytest

from ionocast.config.ingest import Access
from ionocast.config.loader import Config, all_keys, load_config
from ionocast.errors import InputError
from tests.support.needs import ROOT, run_ionocast

TEXT = """# Réseau
[pipeline]
monitors = ["BRASÍLIA"]
[pipeline.model]
degree = 8
[store]
data_dir = "données"
"""


@pytest.fixture(autouse=True)
def _clean_environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith("IONOCAST_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def load(tmp_path):
    def load(content, **overrides):
        path = tmp_path / "ionocast.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config(path, **overrides)

    return load


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_files_as_editors_save_them(load, tmp_path, encoding, line_end):
    config = load(TEXT.replace("\n", line_end).encode(encoding))
    assert (config.pipeline.monitors, config.pipeline.model.degree) == (("BRASÍLIA",), 8)
    assert config.store.data_dir == tmp_path / "données"


def test_a_code_page_does_no_harm_in_a_comment_and_is_not_guessed_at_in_a_value(load):
    assert load("# Réseau d'été\n[service]\nport = 1  # à nous\n".encode("cp1252")).service.port == 1
    with pytest.raises(InputError, match="line 3 is not UTF-8"):
        load(TEXT.encode("cp1252"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[pipeline.model]\ndegre = 8", "unknown key pipeline.model.degre: did you mean degree?"),
        ("[servcie]\nport = 1", "unknown key servcie: did you mean service?"),
        ("history_hours = 1", "unknown key history_hours: did you mean store.history_hours?"),
        ("[service]\nport = 70000", "service.port: it should be less than or equal to 65535"),
        ("[estimator]\nlateness_s = nan", "estimator.lateness_s: it should be a finite number"),
        ("[pipeline]\nmonitors = 'CHPI'", "pipeline.monitors: it should be a list"),
        ("[pipeline.model]\nshell_heights_km = [5]", "pipeline.model.shell_heights_km[1]: it should be greater"),
        ("[store]\nredis_url = 'http://:secret@host'", "store.redis_url: it must start with one of redis://"),
        ('[store]\ndata_dir = "C:\\Users\\me"', "Put a path with backslashes in single quotes"),
        ("[service]\nhost = \u201clocalhost\u201d", "Replace the curly quotes"),
    ],
)
def test_a_fault_is_named(load, text, message):
    with pytest.raises(InputError, match=rf"^\S*ionocast.toml: .*{re.escape(message)}") as refusal:
        load(text)
    assert "secret" not in str(refusal.value) and "\n" not in str(refusal.value)


def test_the_environment_overrides_the_file_and_the_command_line_overrides_both(load, monkeypatch):
    monkeypatch.setenv("IONOCAST_PIPELINE__MODEL__DEGREE", "9")
    monkeypatch.setenv("IONOCAST_PIPELINE__MONITORS", '["A", "B"]')
    monkeypatch.setenv("IONOCAST_SERVICE__PORT", "1")
    monkeypatch.setenv("IONOCAST_DATA_DIR", "here")
    monkeypatch.setenv("IONOCAST_REDIS_URL", "")
    config = load(TEXT, service={"port": 2, "host": None})
    assert (config.pipeline.model.degree, config.pipeline.monitors, config.service.port) == (9, ("A", "B"), 2)
    assert (config.store.data_dir, config.store.redis_url) == (Path.cwd() / "here", None)
    monkeypatch.setenv("IONOCAST_SERVICE__PROT", "1")
    with pytest.raises(InputError, match=r"^IONOCAST_SERVICE__PROT: unknown key service\.prot: did you mean port"):
        load(TEXT)


def test_a_station_with_the_role_monitor_is_a_monitor_of_the_pipeline(load):
    station = "[[ingest.stations]]\nname = 'CHPI'\nurl = 'tcp://127.0.0.1:1'\nrole = 'monitor'\n"
    assert load(station).pipeline.monitors == ("CHPI",)
    assert load(TEXT + station).pipeline.monitors == ("BRASÍLIA", "CHPI")
    with pytest.raises(InputError, match=r"unknown key ingest\.stations\[1\]\.rol: did you mean role"):
        load(station.replace("role", "rol"))


def test_damaged_files_load_or_are_refused(load):
    chance, refused = random.Random(0), 0
    for _ in range(300):
        data = bytearray(TEXT.encode(chance.choice(["utf-8", "utf-16"])))
        for _ in range(chance.randint(1, 3)):
            start = chance.randrange(len(data))
            data[start : start + chance.randint(0, 3)] = chance.randbytes(chance.randint(0, 2))
        try:
            assert isinstance(load(bytes(data)), Config)
        except InputError:
            refused += 1
    assert 0 < refused < 300


def test_serve_names_a_fault_before_it_starts_anything(tmp_path):
    (tmp_path / "bad.toml").write_text("[store]\nhistory_hour = 3\n")
    result = run_ionocast("serve", "--config", "bad.toml", check=False, cwd=tmp_path)
    assert result.returncode == 1 and "bad.toml: unknown key store.history_hour" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["bad.toml"]


def test_every_key_is_read_somewhere():
    """tests/pipeline/test_watch.py shows the effect of each that shapes the products."""
    sources = [path for package in ROOT.glob("*/ionocast*/__init__.py") for path in package.parent.rglob("*.py")]
    nodes = [node for path in sources for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    holders = re.compile(r"(?i)settings|config|limits|stream|station|caster|access|self|loaded")
    read = {node.attr for node in nodes if isinstance(node, ast.Attribute) and holders.search(ast.unparse(node.value))}
    assert not [key for key in all_keys() if key[-1] not in read]


def test_the_manual_lists_every_key_and_no_other():
    documented, table = set(), ()
    for line in (ROOT / "docs" / "configuration.md").read_text().splitlines():
        if line.startswith("#") and (heading := re.fullmatch(r"#+ `\[+([\w.]+)\]+`|#+ \w.*", line)):
            table = tuple(heading[1].split(".")) if heading[1] else ()
            documented.add(table)
        elif table and (row := re.match(r"\| `(\w+)` \|", line)):
            documented.add((*table, row[1]))
    documented |= {("ingest", "stations", key) for key in Access.model_fields}  # the page refers to a caster's
    assert documented - {()} == set(all_keys())
