"""The fields of the SBAS L1 messages, in the order of RTCA DO-229, appendix A. One table serves both directions."""

from collections.abc import Mapping
from enum import IntEnum

DATA_BITS, HALF_BITS = 212, 106
FieldValues = dict[str, list[int]]


class MessageType(IntEnum):
    """The types that ionocast knows."""

    DO_NOT_USE = 0  # in test mode it carries the fields of type 2
    PRN_MASK = 1
    FAST_2 = 2
    FAST_3 = 3
    FAST_4 = 4
    FAST_5 = 5
    INTEGRITY = 6
    FAST_DEGRADATION = 7
    GEO_NAVIGATION = 9
    DEGRADATION = 10
    NETWORK_TIME = 12
    GEO_ALMANACS = 17
    GRID_MASK = 18
    MIXED = 24
    LONG_TERM = 25
    DELAYS = 26
    SERVICE_REGIONS = 27
    COVARIANCE = 28
    NULL = 63


class BitFields:
    """Fields written as `name:u4`, or `name:13s12` for 13 signed ones of 12 bits. What is left over is spare.

    A name that recurs, as in a group that is repeated, gathers its values in one list.
    """

    def __init__(self, text: str, bits: int = DATA_BITS) -> None:
        self._places: dict[str, list[tuple[int, int, int]]] = {}  # shift, mask, and the sign's bit or 0
        for name, form in (word.split(":") for word in text.split()):
            count, width = form.replace("s", "u").split("u")
            for _ in range(int(count or 1)):
                bits -= int(width)
                sign = 1 << int(width) - 1 if "s" in form else 0
                self._places.setdefault(name, []).append((bits, (1 << int(width)) - 1, sign))

    def decode(self, data: int) -> FieldValues:
        """The values of each field, in its own steps."""
        values: FieldValues = {name: [] for name in self._places}
        for name, places in self._places.items():
            for shift, mask, sign in places:
                values[name].append((data >> shift & mask ^ sign) - sign)
        return values

    def encode(self, values: Mapping[str, int | list[int]]) -> int:
        """What is not given is zero. Raises ValueError for what does not fit: a value is never wrapped."""
        data = 0
        for name, given in values.items():
            row, places = given if isinstance(given, list) else [given], self._places.get(name, ())
            if len(row) > len(places):
                raise ValueError(f"there is room for {len(places)} values of {name}, not {len(row)}")
            for value, (shift, mask, sign) in zip(map(int, row), places, strict=False):
                if not 0 <= value + sign <= mask:
                    raise ValueError(f"{value} is out of the range of {name}")
                if value:
                    data |= (value & mask) << shift
        return data


_FAST = BitFields("iodf:u2 iodp:u2 prc:13s12 udrei:13u4")
LAYOUTS: dict[int, BitFields] = {
    0: _FAST,
    1: BitFields("mask:u210 iodp:u2"),
    **dict.fromkeys((2, 3, 4, 5), _FAST),
    6: BitFields("iodf:4u2 udrei:51u4"),
    7: BitFields("latency:u4 iodp:u2 spare:u2 ai:51u4"),
    9: BitFields(
        "spare:u8 t0:u13 ura:u4 position:2s30 position:s25 velocity:2s17 velocity:s18 acceleration:3s10 af0:s12 af1:s8"
    ),
    10: BitFields(
        "b_rrc:u10 c_ltc_lsb:u10 c_ltc_v1:u10 i_ltc_v1:u9 c_ltc_v0:u10 i_ltc_v0:u9 "
        "c_geo_lsb:u10 c_geo_v:u10 i_geo:u9 c_er:u6 "
        "step:u10 interval:u9 ramp:u10 rss_udre:u1 rss:u1 c_covariance:u7"  # unmarked names are the ionosphere's
    ),
    12: BitFields(
        "a1:s24 a0:s32 t0t:u8 wnt:u8 leap:s8 wn_lsf:u8 dn:u8 next_leap:s8 utc_id:u3 second:u20 week:u10 "
        "glonass:u1 glonass_offset:u74"
    ),
    17: BitFields(3 * "id:u2 prn:u8 provider:u4 flags:u4 x:s15 y:s15 z:s9 vx:s3 vy:s3 vz:s4 " + "t0:u11"),
    18: BitFields("bands:u4 band:u4 iodi:u2 mask:u201"),
    24: BitFields("prc:6s12 udrei:6u4 iodp:u2 block:u2 iodf:u2 spare:u4 halves:u106"),
    25: BitFields("halves:2u106"),
    26: BitFields("band:u4 block:u4 slots:15u13 iodi:u2"),  # a slot is a 9-bit delay and a 4-bit GIVE indicator
    27: BitFields(
        "iods:u3 messages_less_1:u3 number_less_1:u3 regions:u3 priority:u2 inside:u4 outside:u4 "
        + 5 * "lat1:s8 lon1:s9 lat2:s8 lon2:s9 rectangle:u1 "
    ),
    28: BitFields("iodp:u2 " + 2 * "slot:u6 scale:u3 diagonal:4u9 upper:6s10 "),
    63: BitFields(""),
}

# A half of type 24 or 25, by its first bit: two satellites without rates, or one with them
HALF_LAYOUTS = (
    BitFields("velocity_code:u1 " + 2 * "slot:u6 iode:u8 orbit:3s9 clock:s10 " + "iodp:u2", HALF_BITS),
    BitFields(
        "velocity_code:u1 slot:u6 iode:u8 orbit:3s11 clock:s11 orbit_rate:3s8 clock_rate:s8 t0:u13 iodp:u2", HALF_BITS
    ),
)


def half_fields(half: int) -> FieldValues:
    """The long-term corrections in one of the `halves` of a type 24 or 25."""
    return HALF_LAYOUTS[half >> HALF_BITS - 1].decode(half)
