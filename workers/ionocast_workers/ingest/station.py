"""One station inside an ingest worker: its bytes, decoder, tracker and health."""

import logging
import time
from dataclasses import dataclass, replace

import numpy as np

from ionocast.config.ingest import StationSettings
from ionocast.formats.ntrip_reply import gga_sentence
from ionocast.formats.rtcm.decoder import StreamDecoder
from ionocast.gnss.observations import Observations, Station
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.time import to_iso
from ionocast.store import LinkHealth
from ionocast.tec.rays import EPOCH_S, StationRays
from ionocast.tec.tracker import TAG_TOLERANCE_S, TecTracker, TrackerState
from ionocast_workers.ingest.client import LinkState

_EPOCH_TIMEOUT_S = 2.0  # of the wall clock, for a stream that never says that an epoch has ended
_LARGEST_BACKLOG_BYTES = 8 << 20
_STALE_S = 120.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Handover:
    """What lets another worker go on with the same arcs."""

    station: Station
    tracker: TrackerState


class StationFeed:
    """Bytes are only collected as they come. Decoding and tracking go by batches, which costs far less."""

    def __init__(self, settings: StationSettings, channels: dict[int, int], handover: Handover | None = None) -> None:
        self.settings, self.decoder = settings, StreamDecoder(settings.name)
        self.decoder.channels[list(channels)] = list(channels.values())
        if handover:
            self.decoder.station = handover.station
        self._tracker = TecTracker(self.station, handover.tracker if handover else None)
        self._bytes, self._bytes_wall_s = bytearray(), 0.0
        self._untracked: list[Observations] = []
        self._tracked_epoch: float | None = None
        self._state, self._reason, self._problem = LinkState.CONNECTING, "", ""
        self._latency_s: float | None = None

    @property
    def station(self) -> Station:
        """As broadcast, but a configured position overrides."""
        configured_m, heard = self.settings.position_m, self.decoder.station
        return replace(heard, position_m=np.array(configured_m)) if configured_m else heard

    def handover(self) -> Handover:
        """The state as of the last rays."""
        return Handover(self.decoder.station, self._tracker.state)

    def gga(self, now_gps_s: float) -> bytes:
        """Only a configured position is reported: a network caster would echo back a broadcast one."""
        return gga_sentence(np.array(self.settings.position_m), now_gps_s) if self.settings.position_m else b""

    def take(self, data: bytes) -> None:
        """Collect bytes from the connection."""
        self.decoder.counts["bytes"] += len(data)
        self._bytes += data
        self._bytes_wall_s = time.monotonic()
        del self._bytes[:-_LARGEST_BACKLOG_BYTES]

    def tell(self, state: LinkState, reason: str) -> None:
        """Note how the connection stands."""
        if (state, reason) != (self._state, self._reason):
            level = (
                logging.WARNING if reason else logging.DEBUG if self._state == LinkState.CONNECTING else logging.INFO
            )
            _log.log(
                level, "station %s: %s", self.settings.name, reason or state, extra={"station": self.settings.name}
            )
        self._state, self._reason = state, reason
        self.decoder.counts["connections"] += state == LinkState.STREAMING

    def decode(self, now_gps_s: float, orbits: Orbits) -> None:
        """Decode what has come."""
        if self._bytes:
            data, self._bytes = bytes(self._bytes), bytearray()
            self.decoder.learn_channels(orbits)
            observations = self.decoder.feed(data, now_gps_s)
        elif self._bytes_wall_s and time.monotonic() - self._bytes_wall_s > _EPOCH_TIMEOUT_S:
            observations, self._bytes_wall_s = self.decoder.close_epochs(), 0.0
        else:
            return
        if len(observations) and self.settings.role != "ephemerides":
            self._latency_s = now_gps_s - float(observations.gps_s[-1])
            if self._untracked and observations.gps_s[0] <= self._untracked[-1].gps_s[-1]:
                self._untracked = []  # its clock was set back
            self._untracked.append(observations)

    def track(self, orbits: Orbits) -> StationRays | None:
        """The rays so far, if the observations have reached another thinned epoch."""
        epoch = (self._untracked[-1].gps_s[-1] + TAG_TOLERANCE_S) // EPOCH_S if self._untracked else None
        if epoch is None or epoch == self._tracked_epoch:
            return None
        observations, self._untracked, self._tracked_epoch = Observations.concatenate(self._untracked), [], epoch
        self._tracker.station = self.station
        batch = self._tracker.track(observations, orbits)
        if batch.problem and batch.problem != self._problem:
            _log.warning("station %s: %s", batch.station.name, batch.problem, extra={"station": batch.station.name})
        self._problem = batch.problem
        self.decoder.counts.update(rays=len(batch.rays), slips=batch.slips)
        return batch

    def health(self, worker: str, now_gps_s: float) -> LinkHealth:
        """It follows the age of the data, not the state of the socket."""
        state, reason, newest_gps_s = self._state, self._reason, self.decoder.newest_gps_s
        if state == LinkState.STREAMING and self.settings.role != "ephemerides":
            if self._latency_s is None or newest_gps_s is None:
                heard = "messages 1004, 1012 or MSM4 to MSM7" if self.decoder.counts["frames"] else "RTCM 3 frames"
                state, reason = LinkState.SILENT, f"bytes come, but no {heard}"
            elif abs(now_gps_s - newest_gps_s) > _STALE_S:
                state, reason = LinkState.SILENT, f"its newest observations are of {to_iso(newest_gps_s)}"
            else:
                reason = self._problem
        counters = {name: float(count) for name, count in self.decoder.counts.items()}
        source = self.settings.url or ""
        return LinkHealth(
            self.settings.name, state.value, reason, worker, source, newest_gps_s, self._latency_s, counters
        )
