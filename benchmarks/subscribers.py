"""Time from an update's write to Redis until the last of many WebSocket subscribers has read all of it.

One API process serves them on loopback, and this process reads for them all. The boxes are drawn at random, so that few
hold the same points. The peer is the floor that the machine sets: a bare loop in another process that writes as many
bytes to as many plain sockets.
"""

import argparse
import multiprocessing
import random
import resource
import selectors
import socket
import statistics
import struct
import tempfile
import time
from pathlib import Path

from tests.support.service import cpu_time_s, make_wide_grid, running_service
from tests.support.updates import make_alert, make_update

TARGET_S = 1.0
PATIENCE_S = 120
IDLE_S = 8  # two heartbeats
UPGRADE = (
    "GET /v1/stream{} HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)
PING, MASKED_PONG = 0x89, b"\x8a\x84\0\0\0\0"


class Subscribers:
    """Just enough of a WebSocket client that reading costs less than sending."""

    def __init__(self, connections):
        self.selector, self.count = selectors.DefaultSelector(), len(connections)
        self.scratch = memoryview(bytearray(1 << 18))
        for connection in connections:
            self.selector.register(connection, selectors.EVENT_READ, bytearray())

    def frames(self, timeout_s):
        """The head and the size of each message that has come whole. Pings are answered."""
        for key, _ in self.selector.select(timeout_s):
            held = len(key.data)
            self.scratch[:held] = key.data
            size = key.fileobj.recv_into(self.scratch[held:])
            assert size, "the server closed a connection"
            unread = self.scratch[: held + size]
            while size := whole_frame_bytes(unread):
                if unread[0] == PING:
                    key.fileobj.sendall(MASKED_PONG + unread[2:size])
                else:
                    yield bytes(unread[: min(size, 400)]), size
                unread = unread[size:]
            key.data[:] = unread

    def read_grid(self, sequence, revision=0):
        """The size of each subscriber's frame, once all have the whole of that grid."""
        wanted, sizes, deadline_s = grid_name(sequence, revision), [], time.monotonic() + PATIENCE_S
        while len(sizes) < self.count:
            assert time.monotonic() < deadline_s, f"{self.count - len(sizes)} subscribers got nothing"
            sizes += (size for head, size in self.frames(1) if wanted in head)
        return sizes

    def idle(self, duration_s):
        deadline_s = time.monotonic() + duration_s
        while (left_s := deadline_s - time.monotonic()) > 0:
            list(self.frames(left_s))

    def close(self):
        for key in self.selector.get_map().values():
            key.fileobj.close()
        self.selector.close()


def grid_name(sequence, revision):
    return b'"sequence":%d,"revision":%d,"gps_s"' % (sequence, revision)


def whole_frame_bytes(data):
    """The size of the first frame; 0 if not all of it is there."""
    if len(data) < 2:
        return 0
    layout = {126: ">2xH", 127: ">2xQ"}.get(data[1], ">xB")
    start = struct.calcsize(layout)
    if len(data) < start or len(data) < (end := start + struct.unpack_from(layout, data)[0]):
        return 0
    return end


def subscribe(port, query):
    connection = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
    connection.sendall(UPGRADE.format(query).encode())
    return connection


def skip_handshake(connection):
    head = connection.recv(4096, socket.MSG_PEEK)
    assert head.startswith(b"HTTP/1.1 101"), head
    connection.recv(head.index(b"\r\n\r\n") + 4)
    connection.settimeout(None)


def memory_mb(pid, field):
    return int(Path(f"/proc/{pid}/status").read_text().partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


def time_delivery(service, subscribers, product):
    """Seconds of the wall clock and of the server's CPU, and the frames' sizes."""
    start_cpu_s, start_s = cpu_time_s(service.process.pid), time.perf_counter()
    service.redis.publish(product)
    sizes = subscribers.read_grid(product.grid.sequence, product.grid.revision)
    return time.perf_counter() - start_s, cpu_time_s(service.process.pid) - start_cpu_s, sizes


def measure_service(queries, rounds):
    """The deliveries of grids and of alerts, and a line on what the server takes."""
    with tempfile.TemporaryDirectory() as folder, running_service(folder) as service:
        service.publish(make_update(grid=make_wide_grid(1)))
        connections, pid = [], service.process.pid
        for start in range(0, len(queries), 250):
            connections += (batch := [subscribe(service.port, query) for query in queries[start : start + 250]])
            for connection in batch:
                skip_handshake(connection)
        subscribers, deliveries = Subscribers(connections), {"grid": [], "alert": []}
        subscribers.read_grid(1)
        for sequence in range(2, 2 + rounds):
            update = make_update(grid=make_wide_grid(sequence))
            alert = make_alert(update.grid)
            service.redis.set_clock(alert.gps_s)
            deliveries["grid"].append(time_delivery(service, subscribers, update))
            deliveries["alert"].append(time_delivery(service, subscribers, alert))
        start_cpu_s = cpu_time_s(pid)
        subscribers.idle(IDLE_S + 1)  # to the end of the second round of heartbeats
        load = (cpu_time_s(pid) - start_cpu_s) / IDLE_S
        memory = f"{memory_mb(pid, 'VmRSS'):.0f} MB (peak {memory_mb(pid, 'VmHWM'):.0f} MB)"
        subscribers.close()
    return deliveries, f"the server takes {memory}, and {100 * load:.0f} % of a core between updates"


def write_on_request(listener, sizes):
    frames = {size: (struct.pack(">BBQ", 0x81, 127, size - 10) + grid_name(0, 0)).ljust(size) for size in set(sizes)}
    connections = [listener.accept()[0] for _ in sizes]
    while connections[0].recv(1):
        for connection, size in zip(connections, sizes, strict=True):
            connection.sendall(frames[size])


def measure_floor(sizes, rounds):
    with socket.create_server(("127.0.0.1", 0), backlog=4096) as listener:
        writer = multiprocessing.get_context("fork").Process(target=write_on_request, args=(listener, sizes))
        writer.start()
        connections = [socket.create_connection(listener.getsockname()) for _ in sizes]
    subscribers, walls_s = Subscribers(connections), []
    for _ in range(1 + rounds):
        start_s = time.perf_counter()
        connections[0].sendall(b"!")
        subscribers.read_grid(0)
        walls_s.append(time.perf_counter() - start_s)
    subscribers.close()
    writer.join()
    return statistics.median(walls_s[1:])


def random_boxes(count):
    """Inside the wide grid, and 20 to 60 degrees each way."""
    draw = random.Random(0).uniform
    for _ in range(count):
        width_deg, height_deg = draw(20, 60), draw(20, 60)
        west_deg, south_deg = draw(-115, -25 - width_deg), draw(-55, 35 - height_deg)
        yield f"?bbox={west_deg:.3f},{south_deg:.3f},{west_deg + width_deg:.3f},{south_deg + height_deg:.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subscribers", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    count, hard = options.subscribers, resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(count + 500, hard), hard))
    for case, queries in (("the whole grid", [""] * count), ("each its own box", list(random_boxes(count)))):
        deliveries, costs = measure_service(queries, options.rounds)
        *_, sizes = deliveries["grid"][-1]
        floor_s = measure_floor(sizes, options.rounds)
        print(f"{count} subscribers, {case}, {statistics.mean(sizes):.0f} bytes each")
        for kind, timed in deliveries.items():
            walls_s, cpus_s, _ = zip(*timed, strict=True)
            median_s, cpu_s = statistics.median(walls_s), statistics.median(cpus_s)
            print(f"  {kind:5} {median_s:.2f} s (worst {max(walls_s):.2f} s, server CPU {cpu_s:.2f} s); ", end="")
            print(f"bare sockets {floor_s:.2f} s; ratio {median_s / floor_s:.1f}; target {TARGET_S:g} s")
        print(f"  {costs}", flush=True)


if __name__ == "__main__":
    main()
