"""Decoding MSM7, against pyrtcm and RTKLIB's convbin, in processor time. Also compares every cell with pyrtcm's."""

import io
import resource
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from pyrtcm import RTCMReader

from ionocast.formats.rtcm.tables import read_fields
from tests.support.rtcm import CAPTURES, assert_equals_pyrtcm, convbin, decoded, observation_payloads, stream_of

NAME = "week-rollover-STR17.rtcm3"


def least_cpu_s(work: Callable[[], object], runs: int) -> float:
    def used_s() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    def once() -> float:
        read_fields.cache_clear()
        start_s = used_s()
        work()
        return used_s() - start_s

    return min(once() for _ in range(runs))


def main() -> None:
    data, cells = stream_of(NAME), decoded(NAME).counts["cells"]
    ours_s = least_cpu_s(lambda: decoded(NAME), 5)
    pyrtcm_s = least_cpu_s(lambda: sum(1 for _ in RTCMReader(io.BytesIO(data))), 1)
    with tempfile.TemporaryDirectory() as folder:
        convbin_s = least_cpu_s(lambda: convbin(data, CAPTURES[NAME], Path(folder)), 3)
    print(f"{NAME}, {cells:,} cells")
    print(f"  ionocast {ours_s:7.3f} s   file to epochs and ephemerides, without start-up")
    print(f"  pyrtcm   {pyrtcm_s:7.3f} s   {pyrtcm_s / ours_s:5.0f} times ours; target 20")
    print(f"  convbin  {convbin_s:7.3f} s   {convbin_s / ours_s:5.1f} times ours; aim 1. It also writes RINEX")
    equal = sum(assert_equals_pyrtcm(observation_payloads(stream_of(name))) for name in CAPTURES)
    print(f"All {equal:,} cells of {len(CAPTURES)} captures equal pyrtcm's within a micrometre.")


if __name__ == "__main__":
    main()
