import csv
import gzip
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionocast.errors import InputError
from ionocast.files.orbits import read_orbits
from ionocast.files.reading import read_observations
from ionocast.files.recordings import read_recordings
from ionocast.formats.rinex.observation_writer import observation_records
from ionocast.gnss.observations import Observations
from ionocast.gnss.satellites import System, satellite_id
from ionocast.gnss.time import from_calendar
from ionocast.simulation.constellation import nominal_orbits
from ionocast.simulation.demo import demo_generator
from ionocast.simulation.ionosphere import TimedSightlines
from ionocast.simulation.models import named_ionosphere
from ionocast.simulation.sites import parse_site, read_sites
from ionocast.user.positioning import local_errors_m, solve_positions
from ionocast.user.ranges import first_frequency_ranges
from tests.support.climatology import installed
from tests.support.needs import run_ionocast, shared_data
from tests.support.positioning import errors_enu_m, rms, rnx2rtkp, unpacked

pytestmark = pytest.mark.slow

SITE = "MADR,40.43,-4.25,830"
TRUE_M = parse_site(SITE).position_m
START_S = from_calendar(datetime(2025, 3, 20, 12))
CODE_TECU = 33.3  # as the file has it for 50 N, 10 E at noon
NOISE_FREE = "--site", SITE, "--noise-free", "--interval-s", 300


def test_rtklib_recovers_a_noise_free_site_from_each_built_in_system(tmp_path):
    run_ionocast("simulate", "--out", tmp_path, *NOISE_FREE, "--ionosphere", "klobuchar", "--start", "2024-02-03T21:00")
    for system in 1, 4, 8, 32:
        files = tmp_path / "obs/MADR.rnx", tmp_path / "orbits/navigation.rnx"
        _, positions_m = rnx2rtkp(tmp_path, *files, pos1_navsys=system, pos1_ionoopt="brdc")
        assert len(positions_m) >= 50 and rms(positions_m - TRUE_M) < 0.2


@pytest.mark.parametrize("precise", [False, True])
def test_rtklib_recovers_a_noise_free_site_from_real_orbits(tmp_path, precise):
    folder, out = shared_data("networks/southamerica-2020-303/orbits"), tmp_path / "out"
    files = [
        unpacked(folder / "brdc3030.20n.gz", tmp_path, "brdc.20n"),
        unpacked(folder / "COD21294.EPH.Z", tmp_path, "cod.sp3"),
    ]
    files = files[: 1 + precise]
    options = [option for path in files for option in ("--orbits", path)]
    run_ionocast("simulate", "--out", out, *NOISE_FREE, *options, "--ionosphere", "none", "--start", "2020-10-29T02:00")
    _, positions_m = rnx2rtkp(tmp_path, out / "obs/MADR.rnx", *files, pos1_sateph="precise" if precise else "brdc")
    errors_m = errors_enu_m(positions_m, TRUE_M)
    assert len(errors_m) >= 70 and rms(errors_m) < 0.2


def test_the_files_hold_what_the_demo_generates(tmp_path):
    run_ionocast("simulate", "--out", tmp_path, "--stations", 2, "--hours", 1.5)
    generator, span = demo_generator(START_S), (START_S, START_S + 5400)
    expected, read = generator.only(["SASU"]).recordings(*span)[0], read_observations(tmp_path / "obs/SASU.rnx")
    np.testing.assert_allclose(read.station.position_m, expected.station.position_m, atol=1e-4)
    for name, column in vars(expected.observations).items():
        np.testing.assert_allclose(getattr(read.observations, name), column, rtol=0, atol=6e-4, err_msg=name)
    sat, gps_s = expected.observations.sat, expected.observations.gps_s
    written_m = read_orbits([tmp_path / "orbits"]).positions_m(sat, gps_s)
    np.testing.assert_allclose(written_m, nominal_orbits(*span).positions_m(sat, gps_s), rtol=0, atol=0.002)

    with gzip.open(tmp_path / "truth.csv.gz", "rt") as text:
        rows = list(csv.DictReader(text))
    assert (
        {row["station"] for row in rows}
        == {path.stem for path in (tmp_path / "users").iterdir()}
        == {"MON1", "MON2", "MON3", "MON4"}
    )
    rows, truth = [row for row in rows if row["station"] == "MON2"], generator.only(["MON2"]).truth(*span)
    assert [satellite_id(row["sat"]) for row in rows] == truth.sat.tolist()
    np.testing.assert_allclose([float(row["stec_tecu"]) for row in rows], truth.stec_tecu, atol=6e-4)
    assert len({row["arc"] for row in rows}) == len(set(truth.sat))


def test_rtcm_stands_alone_and_gives_the_site(tmp_path):
    run_ionocast("simulate", "--out", tmp_path, *NOISE_FREE, "--ionosphere", "none", "--format", "rtcm", "--hours", 3)
    orbits = read_orbits([tmp_path / "obs"])
    observations = Observations.concatenate([part.observations for part in read_recordings([tmp_path / "obs"])])
    positions = solve_positions(first_frequency_ranges(observations, orbits), orbits)
    assert positions.gps_s.tolist() == (START_S + 300 * np.arange(36)).tolist()
    assert set(observations.sat // 100) == {1, 2, 3, 4} and rms(local_errors_m(positions, TRUE_M)) < 0.3


@pytest.mark.parametrize("name", ["nequick", "iri", "ionex"])
def test_published_ionospheres_give_their_vertical_tec_and_more_at_low_elevation(name):
    gps_s = from_calendar(datetime(2024, 2, 4, 12))
    if name == "ionex":
        name, expected_tecu = (
            str(shared_data("stations/bor1-2024-035/COD0OPSFIN_20240350000_01D_01H_GIM.INX.gz")),
            CODE_TECU,
        )
    else:
        (expected_tecu,) = installed(name).vtec_tecu(gps_s, np.array([50.0]), np.array([10.0]), 150)
    lines = TimedSightlines(
        *np.array(
            [[50, 10, azimuth, elevation, gps_s, 0] for azimuth, elevation in ((0, 90), (0, 15), (180, 15))], float
        ).T
    )
    up_tecu, north_tecu, south_tecu = named_ionosphere(name, None, gps_s, 150, 0).stec_tecu(lines)
    assert up_tecu == pytest.approx(expected_tecu, rel=0.01)
    assert up_tecu < north_tecu < south_tecu < 4 * up_tecu


@given(st.floats(-9e8, 9e8) | st.floats(-2, 2))
def test_values_are_written_as_fortran_would(value):
    row = Observations(*map(np.array, ([START_S], [105], [167], [0], [np.nan], [value], [True])))
    line = observation_records(row, {System.GPS: [167]}).decode().splitlines()[1]
    assert line[:19] == "G05" + 16 * " " and line[33:] == "1 " and line[29] == "."
    assert float(line[19:33]) == pytest.approx(value, abs=0.00051)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_site_list_is_read_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "sites.csv").write_text(
        'name,latitude,longitude\r\n\r\n"madr", 40.43, -4.25, 830, # Ávila\r\n,,,\r\nB;0,5;0', encoding
    )
    first, second = read_sites(tmp_path / "sites.csv")
    assert (second.position_m == parse_site("B,0.5,0").position_m).all()
    assert (first.name, second.name) == ("MADR", "B") and (first.position_m == TRUE_M).all()


@pytest.mark.parametrize("text", ["A,1", "A,x,2", "A,nan,2", "A,91,0", "A,0,0,1e6", "../A,0,0", "A;1,5;2,5", ""])
def test_a_wrong_site_is_named(text):
    with pytest.raises(InputError, match="site"):
        parse_site(text)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--ionosphere", "klobucher"], "klobucher: not demo"),
        (["--hours", "nan"], "--hours must lie"),
        (["--systems", "J"], "nothing to write"),
        (["--site", SITE, "--user", SITE], "two stations are named MADR"),
    ],
)
def test_impossible_requests_are_refused_and_write_nothing(tmp_path, options, cause):
    result = run_ionocast("simulate", "--out", tmp_path, "--hours", 0.1, *options, check=False)
    assert result.returncode and cause in result.stderr and not list(tmp_path.iterdir())
