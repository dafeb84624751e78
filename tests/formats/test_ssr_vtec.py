"""VTEC messages, against recorded ones, pyrtcm and the model that they are fitted to."""

import itertools
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from pyrtcm import RTCMReader
from scipy.special import lpmv

from ionocast.files.orbits import read_orbits
from ionocast.formats.rtcm.frames import split_frames
from ionocast.formats.rtcm.vtec import IGS_MESSAGE, RTCM_MESSAGE, decode_vtec, encode_vtec, vtec_frame
from ionocast.gnss.geodesy import even_points_deg
from ionocast.offline import run, tracked_steps
from ionocast.pipeline import Pipeline
from ionocast.products import Update
from tests.support.grids import random_grid
from tests.support.needs import shared_data
from tests.support.updates import make_grid, make_update


def recorded(name):
    frames = split_frames(shared_data(f"formats/ssr-vtec/{name}").read_bytes())
    return [
        (payload, message) for _, payload in frames.messages(frames.numbers > 0) if (message := decode_vtec(payload))
    ]


def layer_of(update):
    return decode_vtec(vtec_frame(update)[3:-3]).layers[0]


@pytest.mark.parametrize(
    ("name", "weeks_s", "mean_tecu", "size"),
    [
        ("clk.rtcm", [171_720, 171_780, 171_840, 171_900], 7.06, 349),
        ("pygpsdata-1240-1264.log", [340_200], 33.28, 349),
        ("pygpsdata-NTRIP-4076.log", [30_300], 35.36, 351),
    ],
)
def test_recorded_messages_decode_and_encode_again(name, weeks_s, mean_tecu, size):
    assert [message.week_s for _, message in recorded(name)] == weeks_s
    for payload, message in recorded(name):
        (layer,) = message.layers
        assert (layer.height_m, layer.degree, layer.order, len(payload)) == (450e3, 12, 12, size)
        assert layer.coefficients_tecu[0] == pytest.approx(mean_tecu)
        again = encode_vtec(message, IGS_MESSAGE if size == 351 else RTCM_MESSAGE)[3:-3]
        assert again[9:] == payload[9:]  # what comes before names the provider and the version


def test_a_recorded_message_gives_its_check_values():
    (layer,) = recorded("pygpsdata-1240-1264.log")[0][1].layers
    expected_tecu, lon_deg = [93.0, 83.8, 56.6, 49.9, 23.5, 11.9, 44.6, 80.3], np.arange(0.0, 360, 45)
    assert layer.vtec_tecu(np.zeros(8), lon_deg, 14 * 3600) == pytest.approx(expected_tecu, abs=0.051)
    assert layer.vtec_tecu(np.zeros(8), lon_deg + 90, 8 * 3600) == pytest.approx(expected_tecu, abs=0.051)
    assert (replace(layer, coefficients_tecu=-layer.coefficients_tecu).vtec_tecu(np.zeros(8), lon_deg, 0) == 0).all()


def test_pyrtcm_reads_the_header_of_our_1264_and_the_rest_is_that_of_4076_201():
    """pyrtcm 1.2 stops after the header of any 1264 with one layer, recorded ones too."""
    rtcm, igs = (vtec_frame(make_update(), number) for number in (RTCM_MESSAGE, IGS_MESSAGE))
    parsed = RTCMReader.parse(rtcm)
    assert (parsed.identity, parsed.DF385, parsed.DF391, parsed.DF472) == ("1264", 313_500, 9, 0)
    assert pytest.approx(1.8 / 3.29 / 0.162372, abs=0.05) == parsed.DF478
    rtcm_bits, igs_bits = (np.unpackbits(np.frombuffer(frame[3:-3], np.uint8)).tolist() for frame in (rtcm, igs))
    assert (len(rtcm_bits), len(igs_bits)) == (8 * 523, 8 * 525)
    assert rtcm_bits[12:] == igs_bits[23:-5]


def test_pyrtcm_and_scipy_find_our_model_in_our_4076_201():
    update = make_update()
    parsed = RTCMReader.parse(vtec_frame(update))
    assert (parsed.identity, parsed.IDF003, parsed.IDF004, parsed.IDF036_01) == ("4076_201", 313_500, 9, 450)
    lat_deg, lon_deg = np.random.default_rng(0).uniform((-45, -85), (20, -30), (100, 2)).T
    shifted = np.radians(lon_deg) + (update.grid.gps_s % 86_400 - 50_400) * np.pi / 43_200
    vtec_tecu = 0
    for name, wave, lowest in zip(("IDF039", "IDF040"), (np.cos, np.sin), (0, 1), strict=True):
        terms = [(degree, order) for order in range(lowest, 16) for degree in range(order, 16)]
        for count, (n, m) in enumerate(terms, 1):
            norm = math.sqrt((2 if m else 1) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m))
            legendre = (-1) ** m * norm * lpmv(m, n, np.sin(np.radians(lat_deg)))
            vtec_tecu += getattr(parsed, f"{name}_01_{count:02d}") * wave(m * shifted) * legendre
    assert np.sqrt(np.mean((vtec_tecu - update.model.vtec_tecu(lat_deg, lon_deg)) ** 2)) < 0.2


def test_messages_reproduce_the_model_of_a_simulated_quiet_evening_and_are_tame_outside():
    folder = shared_data("networks/simulated-quiet")
    orbits = read_orbits([folder / "orbits"])
    steps = tracked_steps(sorted((folder / "obs").iterdir())[::3], orbits, orbits.precise.gps_s.min() + 2 * 3600)
    updates = [product for product in run(Pipeline(), steps) if isinstance(product, Update)]
    assert len(updates) > 23
    for update in updates[3:]:
        grid, layer = update.grid, layer_of(update)
        inside_deg = 1.0 * grid.lat_deg[grid.usable] + 1, 1.0 * grid.lon_deg[grid.usable] + 1
        model_tecu = np.maximum(update.model.vtec_tecu(*inside_deg), 0)
        assert np.sqrt(np.mean((layer.vtec_tecu(*inside_deg, grid.gps_s) - model_tecu) ** 2)) < 0.5
        assert layer.vtec_tecu(*even_points_deg(3.0), grid.gps_s).max() < 1.5 * model_tecu.max()


@pytest.mark.parametrize(("scale", "reach_deg"), list(itertools.product((0.1, 1, 6), (1, 10, 200))))
def test_any_area_and_level_stays_within_range(scale, reach_deg):
    update = make_update(grid=random_grid(lambda lat, lon: (abs(lat) < reach_deg) & (abs(lon) < reach_deg)))
    update = replace(update, model=replace(update.model, coefficients_tecu=scale * update.model.coefficients_tecu))
    layer, inside_deg = layer_of(update), (1.0 * update.grid.lat_deg, 1.0 * update.grid.lon_deg)
    model_tecu = update.model.vtec_tecu(*inside_deg)
    assert layer.vtec_tecu(*inside_deg, update.grid.gps_s) == pytest.approx(model_tecu, abs=0.06 * model_tecu.max())
    everywhere_tecu = layer.vtec_tecu(*even_points_deg(3.0), update.grid.gps_s)
    assert 0.5 * model_tecu.min() < everywhere_tecu.min() <= everywhere_tecu.max() < 1.5 * model_tecu.max()


def test_no_message_is_sent_when_no_point_is_usable():
    assert vtec_frame(make_update(grid=make_grid(givei=15))) == b""


def test_the_invalid_marker_and_damage():
    payload, random = vtec_frame(make_update(), RTCM_MESSAGE)[3:-3], np.random.default_rng(0)
    assert np.isnan(decode_vtec(payload[:11] + b"\x80\0" + payload[13:]).layers[0].coefficients_tecu[0])
    with pytest.raises(ValueError, match="shorter than its fields"):
        decode_vtec(payload[:-1])
    for size in random.integers(0, 1000, 300):
        with suppress(ValueError):
            decode_vtec(payload[:2] + random.bytes(size))
