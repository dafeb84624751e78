"""The settings of streams, and the command that writes them."""

import pytest

from ionocast.config.ingest import Access
from ionocast.config.loader import load_config
from ionocast.errors import IonocastError
from ionocast.formats.ntrip.source_table import parse_source_table
from tests.support.casters import replying
from tests.support.needs import run_ionocast
from tests.support.rtcm import capture

TABLE = """CAS;127.0.0.1;2101;Caster;Agency;0;BRA;-15;-47;;;
STR;BRAZ00BRA0;Brasília;RTCM 3.3;1077(1);2;GPS+GLO;IGS;BRA;-15.95;312.12;0;0;TRIMBLE;none;B;N;9600;
STR;ODD"#1\\;Line\x0cfeed \x1b;RTCM3;;2;GPS;;;-3,5;-60;0;0;;;N;N;;
STR;VRS;Network;RTCM 3.1;;2;GPS;;;-10;-50;1;1;;;B;N;;
STR;GGA;Town;RTCM 3.1;;2;GPS;;;-10;-50;1;0;;;B;N;;
STR;SINGLE;Town;RTCM 3.1;;1;GPS;;;-10;-50;0;0;;;B;N;;
STR;OLD;Town;RTCM 2.3;;2;GPS;;;-10;-50;0;0;;;B;N;;
STR;WTZR;Wettzell;RTCM 3.2;;2;GPS;;;49.14;12.88;0;0;;;B;N;;
STR;SHORT
ENDSOURCETABLE
""".replace("\n", "\r\n")
STATION = '[[ingest.stations]]\nname = "A"\n'
CASTER = '[[ingest.casters]]\nname = "c"\nurl = "ntrip://127.0.0.1:1"\nuser = "u"\npassword_env = "P"\n'


def loaded(folder, text):
    (folder / "ionocast.toml").write_text(text, encoding="utf-8")
    return load_config(folder / "ionocast.toml").ingest


def test_a_recorded_source_table_is_read():
    text = capture("sourcetable-products.igs-ip.net.txt").read_text("latin-1")
    assert len(parse_source_table(text)) == text.count("\nSTR;") > 20


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_sources_prints_configuration_for_the_dual_frequency_mounts_in_a_box(tmp_path, encoding):
    with replying(b"SOURCETABLE 200 OK\r\n\r\n", TABLE.encode(encoding)) as port:
        text = run_ionocast("sources", f"127.0.0.1:{port}", "--bbox", "-80,-40,-30,10", "--user", "me").stdout
    assert "3 of 8" in text and "Brasília, -15.95 -47.88" in text and "-3.50 -60.00" in text and "GGA" in text
    assert '# "VRS",  # it is a network (VRS) mount' in text and '# "SINGLE",  # it has one frequency' in text
    base = f"ntrip://127.0.0.1:{port}"
    assert [(one.name, one.url, one.user, one.password_env) for one in loaded(tmp_path, text).streams] == [
        ("BRAZ00BRA0", f"{base}/BRAZ00BRA0", "me", "NTRIP_PASSWORD"),
        ('ODD"#1\\', f"{base}/ODD%22%231%5C", "me", "NTRIP_PASSWORD"),
        ("GGA", f"{base}/GGA", "me", "NTRIP_PASSWORD"),
    ]


def test_sources_names_a_failure_and_never_a_password():
    with replying(b"HTTP/1.1 401 Unauthorized\r\n\r\n") as port:
        refused = run_ionocast("sources", f"ntrip://127.0.0.1:{port}", check=False)
        inline = run_ionocast("sources", f"ntrip://me:hunter2@127.0.0.1:{port}", check=False)
    assert refused.returncode == inline.returncode == 1 and "login was refused" in refused.stderr
    assert "no login" in inline.stderr and "hunter2" not in inline.stderr


def test_a_station_takes_its_casters_login_unless_it_has_its_own(tmp_path):
    text = f'{CASTER}mounts = ["M"]\n{STATION}caster = "c"\nmount = "A+1"\nuser = "own"\npassword_file = "secret"\n'
    listed, own = loaded(tmp_path, text).streams
    assert (listed.url, listed.user, listed.password_env) == ("ntrip://127.0.0.1:1/M", "u", "P")
    assert (own.url, own.user, own.password_file) == ("ntrip://127.0.0.1:1/A+1", "own", tmp_path / "secret")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_is_read_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "secret").write_bytes(" pä ss \r\nmore".encode(encoding))
    assert Access(password_file=tmp_path / "secret").password() == " pä ss "


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (STATION + 'url = "ntrip://me:hunter2@127.0.0.1/A"', "no login"),
        (STATION + 'url = "ntrip://127.0.0.1/A?key=hunter2"', "no query"),
        (STATION + 'url = "ntrip://me:hunter2/A"', "host or port"),
        (STATION + 'url = "ntrip://127.0.0.1/A"\npassword = "hunter2"', "password"),
        (STATION + 'url = "ntrip://127.0.0.1"', "needs a mount point"),
        (STATION + 'url = "tcp://127.0.0.1"', "tcp://host:port"),
        (STATION + 'url = "tcp://127.0.0.1:1"\nposition_m = [-15.9, -47.9, 1100]', "not on the ground"),
        (STATION + 'url = "tcp://127.0.0.1:1"\nroel = "monitor"', "roel"),
        (STATION + 'caster = "absent"', "'absent', which is not listed"),
        (CASTER + 'mounts = ["A", "A"]', "A is listed twice"),
        (CASTER.replace("ntrip:", "tcp:"), "no mount points"),
        ("[ingest]\nglonass_channels = {G01 = 1}", "G01 is not a GLONASS"),
        ("[ingest]\nglonass_channels = {R01 = 9}", "R01"),
    ],
    ids=range(13),
)
def test_a_mistake_is_named_without_its_secret(tmp_path, text, named):
    with pytest.raises(IonocastError, match=named) as raised:
        loaded(tmp_path, text)
    assert "hunter2" not in str(raised.value)
