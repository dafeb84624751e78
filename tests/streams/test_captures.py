"""Recordings of real receivers, against pyrtcm and RTKLIB."""

import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from ionocast.files.orbits import read_orbits
from ionocast.files.reading import read_observations
from ionocast.files.summary import summarise
from ionocast.formats.rtcm.decoder import StreamDecoder
from ionocast.formats.rtcm.recording import NoDateError
from ionocast.gnss.observations import Observations
from ionocast.gnss.satellites import System
from ionocast.gnss.time import BEIDOU_LAG_S, DAY_S, WEEK_S, from_calendar
from tests.support.needs import run_ionocast
from tests.support.rtcm import (
    CAPTURES,
    assert_equals_pyrtcm,
    capture,
    common_rows,
    convbin,
    decoded,
    observation_payloads,
    payloads_of,
    stream_of,
)

GMSD, STR17, STR24 = "GMSD7_20121014.rtcm3", "week-rollover-STR17.rtcm3", "week-rollover-STR24.rtcm3"
# Epochs, the last of them, and cells as pyrtcm counts them
CONTENTS = {
    GMSD: (257, "2012-10-14T00:04:00", 19_558),
    "beidou_invalid_fine_pseudorange.rtcm": (1, "2020-01-02T18:29:46", 27),
    "glo_day_rollover.rtcm": (7, "2017-07-28T21:43:17", 238),
    "javad.rtcm": (28, "2018-01-02T19:36:18", 3028),
    "mixed-msm-legacy.rtcm": (34, "2018-01-04T09:04:30", 4342),
    "ntrip_chunked.bin": (11, "2024-08-24T07:43:56", 1537),
    "pygpsdata-NTRIP-USCL00CHL0.log": (1, "2024-03-13T16:35:45", 300),
    "pygpsdata-rtcm3.log": (158, "2022-02-08T08:44:54", 7686),
    "testglo.rtcm3": (186, "2009-12-18T23:10:05", 5920),
    "trimble.rtcm": (153, "2017-12-29T20:13:44", 7137),
    STR17: (1126, "2018-07-15T00:09:03", 174_824),
    STR24: (1134, "2018-07-15T00:09:02", 157_004),
}
DATELESS = ["beidou_invalid_fine_pseudorange.rtcm", "javad.rtcm", "mixed-msm-legacy.rtcm", "pygpsdata-rtcm3.log"]
WITH_EPHEMERIDES = [GMSD, "RTCM3EPH01.dat", "eph.rtcm", "ntrip_chunked.bin", "testglo.rtcm3", STR24]


@pytest.mark.parametrize("name", CONTENTS)
def test_cells_equal_those_of_pyrtcm(name):
    """The two long captures are sampled here, and compared whole by benchmarks.rtcm."""
    payloads = observation_payloads(stream_of(name))
    if name in (STR17, STR24):
        assert assert_equals_pyrtcm(payloads[::29]) > 5000
    else:
        assert assert_equals_pyrtcm(payloads) == CONTENTS[name][2]


@pytest.mark.parametrize("name", CONTENTS)
def test_a_summary_counts_every_cell_and_each_epoch_once(name):
    summary = summarise(capture(name), CAPTURES[name] if name in DATELESS else None)
    assert (summary["epochs"], summary["last"], summary["cells"]) == CONTENTS[name]
    assert summary["malformed_messages"] == 0


def test_inspect_keeps_time_across_the_turn_of_a_week():
    summary = json.loads(run_ionocast("inspect", capture(STR17), "--json").stdout)
    assert (summary["first"], summary["last"]) == ("2018-07-14T23:50:18", "2018-07-15T00:09:03")
    assert summary["receiver"] == "SEPT POLARX5 5.1.0"


@pytest.mark.parametrize("name", DATELESS)
def test_a_recording_with_no_week_asks_for_the_date(name):
    with pytest.raises(NoDateError, match=f"{name}.*--date"):
        summarise(capture(name))


@pytest.mark.parametrize("name", [GMSD, STR17])
def test_every_system_is_in_every_epoch_whatever_its_receiver_makes_of_beidou_time(name):
    """One tags BeiDou in GPS time. The other lets the tag go below zero for the first 14 s of the week."""
    observations = decoded(name).recording.observations
    epochs_s = np.unique(observations.gps_s)
    assert set(np.diff(epochs_s)) == {1}
    for system in (System.GPS, System.GLONASS, System.BEIDOU, System.QZSS):
        assert np.array_equal(np.unique(observations.gps_s[observations.sat // 100 == system]), epochs_s)


@pytest.mark.parametrize("name", CONTENTS)
def test_observations_agree_with_convbin(name, tmp_path):
    ours = decoded(name).recording.observations
    theirs = read_observations(convbin(stream_of(name), CAPTURES[name], tmp_path)[0]).observations
    theirs = theirs[theirs.sat // 100 != System.SBAS]  # we drop those of 1004 with the rest of it, where MSM is there
    if name == GMSD:  # it takes BeiDou 14 s ahead, and loses the other systems
        theirs = replace(theirs, gps_s=theirs.gps_s - BEIDOU_LAG_S)
    if "USCL" in name:  # the same for G31, which only 1004 has
        theirs = theirs[theirs.sat != 131]
    if name == STR17:  # it gains a week at each BeiDou tag below zero
        theirs = replace(theirs, gps_s=ours.gps_s[0] + (theirs.gps_s - ours.gps_s[0]) % WEEK_S)
        theirs = theirs[theirs.gps_s <= ours.gps_s[-1]]
    one, other = common_rows(ours, theirs)
    assert len(one) == len(theirs) > 0
    np.testing.assert_allclose(one.code_m, other.code_m, rtol=0, atol=6e-4)
    known = ~np.isnan(one.phase_cycles)
    np.testing.assert_allclose(one.phase_cycles[known], other.phase_cycles[known], rtol=0, atol=6e-4)
    # We wait for a GLONASS channel. It reads the file twice, and so knows them from the start.
    assert (one.sat[~known & ~np.isnan(other.phase_cycles)] // 100 == System.GLONASS).all()
    # It also flags the first phase of each signal, which begins an arc anyway.
    later = np.ones(known.sum(), bool)
    later[np.unique((1000 * one.sat.astype(int) + one.signal)[known], return_index=True)[1]] = False
    assert not (other.lost_lock & ~one.lost_lock)[known][later].any()
    assert (one.lost_lock & ~other.lost_lock).sum() <= 7


@pytest.mark.parametrize("name", WITH_EPHEMERIDES)
def test_ephemerides_give_the_orbits_and_clocks_of_convbins_navigation_file(name, tmp_path):
    ours, theirs = decoded(name).orbits, read_orbits([convbin(stream_of(name), CAPTURES[name], tmp_path)[1]])
    for one, other in ((ours.kepler, theirs.kepler), (ours.glonass, theirs.glonass)):
        one, other = (table[np.lexsort((table.healthy, table.toe_gps_s, table.sat))] for table in (one, other))
        for column in ("sat", "toe_gps_s", "healthy"):
            np.testing.assert_array_equal(getattr(one, column), getattr(other, column))
        errors = abs(one.states(one.toe_gps_s + 900) - other.states(one.toe_gps_s + 900))
        assert errors[:, :3].max() < 1e-3 and errors[:, 3].max() < 1e-13


@pytest.mark.parametrize("days_later", [1, 7, 28, 365, 7 * 1024])
def test_stale_ephemerides_are_not_moved_forward(days_later):
    fresh, decoder = decoded("RTCM3EPH01.dat").orbits, StreamDecoder("EPH")
    then_gps_s = float(np.median(fresh.glonass.toe_gps_s))
    now_gps_s, sat = then_gps_s + days_later * DAY_S, fresh.satellites
    assert np.isfinite(fresh.positions_m(sat, np.full(len(sat), then_gps_s))).mean() > 0.8
    decoder.feed(stream_of("RTCM3EPH01.dat"), now_gps_s)
    served = np.isfinite(decoder.take_orbits().positions_m(sat, np.full(len(sat), now_gps_s))[:, 0])
    # After 1,024 weeks nothing in a GPS or QZSS message shows its age, but the others count further.
    assert set(sat[served] // 100) == ({System.GPS, System.QZSS} if days_later == 7 * 1024 else set())


@pytest.mark.parametrize("name", [GMSD, "mixed-msm-legacy.rtcm", "pygpsdata-rtcm3.log", "testglo.rtcm3"])
def test_a_stream_decodes_alike_however_it_is_cut(name):
    data, whole = stream_of(name)[:60_000], StreamDecoder("A")
    near_gps_s = from_calendar(datetime.combine(CAPTURES[name], datetime.min.time())) + DAY_S / 2
    expected, decoder = whole.feed(data, near_gps_s, final=True), StreamDecoder("A")
    cuts = np.unique([0, *np.random.default_rng(1).integers(0, len(data), 400)])
    pieces = [decoder.feed(piece.tobytes(), near_gps_s) for piece in np.split(np.frombuffer(data, np.uint8), cuts)]
    found = Observations.concatenate([*pieces, decoder.feed(b"", near_gps_s, final=True)])
    found, expected = (one[one.sat // 100 != System.SBAS] for one in (found, expected))  # in 1004, until MSM comes
    for column, values in vars(expected).items():
        np.testing.assert_array_equal(getattr(found, column), values)
    assert decoder.counts["skipped_bytes"] == whole.counts["skipped_bytes"]


def test_nmea_and_ubx_between_frames_are_skipped_and_counted():
    counts = decoded("pygpsdata-rtcm3.log").counts
    assert (counts["frames"], counts["skipped_bytes"]) == (7 * 158, 299_117)


@pytest.mark.parametrize(("name", "frames"), [("ntrip_chunked.bin", 109), ("RTCM3EPH01.dat", 470)])
def test_recorded_chunks_are_joined(name, frames):
    assert len(payloads_of(capture(name).read_bytes())) < frames / 5
    assert decoded(name).counts["frames"] == frames
