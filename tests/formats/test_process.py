"""`ionocast process` and `inspect` on an hour of a small simulated network, around midnight."""

import itertools
import json
import resource
import shutil
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast.files.orbits import read_orbits
from ionocast.files.products import write_products
from ionocast.files.reading import read_biases, read_ionex, read_sbas_log
from ionocast.files.recordings import find_stations, read_recordings
from ionocast.formats.bias_files import bias_sinex_text
from ionocast.formats.rtcm.frames import split_frames
from ionocast.formats.sbas.frames import MASK
from ionocast.formats.sbas.receiver import LogReceiver
from ionocast.gnss.satellites import System, satellite_name
from ionocast.gnss.time import from_calendar, to_calendar
from ionocast.offline import tracked_steps
from ionocast.simulation.generator import Generator
from ionocast.simulation.ionosphere import DemoIonosphere
from ionocast.simulation.network import reference_stations
from ionocast.simulation.output import FileFormat, write_navigation, write_network
from ionocast_cli.commands.process import command
from tests.support.needs import run_ionocast
from tests.support.samples import epoch, labelled, observation_header
from tests.support.updates import make_alert, make_update

MIDNIGHT = datetime(2025, 3, 23)  # of a new GPS week
MIDNIGHT_S = from_calendar(MIDNIGHT)
START_S, END_S = MIDNIGHT_S - 1800, MIDNIGHT_S + 1830
STATIONS = reference_stations(5)
NAMES = sorted(station.name for station in STATIONS)
GENERATOR = Generator(STATIONS, DemoIonosphere(), systems=(System.GPS,))
PRODUCTS = {
    "satellites.bin",
    "stream.ems",
    "slant.bin",
    "tec.inx",
    "messages.ems",
    "messages.sbs",
    "maps.inx",
    "biases.bia",
    "vtec.rtcm3",
    "report.json",
    "plots.json",
}


def observe(folder, start_s=START_S, end_s=END_S, file_format=FileFormat.RINEX, generator=GENERATOR):
    list(write_network(folder, generator, (), start_s, end_s, file_format))
    return folder / "obs"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    write_navigation(folder, GENERATOR, START_S, END_S)
    command([observe(folder)], [folder / "orbits"], folder / "out")
    return folder


@pytest.fixture
def process(whole, tmp_path):
    def run(*observations, orbits=whole / "orbits", **options):
        command(list(observations or [whole / "obs"]), [orbits], tmp_path / "out", **options)
        return tmp_path / "out"

    return run


def messages(out, before_s=np.inf):
    return [row for row in read_sbas_log(out / "messages.ems") if row[0] < before_s]


def report(out):
    return json.loads((out / "report.json").read_text())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_command_writes_every_product_and_the_same_each_time(whole, tmp_path):
    result = run_ionocast("process", whole / "obs", "--orbits", whole / "orbits", "--out", tmp_path)
    first, *surveys, frame, account = result.stdout.splitlines()
    assert (first, result.stderr) == (f"Wrote 13 grids from 5 stations to {tmp_path}", "")
    assert [line.partition(":")[0] for line in surveys] == [f"{name} has no surveyed marker" for name in sorted(NAMES)]
    assert frame.endswith("(WGS 84)") and account == f"{', '.join(sorted(NAMES))}: used GPS"
    assert contents(tmp_path) == contents(whole / "out")
    assert set(contents(tmp_path)) == PRODUCTS
    assert read_sbas_log(tmp_path / "messages.sbs") == messages(tmp_path)
    assert read_ionex(tmp_path / "maps.inx").gps_s.tolist() == np.arange(START_S, END_S, 300).tolist()
    served = [LogReceiver(messages(tmp_path)).grid_at(gps_s).usable.any() for gps_s in np.arange(START_S, END_S, 300)]
    assert len(split_frames((tmp_path / "vtec.rtcm3").read_bytes()).table) == sum(served) > 9
    assert set(read_biases(tmp_path / "biases.bia").station) == {"", *NAMES}


@pytest.mark.parametrize("cut_s", [MIDNIGHT_S, MIDNIGHT_S + 30, MIDNIGHT_S + 420])
def test_cutting_the_files_changes_no_earlier_message(cut_s, whole, process, tmp_path):
    out = process(observe(tmp_path, end_s=cut_s))
    assert messages(out) == messages(whole / "out", cut_s)


def test_until_is_a_cut(whole, process):
    assert messages(process(until=MIDNIGHT)) == messages(whole / "out", MIDNIGHT_S + 1)
    with pytest.raises(InputError, match="no observations in that time"):
        process(until=datetime(2020, 1, 1))


@pytest.mark.parametrize("overlap_s", [0, 600])
def test_files_of_two_days_are_one_record(overlap_s, whole, process, tmp_path):
    days = observe(tmp_path / "a", start_s=MIDNIGHT_S - overlap_s), observe(tmp_path / "b", end_s=MIDNIGHT_S)
    assert messages(process(*days)) == messages(whole / "out")
    parts = [part for part in read_recordings(days) if part.station.name == NAMES[0]]
    (expected,) = GENERATOR.only(NAMES[:1]).recordings(START_S, END_S)
    assert np.concatenate([part.observations.gps_s for part in parts]).tolist() == expected.observations.gps_s.tolist()


def test_rtcm_recordings_named_by_day_give_the_same_grid_with_their_own_orbits(whole, process, tmp_path):
    (recordings := tmp_path / "rtcm").mkdir()
    for day, span in (("081", (START_S, MIDNIGHT_S)), ("082", (MIDNIGHT_S, END_S))):
        for path in observe(tmp_path / day, *span, FileFormat.RTCM).iterdir():
            path.rename(recordings / f"{path.stem}_2025{day}.log")
    out = process(recordings, orbits=recordings)
    assert [station["name"][:4] for station in report(out)["stations"]] == NAMES
    ours, expected = (LogReceiver(messages(one)).grid_at(END_S) for one in (out, whole / "out"))
    assert ours.usable.sum() > 50
    assert np.nanmax(abs(ours.delay_m - expected.delay_m)) <= 0.25


def clockless_sp3(orbits, start_s, end_s):
    text, sat = "#dP2025\n", orbits.satellites
    for gps_s in np.arange(start_s, end_s, 300):
        text += f"*  {to_calendar(gps_s):%Y %m %d %H %M %S}.00000000\n"
        for one, at_m in zip(sat, orbits.positions_m(sat, np.full(len(sat), gps_s)), strict=True):
            text += f"P{satellite_name(one)}{''.join(f'{axis / 1000:14.6f}' for axis in at_m)} 999999.999999\n"
    return text + "EOF\n"


def test_bad_stations_are_named_and_the_others_go_on(whole, process, tmp_path, caplog):
    good, bad = (whole / "obs" / f"{NAMES[0]}.rnx").read_text(), tmp_path / "bad"
    position = next(line for line in good.splitlines(keepends=True) if "APPROX POSITION" in line)
    files = {
        "NONE": good.replace(position, ""),
        "ZERO": good.replace(position, labelled(f"{0:14.4f}" * 3, "APPROX POSITION XYZ")),
        "HIGH": good.replace(position, labelled(f"{9e6:14.4f}" * 3, "APPROX POSITION XYZ")),
        "ONLY": good.replace("C2W L2W", "D1C S1C"),
        "YEAR": observation_header(marker="YEAR") + epoch(0) + epoch(1),
        "HEAD": good[:500],
        "VOID": "",
    }
    bad.mkdir()
    for name, text in files.items():
        (bad / name).write_text(text.replace(NAMES[0], name))
    precise = tmp_path / "clockless.sp3"  # from which no position can be solved
    precise.write_text(clockless_sp3(read_orbits(whole / "orbits"), START_S - 3600, END_S + 3600))
    assert messages(process(bad, whole / "obs", orbits=precise)) == messages(process(whole / "obs", orbits=precise))
    for words in (
        "station NONE is left out: no position",
        "station ZERO is left out: no position",
        "station HIGH is left out: its position is not on the ground",
        "station ONLY is left out: no satellite has code and phase on two frequencies",
        "station YEAR is left out: no orbits for its satellites on 2024-03-20",
        "HEAD: its header has no END OF HEADER",
        "VOID: it holds no observations: it is empty",
    ):
        assert caplog.text.count(words) == 1, words
    with pytest.raises(InputError, match="no station gives any slant TEC"):
        process(bad, orbits=precise)


def test_orbits_that_end_too_soon_are_named(whole, tmp_path, caplog):
    observed = observe(tmp_path, START_S, START_S + 6 * 3600, generator=GENERATOR.only(NAMES[:1]))
    assert list(tracked_steps([observed], read_orbits([whole / "orbits"])))
    assert f"station {NAMES[0]} has no orbits after 2025-03-23T0" in caplog.text


def test_two_sites_of_one_name_stay_apart(whole, tmp_path, caplog):
    for name in NAMES[:2]:
        (tmp_path / name).write_text((whole / "obs" / f"{name}.rnx").read_text().replace(name, "SAME"))
    assert [one.station.name for one in find_stations([tmp_path])] == ["SAME", "SAME-2"]
    assert "another site is named SAME too" in caplog.text


def test_the_iodi_changes_with_the_mask_and_only_then(process, tmp_path):
    early = observe(tmp_path / "early", generator=GENERATOR.only(NAMES[:3]))
    late = [observe(tmp_path / NAMES[n], START_S + 600 * n, generator=GENERATOR.only([NAMES[n]])) for n in (3, 4)]
    log = messages(process(early, *late))
    grids = [LogReceiver(log).grid_at(gps_s) for gps_s in sorted({gps_s for gps_s, one in log if one.kind == MASK})]
    masks = [(grid.lat_deg.tolist(), grid.lon_deg.tolist()) for grid in grids]
    changed = [new != old for old, new in itertools.pairwise(masks)]
    assert sum(changed) == 2
    assert (np.diff([grid.iodi for grid in grids]) % 4).tolist() == changed


def test_a_monitor_scores_the_grid_and_never_feeds_it(whole, process):
    without = messages(process(*(whole / "obs" / f"{name}.rnx" for name in NAMES[1:])))
    out = process(monitor=[NAMES[0].lower()])
    assert messages(out) == without
    assert [station["name"] for station in report(out)["stations"] if station["monitor"]] == NAMES[:1]
    with pytest.raises(InputError, match=f"no station 'NOPE' among the observations: {NAMES[0]}"):
        process(monitor=["NOPE"])
    with pytest.raises(InputError, match="every station is a monitor"):
        process(monitor=NAMES)


def test_known_biases_are_a_better_start(whole, process, tmp_path):
    true = GENERATOR.biases(START_S)
    (tmp_path / "true.bia").write_text(bias_sinex_text(replace(true, sigma_ns=np.full(len(true), 0.1)), START_S, END_S))

    def error_ns(out):
        found = read_biases(out / "biases.bia")
        keys = (zip(one.station, one.sat, one.pair, strict=True) for one in (true, found))
        true_ns = dict(zip(next(keys), true.bias_ns, strict=True))
        return np.sqrt(np.mean((found.bias_ns - [true_ns[key] for key in next(keys)]) ** 2))

    assert error_ns(process(biases=[tmp_path / "true.bia"])) < 0.7 * error_ns(whole / "out")


def test_a_preset_chooses_the_model(whole, process):
    out = process(preset="brunini-2008")
    assert [report(out)["settings"]["model"][name] for name in ("degree", "order")] == [6, 2]
    assert messages(out) != messages(whole / "out")
    with pytest.raises(InputError, match="unknown preset 'best': choose from default"):
        process(preset="best")


def test_a_failed_run_or_a_full_disk_loses_no_earlier_product(whole, tmp_path):
    def failing():
        yield make_update()
        raise InputError("the run fails")

    out, limits = shutil.copytree(whole / "out", tmp_path / "out"), resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(InputError, match="the run fails"):
        write_products(out, failing())
    assert write_products(out, []) == 0
    updates = [make_update(sequence) for sequence in range(1, 9)]
    for room_bytes in (1000, 20_000):  # writing stops among the messages, then in the maps
        resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, limits[1]))
        try:
            with pytest.raises(OSError, match="Earlier products there are unharmed"):
                write_products(out, updates)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(out) == contents(whole / "out")


def test_an_alert_follows_its_grid_and_raises_the_maps_rms(tmp_path):
    update = make_update()
    alert = make_alert(update.grid)
    assert write_products(tmp_path, [update, alert]) == 1
    assert [gps_s for gps_s, _ in messages(tmp_path)][-2:] == [update.grid.gps_s, alert.gps_s]
    assert np.nanmax(read_ionex(tmp_path / "maps.inx").rms_tecu) == pytest.approx(15 / 3.29 / 0.162372, abs=0.1)


def test_inspect(whole):
    path = whole / "obs" / f"{NAMES[0]}.rnx"
    found = json.loads(run_ionocast("inspect", path, "--json").stdout)
    expected = "rinex_observations", 121, "2025-03-22T23:30:00", "2025-03-23T00:30:00", {"G": ["1C", "2W"]}
    assert tuple(found[key] for key in ("kind", "epochs", "first", "last", "signals")) == expected
    assert found["satellites"] == sorted(
        {line[:3] for line in path.read_text().splitlines() if line[:2] in ("G0", "G1", "G2", "G3")}
    )
    assert "maps           13\n" in run_ionocast("inspect", whole / "out" / "maps.inx").stdout
    refused = run_ionocast("inspect", whole / "out" / "report.json", check=False)
    assert (refused.returncode, "report.json: it is not RINEX" in refused.stderr) == (1, True)
