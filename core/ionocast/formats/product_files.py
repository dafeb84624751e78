"""A run's products as a folder of standard files."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from ionocast.formats.bias_files import bias_sinex_text
from ionocast.formats.ionex_writer import ionex_lines
from ionocast.formats.sbas_logs import ems_text, sbs_text, stamped_messages
from ionocast.formats.ssr_vtec import vtec_frame
from ionocast.products import Alert, Update
from ionocast.sbas.grid import UPDATE_INTERVAL_S, Grid

DRAFT_PREFIX = ".draft-"


def write_products(
    folder: Path, products: Iterable[Update | Alert], extras: Callable[[], Mapping[str, bytes]] = dict
) -> int:
    """Write messages.ems, messages.sbs, vtec.rtcm3, maps.inx and biases.bia, and return the number of updates.

    `extras` gives further files once the products have ended. Earlier files are replaced only when all are whole.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=DRAFT_PREFIX, dir=folder) as name:
            updates = _write(Path(name), products)
            if updates:
                for file, data in extras().items():
                    Path(name, file).write_bytes(data)
                _publish(Path(name), folder)
            return updates
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror}. Earlier products there are unharmed", str(folder)) from error


def _write(folder: Path, products: Iterable[Update | Alert]) -> int:
    grids: dict[float, Grid] = {}  # each with the highest bounds that it came to have
    last = None
    with ExitStack() as stack:
        ems, sbs, vtec = (
            stack.enter_context((folder / n).open("wb")) for n in ("messages.ems", "messages.sbs", "vtec.rtcm3")
        )
        for product in products:
            messages = stamped_messages(product.grid if isinstance(product, Update) else product)
            ems.write(ems_text(messages).encode())
            sbs.write(sbs_text(messages).encode())
            grids[product.grid.gps_s] = product.grid
            if isinstance(product, Update):
                vtec.write(vtec_frame(last := product))
    if not last:
        return 0
    with (folder / "maps.inx").open("w", encoding="ascii") as maps:
        maps.writelines(ionex_lines(list(grids.values()), last.biases))
    (folder / "biases.bia").write_text(
        bias_sinex_text(last.biases, min(grids), max(grids) + UPDATE_INTERVAL_S), "ascii"
    )
    return len(grids)


def _publish(draft: Path, folder: Path) -> None:
    for path in draft.iterdir():
        with path.open("rb") as file:
            os.fsync(file.fileno())
    for path in list(draft.iterdir()):
        path.replace(folder / path.name)
