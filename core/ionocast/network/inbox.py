"""Rays that wait for their update."""

import functools
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ionocast.gnss.geodesy import to_geodetic
from ionocast.network.roster import Member
from ionocast.network.samples import Samples
from ionocast.tec.rays import Rays, StationRays

_LARGEST_TECU = 3000.0  # several times what any storm and bias have given; beyond it the receiver is broken
_COPIED = [column.name for column in fields(Samples) if column.name in {column.name for column in fields(Rays)}]


@functools.lru_cache(maxsize=4096)
def _place_deg(*position_m: float) -> tuple[float, float]:
    lat_deg, lon_deg, _ = to_geodetic(np.array(position_m))
    return float(lat_deg), float(lon_deg)


@dataclass(frozen=True, eq=False)
class _PlacedRays:
    lat_deg: float
    lon_deg: float
    rays: Rays

    def between(self, after_gps_s: float, until_gps_s: float) -> slice:
        return slice(*self.rays.gps_s.searchsorted((after_gps_s, until_gps_s), "right"))


@dataclass
class Inbox:
    """Batches by station name. What comes out does not depend on how the rays were batched, or how often sent."""

    batches: dict[str, list[_PlacedRays]] = field(default_factory=dict)

    def add(self, batch: StationRays, after_gps_s: float) -> None:
        """Keep the sound rays later than the given time."""
        rays = batch.rays
        if len(rays) and batch.station.position_m is not None:
            values = rays.stec_tecu + rays.level_tecu + rays.azimuth_deg + rays.elevation_deg + rays.range_m
            sound = (rays.gps_s > after_gps_s) & np.isfinite(values) & (rays.level_variance_tecu2 > 0)
            sound &= abs(rays.stec_tecu) < _LARGEST_TECU
            if sound.any():
                kept = _PlacedRays(
                    *_place_deg(*batch.station.position_m.tolist()), rays if sound.all() else rays[sound]
                )
                self.batches.setdefault(batch.station.name, []).append(kept)

    def first_gps_s(self) -> float:
        """The time of the oldest ray; infinite if there is none."""
        return min((float(b.rays.gps_s[0]) for batches in self.batches.values() for b in batches), default=np.inf)

    def newest_gps_s(self, name: str, until_gps_s: float) -> float:
        """The time of a station's last ray up to a time; minus infinity if there is none."""
        ends = ((batch, batch.between(-np.inf, until_gps_s).stop) for batch in self.batches.get(name, ()))
        return max((float(batch.rays.gps_s[end - 1]) for batch, end in ends if end), default=-np.inf)

    def names(self, until_gps_s: float) -> list[str]:
        """The stations with rays up to a time."""
        return [name for name, held in self.batches.items() if any(b.rays.gps_s[0] <= until_gps_s for b in held)]

    def samples(self, members: list[Member], after_gps_s: float, until_gps_s: float) -> Samples:
        """The members' rays in a span of time."""
        parts = [
            (member.number, batch, rows)
            for member in members
            for batch in self.batches.get(member.name, ())
            if (rows := batch.between(after_gps_s, until_gps_s)).stop > rows.start
        ]
        if not parts:
            return Samples.empty()
        counts = [rows.stop - rows.start for _, _, rows in parts]
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(b.rays, name)[rows] for _, b, rows in parts]) for name in _COPIED
        }
        # Angles stay in single precision, where NumPy's trigonometry is several times quicker.
        samples = Samples(
            lat_deg=np.repeat(np.array([batch.lat_deg for _, batch, _ in parts], np.float32), counts),
            lon_deg=np.repeat(np.array([batch.lon_deg for _, batch, _ in parts], np.float32), counts),
            station=np.repeat([number for number, _, _ in parts], counts),
            **{name: c if c.dtype.kind == "f" else c.astype(np.int64) for name, c in columns.items()},
        )
        order = samples.station << 44 | samples.gps_s.astype(np.int64) << 10 | samples.sat
        return samples if (np.diff(order) > 0).all() else samples[np.unique(order, return_index=True)[1]]

    def discard(self, until_gps_s: float) -> None:
        """Drop the rays up to a time."""
        for name, batches in list(self.batches.items()):
            self.batches[name] = [
                _PlacedRays(batch.lat_deg, batch.lon_deg, batch.rays[batch.between(until_gps_s, np.inf)])
                for batch in batches
                if batch.rays.gps_s[-1] > until_gps_s
            ]
            if not self.batches[name]:
                del self.batches[name]
