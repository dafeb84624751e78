"""Each station's code and phase to each satellite, less all that the broadcast and the models explain."""

from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, IntArray, group_medians, is_among
from ionocast.gnss.ephemerides import KeplerEphemerides
from ionocast.gnss.geodesy import dot, to_geodetic, unit_vectors
from ionocast.gnss.satellites import SATELLITE_SLOTS
from ionocast.gnss.signals import DELAY_M_HZ2_PER_TECU, SPEED_OF_LIGHT_M_S, frequency_hz, tecu_per_m
from ionocast.gnss.tides import tide_m
from ionocast.gnss.troposphere import mops_mapping, mops_zenith_m
from ionocast.model.kalman import ABSENT, find_keys
from ionocast.network.samples import Samples
from ionocast.satellites.broadcast import broadcast_ranges, is_first_signal

LONGEST_GAP_S = 125.0  # as for an arc
_MULTIPATH_SAMPLES = 8.0  # epochs of code that are worth one independent sample
_CLOCK_STEP_M = SPEED_OF_LIGHT_M_S / 1000  # some receivers step their code by milliseconds, and not their phase


class Antennas:
    """Where the stations' antennas are at one time, by station number, and the air above them."""

    def __init__(self, place_m: FloatArray, gps_s: float) -> None:
        lat_deg, lon_deg, height_m = to_geodetic(place_m)
        self.place_m, self.up = place_m, unit_vectors(lat_deg, lon_deg)
        self._moved_m, self._zenith_m = place_m + tide_m(place_m, gps_s), mops_zenith_m(lat_deg, height_m, gps_s)

    def ranges(
        self, station: IntArray, records: KeplerEphemerides, sent_s: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The expected range with the troposphere, the direction and the elevation."""
        range_m, direction = broadcast_ranges(records, sent_s, self._moved_m[station])
        elevation_deg = np.degrees(np.arcsin(dot(direction, self.up[station]).clip(-1, 1)))
        return range_m + self._zenith_m[station] * mops_mapping(elevation_deg), direction, elevation_deg


@dataclass(frozen=True, eq=False)
class LinkRows(Columns):
    """The last sample of each station and satellite."""

    link: IntArray
    arc: IntArray
    gps_s: FloatArray
    sent_s: FloatArray
    code_m: FloatArray
    carrier_m: FloatArray  # free of the ionosphere
    delay_m: FloatArray  # the ionosphere's, by phase: with a constant for each arc
    offset_m: FloatArray  # the arc's mean of code less `carrier_m` and `delay_m`
    weight: FloatArray
    samples: IntArray


@dataclass(frozen=True, eq=False)
class LinkRanges(Columns):
    """Measured less expected, with the receiver's clock still in it."""

    station: IntArray
    sat: IntArray
    arc: IntArray
    direction: FloatArray
    elevation_deg: FloatArray
    is_first_signal: BoolArray
    samples: IntArray  # of the arc so far
    phase_m: FloatArray  # free of the ionosphere
    code_m: FloatArray  # smoothed, and still delayed by the ionosphere
    code_variance_m2: FloatArray
    m_per_tecu: FloatArray
    # Since the last epoch, less the receiver's clock. NaN where unknown, as the phase is after a slip
    phase_step_m: FloatArray
    code_step_m: FloatArray

    @property
    def link(self) -> IntArray:
        """One number for each station and satellite."""
        return self.station * SATELLITE_SLOTS + self.sat


@dataclass(eq=False)
class Links:
    """Smooths each arc's code with both carriers, which leaves its ionospheric delay as it is."""

    rows: LinkRows = field(default_factory=LinkRows.empty)

    def forget_lost(self, gps_s: float) -> None:
        """Drop the links that have been silent for too long to go on."""
        self.rows = self.rows[self.rows.gps_s >= gps_s - LONGEST_GAP_S]

    def measure(
        self, samples: Samples, records: KeplerEphemerides, antennas: Antennas, *, keep: bool = True
    ) -> LinkRanges:
        """`samples` are one for each link, and `records` go row for row. Unless kept they change nothing here."""
        first_hz, second_hz = (frequency_hz(samples.sat, one, samples.channel) for one in np.divmod(samples.pair, 1000))
        m_per_tecu = DELAY_M_HZ2_PER_TECU / first_hz**2
        now, before = self._continued(samples, m_per_tecu * (samples.stec_tecu - samples.level_tecu))
        expected_m, direction, elevation_deg = antennas.ranges(samples.station, records, now.sent_s)
        # Worked out anew, so that neither a new ephemeris nor a better position passes for a step
        moved_m = expected_m - antennas.ranges(samples.station, records, before.sent_s)[0]
        gap_s, is_same_arc = now.gps_s - before.gps_s, before.arc == now.arc
        is_known = (gap_s > 0) & (gap_s <= LONGEST_GAP_S)
        # Only steps between the same two moments hold the same change of the receiver's clock
        span = (
            samples.station << 20
            | np.rint(gap_s * is_known).astype(int) << 10
            | np.rint(samples.tag_offset_s).astype(int) % 1024
        )
        phase_step_m = np.where(is_known & is_same_arc, now.carrier_m - before.carrier_m - moved_m, np.nan)
        code_step_m = now.code_m - before.code_m - moved_m - is_same_arc * (now.delay_m - before.delay_m)
        code_noise_m = samples.code_noise_tecu / tecu_per_m(first_hz, second_hz) / np.sqrt(2)
        if keep:
            self.rows = LinkRows.concatenate([now, self.rows[~is_among(self.rows.link, now.link)]])
        return LinkRanges(
            station=samples.station,
            sat=samples.sat,
            arc=samples.arc,
            direction=direction,
            elevation_deg=elevation_deg,
            is_first_signal=is_first_signal(samples.sat, samples.pair),
            samples=now.samples,
            phase_m=now.carrier_m - expected_m,
            code_m=now.carrier_m + now.delay_m + now.offset_m - expected_m,
            code_variance_m2=code_noise_m**2 * np.minimum(now.samples, _MULTIPATH_SAMPLES) / now.weight,
            m_per_tecu=m_per_tecu,
            phase_step_m=less_medians(span, phase_step_m, 3),
            code_step_m=less_medians(span, np.where(is_known, code_step_m, np.nan), 3),
        )

    def _continued(self, samples: Samples, delay_m: FloatArray) -> tuple[LinkRows, LinkRows]:
        """Each link's new row, and its last one; for a new link that is the same row."""
        carrier_m, weight = samples.phase_m + delay_m, np.sin(np.radians(samples.elevation_deg.astype(float))) ** 2
        sent_s = samples.gps_s + (samples.tag_offset_s - samples.code_m / SPEED_OF_LIGHT_M_S)
        measured = sent_s, samples.code_m, carrier_m, delay_m, samples.code_m - carrier_m - delay_m
        now = LinkRows(samples.link, samples.arc, samples.gps_s, *measured, weight, np.ones(len(samples), int))
        row = find_keys(self.rows.link, now.link)
        before = LinkRows.concatenate([self.rows, now])[
            np.where(row == ABSENT, len(self.rows) + np.arange(len(now)), row)
        ]
        goes_on = (row != ABSENT) & (before.arc == now.arc)
        miss_m = now.offset_m - before.offset_m
        miss_m -= np.rint(miss_m / _CLOCK_STEP_M) * _CLOCK_STEP_M
        now.offset_m[:] -= goes_on * miss_m * before.weight / (before.weight + weight)
        now.weight[:] += goes_on * before.weight
        now.samples[:] += goes_on * before.samples
        return now, before


def less_medians(group: IntArray, values: FloatArray, fewest: int = 1) -> FloatArray:
    """Each value less the median of its group's known ones; NaN where those are too few."""
    known = np.isfinite(values)
    labels, sizes, medians, _ = group_medians(group[known], values[known])
    return np.asarray(values - np.append(np.where(sizes >= fewest, medians, np.nan), np.nan)[find_keys(labels, group)])
