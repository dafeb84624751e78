"""All of a station's data make one record, however they are divided."""

import gzip
import io
import tarfile
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ionocast
from ionocast.errors import InputError
from ionocast.files import archives
from ionocast.files.recordings import find_stations, read_recordings, station_names
from ionocast.files.summary import summarise
from ionocast.gnss.observations import Observations, merged
from tests.support import samples
from tests.support.cases import as_rtcm, assert_same_tec, case, head_and_epochs, tec, text_of
from tests.support.needs import run_ionocast, shared_data


@pytest.fixture(scope="module")
def clean():
    return case("per-system-files") / "clean.rnx.gz"


@pytest.fixture(scope="module")
def orbits():
    return ionocast.read_orbits(case("per-system-files") / "orbits.sp3")


@pytest.fixture(scope="module")
def expected(clean, orbits):
    return tec(clean, orbits)


def write(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode("latin-1"))
    return folder


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(files, mode="w:gz"):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode=mode) as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


@pytest.mark.parametrize(
    "divide",
    [
        lambda all: [all[:40] + all[70:], all[40:70]],
        lambda all: [all[:40] + all[70:], all[30:90]],
        lambda all: [all[80:], all[:41], all[40:81]],
        lambda all: [all[::2], all[1::2]],
        lambda all: [all, all, all[5:6]],
    ],
    ids=["an outage filled", "filled with overlap", "hourly with shared ends", "alternate epochs", "copies"],
)
def test_files_in_any_division_make_the_whole_record(tmp_path, clean, orbits, expected, divide):
    head, epochs = head_and_epochs(clean)
    write(tmp_path, {f"{at}.rnx": head + "".join(part) for at, part in enumerate(divide(epochs))})
    assert_same_tec(tec(tmp_path, orbits), expected)


@given(st.lists(st.sets(st.tuples(st.integers(0, 5), st.integers(101, 103)), min_size=1), min_size=1, max_size=4))
def test_a_merged_record_has_each_row_once_in_time_order_from_the_first_table_that_has_it(tables):
    def table(number, cells):
        epoch, sat = np.array(sorted(cells)).T
        ones = np.ones(len(sat))
        return Observations(30.0 * epoch, sat, 0 * sat + 103, 0 * sat, number * ones, ones, ones < 0)

    rows = merged([table(number, cells) for number, cells in enumerate(tables)])
    first = {cell: number for number, cells in reversed([*enumerate(tables)]) for cell in cells}
    assert sorted(zip(zip(rows.gps_s // 30, rows.sat, strict=True), rows.code_m, strict=True)) == sorted(first.items())
    assert (np.diff(rows.gps_s) >= 0).all()


def test_process_makes_the_same_grids_from_a_file_for_each_system(tmp_path, clean, orbits):
    runs = [ionocast.process(given, orbits, tmp_path / given.name) for given in (clean, clean.with_name("obs"))]
    assert runs[0].updates > 10 and len({(run.folder / "messages.ems").read_text() for run in runs}) == 1


@pytest.mark.parametrize(
    "pack",
    [
        zipped,
        tarred,
        lambda files: tarred(files, "w"),
        lambda files: tarred({"a.zip": zipped(files), "b": b""}, "w:xz"),
    ],
    ids=["zip", "tar.gz", "tar", "zip in tar.xz"],
)
def test_an_archive_serves_as_a_folder_does(tmp_path, clean, expected, pack):
    files = {f"day/{path.name}": path.read_bytes() for path in clean.with_name("obs").iterdir()}
    files |= {"../../orbits.sp3": clean.with_name("orbits.sp3").read_bytes(), "__MACOSX/._x": b"\0\5\26\7"}
    archive = write(tmp_path, {"in/download": pack(files)}) / "in/download"
    assert_same_tec(tec(archive, archive), expected)
    assert summarise(archive)["kinds"]["rinex_observations"] == 2
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["download", "in"]


def test_a_reader_of_one_file_finds_it_in_an_archive_or_says_how_many_there_are(tmp_path):
    text, navigation = samples.observation_file(), samples.navigation_file(samples.kepler_record())
    write(tmp_path, {"one.zip": zipped({"a": text, "n": navigation}), "two.zip": zipped({"a": text, "b": text})})
    assert len(ionocast.read_observations(tmp_path / "one.zip").observations) == 16
    assert len(ionocast.read_observations(tmp_path / "two.zip" / "b").observations) == 16
    with pytest.raises(InputError, match=r"holds 2 files of RINEX observations, and one is needed; .*two\.zip/a"):
        ionocast.read_observations(tmp_path / "two.zip")


def test_an_archive_that_is_cut_off_gives_its_whole_members(tmp_path, caplog):
    files = {name: samples.observation_file().replace("TEST", name).encode() for name in ("AAAA", "BBBB", "CCCC")}
    data = tarred(files, "w")
    write(tmp_path, {"cut.tgz": gzip.compress(data[: data.index(b"CCCC") + 600])})
    assert [one.station.name for one in find_stations(tmp_path)] == ["AAAA", "BBBB"] and "cut off" in caplog.text


def test_an_archive_has_a_limit_on_its_members(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MOST_MEMBERS", 3)
    write(tmp_path, {"many.zip": zipped({str(at): "x" for at in range(4)})})
    with pytest.raises(InputError, match="limit of 3 files"):
        find_stations(tmp_path / "many.zip")


@pytest.mark.parametrize("pack", [zipped, tarred, lambda files: tarred(files, "w")], ids=["zip", "tar.gz", "tar"])
def test_a_damaged_archive_raises_nothing_but_an_input_error(tmp_path, pack):
    data, random = pack({name: samples.observation_file().encode() for name in "ab"}), np.random.default_rng(1)
    outcomes = set()
    for at in range(150):
        damaged = bytearray(data[: random.integers(len(data) // 2, 2 * len(data))])
        for place in random.integers(0, min(len(damaged), 3000), random.integers(3)):
            damaged[place] = random.integers(256)
        (path := tmp_path / str(at)).write_bytes(damaged)
        try:
            outcomes.add(bool([*read_recordings(path)]))
        except InputError:
            outcomes.add("refused")
    assert outcomes >= {True, "refused"}


@pytest.mark.parametrize(
    ("markers", "stations"),
    [
        (["BRAZ - Brasilia"], ["BRAZ"]),
        (["braz", "BRAZ Brasilia", "BRAZ (IBGE)", "BRAZ00BRA"], ["BRAZ"]),
        (["Base Norte", "Base Sur"], ["Base Norte", "Base Sur"]),
        (["WTZR_rx1", "WTZR_rx2"], ["WTZR_rx1", "WTZR_rx2"]),
    ],
)
def test_a_longer_marker_name_joins_its_code_only_where_that_is_clear(tmp_path, markers, stations):
    texts = (samples.observation_header(marker=name) + samples.epoch(at) for at, name in enumerate(markers))
    found = find_stations(write(tmp_path, {f"{at}.rnx": text for at, text in enumerate(texts)}))
    assert [one.station.name for one in found] == stations
    assert set(station_names(found, markers)) == set(stations)


@pytest.mark.parametrize(
    ("names", "station"),
    [
        (["BOR100POL0_a.rtcm3", "BOR100POL0_b.rtcm3", "BOR100POL0_c.rtcm3"], "BOR1"),
        (["roof/0000.rtcm3", "roof/0020.rtcm3", "roof/0040.rtcm3"], "0000"),
    ],
)
@pytest.mark.parametrize("with_position", [0, 2])
def test_rtcm_files_join_the_one_that_holds_the_position(tmp_path, clean, orbits, names, station, with_position):
    recording = ionocast.read_observations(clean)
    observed = recording.observations
    third = (observed.gps_s - observed.gps_s[0]) // 1200
    files = {
        name: as_rtcm(recording.station, observed[third == at], () if at == with_position else (1005, 1006))
        for at, name in enumerate(names)
    }
    whole = write(tmp_path, {"whole.rtcm3": as_rtcm(recording.station, observed)}) / "whole.rtcm3"
    table = tec(write(tmp_path / "parts", files), orbits)
    assert_same_tec(table, tec(whole, orbits), 0.02)
    assert set(table.station) == {station} and len(find_stations(tmp_path / "parts")) == 1


def test_an_rtcm_recording_fills_the_outage_of_a_rinex_file(tmp_path, clean, orbits, expected):
    (head, epochs), recording = head_and_epochs(clean), ionocast.read_observations(clean)
    missed = recording.observations[recording.observations.gps_s >= np.unique(recording.observations.gps_s)[60]]
    station = replace(recording.station, receiver="")
    write(tmp_path, {"bor1.rnx": head + "".join(epochs[:60]), "bor1_backup.rtcm3": as_rtcm(station, missed)})
    table = tec(tmp_path, orbits)
    assert set(table.station) == {"BOR1"} and len(table) == len(expected)


def test_two_sites_of_one_name_stay_apart(tmp_path, clean, caplog):
    other = case("zip-with-obs-and-nav") / "clean.24o.gz"
    write(tmp_path, {"a.rnx": text_of(clean), "b.rnx": text_of(other).replace("DGAR ", "BOR1 ")})
    assert [one.station.name for one in find_stations(tmp_path)] == ["BOR1", "BOR1-2"] and "another site" in caplog.text


def test_no_output_replaces_the_archive_that_an_input_lies_in(tmp_path):
    with zipfile.ZipFile(archive := tmp_path / "day.zip", "w") as packed:
        packed.write(shared_data("formats/rinex/delf0010.21d"), "delf0010.21d")
    before, member = archive.read_bytes(), archive / "delf0010.21d"
    with pytest.raises(ionocast.InputError, match="other than the input"):
        ionocast.correct_file(member, tmp_path, tmp_path, archive)
    assert (
        "an input's archive" in run_ionocast("tec", member, "--orbits", tmp_path, "--out", archive, check=False).stderr
    )
    assert archive.read_bytes() == before
