"""The small ordinary inputs of the test data, and ways to divide them."""

import re

import numpy as np

import ionocast
from ionocast.files.opening import open_file
from ionocast.formats.rinex.observation_writer import observation_file
from ionocast.formats.rtcm.encoder import StationEncoder
from ionocast.formats.rtcm.frames import framed
from ionocast.gnss.observations import Recording
from ionocast.gnss.satellites import System, system_of
from tests.support.needs import shared_data
from tests.support.rtcm import number_of, payloads_of


def case(name):
    return shared_data("cases") / name


def text_of(path):
    return open_file(path).data.decode("latin-1")


def head_and_epochs(path):
    """Of a RINEX 3 file."""
    head, *epochs = re.split(r"(?m)^(?=> )", text_of(path))
    return head, epochs


def tec(observations, orbits, **options):
    return ionocast.station_tec(observations, orbits, **options).table


def by_system(table):
    systems, counts = np.unique(system_of(table.sat), return_counts=True)
    return {System(system).letter: count for system, count in zip(systems, counts, strict=True)}


def assert_same_tec(table, clean, tolerance_tecu=1e-6):
    table, clean = (one[np.lexsort((one.sat, one.gps_s))] for one in (table, clean))
    np.testing.assert_equal((table.gps_s, table.sat), (clean.gps_s, clean.sat))
    np.testing.assert_allclose(table.stec_tecu, clean.stec_tecu, rtol=0, atol=tolerance_tecu)
    assert len(set(table.arc)) == len(set(clean.arc)) and len(set(table.station)) == 1


def as_rtcm(station, observed, without=()):
    """A recording, less the messages of some numbers."""
    encoder = StationEncoder(station)
    data = b"".join(encoder.encode(observed[observed.gps_s == gps_s]) for gps_s in np.unique(observed.gps_s))
    return b"".join(framed(payload) for payload in payloads_of(data) if number_of(payload) not in without)


def write_rinex(path, station, observed):
    path.write_bytes(b"".join(observation_file(Recording(station, observed), 30.0, "For a test", {})))
    return path
