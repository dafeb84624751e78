"""Ionospheric corrections with integrity bounds from a GNSS reference network.

>>> import ionocast
>>> ionocast.station_tec("BELE.crx.gz", "BRDC.rnx.gz").save(plot="tec.png")

Each name is imported when it is first used, so that importing the package takes no time. docs/library.md lists them.
"""

import importlib
from typing import TYPE_CHECKING

from ionocast import former_names
from ionocast.errors import InputError, IonocastError
from ionocast.version import __version__

if TYPE_CHECKING:
    from ionocast.files.orbits import read_orbits
    from ionocast.files.reading import read_biases, read_ionex, read_observations
    from ionocast.gnss.satellites import satellite_name
    from ionocast.jobs.compare import compare
    from ionocast.jobs.correct import correct_file, correct_rays, read_grids
    from ionocast.jobs.process import process
    from ionocast.jobs.station_tec import station_tec
    from ionocast.jobs.validate import validate
    from ionocast.user.interpolation import Outcome

__all__ = [
    "InputError",
    "IonocastError",
    "Outcome",
    "__version__",
    "compare",
    "correct_file",
    "correct_rays",
    "process",
    "read_biases",
    "read_grids",
    "read_ionex",
    "read_observations",
    "read_orbits",
    "satellite_name",
    "station_tec",
    "validate",
]
_HOMES = {
    "Outcome": "user.interpolation",
    "compare": "jobs.compare",
    "correct_file": "jobs.correct",
    "correct_rays": "jobs.correct",
    "process": "jobs.process",
    "read_biases": "files.reading",
    "read_grids": "jobs.correct",
    "read_ionex": "files.reading",
    "read_observations": "files.reading",
    "read_orbits": "files.orbits",
    "satellite_name": "gnss.satellites",
    "station_tec": "jobs.station_tec",
    "validate": "jobs.validate",
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'ionocast' has no attribute {name!r}")
        return getattr(importlib.import_module(f"ionocast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


former_names.install()
