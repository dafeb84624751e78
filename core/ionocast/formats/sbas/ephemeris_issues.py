"""When the stream may name a new ephemeris, and how a correction to the old one compares."""

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray
from ionocast.gnss.ephemerides import KeplerEphemerides
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.intervals import NEW_EPHEMERIS_WAIT_S

_STRAIGHT_S = 480.0  # over so long, two ephemerides of one satellite part along a straight line, to a few millimetres


class EphemerisIssues:
    """The ephemerides that products have named, for as long as a correction to them may be held."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, int], tuple[KeplerEphemerides, int, float]] = {}  # table, row, when first heard
        self._lines: dict[tuple[int, int, int], tuple[float, FloatArray, FloatArray]] = {}  # time, shift and its rate

    def learn(self, product: SatelliteCorrections, rows: IntArray, held: IntArray, gps_s: int) -> BoolArray:
        """Keep the issues of some rows and of the `held` long-term codes. Returns which rows' may be named by now."""
        records = product.ephemerides
        named = list(zip((records.sat[rows] % 100).tolist(), records.iode[rows].tolist(), strict=True))
        sent_s = np.fmin(records.sent_gps_s[rows], product.gps_s).tolist()
        before, needed = self._known, set(map(tuple, held[:, :2].tolist()))
        self._known = {issue: known for issue, known in before.items() if issue in needed}
        for issue, row, heard_s in zip(named, rows.tolist(), sent_s, strict=True):
            self._known[issue] = records, row, min(heard_s, before[issue][2]) if issue in before else heard_s
        begins_gps_s = gps_s - 1
        return np.array([i in needed or begins_gps_s >= self._known[i][2] + NEW_EPHEMERIS_WAIT_S for i in named], bool)

    def shifts_m(self, issues: IntArray, product: SatelliteCorrections, rows: IntArray) -> FloatArray:
        """For each slot and IODE, how far that issue is from the product's, at the product's time and its time-out.

        NaN for one that no product has named here, as after taking over from another broadcaster.
        """
        shifts_m, own, now_s = np.zeros((2, len(issues), 4)), product.ephemerides, product.gps_s
        self._lines = {pair: line for pair, line in self._lines.items() if 0 <= now_s - line[0] <= _STRAIGHT_S}
        for at in np.flatnonzero(issues[:, 1] != own.iode[rows]).tolist():
            slot, iode = issues[at].tolist()
            if (slot, iode) not in self._known:
                shifts_m[:, at] = np.nan
                continue
            if (pair := (slot, iode, int(own.iode[rows[at]]))) not in self._lines:
                ends_s = now_s + np.array([0, _STRAIGHT_S])
                first_m, last_m = _states_m(*self._known[slot, iode][:2], ends_s) - _states_m(own, rows[at], ends_s)
                self._lines[pair] = now_s, first_m, (last_m - first_m) / _STRAIGHT_S
            from_s, first_m, rate_m_s = self._lines[pair]
            shifts_m[:, at] = first_m + np.array([[now_s - from_s], [product.valid_until_gps_s - from_s]]) * rate_m_s
        return shifts_m


def _states_m(records: KeplerEphemerides, row: int, gps_s: FloatArray) -> FloatArray:
    states = records[row : row + 1].states(gps_s)
    states[:, 3] = -SPEED_OF_LIGHT_M_S * (states[:, 3] - records.tgd_s[row])
    return states
