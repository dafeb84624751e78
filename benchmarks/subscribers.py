"""Time from an update's write to Redis until the last of many WebSocket subscribers has read all of it.

One API process serves them on loopback, and this process reads for them all. The peer is the floor that the machine
sets: a bare loop in another process that writes the same bytes to as many plain sockets.
"""

import argparse
import multiprocessing
import resource
import selectors
import socket
import statistics
import struct
import tempfile
import time

from tests.support.service import cpu_time_s, make_wide_grid, running_service
from tests.support.updates import make_update

TARGET_S = 1.0
PATIENCE_S = 120
UPGRADE = (
    "GET /v1/stream{} HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)
PING, MASKED_PONG = 0x89, b"\x8a\x84\0\0\0\0"


class Subscribers:
    """Just enough of a WebSocket client that reading costs less than sending."""

    def __init__(self, connections):
        self.selector, self.count = selectors.DefaultSelector(), len(connections)
        for connection in connections:
            self.selector.register(connection, selectors.EVENT_READ, bytearray())

    def read_grid(self, sequence):
        """A frame of that grid, once every subscriber has the whole of its own."""
        wanted, waiting = b'"sequence":%d,' % sequence, self.count
        while waiting:
            ready = self.selector.select(PATIENCE_S)
            assert ready, f"{waiting} subscribers got nothing"
            for key, _ in ready:
                data = key.fileobj.recv(1 << 17)
                assert data, "the server closed a connection"
                key.data.extend(data)
                while frame := take_frame(key.data):
                    if frame[0] == PING:
                        key.fileobj.sendall(MASKED_PONG + frame[2:])
                    elif b'"type":"grid"' in frame[:30] and wanted in frame[:400]:
                        waiting, grid_frame = waiting - 1, frame
        return grid_frame

    def close(self):
        for key in self.selector.get_map().values():
            key.fileobj.close()
        self.selector.close()


def take_frame(buffer):
    if len(buffer) < 2:
        return None
    layout = {126: ">2xH", 127: ">2xQ"}.get(buffer[1], ">xB")
    start = struct.calcsize(layout)
    if len(buffer) < start or len(buffer) < (end := start + struct.unpack_from(layout, buffer)[0]):
        return None
    frame = buffer[:end]
    del buffer[:end]
    return frame


def subscribe(port, query):
    connection = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
    connection.sendall(UPGRADE.format(query).encode())
    return connection


def skip_handshake(connection):
    head = connection.recv(4096, socket.MSG_PEEK)
    assert head.startswith(b"HTTP/1.1 101"), head
    connection.recv(head.index(b"\r\n\r\n") + 4)
    connection.settimeout(None)


def measure_service(queries, rounds):
    with tempfile.TemporaryDirectory() as folder, running_service(folder) as service:
        service.publish(make_update(grid=make_wide_grid(1)))
        connections = []
        for start in range(0, len(queries), 250):
            connections += (batch := [subscribe(service.port, query) for query in queries[start : start + 250]])
            for connection in batch:
                skip_handshake(connection)
        subscribers, walls_s, cpus_s = Subscribers(connections), [], []
        subscribers.read_grid(1)
        for sequence in range(2, 2 + rounds):
            update = make_update(grid=make_wide_grid(sequence))
            service.redis.set_clock(update.grid.gps_s)
            start_cpu_s, start_s = cpu_time_s(service.process.pid), time.perf_counter()
            service.redis.publish(update)
            frame = subscribers.read_grid(sequence)
            walls_s.append(time.perf_counter() - start_s)
            cpus_s.append(cpu_time_s(service.process.pid) - start_cpu_s)
        subscribers.close()
    return walls_s, cpus_s, bytes(frame), sequence


def write_on_request(listener, count, frame):
    connections = [listener.accept()[0] for _ in range(count)]
    while connections[0].recv(1):
        for connection in connections:
            connection.sendall(frame)


def measure_floor(count, frame, sequence, rounds):
    with socket.create_server(("127.0.0.1", 0), backlog=4096) as listener:
        writer = multiprocessing.get_context("fork").Process(target=write_on_request, args=(listener, count, frame))
        writer.start()
        connections = [socket.create_connection(listener.getsockname()) for _ in range(count)]
    subscribers, walls_s = Subscribers(connections), []
    for _ in range(1 + rounds):
        start_s = time.perf_counter()
        connections[0].sendall(b"!")
        subscribers.read_grid(sequence)
        walls_s.append(time.perf_counter() - start_s)
    subscribers.close()
    writer.join()
    return statistics.median(walls_s[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subscribers", type=int, default=5000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    count, hard = options.subscribers, resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(count + 500, hard), hard))
    boxes = [f"?bbox={-100 + 30 * n / count},-30,{-60 + 30 * n / count},10" for n in range(count)]
    for case, queries in (("the whole grid", [""] * count), ("each its own box", boxes)):
        walls_s, cpus_s, frame, sequence = measure_service(queries, options.rounds)
        floor_s, median_s = measure_floor(count, frame, sequence, options.rounds), statistics.median(walls_s)
        print(f"{count} subscribers, {case}, {len(frame)} bytes each")
        print(
            f"  {median_s:.2f} s (worst {max(walls_s):.2f} s, server CPU {statistics.median(cpus_s):.2f} s); ", end=""
        )
        print(f"bare sockets {floor_s:.2f} s; ratio {median_s / floor_s:.1f}; target {TARGET_S:g} s")


if __name__ == "__main__":
    main()
