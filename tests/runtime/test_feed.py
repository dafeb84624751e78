import numpy as np

from ionocast.gnss.observations import Observations, Recording, Station
from ionocast.tec.rays import Rays, StationRays
from ionocast_workers.replay.observations import by_epoch
from ionocast_workers.replay.rays import _cut
from tests.support.updates import make_rays


def recording(name, gps_s):
    gps_s = np.array(gps_s, float)
    return Recording(Station(name, None), Observations(gps_s, *[np.zeros(len(gps_s))] * 6))


def test_stretches_of_stations_become_epochs_of_the_network():
    stretches = [
        recording("late", [10_770.0]),
        recording("1 Hz", np.arange(7200, 10_800) + 0.001),
        recording("none", []),
        recording("1 Hz", np.arange(14_400, 14_402) + 0.001),
    ]
    epochs = dict(by_epoch(stretches))
    assert list(epochs) == list(range(7200, 14_431, 30))
    assert [(one.station.name, len(one.observations)) for one in epochs[10_770]] == [("late", 1), ("1 Hz", 30)]
    assert epochs[12_000] == []
    assert sum(len(one.observations) for parts in epochs.values() for one in parts) == 3603


def test_long_steps_are_cut_at_updates_with_every_ray_and_slip_once():
    rays = Rays.concatenate([make_rays("BRAZ", gps_s).rays for gps_s in range(270, 721, 30)])
    station = make_rays("BRAZ", 0).station
    steps = list(_cut([(720.0, [StationRays(station, rays, 720.0, slips=3)])], 300))
    assert [(gps_s, len(batch.rays) // 8, batch.until_gps_s, batch.slips) for gps_s, (batch,) in steps] == [
        (300, 2, 300, 0),
        (600, 10, 600, 0),
        (720, 4, 720, 3),
    ]
