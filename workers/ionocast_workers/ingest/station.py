"""One station inside an ingest worker: its bytes, decoder, tracker and health."""

import logging
import math
import time
from dataclasses import dataclass, replace

import numpy as np

from ionocast.config.ingest import StationSettings
from ionocast.formats.ntrip.client import gga_sentence
from ionocast.formats.rtcm.continuity import Continuity
from ionocast.formats.rtcm.decoder import StreamDecoder
from ionocast.gnss.observations import Observations, Station
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.time import DAY_S, to_iso
from ionocast.packing import pack
from ionocast.store import LinkHealth
from ionocast.tec.rays import EPOCH_S, Rays, StationRays
from ionocast.tec.tracker import TAG_TOLERANCE_S, TecTracker, TrackerState
from ionocast_workers.ingest.client import LinkState

# Both in seconds of the wall clock
_EPOCH_TIMEOUT_S = 2.0  # for a stream that never says that an epoch has ended
LONGEST_BATCH_S = 2.0  # a third of the time to alert
_LARGEST_BACKLOG_BYTES = 8 << 20
_STALE_S = 120.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Handover:
    """What lets another worker go on with the same arcs, and see a loss of lock in the gap."""

    station: Station
    tracker: TrackerState
    continuity: Continuity


@dataclass(frozen=True, eq=False)
class TrackedBatch:
    """A station's next rays, and its packed Handover as of them."""

    batch: StationRays
    handover: bytes


class StationStream:
    """Bytes are only collected as they come. Decoding and tracking go by batches, which costs far less."""

    def __init__(
        self,
        settings: StationSettings,
        channels: dict[int, int],
        handover: Handover | None = None,
        leap_s: int | None = None,
    ) -> None:
        self.settings, self.decoder = settings, StreamDecoder(settings.name)
        self.decoder.channels[list(channels)] = list(channels.values())
        self.decoder.leap.configured_s = leap_s
        if handover:
            self.decoder.station, self.decoder.continuity = handover.station, handover.continuity
        self._tracker = TecTracker(self.station, handover.tracker if handover else None)
        self._bytes = bytearray()
        self._arrived_s = self._decoded_s = -math.inf  # these three by the wall clock
        self._epoch_timeout_s = math.inf
        self._untracked: list[Observations] = []
        self._tracked_epoch = -math.inf
        self._unsent: list[StationRays] = []  # since the last thinned epoch
        self._has_news = False
        self._state, self._reason, self._problem = LinkState.CONNECTING, "", ""
        self._latency_s: float | None = None

    @property
    def station(self) -> Station:
        """As broadcast, but the configuration overrides."""
        configured_m, heard = self.settings.position_m, self.decoder.station
        heard = replace(heard, is_virtual=False) if self.settings.physical else heard
        return replace(heard, position_m=np.array(configured_m)) if configured_m else heard

    def gga(self, now_gps_s: float) -> bytes:
        """Only a configured position is reported: a network caster would echo back a broadcast one."""
        return gga_sentence(np.array(self.settings.position_m), now_gps_s) if self.settings.position_m else b""

    def take(self, data: bytes) -> None:
        """Collect bytes from the connection."""
        self.decoder.counts["bytes"] += len(data)
        self._bytes += data
        self._arrived_s = time.monotonic()
        del self._bytes[:-_LARGEST_BACKLOG_BYTES]

    def tell(self, state: LinkState, reason: str) -> None:
        """Note how the connection stands."""
        if (state, reason) != (self._state, self._reason):
            usual_level = logging.DEBUG if self._state == LinkState.CONNECTING else logging.INFO
            self._say(logging.WARNING if reason else usual_level, reason or state)
        self._state, self._reason = state, reason
        self.decoder.counts["connections"] += state == LinkState.STREAMING

    def decode(self, now_gps_s: float, orbits: Orbits, *, last: bool = False, batch_s: float = LONGEST_BATCH_S) -> None:
        """Decode what has come: at once while a thinned epoch is awaited, otherwise every `batch_s`."""
        wall_s, counts = time.monotonic(), self.decoder.counts
        awaited = _epoch(now_gps_s) != self._tracked_epoch
        if self._bytes and (last or awaited or wall_s - self._decoded_s >= batch_s):
            data, cells_before, self._bytes, self._decoded_s = bytes(self._bytes), counts["cells"], bytearray(), wall_s
            self.decoder.learn_channels(orbits)
            self._keep(self.decoder.feed(data, now_gps_s))
            for notice in self.decoder.take_notices():
                self._say(logging.WARNING, notice)
            if counts["cells"] > cells_before and self.decoder.newest_gps_s:
                self._epoch_timeout_s = wall_s + _EPOCH_TIMEOUT_S
                self._latency_s = now_gps_s - (wall_s - self._arrived_s) - self.decoder.newest_gps_s
        if wall_s > self._epoch_timeout_s and not self._bytes:
            self._epoch_timeout_s = math.inf
            self._keep(self.decoder.close_epochs())

    def track(self, orbits: Orbits, *, last: bool = False) -> TrackedBatch | None:
        """The rays so far, if the observations have reached another thinned epoch or this is the last call."""
        if self._untracked:
            observations, self._untracked = Observations.concatenate(self._untracked), []
            self._tracker.station = self.station
            self._unsent.append(self._tracker.track(observations, orbits))
            self._has_news = True
        epoch = _epoch(self._tracker.state.last_s)
        if not self._unsent or (epoch == self._tracked_epoch and not last):
            return None
        parts, self._unsent, self._tracked_epoch = self._unsent, [], epoch
        rays, slips = Rays.concatenate([part.rays for part in parts]), sum(part.slips for part in parts)
        batch = replace(parts[-1], rays=rays[np.argsort(rays.gps_s, kind="stable")], slips=slips)
        if batch.problem and batch.problem != self._problem:
            self._say(logging.WARNING, batch.problem)
        self._problem = batch.problem
        self.decoder.counts.update(rays=len(batch.rays), slips=batch.slips)
        return TrackedBatch(batch, pack(Handover(self.decoder.station, self._tracker.state, self.decoder.continuity)))

    def interim(self, orbits: Orbits) -> StationRays | None:
        """Rays for the monitor, if what `track` has just taken in shows a change."""
        has_news, self._has_news = self._has_news, False
        return self._tracker.interim(orbits) if has_news else None

    def health(self, worker: str, now_gps_s: float) -> LinkHealth:
        """It follows the age of the data, not the state of the socket."""
        state, reason = self._state, self._reason
        if state == LinkState.STREAMING and self.settings.role != "ephemerides":
            silence = self._why_silent(now_gps_s)
            state, reason = (LinkState.SILENT, silence) if silence else (state, self._problem)
        return LinkHealth(
            name=self.settings.name,
            state=state.value,
            reason=reason,
            worker=worker,
            source=self.settings.url or "",
            last_gps_s=self.decoder.newest_gps_s if self._latency_s is not None else None,
            latency_s=self._latency_s,
            counters={name: float(count) for name, count in self.decoder.counts.items()},
        )

    def _why_silent(self, now_gps_s: float) -> str:
        decoder, newest_gps_s = self.decoder, self.decoder.newest_gps_s
        if self._latency_s is None or newest_gps_s is None:
            lacking = "observations in 1004, 1012 or MSM4 to MSM7" if decoder.counts["frames"] else "RTCM 3 frames"
            return f"bytes come, but no {lacking}"
        if abs(self._latency_s) > _STALE_S:
            side = "behind" if self._latency_s > 0 else "ahead of"
            dated = f"dated {to_iso(newest_gps_s)}" if decoder.states_its_date else "tagged, with no date,"
            comma = "," * decoder.states_its_date
            return f"its observations are {dated}{comma} {_duration(abs(self._latency_s))} {side} the service's clock"
        return f"no observations since {to_iso(newest_gps_s)}" if now_gps_s - newest_gps_s > _STALE_S else ""

    def _keep(self, observations: Observations) -> None:
        if len(observations) and self.settings.role != "ephemerides":
            if self._untracked and observations.gps_s[0] <= self._untracked[-1].gps_s[-1]:
                self._untracked = []  # its clock was set back
            self._untracked.append(observations)

    def _say(self, level: int, text: str) -> None:
        _log.log(level, "station %s: %s", self.settings.name, text, extra={"station": self.settings.name})


def _epoch(gps_s: float) -> float:
    return (gps_s + TAG_TOLERANCE_S) // EPOCH_S


def _duration(span_s: float) -> str:
    if span_s >= 2 * DAY_S:
        return f"{span_s / DAY_S:.0f} days"
    return f"{span_s / 3600:.0f} hours" if span_s >= 7200 else f"{span_s / 60:.0f} minutes"
