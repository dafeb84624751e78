"""Day after day of a small simulated network, with the figures in which a drift would show."""

import resource
from typing import NamedTuple

import numpy as np

from ionocast.gnss.satellites import System
from ionocast.gnss.time import DAY_S
from ionocast.packing import unpack
from ionocast.pipeline import Pipeline
from ionocast.pipeline.state import PipelineState
from ionocast.tec.tracker import TecTracker
from tests.support.runs import START_S, USERS, Run, generator


class Day(NamedTuple):
    satellite_error_ns: float  # RMS
    receiver_error_ns: float  # mean, which is the absolute level
    bias_sigma_ns: float
    smallest_eigenvalue: float
    covariance_trace: float
    worst_user_sigmas: float
    checkpoint_mb: float
    peak_mb: float


def days(count, stations, settings=None):
    source, pipeline = generator(stations, systems=[System.GPS]), Pipeline(settings)
    trackers = [TecTracker(station) for station in stations]
    for start_s in START_S + DAY_S * np.arange(count):
        end_s = start_s + DAY_S
        orbits = source.orbits(start_s, end_s)
        for tracker, recording in zip(trackers, source.recordings(start_s + 1, end_s + 1), strict=True):
            pipeline.add(tracker.track(recording.observations, orbits))
        run = Run(list(pipeline.advance(end_s)), pipeline)
        truth = generator(USERS[:1], systems=[System.GPS], interval_s=630).truth(start_s + 300, end_s)
        yield _figures(run, source.biases(end_s), np.nanmax(run.errors(truth[truth.elevation_deg > 10])[1]))


def _figures(run, true, worst_user_sigmas):
    found, checkpoint = run.updates[-1].biases, run.pipeline.checkpoint()
    true_ns = dict(zip(zip(true.station, true.sat, strict=True), true.bias_ns, strict=True))
    error_ns, in_orbit = (
        found.bias_ns - [true_ns[key] for key in zip(found.station, found.sat, strict=True)],
        found.station == "",
    )
    covariance = unpack(PipelineState, checkpoint).estimator.kalman.covariance
    return Day(
        error_ns[in_orbit].std(),
        error_ns[~in_orbit].mean() + error_ns[in_orbit].mean(),
        np.median(found.sigma_ns),
        np.linalg.eigvalsh(covariance)[0],
        np.trace(covariance),
        worst_user_sigmas,
        len(checkpoint) / 1e6,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )
