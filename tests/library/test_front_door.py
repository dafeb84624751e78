import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest

import ionocast
from ionocast.gnss.time import to_iso
from tests.support.needs import run_ionocast, shared_data

UNTIL = "2008-05-27T01:00"


@pytest.fixture(scope="module")
def inputs():
    return [str(shared_data("networks/iberia-2008-148") / name) for name in ("obs", "orbits")]


@pytest.fixture(scope="module")
def run(inputs, tmp_path_factory):
    return ionocast.process(*inputs, str(tmp_path_factory.mktemp("run")), until=UNTIL)


def test_importing_loads_no_large_package():
    program = "import sys, ionocast; print(ionocast.__version__, *sys.modules)"
    told, *modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert told == version("ionocast")
    assert not {"numpy", "numba", "scipy", "pydantic", "redis", "pandas"} & set(modules)


def test_every_name_is_there_and_every_job_shows_a_use():
    assert set(ionocast.__all__) <= set(dir(ionocast))
    for name in set(ionocast.__all__) - {"__version__", "InputError", "IonocastError", "Outcome", "satellite_name"}:
        assert f"ionocast.{name}(" in getattr(ionocast, name).__doc__
    assert not hasattr(ionocast, "no_such_name")


def test_process_writes_what_the_command_does(run, inputs, tmp_path):
    run_ionocast("process", inputs[0], "--orbits", inputs[1], "--until", UNTIL, "--out", tmp_path)
    assert (run.folder / "messages.ems").read_bytes() == (tmp_path / "messages.ems").read_bytes()
    assert run.updates == run.report()["updates"] == 13
    assert len(run.stations) == 4


def test_rays_in_any_order_get_the_grid_of_their_own_time(run):
    end_s = ionocast.read_ionex(f"{run.folder}/maps.inx").gps_s[-1]
    times_s = end_s + np.array([10, -1500, 5000, 10, -90_000])
    rays = ionocast.correct_rays(str(run.folder), times_s, 40, -4, 0, [90, 90, 90, 20, 90])
    ok, expired = ionocast.Outcome.OK, ionocast.Outcome.EXPIRED
    assert rays.outcome.tolist() == [ok, ok, expired, ok, expired]
    for row in (0, 1):
        grid = ionocast.read_grids(run)(times_s[row])
        overhead_m = grid.to_xarray().delay_m.interp(lat_deg=40, lon_deg=-4).item()
        assert rays.slant_delay_m[row] == pytest.approx(overhead_m)
        assert ionocast.correct_rays(grid, to_iso(times_s[row]), 40, -4, 0, 90).slant_delay_m == pytest.approx(
            overhead_m
        )
    assert not len(ionocast.correct_rays(run, [], [], [], [], []))


def test_tables_go_to_pandas_and_maps_to_xarray(run, inputs):
    maps = ionocast.read_ionex(f"{run.folder}/maps.inx")
    value_tecu = maps.to_xarray().vtec_tecu.sel(time=UNTIL, lat_deg=40, lon_deg=-5).item()
    assert value_tecu == maps.vtec_tecu(maps.gps_s[-1], 40, -5) > 0
    biases = ionocast.read_biases(f"{run.folder}/biases.bia")
    assert biases.to_pandas().bias_ns.tolist() == biases.bias_ns.tolist() != []
    recording = ionocast.read_observations(str(min(shared_data("networks/iberia-2008-148/obs").iterdir())))
    frame = recording.observations.to_pandas()
    assert (len(frame), str(frame.time[0])) == (len(recording.observations), "2008-05-27 00:00:00")
    assert "G05" in map(ionocast.satellite_name, ionocast.read_orbits(inputs[1]).satellites)


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ionocast.IonocastError, match=r"needs pandas.*ionocast\[tables\]"):
        ionocast.read_biases(run.folder / "biases.bia").to_pandas()


@pytest.mark.long
def test_compare_takes_one_name_as_text(run, inputs):
    result = ionocast.compare(*inputs, run.stations[0].lower(), until="2008-05-27T12:00")
    table = result.to_pandas()
    assert result.monitors == run.stations[:1]
    assert table.dstec_rms_tecu["default"] < table.dstec_rms_tecu["none"] / 2


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ionocast.read_ionex("file"), "file: No such file"),
        (lambda: ionocast.read_orbits("folder"), "folder: there is no such file"),
        (lambda: ionocast.station_tec("a", "b", until="noon"), "until: 'noon' is not"),
        (lambda: ionocast.process("a", "b", "c", date="1/2/2024"), "date: '1/2/2024' is not"),
        (lambda: ionocast.correct_rays(lambda _: None, 0, [1, 2], [1, 2, 3], 0, 45), "one row"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ionocast.InputError, match=cause):
        call()
