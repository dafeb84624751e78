"""The WebSocket's messages as JSON. Each is stamped with the clock when it is made, so it must be sent at once."""

from ionocast.store import Entry
from ionocast_service.documents import to_json
from ionocast_service.grid_json import chosen_members
from ionocast_service.service import Service

_LINK_S = 2.0  # added to two heartbeats, for a message's way to the subscriber


class GridMessage:
    """A message that holds an entry's grid, to be cut to any number of boxes."""

    def __init__(self, service: Service, kind: str, entry: Entry) -> None:
        grid, latest = entry.grid, service.grids.latest
        fields = _head(service, kind)
        fields["expired"] = service.grids.has_expired(grid)
        fields["superseded"] = latest is not None and not grid.supersedes(latest)
        self._changed: list[tuple[int, bytes]] | None = None  # each point's index, and its place as JSON
        if kind == "alert" and entry.alert:
            fields |= {"reason": entry.alert.reason, "alert_gps_s": entry.gps_s}
            self._changed = [
                (point, to_json({"lat_deg": grid.lat_deg[point].item(), "lon_deg": grid.lon_deg[point].item()}))
                for point in entry.alert.points.tolist()
            ]
        self._grid, self._opening = grid, to_json(fields)[:-1]

    def cut(self, inside: bytes | None) -> bytes:
        """The message for the points that a PointChoice gave."""
        members = chosen_members(self._grid, inside)
        if self._changed is None:
            return b"%s,%s}" % (self._opening, members)
        changed = b",".join([place for point, place in self._changed if inside is None or inside[point]])
        return b'%s,"changed":[%s],%s}' % (self._opening, changed, members)


def notice(service: Service, kind: str, **fields: object) -> bytes:
    """A message with no grid. It says whether the service is bounded, which a grid says of itself."""
    return to_json(_head(service, kind) | {"bounded": service.is_bounded} | fields)


def heartbeat(service: Service, entry_id: tuple[int, int] | None, *, usable: bool) -> bytes:
    """For a subscriber that holds this entry, or none."""
    sequence, revision = entry_id or (None, None)
    return notice(service, "heartbeat", sequence=sequence, revision=revision, usable=usable)


def is_gap(entry_id: tuple[int, int], following: Entry) -> bool:
    """Whether a grid is missing between an entry and the next that the history has."""
    return following.grid.sequence > entry_id[0] + (following.alert is None)


def _head(service: Service, kind: str) -> dict[str, object]:
    return {
        "type": kind,
        "now_gps_s": service.grids.now_gps_s(),
        "clock_rate": service.grids.clock_rate,
        "source": service.grids.source,
        "silence_s": 2 * service.settings.heartbeat_s + _LINK_S,
    }
