"""One satellite's fast corrections and UDREI in a receiver, with their degradation (RTCA DO-229, A.4.4.3 and A.4.5.1).

Times are those at which frames end. A correction applies from the start of its frame, one second earlier.
"""

from collections import deque
from dataclasses import dataclass

from ionocast.sbas.intervals import FRAME_S, OTHER_PHASES_FAST_GAIN, UDREI_LIFE
from ionocast.sbas.udre import (
    ALERT_IODF,
    DO_NOT_USE_UDREI,
    FAST_ACCELERATION_M_S2,
    FAST_TIMEOUT_S,
    NO_APPROACH_UDREI,
    NOT_MONITORED_UDREI,
)

_RATE_REACH = 8  # a range rate lapses after so many of the intervals that it was measured over
_KEPT = 64  # enough for the longest search after an alert


class UnusableSatelliteError(Exception):
    """The stream gives no correction for a satellite. The text says why."""


@dataclass(frozen=True)
class FastRule:
    """What types 7 and 10 say of one satellite's fast corrections."""

    ai: int
    highest_ai: int  # of all satellites: it gives the shortest time-out
    latency_s: int
    rate_noise_m: float  # B_rrc


@dataclass(frozen=True)
class FastValue:
    """At one time."""

    correction_m: float  # add it to the code
    udrei: int
    losses_m: tuple[float, float]  # the degradation of the correction and of its rate
    is_beyond_approach: bool  # too old for a precision approach


class FastTrack:
    """What has been heard for one slot of one mask."""

    def __init__(self) -> None:
        self._heard: deque[tuple[float, float, int]] = deque(maxlen=_KEPT)  # time, correction and IODF
        self._udrei, self._degrades_from_gps_s = NOT_MONITORED_UDREI, 0.0
        self.udrei_gps_s = 0.0

    def hear(self, gps_s: float, correction_m: float, iodf: int, udrei: int) -> None:
        """From type 2 to 5 or 24."""
        if self._heard and gps_s <= self._heard[-1][0]:  # a log has the frame twice
            self._heard.pop()
        self._heard.append((gps_s, correction_m, iodf))
        self._set(gps_s, udrei, gps_s)

    def hear_integrity(self, gps_s: float, iodf: int, udrei: int) -> None:
        """From type 6. It counts only for the correction that it names, or in an alert."""
        if not self._heard:
            if udrei >= NOT_MONITORED_UDREI:
                self._set(gps_s, udrei, gps_s)
        elif iodf in (ALERT_IODF, self._heard[-1][2]):
            self._set(gps_s, udrei, self._heard[-1][0] if iodf == ALERT_IODF else gps_s)

    def _set(self, gps_s: float, udrei: int, degrades_from_gps_s: float) -> None:
        self._udrei, self.udrei_gps_s, self._degrades_from_gps_s = udrei, gps_s, degrades_from_gps_s
        if udrei >= NOT_MONITORED_UDREI:
            self._heard.clear()

    def at(self, gps_s: float, rule: FastRule, precision_approach: bool) -> FastValue:
        """Raises UnusableSatelliteError."""
        if self._udrei >= NOT_MONITORED_UDREI:
            raise UnusableSatelliteError("do not use" if self._udrei == DO_NOT_USE_UDREI else "not monitored")
        if gps_s - self.udrei_gps_s > UDREI_LIFE.timeout_s(precision_approach):
            raise UnusableSatelliteError("its UDREI has timed out")
        if precision_approach and self._udrei >= NO_APPROACH_UDREI:
            raise UnusableSatelliteError("its UDREI is too high for an approach")
        heard_gps_s, correction_m, _ = self._heard[-1]
        gain = 1 if precision_approach else OTHER_PHASES_FAST_GAIN
        if gps_s - heard_gps_s > gain * FAST_TIMEOUT_S[rule.ai]:
            raise UnusableSatelliteError("its fast correction has timed out")
        if len(self._heard) < 2:
            raise UnusableSatelliteError("it has had only one fast correction")
        rate_m_s, rate_loss_m_s = self._rate(gps_s, rule, gain * FAST_TIMEOUT_S[rule.highest_ai]) if rule.ai else (0, 0)
        age_s, bound_age_s = gps_s - heard_gps_s + FRAME_S, gps_s - self._degrades_from_gps_s + FRAME_S
        loss_m = FAST_ACCELERATION_M_S2[rule.ai] * (bound_age_s + rule.latency_s) ** 2 / 2
        is_old = gps_s - heard_gps_s > FAST_TIMEOUT_S[rule.ai] or gps_s - self.udrei_gps_s > UDREI_LIFE.approach_s
        return FastValue(correction_m + rate_m_s * age_s, self._udrei, (loss_m, rate_loss_m_s * age_s), is_old)

    def _rate(self, gps_s: float, rule: FastRule, timeout_s: float) -> tuple[float, float]:
        """The range rate, and how fast its degradation grows."""
        *earlier, (last_s, last_m, iodf) = self._heard
        before_s, before_m, iodf_before = earlier[-1]
        if is_alert := ALERT_IODF in (iodf, iodf_before):  # its frames are too close together to give a rate
            before_s, before_m, _ = min(earlier, key=lambda one: abs(last_s - one[0] - timeout_s / 2))
        span_s, acceleration_m_s2 = last_s - before_s, FAST_ACCELERATION_M_S2[rule.ai]
        if not 0 < span_s <= timeout_s or gps_s - last_s > _RATE_REACH * span_s:
            raise UnusableSatelliteError("its range rate has timed out")
        if is_alert:
            off_s = abs(span_s - timeout_s / 2)
            loss_m_s = acceleration_m_s2 * off_s / 2 + rule.rate_noise_m / span_s if off_s else 0.0
        else:
            is_next = (iodf - iodf_before) % ALERT_IODF == 1
            loss_m_s = 0.0 if is_next else acceleration_m_s2 * timeout_s / 4 + rule.rate_noise_m / span_s
        return (last_m - before_m) / span_s, loss_m_s
