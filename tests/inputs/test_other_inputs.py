"""What one input lacks comes from another, and what is left out is said."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import ionocast
from ionocast.config.ingest import IngestSettings, StationSettings
from ionocast.files.markers import read_markers
from ionocast.files.recordings import station_named
from ionocast.files.tables import read_table
from ionocast.gnss.geodesy import to_geodetic
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, frequency_hz, pair_name, signal_id
from ionocast.jobs.network import open_network
from ionocast.simulation.sites import read_sites
from tests.support.cases import as_rtcm, assert_same_tec, by_system, case, tec, text_of, write_rinex
from tests.support.needs import run_ionocast, shared_data

BOR1_M = 3738358.6, 1148173.6, 5021815.7


@pytest.fixture
def glonass():
    folder = case("system-dropped-in-silence")
    return folder / "clean.rnx.gz", folder / "orbits.sp3"


@pytest.fixture
def clockless(tmp_path):
    """Orbits from which no position can be solved."""
    text = re.sub(r"(?m)^(P.{45}).{14}", r"\1 999999.999999", text_of(case("position-zero") / "orbits.sp3"))
    (tmp_path / "orbits.sp3").write_text(text)
    return tmp_path / "orbits.sp3"


def test_navigation_data_overrule_the_channels_in_a_header(tmp_path):
    network = shared_data("networks/europe-2016-005")
    recording = ionocast.read_observations(next(network.glob("users/zimj*")))
    recording = replace(recording, observations=recording.observations[:20_000])
    clean, navigation = (
        write_rinex(tmp_path / "clean.rnx", recording.station, recording.observations),
        network / "orbits",
    )
    is_glonass = system_of(recording.observations.sat) == System.GLONASS
    stale = replace(recording.observations, channel=np.where(is_glonass, 3, recording.observations.channel))
    table = tec(write_rinex(tmp_path / "stale.rnx", recording.station, stale), navigation)
    assert by_system(table)["R"] > 500
    assert_same_tec(table, tec(clean, navigation))


def test_one_stations_channels_serve_the_others(tmp_path, glonass):
    clean, orbits = glonass
    (tmp_path / "other.rnx").write_text(text_of(clean).replace("BOR1 ", "TWIN "))
    table = tec([clean.with_name("bor10350.24o.gz"), tmp_path], orbits)
    assert by_system(table[table.station == "BOR1"]) == {"G": 1163, "R": 600}


def test_a_position_that_cannot_be_solved_is_asked_for_and_can_be_given(tmp_path, clockless, caplog):
    zero, clean = (case("position-zero") / name for name in ("zero.rnx.gz", "clean.rnx.gz"))
    with pytest.raises(ionocast.InputError, match="no station gives"):
        tec(zero, clockless)
    assert "BOR1 is left out: no position is known. Give it in --stations" in caplog.text
    (tmp_path / "markers.csv").write_text("station,x_m,y_m,z_m\nbor1,{},{},{}\n".format(*BOR1_M))
    assert_same_tec(tec(zero, clockless, stations=tmp_path / "markers.csv"), tec(clean, clockless), 0.001)
    station = f'name = "BOR100POL0"\nurl = "tcp://127.0.0.1:1"\nposition_m = {list(BOR1_M)}'
    (tmp_path / "ionocast.toml").write_text(f"[[ingest.stations]]\n{station}")
    (found,) = ionocast.process(zero, clockless, tmp_path, config=tmp_path / "ionocast.toml").report()["stations"]
    assert found["lat_deg"] == pytest.approx(to_geodetic(np.array(BOR1_M))[0], abs=1e-4)


def test_an_rtcm_recording_with_no_position_is_solved_from_its_code(tmp_path, glonass):
    clean, orbits = glonass
    recording = ionocast.read_observations(clean)
    (tmp_path / "base.rtcm3").write_bytes(as_rtcm(recording.station, recording.observations, (1005, 1006)))
    table = tec(tmp_path, orbits)
    assert by_system(table) == {"G": 1163, "R": 600}
    assert table.lat_deg[0] == pytest.approx(to_geodetic(np.array(BOR1_M))[0], abs=3e-4)


def test_biases_for_p1_serve_a_receiver_that_gives_p1_no_phase(tmp_path):
    folder = case("given-biases-for-p1")
    recording, given = ionocast.read_observations(folder / "dgar.24o.gz"), {"biases": folder / "gfz.bia"}
    observed = recording.observations
    observed.phase_cycles[observed.signal == signal_id("1W")] = np.nan
    table = tec(write_rinex(tmp_path / "dgar.rnx", recording.station, observed), folder / "brdc.24n", **given)
    assert set(map(pair_name, table.pair)) == {"C1W-C2W"} and table.biases_given.all()
    assert_same_tec(table, tec(folder / "no-c1.24o.gz", folder / "brdc.24n", **given))


def test_a_system_with_no_orbits_and_one_with_odd_signals_are_named(tmp_path, caplog):
    folder = case("per-system-files")
    (tmp_path / "gps.sp3").write_text(re.sub(r"(?m)^P(E|G04).*\n", "", text_of(folder / "orbits.sp3")))
    account = ionocast.station_tec(folder / "obs", tmp_path / "gps.sp3").account
    assert str(account) == "BOR1: used GPS; left out Galileo (no orbits)\nUnhealthy, or not in the orbits: G04"
    assert "Galileo of BOR1 is left out: it has no orbits. Add Galileo orbits" in caplog.text
    recording = ionocast.read_observations(folder / "clean.rnx.gz")
    observed = recording.observations
    observed.sat[system_of(observed.sat) == System.GALILEO] += 100
    observed.signal[observed.signal // 100 == 1] = signal_id("1C")  # as some programs label BeiDou's B1I
    ionocast.station_tec(write_rinex(tmp_path / "odd.rnx", recording.station, observed), folder / "orbits.sp3")
    assert re.search(r"BeiDou of BOR1 is left out: of its signals, 1\w .*, no two make a pair\. Record", caplog.text)


def test_process_ends_with_an_account_that_names_a_station_set_aside(tmp_path):
    network, until = shared_data("networks/iberia-2008-148"), "2008-05-27T01:00:00"
    first, *others = sorted((network / "obs").iterdir())
    recording = ionocast.read_observations(first)
    observed, name = recording.observations, recording.station.name
    observed = observed[observed.gps_s <= observed.gps_s[0] + 3600]
    wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz(observed.sat, observed.signal, observed.channel)
    drift_m = 2.0 * (observed.sat % 7) * (observed.gps_s - observed.gps_s[0])  # as at a place that no fix finds
    observed = replace(
        observed, code_m=observed.code_m + drift_m, phase_cycles=observed.phase_cycles + drift_m / wavelength_m
    )
    write_rinex(tmp_path / "faulty.rnx", recording.station, observed)
    words = "process", tmp_path / "faulty.rnx", *others, "--orbits", network / "orbits", "--until", until
    result = run_ionocast(*words, "--out", tmp_path / "out")
    assert re.search(rf"(?m)^{name}: used GPS.*; set aside in \d+ of \d+ updates: \w", result.stdout)
    assert f"station {name} was set aside" in result.stderr and result.stdout.count("used GPS") >= 2
    account = json.loads((tmp_path / "out/report.json").read_text())["account"]
    assert len(account) == 4 and all(one["systems"]["GPS"]["used"] > 0.8 for one in account.values())


def test_a_virtual_station_is_no_reference_unless_the_configuration_says_that_it_is_real(tmp_path, glonass, caplog):
    clean, orbits = glonass
    text = text_of(clean).replace("END OF HEADER", f"COMMENT\n{'NON_PHYSICAL':60}MARKER TYPE\n{'':60}END OF HEADER")
    (tmp_path / "vrs.rnx").write_text(text)
    with pytest.raises(ionocast.InputError, match="no station gives"):
        tec(tmp_path / "vrs.rnx", orbits)
    assert "BOR1 is left out: it is a non-physical (virtual) station" in caplog.text
    (tmp_path / "a.toml").write_text('[[ingest.stations]]\nname = "BOR1"\nurl = "tcp://127.0.0.1:1"\nphysical = true')
    assert ionocast.process(tmp_path / "vrs.rnx", orbits, tmp_path, config=tmp_path / "a.toml").updates > 10


@pytest.mark.parametrize(
    "text",
    [
        "City,Longitude (deg),Latitude (deg),Site,Height (m),City\nBrasília,-47.5,-15.25,braz,1106,x\n",
        "sep=;\r\nEstación;Latitud;Longitud;Altura;Notas\r\nBRAZ;\u221215,25;\u221247,5;1106;a, b\r\n;;;;\r\n",
        "Our sites\n\n# name\tlat\tlon\th\n# a note\nBRAZ\t-15.25\t-47.5\t1106\n",
        'name,lat,lon,height\nBRAZ,"-15,25","-47,5",1106\n',
        "sep=;\nBRAZ;\u221215,25;-47,5;1106  # with no header\n",
    ],
    ids=range(5),
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_list_of_sites_is_read_as_spreadsheets_save_it(tmp_path, text, encoding):
    (tmp_path / "sites.csv").write_bytes(text.encode(encoding))
    (braz,) = read_sites(tmp_path / "sites.csv")
    assert braz.name == "BRAZ" and to_geodetic(braz.position_m) == pytest.approx((-15.25, -47.5, 1106))


def test_markers_are_read_under_the_names_that_people_give_their_columns(tmp_path):
    (tmp_path / "markers.csv").write_text("Z (m);note;X;Y [m];Código;note\n{2};a;{0};{1};BOR1;b\n".format(*BOR1_M))
    assert read_markers(tmp_path / "markers.csv").position_m("BOR1 - Borowiec", 0).tolist() == list(BOR1_M)


def test_a_header_may_spell_our_names_as_words(tmp_path):
    (tmp_path / "rays.csv").write_text("Note,Lat (deg),GPS s\nx,-15.5,7\n")
    table = read_table(tmp_path / "rays.csv", ["gps_s", "lat_deg"])
    assert table.numbers("lat_deg", -90, 90).tolist() == [-15.5] and table.header[1] == "Lat (deg)"


def test_a_station_takes_nothing_that_is_meant_for_another_whose_name_begins_alike(tmp_path, glonass):
    clean, orbits = glonass
    (tmp_path / "base.rnx").write_text(text_of(clean).replace("BOR1 ", "BASE1"))
    other = StationSettings(name="BASE2", url="tcp://127.0.0.1:1", position_m=(4115014, -4550641, -1741444))
    found = open_network(tmp_path / "base.rnx", orbits, ingest=IngestSettings(stations=(other,))).stations
    assert found[0].station.position_m == pytest.approx(BOR1_M, abs=1)
    assert [station_named(found, name) for name in ("base1", "BASE", "BASE2")] == ["BASE1", "BASE1", None]
