"""RTKLIB's single-frequency position errors at a surveyed site, with Klobuchar or with ionocast's corrections.

    python -m benchmarks.rtklib_positions SITE_RINEX NAVIGATION MARKERS [--base FILE.rnx | --sbas stream.ems]

The rover is the site's GPS C/A code above 10 degrees, from the third hour on. A receiver smooths its code every second,
which 30 s data cannot show, so it is smoothed here over ten minutes with both carriers, which keeps its delay.
"""

import argparse
import itertools
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ionocast.files.markers import read_markers
from ionocast.files.reading import read_observations
from ionocast.formats.rinex.observation_writer import observation_file
from ionocast.gnss.observations import Recording
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.signals import L1_HZ, SPEED_OF_LIGHT_M_S, signal_id
from ionocast.gnss.time import WEEK_S
from ionocast.satellites.survey import antenna_offset_m
from tests.support.positioning import errors_enu_m, rnx2rtkp, unpacked

L2_HZ = 1227.6e6
SMOOTHED_EPOCHS, WARM_UP_S = 20, 7200
SLIP_M = 0.15  # of L1 less L2, from one epoch to the next


def smoothed_rover(observed):
    """The C/A rows that have an L2 P(Y) phase beside them."""
    gps = observed[(system_of(observed.sat) == System.GPS) & np.isfinite(observed.code_m + observed.phase_cycles)]
    first, second = (gps[gps.signal == signal_id(name)] for name in ("1C", "2W"))
    _, rows, others = np.intersect1d(*(one.gps_s * 1000 + one.sat for one in (first, second)), return_indices=True)
    first = first[rows]
    l1_m, l2_m = (
        SPEED_OF_LIGHT_M_S * first.phase_cycles / L1_HZ,
        SPEED_OF_LIGHT_M_S * second.phase_cycles[others] / L2_HZ,
    )
    gap_m = l1_m - l2_m
    like_code_m = l1_m + 2 * gap_m / ((L1_HZ / L2_HZ) ** 2 - 1)
    level_m, interval_s = first.code_m - like_code_m, np.median(np.diff(np.unique(first.gps_s)))
    for sat in np.unique(first.sat):
        own, epochs = np.flatnonzero(first.sat == sat), 1
        for before, now in itertools.pairwise(own):
            is_broken = first.gps_s[now] - first.gps_s[before] > 1.5 * interval_s
            is_broken |= abs(gap_m[now] - gap_m[before]) > SLIP_M or abs(level_m[now] - level_m[before]) > 15
            epochs = 1 if is_broken else min(epochs + 1, SMOOTHED_EPOCHS)
            level_m[now] = level_m[before] + (level_m[now] - level_m[before]) / epochs
    return replace(first, code_m=like_code_m + level_m)


def position_errors(site, navigation, markers, base=None, sbas=None):
    """Each fix's GPS time and its error east, north and up; and the share of the epochs that were solved."""
    recording = read_observations(site)
    station, rover = recording.station, smoothed_rover(recording.observations)
    options = {"pos1_elmask": 10, "pos1_frequency": "l1", "pos1_tropopt": "sbas", "pos1_ionoopt": "brdc"}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "rover.obs")).write_bytes(
            b"".join(observation_file(Recording(station, rover), 0, "", {}))
        )
        files = [path, unpacked(navigation, folder, "orbits.nav")]
        if base:
            files.insert(1, unpacked(base, folder, "base.obs"))
            options |= {
                "pos1_posmode": "dgps",
                "pos1_ionoopt": "off",
                "ant2_postype": "rinexhead",
                "pos2_armode": "off",
            }
        elif sbas:
            files.append(unpacked(sbas, folder, "stream.ems"))
            options |= {"pos1_sateph": "brdc+sbas", "pos1_ionoopt": "sbas"}
        week_s, positions_m = rnx2rtkp(folder, *files, **options)
    first_gps_s = rover.gps_s[0]
    gps_s = first_gps_s + (week_s.round() - first_gps_s) % WEEK_S
    marker_m = read_markers([markers]).position_m(station.name, first_gps_s)
    true_m = marker_m + antenna_offset_m(marker_m, np.array(station.antenna_enu_m))
    counted, epochs = gps_s >= first_gps_s + WARM_UP_S, np.unique(rover.gps_s) >= first_gps_s + WARM_UP_S
    return gps_s[counted], errors_enu_m(positions_m[counted], true_m), counted.sum() / epochs.sum()


def percentiles_m(error_m):
    """Horizontal and vertical, 95 %."""
    return np.percentile([np.hypot(error_m[:, 0], error_m[:, 1]), abs(error_m[:, 2])], 95, axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("site", "navigation", "markers", "--base", "--sbas"):
        parser.add_argument(name, type=Path)
    _, error_m, solved = position_errors(**vars(parser.parse_args()))
    print("95 %: {:.3f} m horizontal, {:.3f} m vertical;".format(*percentiles_m(error_m)), f"{solved:.1%} solved")


if __name__ == "__main__":
    main()
