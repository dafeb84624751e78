"""Between updates: checking rays against the grid in force, and noticing when they stop."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ionocast.gnss.satellites import satellite_name
from ionocast.integrity.monitor import OutletChecks
from ionocast.integrity.silence import forbidden, withdrawn
from ionocast.model.service_area import ServiceArea
from ionocast.monitoring.scoring import ScoredRays, scored_rays
from ionocast.network.inbox import Inbox
from ionocast.network.restrictions import Restriction
from ionocast.network.roster import Member, belongs_to
from ionocast.network.samples import Samples
from ionocast.pipeline.state import PipelineState
from ionocast.products import Alert
from ionocast.sbas.grid import UPDATE_INTERVAL_S, Grid
from ionocast.tec.rays import EPOCH_S, StationRays

FRESH_S = 120  # an older ray no longer shows what is there now
_NAMED_STATIONS = 5


class GridWatch:
    """Makes every alert, and keeps the state's grid in step with them."""

    def __init__(self, state: PipelineState, has_monitors: bool) -> None:
        self._state, self.has_monitors, grid = state, has_monitors, state.grid
        self.area = ServiceArea(grid.band, grid.lat_deg, grid.lon_deg) if grid else None
        self._withdrawn_for: tuple[float, list[Member]] | None = None  # so that a lasting silence is worked out once

    def check(self, batches: Iterable[StationRays]) -> Alert | None:
        """Set rays against the grid at once, whatever their epoch."""
        state, arrived = self._state, Inbox()
        if not (state.grid and state.grid.bounded and state.estimator and self.area):
            return None
        for batch in batches:
            arrived.add(batch, state.grid.gps_s - FRESH_S)
        samples = arrived.samples([member for member in state.roster.numbered if member.feeds], -np.inf, np.inf)
        if not len(samples := state.in_use(samples)):
            return None
        checks = OutletChecks.of(samples, state.estimator.calibration(samples), self.area, state.grid, state.slant)
        threats = checks.threatening(state.grid)
        return self._raise(state.grid, self.area, samples[threats], checks[threats]) if len(threats) else None

    def withdraw(self, silent: Iterable[str], gps_s: float) -> Alert | None:
        """Withdraw the points that only these stations watched. They come back with an update, never with an alert."""
        state, known = self._state, self._state.roster.members
        members = [known[name] for name in sorted(silent) if name in known and known[name].feeds]
        # One that has been set aside or made a monitor since the update no longer watches either
        if state.witnesses is not None:
            members += (one for one in known.values() if not one.feeds and one.number in state.witnesses.station)
        if not (members and state.grid and self.area) or self._withdrawn_for == (state.grid.gps_s, members):
            return None
        self._withdrawn_for = state.grid.gps_s, members
        numbers, points = np.array([member.number for member in members]), state.grid.usable
        if state.witnesses is not None:
            points = points & state.witnesses.unwatched(self.area, numbers)
            members = [member for member in members if member.number in state.witnesses.station]
        if not points.any():
            return None
        names = ", ".join(sorted(member.name for member in members)[:_NAMED_STATIONS])
        more = f" and {len(members) - _NAMED_STATIONS} more" if len(members) > _NAMED_STATIONS else ""
        cause = "no rays come from" if all(member.feeds for member in members) else "no rays are used from"
        return self._alert(state.grid, withdrawn(state.grid, points), gps_s, f"{cause} {names}{more}")

    def forbid(self, area: Restriction, gps_s: float) -> Alert | None:
        """Make an area do-not-use. Like withdrawn points, it comes back only with an update."""
        if not (grid := self._state.grid):
            return None
        changed = forbidden(grid, area.corners(grid.lat_deg, grid.lon_deg))
        if np.array_equal(changed.status, grid.status):
            return None
        return self._alert(grid, changed, gps_s, f"area {area.subject} is {area.cause}")

    def epochs(self, after_gps_s: float, until_gps_s: float) -> Iterator[Alert]:
        """Check the epochs between two updates against the grid in force."""
        state, members = self._state, self._state.roster.numbered
        if until_gps_s > after_gps_s and state.grid and state.estimator and self.area:
            samples = state.inbox.samples([member for member in members if not member.fault], after_gps_s, until_gps_s)
            samples = state.in_use(samples)
            checks = OutletChecks.of(samples, state.estimator.calibration(samples), self.area, state.grid, state.slant)
            silences = self._silences(samples, after_gps_s, until_gps_s)
            feeds = belongs_to(samples.station, (member for member in members if member.feeds))
            # With no monitors, the stations score the grid at its oldest, before their rays enter the filter.
            scoring = ~feeds if self.has_monitors else (samples.gps_s + EPOCH_S) % UPDATE_INTERVAL_S == 0
            feeds &= state.grid.bounded
            while after_gps_s < until_gps_s:
                threats = checks.threatening(state.grid)
                threats = threats[feeds[threats] & (samples.gps_s[threats] > after_gps_s)]
                now_gps_s = min([float(samples.gps_s[threats].min(initial=until_gps_s)), *silences])
                due = scoring & (samples.gps_s > after_gps_s) & (samples.gps_s <= now_gps_s)
                self._score(state.grid, samples[due], checks[np.flatnonzero(due)])
                threats = threats[samples.gps_s[threats] == now_gps_s]
                state.gps_s = after_gps_s = now_gps_s
                if len(threats):
                    yield self._raise(state.grid, self.area, samples[threats], checks[threats])
                if alert := self.withdraw(silences.pop(now_gps_s, ()), now_gps_s):
                    yield alert
        state.gps_s = until_gps_s

    def _score(self, grid: Grid, samples: Samples, checks: OutletChecks) -> None:
        state = self._state
        state.scored = ScoredRays.concatenate([state.scored, scored_rays(samples, checks.grid, grid)])
        state.slant_scored = ScoredRays.concatenate(
            [state.slant_scored, scored_rays(samples, checks.slant, grid, True)]
        )

    def _silences(self, samples: Samples, after_gps_s: float, until_gps_s: float) -> dict[float, list[str]]:
        """The stations that count as silent at each epoch of a span that has any. `samples` are its rays."""
        roster, silences = self._state.roster, defaultdict[float, list[str]](list)
        epochs_s = np.arange(after_gps_s + EPOCH_S, until_gps_s + 1, EPOCH_S)
        heard = np.zeros((roster.next_number, len(epochs_s)), bool)
        heard[samples.station, epochs_s.searchsorted(samples.gps_s)] = True
        for member in roster.numbered:
            for gps_s in epochs_s[~heard[member.number]].tolist() if member.feeds else ():
                if self.is_silent(member, gps_s):
                    silences[gps_s].append(member.name)
        return silences

    def is_silent(self, member: Member, gps_s: float) -> bool:
        newest_gps_s = max(
            self._state.inbox.newest_gps_s(member.name, gps_s), member.last_gps_s or 0, member.late_gps_s
        )
        return gps_s - newest_gps_s >= member.silent_after_s

    def _raise(self, grid: Grid, area: ServiceArea, samples: Samples, checks: OutletChecks) -> Alert:
        threats_m = np.fmax(checks.grid.threat_m, checks.slant.threat_m)
        worst = threats_m.argmax()
        station = next(m.name for m in self._state.roster.numbered if m.number == samples.station[worst])
        threat_m, satellite = threats_m[worst], satellite_name(samples.sat[worst])
        reason = f"{station} sees a disturbance of {threat_m:.1f} m toward {satellite}"
        return self._alert(grid, checks.raised(grid, area), samples.gps_s.max(), reason)

    def _alert(self, grid: Grid, changed: Grid, gps_s: float, reason: str) -> Alert:
        """Rays come early and late, but in the history an alert lies between the last and the next grid."""
        state = self._state
        state.grid = replace(changed, revision=grid.revision + 1)
        state.alert_gps_s = min(max(float(round(gps_s)), state.alert_gps_s, grid.gps_s), grid.gps_s + UPDATE_INTERVAL_S)
        points = np.flatnonzero((changed.givei != grid.givei) | (changed.delay_code != grid.delay_code))
        return Alert(state.alert_gps_s, state.grid, points, reason)
