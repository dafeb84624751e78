"""The middle station of the small simulated network starts all its arcs anew, as after a restart."""

from dataclasses import replace

from ionocast.simulation.disturbances import StormFront
from ionocast.tec.tracker import TecTracker
from tests.support.runs import HOUR_S, START_S, STATIONS, generator

FRONT_S = START_S + HOUR_S + 60


def rays_after_a_restart(source, gap_s, hours=2.1):
    orbits, batches = source.orbits(START_S, START_S + hours * HOUR_S), []
    for recording in source.recordings(START_S + 1, START_S + hours * HOUR_S + 1):
        observed = recording.observations
        if recording.station.name == "S11X":
            observed = replace(observed, lost_lock=observed.lost_lock | (observed.gps_s == FRONT_S + gap_s))
            observed = observed[(observed.gps_s < FRONT_S) | (observed.gps_s >= FRONT_S + gap_s)]
        batches.append(TecTracker(recording.station).track(observed, orbits))
    return batches


def under_a_front(rise_tecu, gap_s, delay_s=0):
    """The rays of a network over which a wide front appears just then, and a generator for that station alone."""
    shape = {"speed_m_s": 0, "onset_s": 0.5, "duration_s": 9000, "depth_km": 30_000, "length_km": 6000}
    front = [StormFront(FRONT_S + delay_s - 1, -15, -66, rise_tecu=rise_tecu, **shape)]
    return rays_after_a_restart(generator(disturbances=front), gap_s), generator(STATIONS[4:5], front)
