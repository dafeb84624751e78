"""Publishing products with their statistics, and products with known faults in them."""

from dataclasses import replace

import numpy as np

from ionocast.config.pipeline import PipelineSettings
from ionocast.gnss.orbits import Orbits
from ionocast.monitoring.run_report import RunReport
from ionocast.monitoring.statistics import samples
from ionocast.products import Event, Fixes, Residuals, Scores, StationHealth, StationState
from ionocast.store import ESTIMATOR_LEASE, Heartbeat
from tests.support.updates import make_update

HOSTILE = "<img src=x onerror=alert(1)>"
CLOSER = "</script><script>alert(2)</script>"


def publish(redis, *products):
    """As an active estimator does."""

    async def write(store):
        (lease,) = await store.leases.acquire([ESTIMATOR_LEASE], "test", 600)
        for product in products:
            await store.publish(lease, product, None, await samples(store, product))
        await store.leases.release([lease])
        await store.workers.beat(Heartbeat("e1", "estimator", {"updates": len(products)}, {"active": 1}), 600)

    redis.run(write)


def write_run(folder, products, orbits=None):
    """The files that `ionocast process` would write for the report."""
    run = RunReport(PipelineSettings(), orbits or Orbits())
    for product in products:
        run.add(product)
    for name, data in run.files().items():
        (folder / name).write_bytes(data)


def wild_scores(gps_s, names=("MON1", HOSTILE), from_monitors=True, rays=200, fixes=40):
    """Scores that reach every region of the Stanford diagram, and beyond the edges of both histograms."""
    random = np.random.default_rng(int(gps_s))
    obliquity, sigma_m = random.uniform(1, 3, rays), random.uniform(0.3, 2, rays)
    error_m = 0.8 * sigma_m * random.standard_t(3, rays)
    station = random.choice(names, rays)
    residuals = Residuals(np.full(rays, gps_s), station, np.full(rays, 105), error_m, sigma_m, obliquity)
    levels_m = random.uniform(3, 95, (2, fixes))
    heights_m = 12 * random.standard_t(2, fixes)
    return Scores(
        from_monitors, residuals, Fixes(np.full(fixes, gps_s), random.choice(names, fixes), heights_m, *levels_m)
    )


def troubled_update(sequence):
    """An update with wild scores, and with markup in the names of two stations and in an event."""
    update = make_update(sequence)
    gps_s = update.grid.gps_s
    stations = [
        StationHealth(HOSTILE, True, StationState.SET_ASIDE, CLOSER, -20.0, -55.0, gps_s, 11, 3, 9.5, -2.0),
        StationHealth(CLOSER, False, StationState.SILENT, "no rays", None, None, None, 0, 0, None, None),
    ]
    events = [Event(gps_s, "station_set_aside", HOSTILE, f"{HOSTILE} is set aside")]
    return replace(update, scores=wild_scores(gps_s), stations=[*update.stations, *stations], events=events)


def expected(updates, station=None):
    """The figures of these updates, worked out ray by ray and fix by fix with none of the product's statistics."""
    rays, regions = [], dict.fromkeys(REGIONS, 0)
    for update in updates:
        residuals, fixes = update.scores.residuals, update.scores.fixes
        rows = zip(residuals.station, residuals.error_m, residuals.sigma_uire_m, residuals.obliquity, strict=True)
        rays += [row for name, *row in rows if station in (None, name)]
        for name, error_m, vpl_m in zip(fixes.station, fixes.height_error_m, fixes.vpl_m, strict=True):
            regions[_region(abs(error_m), vpl_m)] += station in (None, name)
    return {
        "rays": len(rays),
        "unbounded_rays": sum(abs(error) > 3.29 * sigma for error, sigma, _ in rays),
        "slant_rms_m": _rms(error for error, _, _ in rays),
        "vertical_rms_tecu": _rms(error / obliquity / 0.162372 for error, _, obliquity in rays),
        "normalised_rms": _rms(error / sigma for error, sigma, _ in rays),
        "regions": regions,
    }


REGIONS = "lpv_200", "apv_1", "unavailable", "unavailable_misleading", "misleading", "hazardous"


def _region(error_m, vpl_m):
    if error_m <= vpl_m:
        return "lpv_200" if vpl_m <= 35 else "apv_1" if vpl_m <= 50 else "unavailable"
    if any(vpl_m <= limit_m < error_m for limit_m in (35, 50)):
        return "hazardous"
    return "misleading" if vpl_m <= 50 else "unavailable_misleading"


def _rms(values):
    return float(np.sqrt(np.mean([value**2 for value in values])))
