"""The caster's SBAS mount: the stream as NovAtel's RAWSBASFRAME, which RTKLIB takes on its correction input."""

import contextlib
import functools
from collections.abc import Iterable

from ionocast.formats.ntrip.caster import Mount
from ionocast.formats.sbas.logs import Stamped
from ionocast.formats.sbas.novatel import rawsbasframe
from ionocast_service.service import Service
from ionocast_service.streaming.caster import Caster

SBAS_MOUNT = Mount(
    "SBAS", "ionocast SBAS L1 frames", "RAWSBASFRAME(1)", 0, "GPS", from_network=True, kind="NovAtel OEM4"
)
_record = functools.lru_cache(maxsize=1024)(rawsbasframe)


def feeding_sbas_mount(service: Service, caster: Caster) -> contextlib.AbstractContextManager[None]:
    """For the length of the block. A new client first gets the last five minutes, each frame with its own time."""

    def records(frames: Iterable[Stamped]) -> bytes:
        return b"".join(_record(gps_s, message, service.config.sbas.prn) for gps_s, message in frames)

    def send(frames: list[Stamped]) -> None:
        if caster.listeners(SBAS_MOUNT.name):
            caster.send(SBAS_MOUNT.name, records(frames))

    caster.greetings[SBAS_MOUNT.name] = lambda: records(service.frames.recent)
    return service.frames.sending_to(send)
