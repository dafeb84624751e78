import csv
import gzip
import re
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast.files.orbits import read_orbits
from ionocast.files.reading import read_biases, read_ionex
from ionocast.files.recordings import find_stations
from ionocast.gnss.satellites import System, satellite_name
from ionocast.gnss.shell import obliquity
from ionocast.gnss.time import from_calendar
from ionocast.offline import tracked_steps
from ionocast.research.arcs import TrackedNetwork
from ionocast.research.methods import METHODS, Sardon, solar_angles_deg
from ionocast.research.p1_c1 import with_c1_receivers
from ionocast.research.station_tec import calibrate
from tests.support.needs import shared_data
from tests.support.research import SITES, START_GPS_S, SmoothShell, simulate, true_stec_tecu

pytestmark = pytest.mark.slow

HOURS = 12


@pytest.fixture(scope="module")
def simulated():
    return simulate(SITES[:2], HOURS, (System.GPS, System.GLONASS))


def rms(values):
    return np.sqrt(np.mean(values**2))


def tracked(folder, pattern, orbits):
    return TrackedNetwork.of(
        batch for _, step in tracked_steps(folder.glob(pattern), read_orbits([orbits])) for batch in step
    )


def link_biases_ns(biases, station):
    gps = biases[biases.sat // 100 == System.GPS]
    (receiver_ns,) = gps.bias_ns[gps.station == station]
    return {sat: ns + receiver_ns for sat, ns in zip(gps.sat, gps.bias_ns, strict=True) if sat % 100}


@pytest.mark.parametrize("name", METHODS)
def test_each_method_recovers_simulated_tec_and_biases(simulated, name):
    generator, batches = simulated
    result = calibrate(TrackedNetwork.of(batches), METHODS[name])
    table, (span,) = result.table, result.spans
    assert len(table) > 0.9 * sum(len(batch.rays) for batch in batches)
    assert rms(table.stec_tecu - true_stec_tecu(generator, HOURS, table)) < 1.5
    assert rms(table.zenith_vtec_tecu - SmoothShell().vtec_tecu(table.gps_s, table.lat_deg, table.lon_deg)) < 1.0
    found, true = (link_biases_ns(biases, "EAST") for biases in (span.biases, generator.biases(START_GPS_S)))
    assert np.median([abs(found[sat] - true[sat]) for sat in found]) < 0.5


def test_given_biases_are_held_and_a_missing_receiver_is_estimated(simulated, caplog):
    generator, batches = simulated
    true = generator.biases(START_GPS_S)
    given = replace(true, bias_ns=true.bias_ns + (true.station == "WEST"))[true.station != "EAST"]
    table = calibrate(TrackedNetwork.of(batches), Sardon(), given).table
    error_tecu, gps = table.stec_tecu - true_stec_tecu(generator, HOURS, table), table.sat < 200
    assert error_tecu[gps & (table.station == "WEST")].mean() == pytest.approx(2.85, abs=0.2)  # one nanosecond
    assert error_tecu[~gps & (table.station == "WEST")].mean() == pytest.approx(2.92, abs=0.3)
    assert abs(error_tecu[table.station == "EAST"].mean()) < 1
    assert (table.biases_given == (table.station == "WEST")).all()
    assert "EAST are not among those given" in caplog.text


def test_biases_of_other_satellites_are_refused(simulated):
    true = simulated[0].biases(START_GPS_S)
    with pytest.raises(InputError, match="hold none"):
        calibrate(TrackedNetwork.of(simulated[1]), Sardon(), true[true.station != ""])


def test_a_long_record_is_solved_in_equal_spans():
    generator, batches = simulate(SITES[:1], 30)
    result = calibrate(TrackedNetwork.of(batches), METHODS["mod-ion"])
    assert [round((span.to_gps_s - span.from_gps_s) / 3600) for span in result.spans] == [15, 15]
    assert rms(result.table.stec_tecu - true_stec_tecu(generator, 30, result.table)) < 1.5


@pytest.mark.parametrize("name", METHODS)
def test_a_few_epochs_are_not_called_calibrated(name):
    with pytest.raises(InputError, match=r"WEST .* too short"):
        calibrate(TrackedNetwork.of(simulate(SITES[:1], 0.02)[1]), METHODS[name])


def test_the_sun_stands_where_the_almanac_has_it():
    # On 3 November the Sun is 15.2 degrees south and crosses Greenwich 16.4 minutes before noon.
    noon_gps_s = from_calendar(datetime(2024, 11, 3, 12))
    psi_deg, chi_deg = solar_angles_deg(np.array([-15.2, 30, -15.2]), np.array([-4.1, -4.1, 0]), noon_gps_s)
    assert chi_deg[:2] == pytest.approx([0, 45.2], abs=0.3)
    assert psi_deg[1:] == pytest.approx([0, 90], abs=3)


def test_sardons_layer_maps_like_a_shell_at_its_middle():
    elevation_deg = np.linspace(5, 90, 18)
    assert Sardon().mapping(elevation_deg) == pytest.approx(obliquity(elevation_deg, 355e3), rel=1e-4)


def test_two_receivers_at_one_site_agree():
    network = shared_data("networks/southamerica-2020-303")
    one, other = (
        calibrate(tracked(network / "users", name, network / "orbits"), Sardon()).table for name in ("CHPG*", "CHPI*")
    )
    _, rows, others = np.intersect1d(one.gps_s * 1000 + one.sat, other.gps_s * 1000 + other.sat, return_indices=True)
    apart_tecu = (one.stec_tecu[rows] - other.stec_tecu[others])[(one.elevation_deg[rows] > 20) & (one.sat[rows] < 200)]
    assert len(apart_tecu) > 10_000
    assert abs(apart_tecu.mean()) < 1
    assert apart_tecu.std() < 2


def test_bor1_agrees_with_codes_map_and_with_published_biases():
    folder = shared_data("stations/bor1-2024-035")
    rays, maps = tracked(folder, "BOR1*", folder), read_ionex(next(folder.glob("*GIM.INX*")))
    for given in (None, read_biases(*folder.glob("CAS*"))):
        table = calibrate(rays, Sardon(), given).table
        assert rms(table.vtec_tecu - maps.vtec_tecu(table.gps_s, table.pierce_lat_deg, table.pierce_lon_deg)) < 3
    assert table.biases_given.mean() > 0.5


def test_codes_monthly_biases_give_the_tec_of_the_p_codes():
    # The table holds C1W-C2W. CHPI is tracked on C1C, which its receiver delays 2 ns more.
    network = shared_data("networks/southamerica-2020-303")
    given = with_c1_receivers(read_biases(*network.glob("products/*DCB*")), find_stations(network.glob("users/CHPI*")))
    table = calibrate(tracked(network / "users", "CHPI*", network / "orbits"), METHODS["mod-ion"], given).table
    found = dict(zip(zip(table.gps_s, map(satellite_name, table.sat), strict=True), table.stec_tecu, strict=True))
    with gzip.open(network / "truth.csv.gz", "rt") as file:
        rows = [row for row in csv.DictReader(file) if row["station"] == "CHPI"]
    apart_tecu = [found.get((float(row["gps_s"]), row["sat"]), np.nan) - float(row["stec_tecu"]) for row in rows]
    assert np.nanmedian(np.abs(apart_tecu)) < 0.7


def test_impossible_tec_is_warned_of(simulated, caplog):
    true = simulated[0].biases(START_GPS_S)
    calibrate(
        TrackedNetwork.of(simulated[1]),
        METHODS["mod-ion"],
        replace(true, bias_ns=true.bias_ns - 9 * (true.station == "WEST")),
    )
    assert re.findall(r"station (\w+): .* below zero", caplog.text) == ["WEST"]
