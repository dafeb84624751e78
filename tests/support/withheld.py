"""RTKLIB's single-frequency positions at a real station that the network never saw, under each correction."""

import numpy as np

from ionocast.files.reading import read_observations
from tests.support.needs import run_ionocast, shared_data
from tests.support.positioning import rms, rnx2rtkp, unpacked

NETWORKS = {"CHPI": "southamerica-2020-303", "ZIMJ": "europe-2016-005"}
COLD_START_S = 7200
PRECISE = "SP3", "EPH"


def position_errors_m(station, folder, until=None, interval_s=30, only=None):
    """The 3D RMS error of each method and its number of fixes, over the epochs that all of them solve."""
    network = shared_data(f"networks/{NETWORKS[station]}")
    (user,) = (path for path in (network / "users").iterdir() if path.name.upper().startswith(station))
    orbits = "--orbits", network / "orbits"
    precise = [path for path in (network / "orbits").iterdir() if any(one in path.name.upper() for one in PRECISE)]
    for_rays = [word for path in (*precise, *(network / "orbits").glob("*g.gz")) for word in ("--orbits", path)]
    run_ionocast("process", network / "obs", *for_rays, "--out", folder, *(("--until", until) if until else ()))
    run_ionocast("correct", user, *orbits, "--from", folder / "messages.ems", "--out", folder / "corrected.rnx")

    raw, files = unpacked(user, folder, "user.rnx"), []
    for number, path in enumerate(sorted((network / "orbits").iterdir())):
        files.append(unpacked(path, folder, f"orbits{number}.{'sp3' if path in precise else 'nav'}"))
    maps = unpacked(folder / "maps.inx", folder, "maps.00i")  # RTKLIB reads IONEX only from a name that ends so
    methods = {
        "none": (raw, {}),
        "Klobuchar": (raw, {"pos1_ionoopt": "brdc"}),
        "maps.inx": (raw, {"pos1_ionoopt": "ionex-tec", "file_ionofile": maps}),
        "ionocast correct": (folder / "corrected.rnx", {}),
        "dual frequency": (raw, {"pos1_ionoopt": "dual-freq", "pos1_frequency": "l1+l2"}),
    }
    span = ["-ti", str(interval_s), *(["-te", *until.replace("-", "/").split("T")] if until else [])]
    solutions = {}
    for name in only or methods:
        observations, options = methods[name]
        week_s, positions_m = rnx2rtkp(folder, *span, observations, *files, pos1_sateph="precise", **options)
        solutions[name] = dict(zip(week_s.round(), positions_m, strict=True))
    first_s = min(solutions["Klobuchar"]) + COLD_START_S
    common = sorted(epoch for epoch in set.intersection(*map(set, solutions.values())) if epoch >= first_s)
    true_m = read_observations(raw).station.position_m
    return len(common), {
        name: (rms(np.array([fixes[epoch] for epoch in common]) - true_m), sum(epoch >= first_s for epoch in fixes))
        for name, fixes in solutions.items()
    }
