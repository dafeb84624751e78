import json
import random
import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionocast.errors import InputError
from ionocast.formats.grid_binary import grid_from_bytes, grid_to_bytes
from ionocast.formats.grid_json import grid_from_json, grid_to_json
from ionocast.formats.ntrip.caster import Mount
from ionocast.sbas.give import Degradation
from ionocast.user.interpolation import correct_rays
from ionocast.user.single_ray import correct_ray
from tests.support.updates import make_grid

POINTS = st.tuples(
    st.integers(0, 10), st.integers(-17, 17), st.integers(-36, 35), st.integers(0, 511), st.integers(0, 15)
)


def grid_of(points, **changes):
    band, row, column, delay_code, givei = np.array(points, np.int16).reshape(-1, 5).T
    columns = {"band": band, "lat_deg": 5 * row, "lon_deg": 5 * column, "delay_code": delay_code, "givei": givei}
    return replace(make_grid(), **columns, **changes)


def world_grid():
    chance = random.Random(2)
    places = [(row, column) for row in range(-17, 18) for column in range(-36, 36) if chance.random() < 0.9]
    points = [(0, *place, chance.choice([511, *range(30)]), chance.choice([15, 15, *range(15)])) for place in places]
    return grid_of(points, degradation=Degradation(0.2, 300, 1e-3))


WORLD = world_grid()


@given(st.lists(POINTS, max_size=30), st.floats(0, 1.023), st.booleans())
def test_both_forms_carry_every_value_that_a_receiver_may_use(points, step_m, root_sum_square):
    grid = grid_of(points, degradation=Degradation(step_m, 120, 1e-4, root_sum_square), revision=3, iodi=2)
    for decoded in (grid_from_bytes(grid_to_bytes(grid)), grid_from_json(json.loads(json.dumps(grid_to_json(grid))))):
        for name in (
            "sequence",
            "revision",
            "iodi",
            "gps_s",
            "band",
            "lat_deg",
            "lon_deg",
            "status",
            "delay_m",
            "give_m",
        ):
            np.testing.assert_array_equal(getattr(decoded, name), getattr(grid, name))
        assert decoded.degradation == grid.degradation


def test_the_binary_layout_is_the_documented_one():
    data = grid_to_bytes(grid_of([(3, -3, -10, 33, 5)], sequence=288, revision=1, iodi=2, gps_s=2.0**30))
    head = "49475244 01 02 0001 00000120 41d0000000000000 0001 0000000000000000 0000000000000000 012c 00"
    assert data[:-4] == bytes.fromhex(head) + int("00 0011 001111 0011010 000100001 0101".replace(" ", ""), 2).to_bytes(
        4
    )
    assert data[-4:] == zlib.crc32(data[:-4]).to_bytes(4)


def test_civil_times_are_18_seconds_behind():
    fields = grid_to_json(make_grid(1))  # 15:05:00 GPS time
    assert (fields["time"], fields["valid_until"]) == ("2024-03-20T15:04:42Z", "2024-03-20T15:14:42Z")


def test_damaged_grids_are_refused_or_safe_to_use():
    def use(read, data):
        try:
            grid = read(data)
        except InputError:
            return False
        return len(correct_rays(grid, grid.gps_s, -15, -50, 0, 90)) == 1

    chance, grid, outcomes = random.Random(1), grid_of([(3, -3, -10, 33, 5), (3, -2, -10, 511, 15)]), []
    for _ in range(1000):
        body = bytearray(sound := grid_to_bytes(grid))[:-4]
        body[chance.randrange(len(body))] ^= chance.randrange(1, 256)
        assert not use(grid_from_bytes, bytes(body) + sound[-4:])
        assert not use(grid_from_bytes, sound[: chance.randrange(len(sound))])
        outcomes.append(use(grid_from_bytes, bytes(body) + zlib.crc32(body).to_bytes(4)))
        fields = grid_to_json(grid)
        part = chance.choice([fields, fields["degradation"], *fields["igps"]])
        part[chance.choice(list(part))] = chance.choice([None, "x", [], {}, -1, 0, 1e300, float("nan"), 10**30])
        outcomes.append(use(grid_from_json, fields))
    assert set(outcomes) == {True, False}


@given(
    st.floats(-90, 90), st.floats(-180, 360), st.floats(0, 360), st.floats(0, 90), st.sampled_from([-1, 0, 450, 601])
)
def test_one_ray_alone_equals_the_same_ray_in_an_array(lat_deg, lon_deg, azimuth_deg, elevation_deg, age_s):
    ray = WORLD, WORLD.gps_s + age_s, lat_deg, lon_deg, azimuth_deg, elevation_deg, 1.2e9
    in_array = correct_rays(*ray)
    for name, value in correct_ray(*ray)._asdict().items():
        assert value == pytest.approx(getattr(in_array, name)[0], nan_ok=True, abs=1e-9)


def test_a_name_stays_one_field_of_the_source_table():
    record = Mount("A", "x;y\r\nENDSOURCETABLE\u2028é", "1005").record(needs_login=True)
    assert (record.split(";")[2], record.split(";")[15], record.count(";")) == ("x_y__ENDSOURCETABLE__", "B", 18)
