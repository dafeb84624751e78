from dataclasses import replace

import numpy as np
import pytest

from ionocast.files.reading import read_observations
from ionocast.formats.nmea import read_epochs
from ionocast.formats.rinex.navigation_writer import navigation_file
from ionocast.formats.rinex.observation_writer import observation_file
from ionocast.formats.sbas.logs import ems_text, stamped_messages
from ionocast.gnss.observations import Recording
from ionocast.simulation.errors import NO_ERRORS
from ionocast.simulation.generator import Generator
from ionocast.simulation.ionosphere import NoIonosphere
from ionocast.user.single_frequency import remove_ionosphere
from tests.support.fixes import USER, GridIonosphere, nmea_log, simulated_fixes
from tests.support.needs import run_ionocast
from tests.support.service import running_service
from tests.support.updates import make_alert, make_grid, make_update

pytestmark = pytest.mark.slow

GRID = make_grid()
SPAN = GRID.gps_s - 60, GRID.gps_s + 300
ANTENNA = {
    "ANTENNA: DELTA H/E/N": "        1.2340        0.0000        0.0000",
    "ANT # / TYPE": "7                   TRM57971.00     NONE",
}
DELAYED, CLEAN = (Generator([USER], sky, errors=NO_ERRORS) for sky in (GridIonosphere(GRID), NoIonosphere()))


@pytest.fixture
def folder(tmp_path):
    recording = DELAYED.recordings(*SPAN)[0]
    elsewhere = replace(USER, position_m=-USER.position_m)
    (tmp_path / "user.rnx").write_bytes(
        b"".join(observation_file(replace(recording, station=elsewhere), 30, "", ANTENNA))
    )
    (tmp_path / "nav.rnx").write_bytes(navigation_file(DELAYED.orbits(*SPAN), SPAN[0], ""))
    (tmp_path / "user.nmea").write_bytes(b"".join(nmea_log(simulated_fixes(GRID, klobuchar=True)[2])))
    (tmp_path / "grid.ems").write_text(ems_text(stamped_messages(GRID)))
    (tmp_path / "old.ems").write_text(ems_text(stamped_messages(make_grid(gps_s=GRID.gps_s - 900))))
    return tmp_path


def correct(folder, name, source, *options, out="out", check=True):
    return run_ionocast(
        "correct", name, "--orbits", "nav.rnx", "--from", source, "--out", out, *options, cwd=folder, check=check
    )


def test_code_and_phase_become_those_of_a_vacuum_whatever_the_header_says(folder):
    result = correct(folder, "user.rnx", "grid.ems")
    assert "observations are left out" in result.stderr and "no_grid" in result.stderr
    written, expected = (
        read_observations(folder / "out").observations,
        CLEAN.recordings(GRID.gps_s, SPAN[1])[0].observations[::2],
    )
    np.testing.assert_array_equal(written.sat, expected.sat)
    np.testing.assert_array_equal(written.signal, expected.signal)
    np.testing.assert_allclose(written.code_m, expected.code_m, rtol=0, atol=0.002)
    np.testing.assert_allclose(written.phase_cycles, expected.phase_cycles, rtol=0, atol=0.01)
    assert all(f"{text:60}{label}" in (folder / "out").read_text() for label, text in ANTENNA.items())


def test_a_service_gives_what_its_messages_give(folder):
    correct(folder, "user.rnx", "grid.ems")
    with running_service(folder, api_keys=["sixteen-characters"]) as service:
        service.publish(make_update(grid=GRID), make_update(2))
        correct(folder, "user.rnx", service.url, "--key", "sixteen-characters", out="served")
        assert "401" in correct(folder, "user.rnx", service.url, check=False).stderr
    assert (folder / "served").read_bytes() == (folder / "out").read_bytes()


def test_an_nmea_log_is_moved_to_the_true_height_even_if_saved_as_utf_16(folder):
    (folder / "user.nmea").write_text((folder / "user.nmea").read_text(), "utf-16")
    correct(folder, "user.nmea", "grid.ems", "--klobuchar-applied")
    heights_m = [epoch.all("GGA")[0].alt + 20 for epoch in read_epochs((folder / "out").read_bytes().splitlines())]
    np.testing.assert_allclose(heights_m, np.full(10, 400), atol=0.04)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["user.rnx", "old.ems"], "none of its observations"),
        (["user.nmea", "old.ems", "--klobuchar-applied"], "10 no_grid"),
        (["user.nmea", "grid.ems"], "give --klobuchar-applied"),
        (["nav.rnx", "grid.ems"], "holds no RINEX observations"),
    ],
)
def test_a_failure_names_its_cause_and_keeps_the_earlier_output(folder, arguments, cause):
    (folder / "out").write_text("earlier")
    result = correct(folder, *arguments, check=False)
    assert result.returncode and cause in result.stderr
    assert (folder / "out").read_text() == "earlier" and not list(folder.glob(".*"))


def test_a_loss_of_lock_in_a_row_that_is_left_out_is_not_lost():
    observed = DELAYED.recordings(GRID.gps_s, GRID.gps_s + 120)[0].observations[::2]
    slipped = replace(observed, lost_lock=(observed.gps_s == GRID.gps_s + 30) & (observed.sat == observed.sat[0]))
    corrected, _ = remove_ionosphere(
        Recording(USER, slipped),
        DELAYED.orbits(*SPAN),
        lambda gps_s: None if gps_s == GRID.gps_s + 30 else GRID,
        extrapolate=False,
    )
    flagged = corrected[corrected.lost_lock]
    assert (flagged.gps_s.tolist(), flagged.sat.tolist()) == ([GRID.gps_s + 60], [observed.sat[0]])


def test_rays_beyond_the_monitored_area_are_extrapolated_only_on_request_near_it_and_never_past_do_not_use():
    recording, clean = (one.recordings(GRID.gps_s, GRID.gps_s + 1)[0] for one in (DELAYED, CLEAN))
    recording, total = Recording(USER, recording.observations[::2]), len(clean.observations) // 2

    def corrected(grid, extrapolate=True):
        return remove_ionosphere(recording, DELAYED.orbits(*SPAN), lambda _: grid, extrapolate=extrapolate)

    western = replace(GRID, givei=np.where(GRID.lon_deg > -55, 15, GRID.givei))
    observations, outcomes = corrected(western)
    assert outcomes["extrapolated"] >= 5 and outcomes["ok"] == len(corrected(western, False)[0]) < len(observations)
    expected = clean.observations[::2][np.isin(clean.observations.sat[::2], observations.sat)]
    assert 0.01 < abs(observations.code_m - expected.code_m).max() < 1
    assert corrected(replace(GRID, givei=np.where(GRID.lon_deg > -85, 15, GRID.givei)))[1] == {"not_monitored": total}
    forbidden = make_alert(western, points=np.flatnonzero(GRID.lon_deg == -55), do_not_use=True).grid
    assert corrected(forbidden)[1]["extrapolated"] == 0
