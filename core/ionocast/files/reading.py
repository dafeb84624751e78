"""One call from a file's name to its records, however the file was packed."""

from ionocast.errors import InputError
from ionocast.files.opening import AnyPath, AnyPaths, as_paths, files_of, open_file, open_one, usable_or_warn
from ionocast.formats.bias_files import BIAS_KINDS, dated_biases
from ionocast.formats.bias_pairs import paired_by_date
from ionocast.formats.content import FileKind
from ionocast.formats.ionex import Ionex, parse_ionex
from ionocast.formats.rinex.observations import SignalFilter, whole_recording
from ionocast.formats.sbas.logs import Stamped, parse_sbas_log
from ionocast.gnss.biases import DatedBiases
from ionocast.gnss.observations import Recording


def read_observations(path: AnyPath, wanted: SignalFilter | None = None) -> Recording:
    """The code and phase in a RINEX file. Where event records change the station, it is described as it was last.

    >>> recording = ionocast.read_observations("bor10350.24d.Z")
    >>> recording.station.name, recording.observations.to_pandas()
    """
    return whole_recording(open_one(path, "RINEX observations", FileKind.OBSERVATIONS), wanted)


def read_ionex(path: AnyPath) -> Ionex:
    """A file of two-dimensional maps of vertical TEC. Its times are taken as GPS time.

    >>> maps = ionocast.read_ionex("codg3030.20i.Z")
    >>> maps.vtec_tecu(maps.gps_s[12], lat_deg=-15.9, lon_deg=-47.9), maps.to_xarray()
    """
    return parse_ionex(open_one(path, "IONEX maps", FileKind.IONEX))


def read_biases(*paths: AnyPaths) -> DatedBiases:
    """The code biases between two bands in Bias-SINEX, CODE DCB or IONEX files, or folders: first code less second.

    Two values are added where that gives a third, so CODE's P1-P2 and P1-C1 files together give C1-P2. A bias has a row
    for each interval, and `at(gps_s)` picks those of a time. Of two values for one interval, the later stands.

    >>> ionocast.read_biases("P1P22010.DCB", "P1C12010.DCB").to_pandas()
    """
    files = [path for given in paths for path in as_paths(given)]
    entries = []
    for path, named in files_of(files, *BIAS_KINDS):
        with usable_or_warn(required=named):
            entries += dated_biases(open_file(path))
    if files and not entries:
        raise InputError(f"no Bias-SINEX, DCB or IONEX biases were found in {', '.join(map(str, files))}")
    biases = paired_by_date(entries)
    if files and not len(biases):
        names = ", ".join(map(str, files))
        raise InputError(f"{names}: no bias there is between two frequencies. A P1-C1 file needs its P1-P2 file too")
    return biases


def read_sbas_log(path: AnyPath) -> list[Stamped]:
    """The messages of an .ems or .sbs file, in time order."""
    return parse_sbas_log(open_file(path))
