"""Simulated: the broadcast is wrong by 0.7 m along each axis, and its clocks by 0.6 m."""

from dataclasses import replace

import numpy as np
import orjson
import pytest

from ionocast.errors import InputError
from ionocast.formats.satellites_json import satellites_from_json, satellites_to_json
from ionocast.gnss.markers import Markers
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.precise import PreciseOrbits
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S
from ionocast.integrity.satellite_bounds import FLOOR_M
from ionocast.monitoring.availability import Availability
from ionocast.monitoring.position_tally import PositionTally
from ionocast.pipeline import Pipeline
from ionocast.satellites.broadcast import states_m
from ionocast.satellites.corrections import BROADCAST_FRAME
from ionocast.sbas.grid import Status
from ionocast.simulation.broadcast_errors import unannounced_range_m
from ionocast.simulation.errors import BROADCAST_ERRORS, SatelliteClockFault, SatelliteOrbitFault
from ionocast.tec.tracker import TecTracker
from tests.support.runs import START_S, between
from tests.support.satellites import (
    END_S,
    REFERENCES,
    SETTINGS,
    SETTLED_S,
    SatelliteRun,
    batches,
    directions,
    highest_gps_satellite,
    marker_m,
    markers,
    settled,
    settling,
    simulated,
)

pytestmark = pytest.mark.slow
FAULT_S = SETTLED_S + 100


def range_errors_m(epochs, faults=()):
    """At the monitors, by the generator's truth: with the corrections, without them, and their sigma."""
    rows = []
    for epoch in epochs:
        truth = simulated().only(["USR1", "USR2"]).truth(epoch.gps_s, epoch.gps_s + 1)
        true_m = unannounced_range_m(replace(BROADCAST_ERRORS, has_tides=False), faults, 0, truth.sat, truth)
        correction_m, sigma_m = epoch.table.range_errors_m(truth.sat, directions(truth))
        for name in np.unique(truth.station):
            for system in (1, 3):
                if (own := (truth.station == name) & (truth.sat // 100 == system) & np.isfinite(sigma_m)).any():
                    errors_m = np.array([true_m - correction_m, true_m])[:, own]
                    rows.append([*(errors_m - np.median(errors_m, 1)[:, None]), sigma_m[own]])
    return np.hstack(rows)


def figures(run):
    tally = PositionTally()
    tally.add(run.scores)
    return tally.describe()


def statuses(run, sat):
    return {one.gps_s: Status(one.table.status[one.table.sat == sat][0]) for one in run.epochs}


def with_records(sat, changed):
    """The orbits, with some fields of a satellite's records changed from the second one on."""
    orbits = simulated().orbits(START_S, END_S)
    rows = (orbits.kepler.sat == sat) & (orbits.kepler.toe_gps_s > START_S)
    columns = {
        name: np.where(rows, change(old := getattr(orbits.kepler, name)), old) for name, change in changed.items()
    }
    return replace(orbits, kepler=replace(orbits.kepler, **columns))


def test_the_corrections_remove_most_of_the_broadcast_error_and_bound_the_rest_from_the_first_epoch():
    error_m, plain_m, sigma_m = range_errors_m(settled().epochs[::5])
    assert len(error_m) > 250 and error_m.std() < 0.3 * plain_m.std()
    assert (abs(error_m) < 3.29 * sigma_m).all()
    assert np.median(np.sqrt(sigma_m**2 - FLOOR_M**2)) < 0.25 and FLOOR_M < 0.5
    error_m, _, sigma_m = range_errors_m(settling().epochs[::4])
    assert (abs(error_m) < 3.29 * sigma_m).all()
    assert np.diff([one.gps_s for one in settling().epochs + settled().epochs]).tolist() == [30] * 129


def test_the_worst_place_has_the_largest_sigma():
    epoch, truth = settled().epochs[-1], simulated().truth(END_S, END_S + 1)
    sigma_m = epoch.table.range_errors_m(truth.sat, directions(truth))[1]
    worst_m = epoch.table.sigma_m[epoch.table.sat.searchsorted(truth.sat).clip(max=len(epoch.table) - 1)]
    assert not (sigma_m > 1.02 * worst_m).any() and (worst_m > 1.05 * sigma_m).any()


def test_the_monitors_gain_and_stay_within_their_protection_levels():
    for monitor in figures(settled()):
        assert monitor["fixes"] == monitor["epochs"] == 50
        assert monitor["horizontal_95_m"] < 0.6 * monitor["plain_horizontal_95_m"]
        assert monitor["vertical_95_m"] < 1 < monitor["plain_vertical_95_m"]
    for monitor in figures(settling()) + figures(settled()):
        assert not monitor["beyond_protection"] and monitor["ranges_within_bound"] >= 0.99 * monitor["ranges"] > 300


def test_a_checkpoint_changes_nothing_and_neither_do_later_data_nor_precise_orbits():
    orbits = simulated().orbits(START_S, END_S + 7200)
    sat, gps_s = np.repeat(orbits.satellites, 24), np.tile(START_S + 300 * np.arange(-6.0, 18), len(orbits.satellites))
    precise = PreciseOrbits(sat, gps_s, orbits.positions_m(sat, gps_s) + 5, np.zeros(len(sat)))
    whole = SatelliteRun.of(batches(), SETTLED_S + 330, orbits=replace(orbits, precise=precise))
    parts = settling().epochs + settled().epochs[:11]
    assert [one.to_bytes() for one in whole.epochs] == [one.to_bytes() for one in parts]


def test_a_new_ephemeris_is_taken_two_minutes_after_it_is_sent_and_makes_no_jump():
    sat = highest_gps_satellite()
    orbits = with_records(sat, {"af0": lambda old: old + 1.5 / SPEED_OF_LIGHT_M_S, "crc": lambda old: old + 2})
    run, sent_s = SatelliteRun.of(batches(), END_S, resumed=settling(), orbits=orbits), START_S + 3540
    epochs = {one.gps_s: (one.table[one.table.sat == sat], one.ephemerides[one.table.sat == sat]) for one in run.epochs}
    (old, old_record), (new, new_record) = epochs[sent_s + 90], epochs[sent_s + 120]
    assert new_record.sent_gps_s == sent_s and new_record.iode != old_record.iode
    assert abs(new.clock_m - old.clock_m + 1.5) < 0.1
    jump_m = states_m(new_record, sent_s) + new.error_m - states_m(old_record, sent_s) - old.error_m
    assert abs(jump_m).max() < 0.1 and set(statuses(run, sat).values()) == {Status.OK}


def test_a_satellite_that_one_station_sees_is_not_monitored_and_a_run_without_broadcast_orbits_has_none():
    for epoch in settled().epochs:
        assert not (epoch.table.usable & (epoch.table.stations < 2)).any()
    lonely = [one.table[one.table.stations == 1] for one in settled().epochs]
    assert any(map(len, lonely)) and all(np.isnan(one.clock_m).all() for one in lonely)
    run = SatelliteRun.of(batches(), START_S + 1200, orbits=Orbits())
    assert not run.epochs and run.updates[-1].satellites is None and len(run.updates[-1].scores.fixes)


def test_protection_levels_and_availability_use_the_satellites_own_bounds():
    update, orbits = settled().updates[-1], simulated().orbits(START_S, END_S)
    table = update.satellites.table
    shares = []
    for satellites in (
        update.satellites,
        replace(update.satellites, table=replace(table, covariance_m2=1e3 * table.covariance_m2)),
    ):
        availability = Availability(orbit_clock_sigma_m=50)
        availability.add(update.grid, orbits, END_S, satellites)
        shares.append(availability.describe()["area_share"]["apv_1"])
    assert shares[0] > 0.2 > shares[1] and availability.describe()["orbit_clock"] == "estimated"
    assumed = Pipeline.restore(settling().checkpoint, SETTINGS.model_copy(update={"orbit_clock_sigma_m": 50.0}))
    assumed.use_orbits(orbits)
    assumed.use_markers(markers())
    for batch in batches():
        assumed.add(between(batch, SETTLED_S, SETTLED_S + 300))
    *_, first = assumed.advance(SETTLED_S + 300)
    assert (
        len(first.scores.fixes)
        and first.scores.fixes.vpl_m.tolist() == settled().updates[0].scores.fixes.vpl_m.tolist()
    )


@pytest.mark.parametrize(
    ("fault", "within_s"),
    [
        (lambda sat: SatelliteClockFault(sat, step_m=10, start_gps_s=FAULT_S), 20),
        (lambda sat: SatelliteClockFault(sat, ramp_m_s=0.01, start_gps_s=FAULT_S), 50),
        (lambda sat: SatelliteOrbitFault(sat, offset_m=(30, 30, 26.5), start_gps_s=FAULT_S), 20),
        (lambda sat: SatelliteOrbitFault(sat, velocity_m_s=(0.05, 0.05, 0.05), start_gps_s=FAULT_S), 110),
        (lambda sat: SatelliteOrbitFault(sat, velocity_m_s=(0.003, 0.003, 0.003), start_gps_s=FAULT_S), None),
        (lambda sat: SatelliteClockFault(sat, ramp_m_s=0.004, start_gps_s=FAULT_S), None),
    ],
    ids=["clock step", "clock ramp", "ephemeris error", "manoeuvre", "slow drift", "slow ramp"],
)
def test_a_faulty_satellite_is_excluded_or_corrected_before_it_misleads(fault, within_s):
    sat = highest_gps_satellite()
    run = SatelliteRun.of(batches(faults := (fault(sat),)), SETTLED_S + 900, resumed=settling())
    error_m, _, sigma_m = range_errors_m(run.epochs, faults)
    assert (abs(error_m) < 3.29 * sigma_m).all() and not any(one["beyond_protection"] for one in figures(run))
    later = {status for gps_s, status in statuses(run, sat).items() if gps_s >= FAULT_S + (within_s or 0)}
    assert later == {Status.DO_NOT_USE if within_s else Status.OK}
    assert [event.subject for event in run.events("satellite_alert")] == [f"G{sat % 100:02d}"] * bool(within_s)


def test_missed_epochs_and_a_long_outage_make_no_alert():
    def with_holes(batch):
        gps_s, rays = batch.rays.gps_s, batch.rays
        is_missed = (gps_s == SETTLED_S + 60) & (rays.sat == highest_gps_satellite())
        return replace(batch, rays=rays[~(is_missed | (abs(gps_s - SETTLED_S - 600) < 450))])

    run = SatelliteRun.of(list(map(with_holes, batches())), END_S, resumed=settling())
    usable = {one.gps_s - SETTLED_S: one.table.usable.sum() for one in run.epochs}
    assert not run.events("satellite_alert") and usable[180] == usable[1020] == 0 and usable[1140] > 12
    error_m, _, sigma_m = range_errors_m(run.epochs[-14:])
    assert (abs(error_m) < 3.29 * sigma_m).all()


def test_a_satellite_that_rises_with_a_wrong_clock_is_never_offered():
    sat = highest_gps_satellite()
    run = SatelliteRun.of(batches((SatelliteClockFault(sat, step_m=20),)), START_S + 900)
    assert Status.OK not in statuses(run, sat).values() and statuses(run, sat)[START_S + 900] == Status.DO_NOT_USE
    assert run.epochs[-1].table.usable.sum() > 12


@pytest.mark.parametrize(
    ("changed", "reason"),
    [({"m0": lambda old: old + 50 / 26.56e6}, "new ephemeris is far"), ({"healthy": np.logical_not}, "unhealthy")],
)
def test_a_bad_upload_is_do_not_use_from_when_it_is_sent(changed, reason):
    sat = highest_gps_satellite()
    run = SatelliteRun.of(batches(), END_S, resumed=settling(), orbits=with_records(sat, changed))
    for gps_s, status in statuses(run, sat).items():
        assert status == (Status.DO_NOT_USE if gps_s >= START_S + 3540 else Status.OK)
    (event,) = run.events("satellite_alert")
    assert reason in event.message


def test_a_step_between_epochs_is_seen_in_the_next_second_and_a_calm_sky_sends_nothing():
    sat, pipeline = highest_gps_satellite(), Pipeline.restore(settling().checkpoint, SETTINGS)
    source = simulated([SatelliteClockFault(sat, step_m=1, start_gps_s=SETTLED_S + 12)], REFERENCES)
    pipeline.use_orbits(orbits := source.orbits(START_S, END_S))
    trackers = {one.name: TecTracker(one) for one in REFERENCES}
    for recording in source.recordings(START_S + 1, SETTLED_S + 1):
        trackers[recording.station.name].track(recording.observations, orbits)
    source.interval_s, sent = 1.0, []
    for gps_s in SETTLED_S + np.arange(1, 13):
        for recording in source.recordings(gps_s, gps_s + 1):
            trackers[recording.station.name].track(recording.observations, orbits)
        sent.append([batch for tracker in trackers.values() if (batch := tracker.interim(orbits))])
        alert = pipeline.check_satellites(sent[-1], gps_s)
        assert bool(alert) == (gps_s == SETTLED_S + 12)
    assert sum(map(len, sent[:-1])) <= 2 and alert.id == (SETTLED_S, 1) and alert.since_gps_s == SETTLED_S + 12
    assert alert.table.sat[alert.table.status == Status.DO_NOT_USE].tolist() == [sat]


def test_a_wrong_marker_and_a_missing_one_are_named_and_spoil_nothing():
    run = SatelliteRun.of(batches(), END_S, surveyed=markers(BRAS=np.array([2.0, -2, 1]), RIOJ=None))
    assert [event.subject for event in run.events("marker_disagrees")] == ["BRAS"]
    assert [event.subject for event in run.events("marker_missing")] == ["RIOJ"]
    surveys = {one.station: one for one in run.updates[-1].surveys}
    assert np.linalg.norm(surveys["BRAS"].offset_enu_m) == pytest.approx(3, abs=0.3)
    for station in REFERENCES:
        assert np.linalg.norm(surveys[station.name].position_m - marker_m(station)) < 0.4
    error_m, _, sigma_m = range_errors_m(run.epochs[::4])
    assert (abs(error_m) < 3.29 * sigma_m).all()
    assert range_errors_m(run.epochs[-50::5])[0].std() < 1.3 * range_errors_m(settled().epochs[::5])[0].std()


def test_the_users_frame_is_that_of_the_markers_or_without_them_the_broadcast_one():
    drift_m = np.array([0.5, 0.6, -0.4])
    run = SatelliteRun.of(batches(), SETTLED_S, surveyed=markers(**{one.name: drift_m for one in simulated().stations}))
    assert not run.events("marker_disagrees") and run.epochs[-1].frame == "that of the surveyed markers"
    drifted_m, own_m = (one.scores.positions.error_m[-40:].mean(0) for one in (run, settling()))
    assert np.linalg.norm(drifted_m - own_m) < 0.15
    assert SatelliteRun.of(batches(), START_S + 600, surveyed=Markers()).epochs[-1].frame == BROADCAST_FRAME


def test_json_carries_all_of_the_corrections_and_other_json_is_refused():
    epoch = settled().epochs[-1]
    given = orjson.loads(orjson.dumps(satellites_to_json(epoch)))
    again = satellites_from_json(given)
    assert satellites_to_json(again) == given
    np.testing.assert_array_equal(states_m(again.ephemerides, END_S), states_m(epoch.ephemerides, END_S))
    usable = next(row for row in given["satellites"] if row["status"] == "ok")
    for name in ("satellite", "status", "stations", "orbit_m", "covariance_m2", "clock_m", "ephemeris"):
        for value in (None, "x", [[1], 2], {}):
            with pytest.raises(InputError, match="not satellite"):
                satellites_from_json(given | {"satellites": [usable | {name: value}]})
