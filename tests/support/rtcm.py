"""The recorded RTCM captures, and what pyrtcm and RTKLIB's convbin make of them."""

import math
import subprocess
from datetime import date

import numpy as np
from pyrtcm import RTCMMessage

from ionocast.files.opening import open_file
from ionocast.formats.ntrip.client import recorded_body
from ionocast.formats.rtcm.cells import decode_cells
from ionocast.formats.rtcm.frames import framed, split_frames
from ionocast.formats.rtcm.recording import parse_rtcm
from ionocast.gnss.satellites import satellite_name
from ionocast.gnss.signals import signal_name
from tests.support.needs import program, shared_data

LIGHT_MS_M = 299_792.458
# The day on which each begins. Three state none anywhere, and have a day of the right weekday.
CAPTURES = {
    "GMSD7_20121014.rtcm3": date(2012, 10, 13),
    "RTCM3EPH01.dat": date(2019, 2, 6),
    "beidou_invalid_fine_pseudorange.rtcm": date(2020, 1, 2),
    "eph.rtcm": date(2018, 8, 3),
    "glo_day_rollover.rtcm": date(2017, 7, 28),
    "javad.rtcm": date(2018, 1, 2),
    "mixed-msm-legacy.rtcm": date(2018, 1, 4),
    "ntrip_chunked.bin": date(2024, 8, 24),
    "pygpsdata-NTRIP-USCL00CHL0.log": date(2024, 3, 13),
    "pygpsdata-rtcm3.log": date(2022, 2, 8),
    "testglo.rtcm3": date(2009, 12, 18),
    "trimble.rtcm": date(2017, 12, 29),
    "week-rollover-STR17.rtcm3": date(2018, 7, 14),
    "week-rollover-STR24.rtcm3": date(2018, 7, 14),
}
_LETTERS = dict(zip(range(107, 114), "GRESJCI", strict=True))


def capture(name):
    return shared_data("formats/rtcm") / name


def stream_of(name):
    return recorded_body(capture(name).read_bytes())


def decoded(name):
    return parse_rtcm(open_file(capture(name)), CAPTURES[name])


def number_of(payload):
    return int.from_bytes(payload[:2], "big") >> 4


def payloads_of(data, *numbers):
    frames = split_frames(data)
    return [payload for _, payload in frames.messages(np.isin(frames.numbers, numbers or frames.numbers))]


def observation_payloads(data):
    return payloads_of(data, 1004, 1012, *(10 * base + level for base in _LETTERS for level in (4, 5, 6, 7)))


def our_cells(payloads):
    """Satellite, signal, code and phase of each cell."""
    cells = decode_cells(split_frames(b"".join(map(framed, payloads))))[1]
    signals = [signal_name(signal) if signal else None for signal in cells.signal]
    return list(zip(map(satellite_name, cells.sat), signals, cells.code_m, cells.phase_m, strict=True))


def pyrtcm_cells(payload):
    """The same for one message, from pyrtcm's fields."""
    number, fields = number_of(payload), vars(RTCMMessage(payload=payload))
    return list(_legacy_cells(number, fields) if number < 1070 else _msm_cells(number, fields))


def _valid(value, marker):
    return np.nan if math.isclose(value, marker) else value


def _msm_cells(number, fields):
    letter, (code, phase) = _LETTERS[number // 10], ("DF405", "DF406") if number % 10 >= 6 else ("DF400", "DF401")
    # pyrtcm names no GLONASS slot above 24, so satellites are counted off in its masks.
    places = [place for place in range(1, 65) if fields["DF394"] >> 64 - place & 1]
    mask = f"{fields['DF396']:0{fields['NSat'] * fields['NSig']}b}"
    for n, owner in enumerate((at // fields["NSig"] for at, bit in enumerate(mask) if bit == "1"), 1):
        prn, signal = fields[f"CELLPRN_{n:02d}"], fields[f"CELLSIG_{n:02d}"]
        prn = int(prn) - {"S": 100, "J": 192}.get(letter, 0) if prn.isdigit() else places[owner]
        rough_ms = _valid(fields[f"DF397_{owner + 1:02d}"], 255) + fields[f"DF398_{owner + 1:02d}"]
        yield (
            f"{letter}{prn:02d}",
            signal if signal[0].isdigit() else None,
            LIGHT_MS_M * (rough_ms + _valid(fields[f"{code}_{n:02d}"], -(2**-10))),
            LIGHT_MS_M * (rough_ms + _valid(fields[f"{phase}_{n:02d}"], -(2**-8))),
        )


def _legacy_cells(number, fields):
    gps = number == 1004
    columns = (9, 10, 11, 12, 14, 16, 17, 18) if gps else (38, 39, 41, 42, 44, 46, 47, 48)
    for n in range(1, fields["DF006" if gps else "DF035"] + 1):
        prn, kind1, code, phase1, whole, kind2, code2, phase2 = (fields[f"DF{df:03d}_{n:02d}"] for df in columns)
        sat = f"S{prn - 20}" if prn >= 40 else f"{'G' if gps else 'R'}{prn:02d}"
        code += whole * LIGHT_MS_M * (1 if gps else 2)
        yield sat, "1" + "CP"[kind1], code, code + _valid(phase1, -262.144)
        if prn < 40:
            signal = "2" + ("XPDW" if gps else "CPPP")[kind2]
            yield sat, signal, code + _valid(code2, -163.84), code + _valid(phase2, -262.144)


def assert_equals_pyrtcm(payloads):
    """Returns how many cells were compared."""
    ours, theirs = our_cells(payloads), [cell for payload in payloads for cell in pyrtcm_cells(payload)]
    assert [cell[:2] for cell in ours] == [cell[:2] for cell in theirs]
    np.testing.assert_allclose([cell[2:] for cell in ours], [cell[2:] for cell in theirs], rtol=0, atol=1e-6)
    return len(ours)


def convbin(data, day, folder):
    """The paths of its observation and navigation files."""
    source, observations, navigation = (folder / f"convbin.{suffix}" for suffix in ("rtcm3", "obs", "nav"))
    source.write_bytes(data)
    options = "-r", "rtcm3", "-v", "3.04", "-f", "6", "-tr", f"{day:%Y/%m/%d}", "12:00:00"
    command = [program("convbin"), *options, "-o", observations, "-n", navigation, source]
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    return observations, navigation


def common_rows(one, other):
    """Two tables of observations, cut to the cells that both have."""
    keys = [(np.rint(100 * o.gps_s).astype(np.int64) * 1000 + o.sat) * 1000 + o.signal for o in (one, other)]
    _, in_one, in_other = np.intersect1d(*keys, return_indices=True)
    return one[in_one], other[in_other]
