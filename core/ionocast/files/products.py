"""A run's products as a folder of standard files."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path

from ionocast.config.service import SbasSettings
from ionocast.files.child_process import consume_in_child, has_spare_core
from ionocast.files.satellite_log import SATELLITE_FILE, satellite_record
from ionocast.files.slant_log import SLANT_FILE, slant_record
from ionocast.files.writing import drafting
from ionocast.formats.bias_files import bias_sinex_text
from ionocast.formats.ionex_writer import ionex_lines
from ionocast.formats.rtcm.vtec import vtec_frame
from ionocast.formats.sbas.broadcast import mask_problem
from ionocast.formats.sbas.logs import ems_text, sbs_text, stamped_messages, stream_ems_text
from ionocast.formats.sbas.stream import STREAM_FILE, StreamRecorder
from ionocast.formats.tec_maps import tec_map_lines
from ionocast.model.slant import SlantGrid, SlantModel
from ionocast.products import Product, Update
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import UPDATE_INTERVAL_S, Grid

_RUNNING_FILES = "messages.ems", "messages.sbs", "vtec.rtcm3", SLANT_FILE, SATELLITE_FILE
_CLOSING_FILES = "maps.inx", "tec.inx", "biases.bia"
_log = logging.getLogger(__name__)


def write_products(
    folder: Path,
    products: Iterable[Product],
    extras: Callable[[], Mapping[str, bytes]] = dict,
    sbas: SbasSettings | None = None,
    is_long: Callable[[], bool] = bool,
) -> int:
    """Write the files that docs/formats.md lists, and return the count of updates. stream.ems needs `sbas`.

    `extras` gives further files once the products have ended. Earlier files are replaced only when all are whole.
    `is_long` is asked at the first update: a long run repays the start of a second process to do the writing.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        products = itertools.dropwhile(lambda product: not isinstance(product, Update), products)
        if not isinstance(first := next(products, None), Update):
            return 0
        with drafting() as draft_of:
            names = (*_RUNNING_FILES, *_CLOSING_FILES, *([STREAM_FILE] if sbas else []))
            write = partial(_write, {name: draft_of(folder / name) for name in names}, sbas)
            products = itertools.chain([first], products)
            products = _with_masks_checked(products) if sbas else products
            extras = cache(extras)
            updates = consume_in_child(write, products, extras) if is_long() and has_spare_core() else write(products)
            for name, data in extras().items():
                draft_of(folder / name).write_bytes(data)
        return updates
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror}. Earlier products there are unharmed", str(folder)) from error


def _with_masks_checked(products: Iterable[Product]) -> Iterator[Product]:
    iodi = None
    for product in products:
        if (
            isinstance(product, Update)
            and iodi != (iodi := product.grid.iodi)
            and (problem := mask_problem(product.grid.band))
        ):
            _log.warning("%s", problem)
        yield product


def _streamed(path: Path, products: Iterable[Product], sbas: SbasSettings) -> Iterator[Product]:
    """The same products, each once the frames before it have been written."""
    recorder = StreamRecorder(sbas.prn, sbas.test_mode)
    with path.open("w", encoding="ascii") as file:
        for product in products:
            frames = recorder.feed(product.grid if isinstance(product, Update) else product)
            file.write(stream_ems_text(frames, sbas.prn))
            yield product
        file.write(stream_ems_text(recorder.finish(), sbas.prn))


def _write(drafts: Mapping[str, Path], sbas: SbasSettings | None, products: Iterable[Product]) -> int:
    """The first product is an update."""
    grids: dict[float, Grid] = {}  # each with the highest bounds that it came to have
    models: dict[float, SlantModel | None] = {}
    with ExitStack() as stack:
        ems, sbs, vtec, slant, satellites = (stack.enter_context(drafts[name].open("wb")) for name in _RUNNING_FILES)
        for product in _streamed(drafts[STREAM_FILE], products, sbas) if sbas else products:
            if isinstance(product, SatelliteCorrections):
                satellites.write(satellite_record(product))
                continue
            messages = stamped_messages(product.grid if isinstance(product, Update) else product)
            ems.write(ems_text(messages).encode())
            sbs.write(sbs_text(messages).encode())
            slant.write(slant_record(product))
            grids[product.grid.gps_s] = product.grid
            if isinstance(product, Update):
                vtec.write(vtec_frame(last := product))
                models[last.grid.gps_s] = last.slant
    with drafts["maps.inx"].open("w", encoding="ascii") as maps:
        maps.writelines(ionex_lines(list(grids.values()), last.biases))
    with drafts["tec.inx"].open("w", encoding="ascii") as maps:
        maps.writelines(
            tec_map_lines([SlantGrid.of(grids[at_s], model) for at_s, model in models.items()], last.biases)
        )
    biases = bias_sinex_text(last.biases, min(grids), max(grids) + UPDATE_INTERVAL_S)
    drafts["biases.bia"].write_text(biases, "ascii")
    return len(grids)
