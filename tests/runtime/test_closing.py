import math

import pytest

from ionocast.config.runtime import EstimatorSettings
from ionocast_workers.estimator.closing import Closer


def closer(**heard_gps_s):
    return Closer(EstimatorSettings(lateness_s=10, deadline_s=60), heard_gps_s)


def first_closing_s(closer, epoch_s=3030):
    """The time at which the epoch closes, with the clock running in real time from the epoch on."""
    for now_s in range(epoch_s, epoch_s + 300):
        if (due_s := closer.due_gps_s(epoch_s - 30, now_s, now_s, caught_up=True)) >= epoch_s:
            assert due_s == epoch_s
            return now_s - epoch_s
    return None


@pytest.mark.parametrize(
    ("heard_gps_s", "wait_s"),
    [
        pytest.param([3030, 3031, 3030], 0, id="all have reported"),
        pytest.param([3030, 3030, 3000], 10, id="one is late"),
        pytest.param([3030, 3030, 2700], 0, id="one died minutes ago"),
        pytest.param([3030, 3030, -1e9], 0, id="one clock is decades behind"),
        pytest.param([3030, 3030, 3060], 0, id="one clock is ahead"),
        pytest.param([3060, 3000, 3000], 60, id="only a clock that is ahead has reported"),
        pytest.param([3000, 3000, 3000], 60, id="all are silent"),
        pytest.param([], 60, id="all have long been silent"),
    ],
)
def test_when_an_epoch_closes(heard_gps_s, wait_s):
    assert first_closing_s(closer(**dict(zip("ABC", heard_gps_s, strict=False)))) == wait_s


def test_no_epoch_closes_before_the_clock_reaches_it():
    assert closer(A=3060).due_gps_s(3000, 3029, 0, caught_up=True) == 3000


def test_time_does_not_count_against_rays_that_are_still_unread():
    behind = closer(A=3000, B=3000)
    assert [behind.due_gps_s(3000, 9000, wall_s, caught_up=False) for wall_s in (0, 500)] == [3000, 3000]


def test_the_first_epoch_waits_for_stations_not_yet_heard():
    starting = closer()
    assert starting.due_gps_s(None, 3030, -100, caught_up=True) == -math.inf
    starting.hear("A", 3030)
    assert [starting.due_gps_s(None, 3031, wall_s, caught_up=True) for wall_s in (0, 9, 10)] == [-math.inf] * 2 + [3030]
