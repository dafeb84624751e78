"""Setting a station, a satellite or an area aside, and taking it back. The command and the API both come here."""

import difflib
import math
import secrets
from dataclasses import replace

from ionocast.errors import InputError
from ionocast.gnss.box import Bbox
from ionocast.gnss.satellites import satellite_id, satellite_name
from ionocast.gnss.time import DAY_S, WEEK_S, to_iso
from ionocast.monitoring.status import Reading
from ionocast.network.restrictions import Restricted, Restriction
from ionocast.store import Store

MOST_IN_FORCE = MOST_ENDED = 1000
LONGEST_REASON, LONGEST_SUBJECT = 200, 100
LONGEST_S = 366 * DAY_S


class UnknownRestrictionError(InputError):
    """There is no such restriction in force."""


async def restrict(
    store: Store,
    kind: Restricted,
    subject: str,
    reason: str,
    *,
    until_gps_s: float | None = None,
    duration_s: float | None = None,
) -> Restriction:
    """With neither end, it lasts until it is taken back. A subject that would change nothing is refused as a slip."""
    reading = await Reading.of(store)
    now_gps_s, known = reading.now_gps_s, await store.restrictions.load()
    if not (reason := _checked_reason(reason)):
        raise InputError("reason: give one, for the event log")
    if len(reading.restrictions) >= MOST_IN_FORCE:
        raise InputError(f"{MOST_IN_FORCE} restrictions are in force, which is the limit")
    end_gps_s, subject = _end_gps_s(now_gps_s, until_gps_s, duration_s), usual_subject(kind, subject)
    made = Restriction(secrets.token_hex(4), kind, subject, reason, round(now_gps_s, 3), end_gps_s)
    if kind == Restricted.STATION:
        made = replace(made, subject=_station_named(subject, reading))
    if kind == Restricted.AREA and (grid := reading.grid) and not made.corners(grid.lat_deg, grid.lon_deg).any():
        raise InputError(f"area: {subject} lies outside the grid. The order is west,south,east,north")
    ended = [one for one in known if not one.is_in_force(now_gps_s)]
    old = [one for one in ended[-MOST_ENDED:] if (one.lifted_gps_s or one.until_gps_s or 0) < now_gps_s - WEEK_S]
    await store.restrictions.put([made], [*ended[:-MOST_ENDED], *old])
    return made


async def in_force(store: Store) -> list[Restriction]:
    """Oldest first."""
    now_gps_s = (await store.clock.read()).now_gps_s()
    return [one for one in await store.restrictions.load() if one.is_in_force(now_gps_s)]


async def take_back(store: Store, restriction_id: str, reason: str = "") -> Restriction:
    """Raises UnknownRestrictionError unless it is in force."""
    reason = _checked_reason(reason)
    now_gps_s = (await store.clock.read()).now_gps_s()
    found = next((one for one in await store.restrictions.load() if one.id == restriction_id), None)
    if found is None or not found.is_in_force(now_gps_s):
        raise UnknownRestrictionError(f"no restriction in force has the ID {restriction_id[:LONGEST_SUBJECT]!r}")
    now_gps_s = max(round(now_gps_s, 3), found.since_gps_s)
    await store.restrictions.put([lifted := replace(found, lifted_gps_s=now_gps_s, lift_reason=reason)])
    return lifted


def usual_subject(kind: Restricted, typed: str) -> str:
    """As a restriction holds it: G05 for g5, and a box with no blanks."""
    if len(typed) > LONGEST_SUBJECT:
        raise InputError(f"{kind}: it may take {LONGEST_SUBJECT} characters")
    try:
        if kind == Restricted.AREA:
            return ",".join(f"{side:g}" for side in Bbox.parse(typed))
        return satellite_name(satellite_id(typed.strip())) if kind == Restricted.SATELLITE else typed
    except ValueError as error:
        raise InputError(f"{kind}: {error}") from None


def _checked_reason(reason: str) -> str:
    reason = " ".join(reason.split())
    if len(reason) > LONGEST_REASON or not reason.isprintable():
        raise InputError(f"reason: it may take {LONGEST_REASON} printable characters")
    return reason


def _end_gps_s(now_gps_s: float, until_gps_s: float | None, duration_s: float | None) -> float | None:
    if until_gps_s is not None and duration_s is not None:
        raise InputError("give an end or a duration, not both")
    end_gps_s = until_gps_s if duration_s is None else now_gps_s + duration_s
    if end_gps_s is None:
        return None
    if not now_gps_s < end_gps_s <= now_gps_s + LONGEST_S:
        raise InputError(f"the end must lie within a year after the service clock, {to_iso(now_gps_s)} GPS time")
    return float(math.ceil(end_gps_s))


def _station_named(typed: str, reading: Reading) -> str:
    names = {*(station.name for station in reading.stations()), *(reading.listed or ())}
    found = [typed] if typed in names else [name for name in names if name.upper() == typed.strip().upper()]
    if len(found) != 1:
        near = difflib.get_close_matches(typed.upper(), names, 1)
        raise InputError(f"station: none is named {typed!r}" + (f". Did you mean {near[0]}?" if near else ""))
    return found[0]
