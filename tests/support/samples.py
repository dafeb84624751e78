"""Small files of each text format, with made-up values, and a way to compare what is read from them."""

from dataclasses import fields, is_dataclass

import numpy as np

from ionocast.files.orbits import read_orbits
from ionocast.files.reading import read_biases, read_ionex, read_observations, read_sbas_log
from ionocast.formats.bias_files import bias_sinex_text
from ionocast.formats.ionex_writer import ionex_text
from ionocast.formats.sbas.logs import ems_text, sbs_text, stamped_messages
from tests.support.updates import make_grid, make_update

NOON_GPS_S = 1_394_971_200.0  # 2024-03-20 12:00, a Wednesday
NOON_OF_WEEK_S = 302_400.0


def labelled(text, label):
    return f"{text:60}{label}\n"


def observation_header(version=3.04, *, types=None, extra="", system="M", marker="TEST"):
    usual = labelled("G    4 C1C L1C C2W L2W", "SYS / # / OBS TYPES")
    if version < 3:
        usual = labelled("     6    C1    L1    S1    S2    P2    L2", "# / TYPES OF OBSERV")
    return (
        labelled(f"{version:9.2f}{'':11}{'OBSERVATION DATA':20}{system}", "RINEX VERSION / TYPE")
        + labelled("Made in Bogota", "COMMENT")
        + labelled(marker, "MARKER NAME")
        + labelled("  4115014.0000 -4550641.5000 -1741444.0000", "APPROX POSITION XYZ")
        + (usual if types is None else types)
        + extra
        + labelled("", "END OF HEADER")
    )


def values(*numbers):
    return "".join(" " * 16 if number is None else f"{number:14.3f}  " for number in numbers)


def epoch(minute, version=3.04, *, flag=0, sats=("G01", "G02"), year=2024):
    """The first code is 2e7 + 1000 * minute + the satellite's place in the list; the other values follow from it."""
    codes = [2e7 + 1000 * minute + place for place in range(len(sats))]
    if version >= 3:
        rows = (f"{sat}{values(code, 5 * code, code + 3, 4 * code)}\n" for sat, code in zip(sats, codes, strict=True))
        return f"> {year} 03 20 12 {minute:02d}  0.0000000  {flag}{len(sats):3d}\n{''.join(rows)}"
    rows = (f"{values(code, 5 * code, 45, 40, code + 3)}\n{values(4 * code)}\n" for code in codes)
    names = f"\n{'':32}".join("".join(sats[at : at + 12]) for at in range(0, len(sats), 12))
    return f" {year % 100:02d}  3 20 12 {minute:2d}  0.0000000  {flag}{len(sats):3d}{names}\n{''.join(rows)}"


def observation_file(version=3.04, epochs=4):
    return observation_header(version) + "".join(epoch(minute, version) for minute in range(epochs))


def navigation_record(first, numbers, indent=4):
    texts = [f"{number:19.12E}" if isinstance(number, int | float) else number.rjust(19) for number in numbers]
    rest = (" " * indent + "".join(texts[at : at + 4]) for at in range(3, len(texts), 4))
    return "\n".join([first + "".join(texts[:3]), *rest, ""])


def kepler_record(sat="G01", hour=12, *, health=0, sent_h=-2, af2=0, spare=0, indent=4):
    toe = NOON_OF_WEEK_S + 3600 * (hour - 12)
    orbit = [7, 20.5, 4e-9, 1.0, 1e-6, 0.01, 2e-6, 5153.6, toe, 1e-8, 0.5, 2e-8, 0.96, 200, 0.3, -8e-9, 1e-10]
    numbers = [1e-4, 1e-12, af2, *orbit, spare, 2306, spare, 2, health, 5e-9, 7, toe + 3600 * sent_h, spare]
    first = f"{sat} 2024 03 20 {hour:02d} 00 00" if indent == 4 else f"{int(sat[1:]):2d} 24  3 20 {hour:2d}  0  0.0"
    return navigation_record(first, numbers, indent)


def glonass_record(sat="R01", *, health=0, extra=()):
    numbers = [1e-5, 0, 0, 15000, -1.0, 0, health, 10000, -1.5, 0, -4, 18000, 1.7, 0, 0, *extra]
    return navigation_record(f"{sat} 2024 03 20 11 45 00", numbers)


def navigation_file(*records, version=3.05):
    return (
        labelled(f"{version:9.2f}{'':11}{'N: GNSS NAV DATA':20}{'M' * (version >= 3)}", "RINEX VERSION / TYPE")
        + labelled("Made in Bogota", "COMMENT")
        + labelled("GPSA   1.1176E-08  7.4506E-09 -5.9605E-08 -5.9605E-08", "IONOSPHERIC CORR")
        + labelled("GPSB   9.0112E+04  1.6384E+04 -1.9661E+05 -6.5536E+04", "IONOSPHERIC CORR")
        + labelled("", "END OF HEADER")
        + "".join(records)
    )


def sp3_file(scale="GPS"):
    text = f"#dP2024  3 20 12  0  0.00000000      12 ORBIT IGS20 FIT TEST\n%c M  cc {scale} ccc\n/* Made in Bogota\n"
    for step in range(12):
        angle = 0.1313 * step
        text += f"*  2024  3 20 {12 + step // 4:2d} {15 * (step % 4):2d}  0.00000000\n"
        text += f"PG01{26560 * np.cos(angle):14.6f}{26560 * np.sin(angle):14.6f}{0:14.6f}{100 + step:14.6f}\n"
        text += f"PG02{0:14.6f}{0:14.6f}{0:14.6f}{999999.999999:14.6f}\n"
    return text + "EOF\n"


def dcb_file(title="P1-P2", bias_ns=-7.5):
    return (
        f"Made in Bogota\n{'-' * 80}\n\nDIFFERENTIAL ({title}) CODE BIASES FOR SATELLITES AND RECEIVERS:\n\n"
        f"{'G01':26}{bias_ns:9.3f}{0.03:12.3f}\n{'R02':26}{2.25:9.3f}{0.04:12.3f}\n"
        f"{'G     BRAZ 41606M001':26}{11.5:9.3f}{0.1:12.3f}\n"
    )


def _orbits(path):
    return read_orbits([path])


def text_samples():
    """By name: the text, and its reader."""
    biases, messages = make_update().biases, stamped_messages(make_grid())
    ionex = ionex_text([make_grid(1), make_grid(2)], biases)
    titled = (f"> EPH G01 LNAV\n{kepler_record()}", f"> EPH R01 FDMA\n{glonass_record(extra=[0] * 4)}")
    return {
        "rinex2": (observation_file(2.11), read_observations),
        "rinex3": (observation_file(), read_observations),
        "navigation2": (navigation_file(kepler_record(indent=3), kepler_record("G12", indent=3), version=2.1), _orbits),
        "navigation3": (navigation_file(kepler_record(), glonass_record(), kepler_record("C03")), _orbits),
        "navigation4": (navigation_file(*titled, version=4.0), _orbits),
        "sp3": (sp3_file(), _orbits),
        "ionex": (ionex, read_ionex),
        "ionex_biases": (ionex, read_biases),
        "sinex": (bias_sinex_text(biases, NOON_GPS_S, NOON_GPS_S + 300), read_biases),
        "dcb": (dcb_file(), read_biases),
        "ems": (ems_text(messages), read_sbas_log),
        "sbs": (sbs_text(messages), read_sbas_log),
    }


def plain(value):
    """Records as nested lists and arrays, for np.testing.assert_equal."""
    if is_dataclass(value):
        return [plain(getattr(value, column.name)) for column in fields(value)]
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value
