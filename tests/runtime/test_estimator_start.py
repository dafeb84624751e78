from pathlib import Path

import pytest

from tests.support.processes import running
from tests.support.redis import RedisServer


@pytest.mark.slow
@pytest.mark.unforked
def test_an_estimator_loads_the_compiler_before_any_ray_has_come(tmp_path):
    with RedisServer(tmp_path) as redis, running("estimate", env=redis.environment) as estimator:
        estimator.wait_for(lambda: "llvmlite" in Path(f"/proc/{estimator.process.pid}/maps").read_text(), 60)
        assert estimator.stop() == 0
