"""The time to alert: from the second at which a front first shows at a station to a WebSocket subscriber.

    python -m benchmarks.alert [STATIONS...]

Simulated stations stream four constellations at 1 Hz by the wall clock, as RTCM over NTRIP, into `ionocast serve`. One
is silent. Fronts appear at several places, the last in the very second of an update. The peer is one process that only
decodes and tracks a second of all the streams.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ionocast.formats.rtcm.decoder import StreamDecoder
from ionocast.gnss.geodesy import to_cartesian_m, to_geodetic
from ionocast.simulation.generator import DEFAULT_SYSTEMS
from ionocast.simulation.network import reference_stations
from ionocast.tec.tracker import TecTracker
from tests.support.live import LIVE_S, Subscriber, front, live_network
from tests.support.service import cpu_time_s

FIRST_S, LAST_S, TARGET_S = 241, 312, 6.0
# Second, latitude and longitude. Each front appears over the nearest station, beyond the reach of earlier alerts.
FRONTS = (255, 19, -99), (266, -33, -68), (277, 5, -74), (288, -8, -37), (300, -12, -72)


def time_peer_s(network):
    orbits, stations, spent_s = network.generator.orbits(LIVE_S, LIVE_S + 600), network.generator.stations, []
    readers = [(one.name, StreamDecoder(one.name), TecTracker(one)) for one in stations]
    for gps_s, pieces in list(network.seconds.items())[:6]:
        started_s = time.perf_counter()
        for name, decoder, tracker in readers:
            tracker.track(decoder.feed(pieces[name], gps_s), orbits)
        spent_s.append(time.perf_counter() - started_s)
    return statistics.median(spent_s)


def alerted_s(messages, second, lat_deg, lon_deg):
    """When the subscriber first held a grid that covers the front's 24 m, or refuses the place."""
    for at_s, message in messages:
        near = [
            one
            for one in message.get("igps", ())
            if max(abs(one["lat_deg"] - lat_deg), abs(one["lon_deg"] - lon_deg)) <= 2.5
        ]
        if near and all(point["status"] == "do_not_use" or point["givei"] == 14 for point in near):
            assert at_s > second, "the place was refused before its front came"
            return at_s
    return float("inf")


def nearest_place_deg(stations, lat_deg, lon_deg):
    nearest = min(stations, key=lambda one: np.linalg.norm(one.position_m - to_cartesian_m(lat_deg, lon_deg)))
    return [float(angle) for angle in to_geodetic(nearest.position_m)[:2]]


def measure(count, folder):
    stations = reference_stations(count)
    planned = [(second, *nearest_place_deg(stations[:-1], *place)) for second, *place in FRONTS]
    fronts = [front(*one, rise_tecu=150) for one in planned]
    with live_network(folder, stations, LAST_S, fronts, DEFAULT_SYSTEMS, FIRST_S) as network:
        peer_s, serve = time_peer_s(network), network.start("serve")
        network.warm_up()
        roles = [serve.child(f"{role}$") for role in ("ingest", "estimate")]
        subscriber, cpu_s = Subscriber(serve.url, network.now_s), list(map(cpu_time_s, roles))
        network.muted.add(stations[-1].name)
        network.go()
        network.wait_until(LAST_S)
        loads = [
            100 * (cpu_time_s(pid) - before_s) / (LAST_S - FIRST_S) for pid, before_s in zip(roles, cpu_s, strict=True)
        ]
        subscriber.close()
    times_s = [alerted_s(subscriber.messages, *one) - one[0] for one in planned]
    lapses = sum(one["type"] == "unavailable" for at_s, one in subscriber.messages if at_s > FIRST_S + 5)
    print(
        f"{count:8} {statistics.median(times_s):9.2f} {max(times_s):8.2f} {peer_s:7.2f} {max(times_s) / peer_s:6.1f} "
        f"{loads[0]:9.0f} {loads[1]:12.0f} {lapses:7}",
        flush=True,
    )


def main(counts):
    print("stations  median s  worst s  peer s  ratio  ingest %  estimator %  lapses")
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            measure(count, Path(folder))
    print(f"target: at most {TARGET_S:.0f} s")


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [50, 500])
