"""RTKLIB's point positioning, as an outside authority."""

import subprocess
from pathlib import Path

import numpy as np

from ionocast.files.opening import open_file
from ionocast.gnss.geodesy import local_frames, to_geodetic
from tests.support.needs import program

_DEFAULTS = {
    "pos1-posmode": "single",
    "pos1-elmask": 15,
    "pos1-ionoopt": "off",
    "pos1-tropopt": "saas",
    "pos1-navsys": 1,
    "out-solformat": "xyz",
    "out-timeform": "tow",
}


def unpacked(path, folder, name):
    """RTKLIB tells some kinds by their names, and unpacks beside the original."""
    (Path(folder) / name).write_bytes(open_file(Path(path)).data)
    return Path(folder) / name


def rnx2rtkp(folder, *files, **options):
    """Seconds of the week, and Earth-fixed positions. Options are RTKLIB's, with _ for -."""
    settings = _DEFAULTS | {name.replace("_", "-"): value for name, value in options.items()}
    config = Path(folder) / "rtklib.conf"
    config.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    run = subprocess.run(
        [program("rnx2rtkp"), "-k", config, *files], capture_output=True, text=True, timeout=600, check=True
    )
    rows = np.array([line.split()[1:5] for line in run.stdout.splitlines() if line[:1] not in "%"], float).reshape(
        -1, 4
    )
    return rows[:, 0], rows[:, 1:]


def errors_enu_m(positions_m, true_m):
    return (positions_m - true_m) @ local_frames(*to_geodetic(true_m)[:2]).T


def rms(values):
    """Of the lengths, if the values are vectors."""
    return float(np.sqrt(np.square(values).sum() / len(values)))
