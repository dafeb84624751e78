"""The messages that say what the source is, whatever its corrections: its mask, its place, and that it is withdrawn."""

import math
from dataclasses import replace

from ionocast.formats.sbas.frames import Message, degradation_message
from ionocast.formats.sbas.layouts import MessageType
from ionocast.gnss.time import DAY_S
from ionocast.sbas.give import Degradation
from ionocast.sbas.intervals import SLOW_LIFE
from ionocast.sbas.udre import ALERT_IODF, NOT_MONITORED_UDREI, SLOTS_PER_FAST_MESSAGE, TIME_OF_DAY_STEP_S

# The mask is GPS 1 to 32 for ever, so a slot is a PRN and the issue never changes: RTKLIB mislabels what it holds
# when one does. The issue is not 0, so that no program takes another source's empty type 0 for our type 2.
STREAM_SLOTS, STREAM_IODP = 32, 1
FAST_TYPES = MessageType.FAST_2, MessageType.FAST_3, MessageType.FAST_4
STREAM_AI = 0  # no range rates: they would only extrapolate the steps of corrections that come every 30 s
SOURCE_TYPES = 1, 7, 10, 9, 17

_PRN_MASK = Message.of(MessageType.PRN_MASK, mask=(1 << STREAM_SLOTS) - 1 << 210 - STREAM_SLOTS, iodp=STREAM_IODP)
_FAST_DEGRADATION = Message.of(MessageType.FAST_DEGRADATION, iodp=STREAM_IODP, ai=[STREAM_AI] * STREAM_SLOTS)
NULL_MESSAGE = Message.of(MessageType.NULL)

_GEOSTATIONARY_RADIUS_M = 42_164_170.0
_NAVIGATION_STEP_M, _ALMANAC_STEP_M, _ALMANAC_STEP_S = 0.08, 2600, 64
_NO_RANGING_URA, _NO_RANGING_FLAG = 15, 1
_UNASSIGNED_PROVIDER = 15
_NOTHING_MONITORED = Message.of(
    MessageType.DO_NOT_USE, iodf=ALERT_IODF, iodp=STREAM_IODP, udrei=[NOT_MONITORED_UDREI] * SLOTS_PER_FAST_MESSAGE
)
_WITHDRAWAL = tuple(replace(_NOTHING_MONITORED, kind=kind) for kind in (0, 0, 0, 0, 3, 4))


def withdrawn_message(gps_s: int) -> Message:
    """What a source that nobody watches sends in the frame that ends at a time.

    Any six seconds hold four of type 0, on which a receiver drops all that it has from the source and ignores it for a
    minute. RTKLIB reads type 0 as type 2, so those and the two other frames also call every satellite not monitored.
    """
    return _WITHDRAWAL[int(gps_s) % len(_WITHDRAWAL)]


def source_message(kind: int, gps_s: int, prn: int, lon_deg: float, rule: Degradation) -> Message:
    """One of SOURCE_TYPES, for a service around a longitude whose delays degrade by a rule."""
    match kind:
        case MessageType.PRN_MASK:
            return _PRN_MASK
        case MessageType.FAST_DEGRADATION:
            return _FAST_DEGRADATION
        case MessageType.DEGRADATION:
            return _degradation_message(rule)
        case MessageType.GEO_NAVIGATION:
            return _navigation_message(gps_s, lon_deg)
    return _almanac_message(gps_s, lon_deg, prn)


def _degradation_message(rule: Degradation) -> Message:
    """Type 10. The satellites' terms are zero, since each UDREI covers all that a receiver may hold."""
    divisors = {name: [SLOW_LIFE.interval_s] for name in ("i_ltc_v0", "i_ltc_v1", "i_geo")}
    return Message.of(MessageType.DEGRADATION, **(degradation_message(rule).fields() | divisors))


def _navigation_message(gps_s: int, lon_deg: float) -> Message:
    """Type 9. There is no satellite, but receivers choose a source by its elevation: so it stands over the service."""
    t0 = gps_s % DAY_S // TIME_OF_DAY_STEP_S
    position = _equatorial_steps(lon_deg, _NAVIGATION_STEP_M)
    return Message.of(MessageType.GEO_NAVIGATION, t0=t0, ura=_NO_RANGING_URA, position=position)


def _almanac_message(gps_s: int, lon_deg: float, prn: int) -> Message:
    """Type 17, for the same place."""
    x, y = _equatorial_steps(lon_deg, _ALMANAC_STEP_M)
    status = {"provider": _UNASSIGNED_PROVIDER, "flags": _NO_RANGING_FLAG}
    return Message.of(MessageType.GEO_ALMANACS, prn=prn, x=x, y=y, t0=gps_s % DAY_S // _ALMANAC_STEP_S, **status)


def _equatorial_steps(lon_deg: float, step_m: float) -> list[int]:
    return [round(_GEOSTATIONARY_RADIUS_M / step_m * along(math.radians(lon_deg))) for along in (math.cos, math.sin)]
