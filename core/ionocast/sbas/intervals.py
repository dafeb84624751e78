"""How often RTCA DO-229 wants each item of the L1 stream sent, and how long a receiver may use it."""

from dataclasses import dataclass

from ionocast.sbas.grid import GRID_TIMEOUT_S

PRNS = range(120, 159)
FRAME_S = 1
TIME_TO_ALERT_S = 6  # ICAO Annex 10, for LPV-200
ALERT_REPEATS = 4  # a receiver that loses so many frames in a row drops every satellite
SHARP_RISE = 5.33 / 3.29  # a bound that grows by more is no longer covered by the old one as a protection level uses it
DEAF_S = 60  # after a type 0, a receiver ignores the source for so long
NEW_EPHEMERIS_WAIT_S = 120  # so that every receiver has the new issue before it is corrected
OTHER_PHASES_FAST_GAIN = 1.5  # of a fast correction's time-out, outside precision approach


@dataclass(frozen=True)
class Lifetime:
    """Of one item of the stream."""

    interval_s: int  # the longest between two transmissions
    approach_s: int  # the time-out in precision approach
    other_phases_s: int

    def timeout_s(self, precision_approach: bool) -> int:
        """The time-out in a phase of flight."""
        return self.approach_s if precision_approach else self.other_phases_s


UDREI_LIFE = Lifetime(6, 12, 18)
PRN_MASK_LIFE = Lifetime(120, 600, 600)
SLOW_LIFE = Lifetime(120, 240, 360)  # types 7, 9, 10, 25 and 28
GRID_MASK_LIFE = Lifetime(300, 1200, 1200)
DELAYS_LIFE = Lifetime(300, GRID_TIMEOUT_S, GRID_TIMEOUT_S)
REGIONS_LIFE = Lifetime(300, 86_400, 86_400)
ALMANAC_INTERVAL_S = 300  # an almanac has no time-out
