"""CHPG and CHPI are 1.85 km apart at Cachoeira Paulista, under the southern crest of the equatorial anomaly."""

from dataclasses import replace

import numpy as np
import pytest

from ionocast.files.orbits import read_orbits
from ionocast.files.reading import read_observations
from ionocast.gnss.geodesy import look_angles_deg, to_geodetic
from ionocast.user.differential import range_corrections_m
from ionocast.user.position_correction import ReceiverSettings, correct_fixes, correct_timed_rays
from ionocast.user.positioning import local_errors_m, solve_positions
from ionocast.user.ranges import first_frequency_ranges, ionosphere_free_ranges
from tests.support.fixes import finished
from tests.support.needs import shared_data
from tests.support.positioning import rms, rnx2rtkp, unpacked
from tests.support.updates import make_grid


@pytest.fixture(scope="module")
def day():
    folder = shared_data("networks/southamerica-2020-303")
    chpg, chpi = (read_observations(next(folder.glob(f"users/{name}*"))) for name in ("CHPG", "CHPI"))
    return folder, read_orbits([folder / "orbits"]), chpg, chpi


def test_positions_agree_with_rtklib(day, tmp_path):
    folder, orbits, _, chpi = day
    names = {"users/CHPI*": "chpi.rnx", "orbits/brdc*": "brdc.20n", "orbits/COD*": "cod.sp3"}
    files = [unpacked(next(folder.glob(pattern)), tmp_path, name) for pattern, name in names.items()]
    week_s, expected_m = rnx2rtkp(tmp_path, "-ti", "600", *files, pos1_sateph="precise")
    ranges = first_frequency_ranges(chpi.observations, orbits)
    ranges = ranges[(ranges.sat // 100 == 1) & np.isin(ranges.gps_s % 604_800, week_s.round())]
    positions = solve_positions(ranges, orbits, mask_deg=15)
    apart_m = np.linalg.norm(
        positions.position_m - expected_m[np.isin(week_s.round(), positions.gps_s % 604_800)], axis=1
    )
    assert len(apart_m) > 120 and np.median(apart_m) < 0.3


def test_two_frequencies_remove_the_height_bias(day):
    _, orbits, _, chpi = day
    single_m, dual_m = (
        local_errors_m(solve_positions(kind(chpi.observations, orbits), orbits), chpi.station.position_m)[:, 2].mean()
        for kind in (first_frequency_ranges, ionosphere_free_ranges)
    )
    assert single_m > 4 and abs(dual_m) < 0.6


def test_differential_corrections_cut_the_height_error_by_60_percent(day):
    _, orbits, chpg, chpi = day
    reference, user = (first_frequency_ranges(one.observations, orbits) for one in (chpg, chpi))
    corrections_m = range_corrections_m(reference, chpg.station.position_m, orbits)
    errors_m = {}
    for age_s in None, 0, 30, 90:
        sent = dict(zip(zip(reference.gps_s + (age_s or 0), reference.sat, strict=True), corrections_m, strict=True))
        delays_m = -np.array([sent.get(ray, np.nan) for ray in zip(user.gps_s, user.sat, strict=True)])
        positions = solve_positions(user, orbits, delays_m=None if age_s is None else delays_m)
        enu_m = local_errors_m(positions, chpi.station.position_m)
        errors_m[age_s] = rms(enu_m[:, 2])
        print(f"age {age_s} s: {len(positions)} fixes, height {errors_m[age_s]:.2f} m, mean {enu_m.mean(0).round(2)}")
        assert len(positions) > 2600
    assert max(errors_m[0], errors_m[30], errors_m[90]) < 0.4 * errors_m[None]


def test_correcting_a_fix_agrees_with_correcting_its_ranges(day):
    _, orbits, _, chpi = day
    ranges, true_m, apart_m = first_frequency_ranges(chpi.observations, orbits), chpi.station.position_m, []
    lat_deg, lon_deg, _ = to_geodetic(true_m)
    for start_s in ranges.gps_s[0] + 3600 * np.arange(0, 22):
        grid = make_grid(gps_s=start_s)
        grid = replace(grid, lon_deg=grid.lon_deg + 10)
        own = ranges[(ranges.gps_s >= start_s) & (ranges.gps_s < start_s + 300)]
        azimuth_deg, elevation_deg = look_angles_deg(true_m, orbits.positions_m(own.sat, own.gps_s))
        own, azimuth_deg, elevation_deg = (column[elevation_deg > 10] for column in (own, azimuth_deg, elevation_deg))
        if len(own):
            ray = np.broadcast_arrays(lat_deg, lon_deg, azimuth_deg, elevation_deg, own.frequency_hz)
            delays_m = correct_timed_rays(grid, own.gps_s, *ray).slant_delay_m
            raw, by_range = (solve_positions(own, orbits, delays_m=delays, mask_deg=0) for delays in (None, delays_m))
            shift_m = correct_fixes(grid, orbits, finished(raw, own), ReceiverSettings(False)).east_north_up_m
            apart_m += [
                *np.linalg.norm(local_errors_m(raw, true_m) + shift_m - local_errors_m(by_range, true_m), axis=1)
            ]
    print(f"{len(apart_m)} fixes: {100 * rms(apart_m):.1f} cm RMS, {100 * np.max(apart_m):.1f} cm at most")
    assert len(apart_m) > 180 and np.max(apart_m) < 0.05
