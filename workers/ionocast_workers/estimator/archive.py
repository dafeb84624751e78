"""Daily files in the data folder, which outlast the history in Redis.

Each product is first spooled as a file of its own. A day's standard files are then made from its spool, again and
again as it grows, and replace the earlier ones only once they are whole.
"""

import asyncio
import logging
import math
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from ionocast.errors import StoredDataError
from ionocast.files.products import write_products
from ionocast.files.satellite_log import SATELLITE_FILE, satellite_record
from ionocast.files.writing import DRAFT_PREFIX, write_whole
from ionocast.formats.sbas.logs import PRN, stream_ems_text
from ionocast.formats.sbas.stream import STREAM_FILE
from ionocast.gnss.time import to_iso
from ionocast.packing import pack, unpack
from ionocast.products import Alert, Update
from ionocast.sbas.grid import UPDATE_INTERVAL_S
from ionocast.store import Clock, Source, Store

_SPOOL = ".spool"
_GROWING = SATELLITE_FILE, STREAM_FILE
_REFRESH_S = 900.0
_QUIET_S = 10.0  # a replay that has been quiet for so long has probably ended
_RETRY_S = 60.0
_log = logging.getLogger(__name__)


def products_folder(data_dir: Path, clock: Clock) -> Path:
    """Each replay has a folder of its own, named for when it began, so that it never overwrites anything."""
    if clock.source == Source.LIVE:
        return data_dir / "products"
    return data_dir / clock.source.value / f"{datetime.fromtimestamp(clock.run / 1000, UTC):%Y%m%dT%H%M%SZ}"


class Archive:
    """A fault of the disk is logged and never stops the service. What was missed is fetched from the history later."""

    def __init__(self, data_dir: Path, clock: Clock, prn: int = PRN) -> None:
        self._folder, self._is_live = products_folder(data_dir, clock), clock.source == Source.LIVE
        self._run, self._prn = clock.run, prn
        self._spooled_gps_s: float | None = None
        self._changed_s, self._written_s, self._failed_s = time.monotonic(), -math.inf, -math.inf
        self._day_ended = False
        self._faults: dict[str, str] = {}

    @property
    def is_sound(self) -> bool:
        """Whether the last writes worked."""
        return not any(self._faults.values())

    async def catch_up(self, store: Store) -> None:
        """Spool what has been published since the last call."""
        try:
            if self._spooled_gps_s is None:
                self._spooled_gps_s = await asyncio.to_thread(self._newest_spooled_gps_s)
            for entry in await store.journal.between(self._spooled_gps_s, math.inf):
                day = self._folder / to_iso(entry.grid.gps_s)[:10]
                path = day / _SPOOL / f"{entry.grid.gps_s:011.0f}-{entry.grid.revision:06d}.bin"
                if await asyncio.to_thread(_is_wanted, path):
                    product = entry.alert or await store.updates.at(entry.gps_s)
                    before = {} if entry.alert else await self._interval_before(store, entry.gps_s)
                    if (await store.clock.read()).run != self._run:  # the history is now another replay's
                        break
                    if product:
                        await asyncio.to_thread(self._spool, path, product, before)
                self._spooled_gps_s = entry.gps_s
        except OSError as error:
            self._note("spool", error)
        else:
            self._note("spool", None)

    async def _interval_before(self, store: Store, gps_s: float) -> dict[Path, bytes]:
        """The five minutes before an update as pieces of the files that only grow, and where to spool them."""
        start_gps_s = gps_s - UPDATE_INTERVAL_S
        satellites = await store.satellites.between(start_gps_s - 1, gps_s - 1)
        frames = await store.frames.between(start_gps_s, gps_s - 1)
        pieces = b"".join(map(satellite_record, satellites)), stream_ems_text(frames, self._prn).encode()
        spool = self._folder / to_iso(start_gps_s)[:10] / _SPOOL
        return {
            spool / f"{start_gps_s:011.0f}.{name}.part": data
            for name, data in zip(_GROWING, pieces, strict=True)
            if data
        }

    def _newest_spooled_gps_s(self) -> float:
        names = (path.stem.partition("-")[0] for path in self._folder.glob(f"*/{_SPOOL}/*-*.bin"))
        return max((float(name) for name in names if name.isdecimal()), default=0.0)

    def _spool(self, path: Path, product: Update | Alert, before: dict[Path, bytes]) -> None:
        self._day_ended |= not path.parent.exists()
        write_whole({piece: data for piece, data in before.items() if _is_wanted(piece)} | {path: pack(product)})
        self._changed_s = time.monotonic()

    def refresh(self, *, at_once: bool = False) -> None:
        """Bring the standard files up to date, if it is time to. It may run beside `catch_up`."""
        now_s = time.monotonic()
        is_quiet = not self._is_live and now_s > self._changed_s + _QUIET_S
        is_time = self._day_ended or is_quiet or now_s > self._written_s + _REFRESH_S
        if self._changed_s < self._written_s or not (at_once or (is_time and now_s > self._failed_s + _RETRY_S)):
            return
        self._day_ended = False
        try:
            spools = sorted(self._folder.glob(f"*/{_SPOOL}"))
            for spool in spools:
                for draft in spool.parent.glob(f"{DRAFT_PREFIX}*"):  # left by a worker that was killed
                    (shutil.rmtree if draft.is_dir() else Path.unlink)(draft)
                write_products(spool.parent, _read_spool(spool), partial(_joined_pieces, spool))
                if spool != spools[-1]:
                    shutil.rmtree(spool.rename(spool.with_name(".done")))  # never half a spool
        except Exception as error:  # whatever is wrong with a file, the grids come first
            self._failed_s = now_s
            self._note("files", error)
        else:
            self._written_s = now_s
            self._note("files", None)

    def _note(self, step: str, error: Exception | None) -> None:
        cause = (
            (os.strerror(error.errno) if isinstance(error, OSError) and error.errno else repr(error)) if error else ""
        )
        if cause and cause not in self._faults.values():
            _log.error(
                "cannot write the daily files in %s: %s. Earlier files are unharmed and the service goes on; "
                "what the history still holds is written once this is mended",
                self._folder,
                cause,
            )
        self._faults[step] = cause


def newest_update(folder: Path) -> Update | None:
    """The last update that was spooled in a folder of daily files, if it can be read."""
    with suppress(OSError, StoredDataError):
        if path := max(folder.glob(f"*/{_SPOOL}/*-000000.bin"), default=None):
            return unpack(Update, path.read_bytes())
    return None


def _is_wanted(path: Path) -> bool:
    is_finished = (path.parents[1] / "messages.ems").exists() and not path.parent.exists()
    return not (is_finished or path.exists())


def _joined_pieces(spool: Path) -> dict[str, bytes]:
    return {name: b"".join(map(Path.read_bytes, sorted(spool.glob(f"*.{name}.part")))) for name in _GROWING}


def _read_spool(spool: Path) -> Iterator[Update | Alert]:
    for path in sorted(spool.glob("*.bin")):
        try:
            data = path.read_bytes()
            yield unpack(Update, data) if path.stem.endswith("-000000") else unpack(Alert, data)
        except StoredDataError as error:
            _log.warning("%s is left out of the daily files: %s", path, error)
