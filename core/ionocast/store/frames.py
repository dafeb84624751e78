"""The SBAS stream as it is sent. Whoever first writes a second's frame has decided it for every replica."""

import struct
from collections.abc import Sequence

from ionocast.formats.sbas.frames import Message
from ionocast.formats.sbas.logs import Stamped
from ionocast.store.keys import KeyNames, StoreSection

_FRAME = struct.Struct(">QB27s")  # the second at which it ends, its type, its data
_SERIES = "frames"
# From `first` on the arguments are pairs of a second and its frame. It gives how many seconds had another already.
ADD_FRAMES = """
local function add_frames(key, names, first)
    local taken = 0
    for i = first + 1, #ARGV, 2 do
        local held = redis.call('ZRANGEBYSCORE', key, ARGV[i], ARGV[i])[1]
        if not held then redis.call('ZADD', key, ARGV[i], ARGV[i + 1])
        elseif held ~= ARGV[i + 1] then taken = taken + 1 end
    end
    redis.call('SADD', names, 'frames')
    redis.call('ZREMRANGEBYSCORE', key, '-inf', ARGV[first])
    return taken
end
"""


def frame_keys(keys: KeyNames) -> tuple[str, str]:
    """The keys of ADD_FRAMES. The frames are one of the series, so a new run of the clock empties them too."""
    return keys.series + _SERIES, keys.series_names


def frame_arguments(frames: Sequence[Stamped], keep_s: float) -> tuple[int | bytes, ...]:
    """The arguments of ADD_FRAMES."""
    pairs = ((int(at_s), _FRAME.pack(int(at_s), one.kind, one.data.to_bytes(27, "big"))) for at_s, one in frames)
    return int(frames[-1][0] - keep_s), *(item for pair in pairs for item in pair)


class SentFrames(StoreSection):
    """Frames are known by the GPS second at which they end."""

    async def between(self, from_gps_s: float, to_gps_s: float) -> list[Stamped]:
        """Those from one time to another, both included. A damaged one is passed over, as a receiver would."""
        items = await self._call("ZRANGEBYSCORE", frame_keys(self._keys)[0], float(from_gps_s), float(to_gps_s))
        fields = (_FRAME.unpack(item) for item in items if len(item) == _FRAME.size)
        return [(float(gps_s), Message(kind, int.from_bytes(data, "big"))) for gps_s, kind, data in fields]

    async def fill(self, frames: Sequence[Stamped], keep_s: float) -> None:
        """Write these wherever there is none yet."""
        script = ADD_FRAMES + "return add_frames(KEYS[1], KEYS[2], 1)"
        await self._call("EVAL", script, 2, *frame_keys(self._keys), *frame_arguments(frames, keep_s))
