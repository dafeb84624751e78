import pytest

from ionocast.config.pipeline import ModelSettings, PipelineSettings
from tests.support.long_run import days
from tests.support.runs import STATIONS

pytestmark = pytest.mark.long


def test_nothing_drifts_from_day_to_day():
    _, second, third = days(3, STATIONS[::2], PipelineSettings(model=ModelSettings(degree=8, order=4)))
    assert third.satellite_error_ns < 0.3
    assert abs(third.receiver_error_ns - second.receiver_error_ns) < 0.3
    assert third.smallest_eigenvalue > 0
    assert third.covariance_trace < 1.3 * second.covariance_trace
    assert third.checkpoint_mb < 1.1 * second.checkpoint_mb
    assert max(second.worst_user_sigmas, third.worst_user_sigmas) < 3.29
