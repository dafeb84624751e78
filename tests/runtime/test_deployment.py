"""The Docker files. No engine runs here: the compose file's commands run as ordinary processes instead."""

import fnmatch
import json
import os
import re
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from functools import partial

import httpx
import pytest
import yaml

from ionocast.config.loader import load_config
from tests.support.forking import IONOCAST
from tests.support.needs import ROOT, program, run_ionocast, shared_data
from tests.support.processes import running
from tests.support.redis import free_port

pytestmark = [pytest.mark.slow, pytest.mark.unforked]

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
IMAGE = (ROOT / "Dockerfile").read_text().replace("\\\n", "").rpartition("\nFROM ")[2]
IMAGE_ENVIRONMENT = dict(re.findall(r"(IONOCAST_\w+)=(\S+)", IMAGE))


def test_the_image_is_not_root_and_gets_all_that_the_wheel_needs():
    user = re.search(r"^USER (\d+)$", IMAGE, re.MULTILINE)[1]
    assert int(user) and f"useradd --uid {user} " in IMAGE
    assert json.loads(re.search(r"^ENTRYPOINT (.*)$", IMAGE, re.MULTILINE)[1]) == ["ionocast"]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = ["pyproject.toml", re.search(r"--constraint /source/(\S+)", (ROOT / "Dockerfile").read_text())[1]]
    needed += [project["project"]["readme"], *packages]
    let_in = re.findall(r"^!(.*)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert all(any(fnmatch.fnmatch(path.split("/")[0], pattern) for pattern in let_in) for path in needed)


def test_the_compose_file_is_consistent():
    assert set(SERVICES) == {"redis", "ingest", "estimator", "api", "demo"}
    assert [name for name, service in SERVICES.items() if "profiles" in service] == ["demo"]
    for service in SERVICES.values():
        assert all(isinstance(word, str) for word in service["command"] + service["healthcheck"]["test"])
        assert "container_name" not in service  # which would forbid --scale
        assert set(service.get("depends_on", ())) <= set(SERVICES)
        assert all(port.startswith("127.0.0.1:") and port.endswith(":8000") for port in service.get("ports", ()))
        for source in (volume.partition(":")[0] for volume in service.get("volumes", ())):
            assert source in COMPOSE["volumes"] or (ROOT / source).is_dir()
    assert "ports" not in SERVICES["redis"] and "redis:/data" in SERVICES["redis"]["volumes"]
    assert re.search(r":\d+-\d+:", SERVICES["api"]["ports"][0]), "replicas need a range of ports"
    assert load_config(ROOT / "deploy" / "ionocast.toml").store.redis_url is None


class Containers:
    """Starts services with only their addresses, ports and folders changed."""

    def __init__(self, folder, stack):
        self._folder, self._stack, self._redis_port = folder, stack, free_port()

    def _local(self, text, port):
        places = {"redis:6379": f"127.0.0.1:{self._redis_port}", "6379": self._redis_port, "8000": port}
        places |= {"0.0.0.0": "127.0.0.1", "/data": self._folder, "/etc/ionocast": ROOT / "deploy"}
        return re.sub("|".join(map(re.escape, places)), lambda found: str(places[found[0]]), text)

    def environment(self, name, port=0):
        given = IMAGE_ENVIRONMENT | SERVICES[name].get("environment", {})
        return os.environ | {key: self._local(value, port) for key, value in given.items()}

    def _command(self, words, port):
        first, *rest = (self._local(word, port) for word in words)
        return [*({"ionocast": IONOCAST, "python": [sys.executable]}.get(first) or [program(first)]), *rest]

    def is_healthy(self, name, port=0):
        check = self._command(SERVICES[name]["healthcheck"]["test"][1:], port)
        return subprocess.run(check, env=self.environment(name, port), capture_output=True).returncode == 0

    def _start(self, name):
        port, words = free_port(), SERVICES[name]["command"]
        words = ["ionocast", *words] if "build" in SERVICES[name] else [*words, "--bind", "127.0.0.1"]
        options = {"program": self._command(words, port), "env": self.environment(name, port), "cwd": self._folder}
        container = self._stack.enter_context(running(**options))
        return container, port

    def up(self, *names):
        """Each service's process and address, once all pass their health checks."""
        started = [self._start(name) for name in names]
        for name, (container, port) in zip(names, started, strict=True):
            container.wait_for(partial(self.is_healthy, name, port), 300)
        return [(container, f"http://127.0.0.1:{port}") for container, port in started]


@pytest.fixture
def containers(tmp_path):
    with ExitStack() as stack:
        yield Containers(tmp_path, stack)


def test_the_compose_commands_make_a_service_that_drains_and_keeps_its_data(containers):
    network = shared_data("networks/southamerica-2020-303")
    ((redis, _),) = containers.up("redis")
    assert not containers.is_healthy("estimator") and not containers.is_healthy("api", free_port())
    roles = containers.up("estimator", "ingest", "ingest", "api", "api")
    inputs = *sorted((network / "obs").iterdir())[4:], "--orbits", network / "orbits"
    run_ionocast("replay", *inputs, "--speed", 0, "--until", "2020-10-29T00:30:00", env=containers.environment("api"))

    def grid_from(api, url):
        """From the history: with no estimator, the present grid is withdrawn."""
        url += "/v1/grid?at=2020-10-29T00:30:00"
        return api.wait_for(lambda: (grid := httpx.get(url).json()).get("sequence", 0) >= 6 and grid)

    before = [grid_from(*api) for api in roles[-2:]]
    assert [container.stop() for container, _ in roles] + [redis.stop()] == [0] * 6
    assert before[0] == before[1] == grid_from(*containers.up("redis", "api")[1])


def test_the_demo_profile(containers):
    ((demo, url),) = containers.up("demo")
    assert demo.url == url and demo.stop() == 0
