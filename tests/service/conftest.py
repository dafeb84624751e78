import pytest

from ionocast.store import Clock
from tests.support.redis import wait_for
from tests.support.service import running_service


@pytest.fixture(scope="session")
def shared_service(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("service"), caster_port=0, heartbeat_s=0.3) as service:
        yield service


@pytest.fixture
def service(shared_service):
    """The shared server, with an empty history."""
    shared_service.redis.command("FLUSHALL")
    shared_service.redis.run(lambda store: store.clock.set(Clock()))
    wait_for(lambda: shared_service.http.get("/readyz").json().get("reason") == "no_grid_yet")
    return shared_service
