"""When the stream may name a new ephemeris, and how a correction to the old one compares."""

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray
from ionocast.gnss.ephemerides import KeplerEphemerides
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.intervals import NEW_EPHEMERIS_WAIT_S


class EphemerisIssues:
    """The ephemerides that products have named, for as long as a correction to them may be held."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, int], tuple[KeplerEphemerides, int, float]] = {}  # table, row, when first heard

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
        shifts_m, own = np.zeros((2, len(issues), 4)), product.ephemerides
        ends_s = np.array([product.gps_s, product.valid_until_gps_s])
        found: dict[tuple[int, int], FloatArray] = {}
        for at in np.flatnonzero(issues[:, 1] != own.iode[rows]).tolist():
            if (issue := (int(issues[at, 0]), int(issues[at, 1]))) not in found:
                found[issue] = np.full((2, 4), np.nan)
                if issue in self._known:
                    records, row, _ = self._known[issue]
                    found[issue] = _states_m(records, row, ends_s) - _states_m(own, rows[at], ends_s)
            shifts_m[:, at] = found[issue]
        return shifts_m


def _states_m(records: KeplerEphemerides, row: int, gps_s: FloatArray) -> FloatArray:
    states = records[row : row + 1].states(gps_s)
    states[:, 3] = -SPEED_OF_LIGHT_M_S * (states[:, 3] - records.tgd_s[row])
    return states
