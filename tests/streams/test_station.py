"""One station's way from bytes to rays, with the wall clock in the test's hands."""

import csv
from types import SimpleNamespace

import numpy as np
import pytest

from ionocast.config.ingest import StationSettings
from ionocast.formats.rtcm.encoder import StationEncoder
from ionocast.formats.rtcm.frames import framed
from ionocast.gnss.satellites import satellite_name
from ionocast.tec.rays import Rays
from ionocast.tec.tracker import TecTracker
from ionocast_workers.ingest import station
from ionocast_workers.ingest.station import StationStream
from tests.support.needs import run_ionocast
from tests.support.rtcm import capture, decoded, number_of, payloads_of, stream_of

NAME = "week-rollover-STR17.rtcm3"


@pytest.fixture(scope="module")
def whole():
    return decoded(NAME)


@pytest.fixture
def wall(monkeypatch):
    clock = SimpleNamespace(now_s=0.0, monotonic=lambda: clock.now_s)
    monkeypatch.setattr(station, "time", clock)
    return clock


def new_feed(**settings):
    return StationStream(StationSettings(name="A", url="tcp://127.0.0.1:1", **settings), {})


def rays_live(feed, wall, orbits, seconds):
    """The rays that come out as each second's bytes go in. None may be a second late."""
    found = []
    for gps_s, data in seconds:
        wall.now_s += 1
        feed.take(data)
        feed.decode(gps_s + 0.5, orbits)
        if tracked := feed.track(orbits):
            assert set(tracked.batch.rays.gps_s) <= {gps_s}
            found.append(tracked.batch.rays)
    return Rays.concatenate(found)


def encoded_seconds(recording, first, count):
    encoder, observed = StationEncoder(recording.station), recording.observations
    times_s = np.unique(observed.gps_s)[first : first + count]
    return [(gps_s, encoder.encode(observed[observed.gps_s == gps_s])) for gps_s in times_s]


def test_a_live_stream_gives_the_rays_of_its_recording_at_once(whole, wall):
    pieces = [b""]
    for payload in payloads_of(stream_of(NAME)):
        pieces[-1] += framed(payload)
        pieces += [b""] * (number_of(payload) == 1127)
    recording = whole.recording
    feed = new_feed(position_m=recording.station.position_m.tolist())
    live = rays_live(feed, wall, whole.orbits, enumerate(pieces, int(recording.observations.gps_s[0])))
    offline = TecTracker(recording.station).track(recording.observations, whole.orbits).rays
    assert len(live) == len(offline) > 700
    np.testing.assert_allclose(live.stec_tecu, offline.stec_tecu, rtol=0, atol=1e-6)


def test_a_slip_between_thinned_epochs_ends_the_arc(whole, wall):
    def arcs(recording):
        rays = rays_live(new_feed(), wall, whole.orbits, encoded_seconds(recording, 0, 140))
        return {sat: len(set(rays.arc[rays.sat == sat])) for sat in rays.sat[rays.elevation_deg > 30]}

    calm, slipped = arcs(whole.recording), decoded(NAME).recording
    sat, observed = min(calm), slipped.observations
    # It is undone 10 s later, so the thinned epochs alone would show nothing.
    during = abs(observed.gps_s - (observed.gps_s[0] + 85)) < 5
    observed.phase_cycles[during & (observed.sat == sat) & (observed.signal // 100 == 1)] += 3
    assert calm[sat] == 1 and arcs(slipped) == calm | {sat: 2}


def test_an_unfinished_epoch_times_out_though_other_messages_keep_coming(whole, wall):
    ((gps_s, data),) = encoded_seconds(whole.recording, 12, 1)
    unfinished, chatter = b"".join(map(framed, payloads_of(data)[:-1])), framed(b"\xfa\x00")
    seconds = [(gps_s, unfinished), *[(gps_s, chatter)] * 3]
    assert not len(rays_live(new_feed(), wall, whole.orbits, seconds[:2]))
    assert len(rays_live(new_feed(), wall, whole.orbits, seconds)) > 15


def test_an_ephemerides_stream_gives_orbits_and_no_rays(whole, wall):
    feed, gps_s = new_feed(role="ephemerides"), whole.recording.observations.gps_s[0]
    assert not len(rays_live(feed, wall, whole.orbits, [(gps_s, stream_of(NAME))]))
    assert feed.decoder.take_orbits().satellites.tolist() == whole.orbits.satellites.tolist()


def test_a_recording_serves_as_observations_and_as_orbits(whole, tmp_path):
    run_ionocast("tec", capture(NAME), "--orbits", capture(NAME), "--out", tmp_path / "tec.csv")
    rows = list(csv.DictReader((tmp_path / "tec.csv").read_text().splitlines()))
    highest = [row for row in rows if row["sat"] == "G14"]
    assert len(highest) == 38 and np.mean([float(row["elevation_deg"]) for row in highest]) == pytest.approx(65, abs=1)
    assert {row["sat"] for row in rows} <= set(map(satellite_name, whole.orbits.satellites))
