"""The time to read the signals that ionocast uses from BOR1's daily RINEX 3 file, beside two other readers."""

import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import gnss_tec
from pytecgg.parsing import read_rinex_obs

from ionocast.files.opening import open_file
from ionocast.files.reading import read_observations
from ionocast.gnss.signals import signal_name
from ionocast.tec.pairs import is_used

DATA = Path(os.environ.get("IONOCAST_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
PACKED = DATA / "stations" / "bor1-2024-035" / "BOR100POL_R_20240350000_01D_30S_MO.crx.gz"
ROUNDS = 3


def best_s(read: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """The least wall time and the least processor time, child processes included."""
    walls_s, processors_s = [], []
    for _ in range(ROUNDS):
        wall_s, processor_s = time.perf_counter(), sum(os.times()[:4])
        read(path)
        walls_s.append(time.perf_counter() - wall_s)
        processors_s.append(sum(os.times()[:4]) - processor_s)
    return min(walls_s), min(processors_s)


def main() -> None:
    used = read_observations(PACKED, is_used).observations
    codes = sorted({kind + signal_name(signal) for signal in set(used.signal.tolist()) for kind in "CL"})
    readers = {
        "ionocast": lambda path: read_observations(path, is_used),
        "pygnss-tec": lambda path: gnss_tec.read_rinex_obs(path, codes=codes, utc=False)[1].collect(),
        "PyTECGg": read_rinex_obs,  # it cannot select signals
    }
    print(f"{len(used)} rows of code and phase. Target: no reader's time below ours")
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, PACKED.name.replace(".crx.gz", ".rnx"))
        plain.write_bytes(open_file(PACKED).data)
        for title, path in (("Hatanaka and gzip", PACKED), ("plain", plain)):
            times_s = {name: best_s(read, path) for name, read in readers.items()}
            print(f"{title}, {path.stat().st_size / 1e6:.1f} MB")
            for name, (wall_s, processor_s) in times_s.items():
                ratio = wall_s / times_s["ionocast"][0]
                print(f"  {name:<12}{wall_s:6.2f} s{ratio:6.1f} times ours{processor_s:8.2f} s of processor")


if __name__ == "__main__":
    main()
