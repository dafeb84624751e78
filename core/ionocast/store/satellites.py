"""The satellite corrections of every epoch, and their alerts."""

import logging

from ionocast.errors import StoredDataError
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.store.history import Sample, Series

_SERIES = "satellites"
_REVISION_S = 1e-4  # alerts can share a second, and one item of a series would replace the other
_log = logging.getLogger(__name__)


def satellite_sample(corrections: SatelliteCorrections, keep_s: float) -> Sample:
    """Writing it twice does no harm."""
    return Sample(_SERIES, corrections.since_gps_s + _REVISION_S * corrections.revision, corrections.to_bytes(), keep_s)


class StoredSatellites:
    """A damaged record counts as none, so that the one before it never takes its place."""

    def __init__(self, series: Series) -> None:
        self._series = series

    async def latest(self) -> SatelliteCorrections | None:
        """The newest, even if they have timed out."""
        return _sound(await self._series.last(_SERIES))

    async def at(self, gps_s: float) -> SatelliteCorrections | None:
        """Those that were in force at a time."""
        found = _sound(await self._series.last(_SERIES, gps_s + 0.1))
        return found if found and found.is_in_force(gps_s) else None

    async def between(self, after_gps_s: float, until_gps_s: float) -> list[SatelliteCorrections]:
        """Those of the epochs after one time and up to another, with their alerts."""
        samples = await self._series.between(_SERIES, after_gps_s, until_gps_s + 29.9)
        return [one for one in map(_sound, samples) if one and after_gps_s < one.gps_s <= until_gps_s]


def _sound(sample: Sample | None) -> SatelliteCorrections | None:
    try:
        return SatelliteCorrections.from_bytes(sample.data) if sample else None
    except StoredDataError as error:
        _log.warning("%s; it is passed over", error)
        return None
