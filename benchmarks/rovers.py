"""One API process serves virtual stations to many rovers at 1 Hz: how long after its second each epoch has arrived.

    python -m benchmarks.rovers [ROVERS]

The rovers stand at different places among 50 simulated stations with GPS, Galileo and BeiDou, and each sends its GGA
every ten seconds. This process reads for them all. The peer is the floor that the machine sets: a bare loop in another
process that writes the same number of bytes to as many plain sockets.
"""

import multiprocessing
import resource
import selectors
import socket
import statistics
import sys
import tempfile
import time

import numpy as np

from ionocast.formats.ntrip.client import gga_sentence
from ionocast.gnss.geodesy import to_cartesian_m, to_geodetic
from ionocast.offline import all_products
from ionocast.pipeline import Pipeline
from ionocast.products import Update
from ionocast.simulation.errors import BROADCAST_ERRORS
from ionocast.simulation.generator import DEFAULT_SYSTEMS
from ionocast.simulation.network import reference_stations
from ionocast.store import ESTIMATOR_LEASE, Clock, Source, WatchReport
from tests.support.runs import START_S, generator, tracked
from tests.support.service import cpu_time_s, running_service

TARGET_S, JOINING_S, SECONDS = 0.5, 12, 30
END_S = START_S + 1800


def last_update(stations):
    source, pipeline = generator(stations, systems=DEFAULT_SYSTEMS, errors=BROADCAST_ERRORS), Pipeline()
    pipeline.use_orbits(source.orbits(START_S, END_S))
    return [one for one in all_products(pipeline, [(END_S, tracked(source, 0.5))]) if isinstance(one, Update)][-1]


def serve(service, update):
    """Returns the wall time at which the service clock read END_S."""

    async def publish(store):
        await store.clock.set(clock := Clock.fed(Source.SIMULATED, END_S))
        (lease,) = await store.leases.acquire([ESTIMATOR_LEASE], "benchmark", 600)
        await store.publish(lease, update)
        await store.publish_satellites(lease, update.satellites)
        await store.report_watch(lease, WatchReport(update.grid.sequence, 0, END_S, update.satellites.id), 600)
        return clock.unix_s

    return service.redis.run(publish)


def measure_service(update, places_m):
    with tempfile.TemporaryDirectory() as folder, running_service(folder, caster_port=0) as service:
        selector, sentences = selectors.DefaultSelector(), [gga_sentence(place_m, END_S) for place_m in places_m]
        rovers = [socket.create_connection(("127.0.0.1", service.caster_port), 60) for _ in sentences]
        for rover, sentence in zip(rovers, sentences, strict=True):
            rover.sendall(b"GET /VRS HTTP/1.0\r\n\r\n" + sentence)
            selector.register(rover, selectors.EVENT_READ)
        zero_s, arrivals_s, sizes = serve(service, update), {}, []
        for second in range(JOINING_S + SECONDS):
            if second == JOINING_S:
                cpu_s = cpu_time_s(service.process.pid)
            for number in range(second % 10, len(rovers), 10):
                rovers[number].sendall(gga_sentence(places_m[number], END_S + second))
            while (left_s := zero_s + second + 1 - time.time()) > 0:
                for key, _ in selector.select(left_s):
                    sizes.append(len(key.fileobj.recv(65536)))
                    arrivals_s.setdefault(second, {})[key.fd] = time.time() - zero_s - second
        load = (cpu_time_s(service.process.pid) - cpu_s) / SECONDS
        for rover in rovers:
            rover.close()
    seconds = [arrivals_s.get(second, {}) for second in range(JOINING_S, JOINING_S + SECONDS)]
    return [max(one.values(), default=np.inf) for one in seconds], min(map(len, seconds)), sizes[-len(rovers) :], load


def write_on_request(listener, sizes):
    connections = [listener.accept()[0] for _ in sizes]
    while connections[0].recv(1):
        for connection, size in zip(connections, sizes, strict=True):
            connection.sendall(bytes(size))


def measure_floor(sizes):
    with socket.create_server(("127.0.0.1", 0), backlog=4096) as listener:
        writer = multiprocessing.get_context("fork").Process(target=write_on_request, args=(listener, sizes))
        writer.start()
        connections, walls_s = [socket.create_connection(listener.getsockname()) for _ in sizes], []
    for _ in range(7):
        start_s = time.perf_counter()
        connections[0].sendall(b"!")
        for connection, size in zip(connections, sizes, strict=True):
            connection.recv(size, socket.MSG_WAITALL)
        walls_s.append(time.perf_counter() - start_s)
    for connection in connections:
        connection.close()
    writer.join()
    return statistics.median(walls_s)


def main(count=1000):
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(2 * count + 500, hard), hard))
    stations, chance = reference_stations(50), np.random.default_rng(0)
    lat_deg, lon_deg, _ = to_geodetic(np.array([stations[k % 24].position_m for k in range(count)]))
    places_m = to_cartesian_m(lat_deg + chance.uniform(-2, 2, count), lon_deg + chance.uniform(-2, 2, count), 200)
    update = last_update(stations)
    last_s, served, sizes, load = measure_service(update, places_m)
    floor_s = measure_floor(sizes)
    print(f"{count} rovers, at least {served} served in each of {SECONDS} seconds, {np.mean(sizes):.0f} bytes each")
    print(f"  the last has its epoch after {statistics.median(last_s):.2f} s (worst {max(last_s):.2f} s); ", end="")
    print(f"bare sockets {floor_s:.3f} s; ratio {statistics.median(last_s) / floor_s:.0f}; target {TARGET_S:g} s")
    print(f"  the server takes {100 * load:.0f} % of a core")
    print(f"  a day of satellite corrections takes {2880e-6 * len(update.satellites.to_bytes()):.0f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
