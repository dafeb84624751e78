"""A run's products as the stream that a live service would have sent."""

import math
from collections.abc import Iterable, Iterator

from ionocast.formats.sbas.broadcast import Broadcaster, StreamProduct
from ionocast.formats.sbas.logs import PRN, Stamped
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import GRID_TIMEOUT_S, UPDATE_INTERVAL_S, Grid
from ionocast.sbas.intervals import TIME_TO_ALERT_S

STREAM_FILE = "stream.ems"
_LAST_EPOCH_S = 30
_LONGEST_SILENCE_S = 2 * GRID_TIMEOUT_S  # by then every time-out has been announced, or has passed in receivers


class StreamRecorder:
    """Is given products in the order of their times, and gives the frames that have ended by each.

    >>> recorder = StreamRecorder()
    >>> for product in products:
    ...     file.write(stream_ems_text(recorder.feed(product)))
    >>> file.write(stream_ems_text(recorder.finish()))

    A product is only in frames that begin at or after its time. A gap of over 20 minutes is cut short by a withdrawal.
    """

    def __init__(self, prn: int = PRN, test_mode: bool = False) -> None:
        self._broadcaster = Broadcaster(prn, test_mode)
        self._done_gps_s: int | None = None
        self._end_gps_s = -math.inf

    def feed(self, product: StreamProduct) -> list[Stamped]:
        """The frames since the last product."""
        gps_s = math.ceil(product.since_gps_s if isinstance(product, SatelliteCorrections) else product.gps_s)
        done_gps_s = gps_s if self._done_gps_s is None else self._done_gps_s
        frames = self._until(min(gps_s, done_gps_s + _LONGEST_SILENCE_S))
        if gps_s > done_gps_s + _LONGEST_SILENCE_S:
            self._broadcaster.withdraw()
            frames += self._until(min(gps_s, done_gps_s + _LONGEST_SILENCE_S + TIME_TO_ALERT_S))
        self._done_gps_s = max(gps_s, done_gps_s)
        self._broadcaster.take(product)
        lasts_s = UPDATE_INTERVAL_S if isinstance(product, Grid) else _LAST_EPOCH_S
        self._end_gps_s = max(self._end_gps_s, gps_s + lasts_s)
        return frames

    def finish(self) -> list[Stamped]:
        """The frames that carry the last products: those of a grid's five minutes, or of half a minute."""
        return [] if self._done_gps_s is None else self._until(int(self._end_gps_s))

    def _until(self, gps_s: int) -> list[Stamped]:
        first = gps_s + 1 if self._done_gps_s is None else self._done_gps_s + 1
        self._done_gps_s = max(gps_s, first - 1)
        return [(float(second), self._broadcaster.message(second)) for second in range(first, gps_s + 1)]


def stream_messages(products: Iterable[StreamProduct], prn: int = PRN, test_mode: bool = False) -> Iterator[Stamped]:
    """One frame a second, from products in the order of their times. Memory does not grow with their number."""
    recorder = StreamRecorder(prn, test_mode)
    for product in products:
        yield from recorder.feed(product)
    yield from recorder.finish()
