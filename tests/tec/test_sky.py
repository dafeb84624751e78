import numpy as np

from ionocast.files.orbits import read_orbits
from ionocast.gnss.signals import UNKNOWN_CHANNEL
from ionocast.tec import sky
from tests.support.needs import shared_data


def test_what_is_shared_between_stations_is_what_each_would_work_out():
    orbits, chance = read_orbits(shared_data("networks/europe-2016-005/orbits")), np.random.default_rng(1)
    glonass_s = orbits.glonass.toe_gps_s
    for gps_s in [*chance.uniform(glonass_s.min() - 9000, glonass_s.max() + 9000, 10), glonass_s.max() + 10 * 86400]:
        sat, stated = chance.integers(101, 440, 200), chance.choice([UNKNOWN_CHANNEL, -7, 0, 6], 200).astype(np.int8)
        for times_s in (np.full(200, gps_s), np.linspace(gps_s, gps_s + 2, 200)):
            np.testing.assert_array_equal(sky.positions_m(orbits, sat, times_s), orbits.positions_m(sat, times_s))
            np.testing.assert_array_equal(
                sky.channels(orbits, sat, times_s, stated), orbits.channels_at(sat, times_s, stated)
            )
