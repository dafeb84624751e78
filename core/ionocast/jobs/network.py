"""A run's recorded stations, read with all that its other inputs know of them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ionocast.config.ingest import IngestSettings
from ionocast.files.account import Account
from ionocast.files.heads import OtherInputs
from ionocast.files.markers import read_markers
from ionocast.files.opening import AnyPaths
from ionocast.files.recordings import StationFiles, find_stations
from ionocast.gnss.markers import Markers
from ionocast.gnss.orbits import Orbits
from ionocast.jobs.arguments import AnyDay, AnyOrbits, as_day, as_orbits
from ionocast.user.positioning import rough_position_m


@dataclass(frozen=True)
class RecordedNetwork:
    """Stations' files, with their orbits and surveyed markers."""

    stations: list[StationFiles]
    orbits: Orbits
    markers: Markers


def open_network(
    observations: AnyPaths,
    orbits: AnyOrbits,
    date: AnyDay | None = None,
    markers: AnyPaths | None = None,
    ingest: IngestSettings | None = None,
) -> RecordedNetwork:
    """`ingest` gives configured positions, GLONASS channels and leap seconds."""
    day, ingest = as_day(date), ingest or IngestSettings()
    held, surveyed = as_orbits(orbits, day), read_markers(markers or ())
    known = OtherInputs(
        held,
        surveyed,
        positions_m={one.name: np.array(one.position_m) for one in ingest.stations if one.position_m},
        physical=frozenset(one.name for one in ingest.stations if one.physical),
        leap_s=ingest.leap_seconds,
        locate=partial(rough_position_m, orbits=held),
    )
    known.channels[list(ingest.channels)] = list(ingest.channels.values())
    return RecordedNetwork(find_stations(observations, day, known), held, surveyed)


def account_of(stations: list[StationFiles]) -> Account:
    """Once they have been read. Its losses are logged."""
    for files in stations:
        if files.last_gps_s == -np.inf and not files.account.is_left_out:
            files.account.is_left_out, files.account.remark = True, "it has no observations in that time"
    account = Account({files.station.name: files.account for files in stations})
    account.warn()
    return account
