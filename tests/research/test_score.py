"""`ionocast score` against the independent scorer, and on tables that it must refuse."""

import csv
import gzip

import pytest

import ionocast
from ionocast.jobs.score import score
from tests.support import scoring
from tests.support.needs import run_ionocast, shared_data

HEADER = "gps_s,station,lat_deg,lon_deg,sat,arc,elevation_deg,azimuth_deg,stec_tecu\n"


@pytest.mark.slow
def test_it_agrees_with_the_independent_scorer_and_takes_the_table_of_tec(tmp_path):
    network, until = shared_data("networks/southamerica-2020-303"), "2020-10-29T01:00:00"
    orbits = network / "orbits/COD21294.EPH.Z"
    run = ionocast.process(network / "obs", orbits, tmp_path / "out", until=until)
    with gzip.open(network / "truth.csv.gz", "rt") as whole, gzip.open(tmp_path / "truth.csv.gz", "wt") as cut:
        cut.writelines([next(whole), *(line for line in whole if int(line[:10]) < 1287964800 + 3600)])
    for flags in ((), ("--relative",)):
        theirs = scoring.score(run.folder / "messages.ems", tmp_path, "--skip-hours", "0.25", *flags)
        theirs.setdefault("bounded_pct", theirs["dstec_bounded_pct"])
        ours = vars(
            score(run.folder, tmp_path / "truth.csv.gz", warm_up_hours=0.25, relative=bool(flags)).scores["grid"]
        )
        given = {name: value for name, value in ours.items() if value is not None}
        assert given == pytest.approx({name: theirs[name] for name in ours if name in theirs}, rel=0.01)

    ionocast.station_tec(next(network.glob("users/CHPI*")), orbits, until=until).save(tmp_path / "tec.csv")
    options = "--truth", tmp_path / "tec.csv", "--relative", "--only", "G", "--warm-up-hours", 0.25
    printed = run_ionocast("score", run.folder, *options, "--klobuchar", network / "orbits/brdc3030.20n.gz").stdout
    dstec_tecu = {row[1].strip(): float(row[4]) for row in list(csv.reader(printed.splitlines(), delimiter="|"))[2:]}
    assert list(dstec_tecu) == ["grid", "slant", "Klobuchar"] and 0 < dstec_tecu["slant"] < 10


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ("", {}, "it has no rays"),
        ("1e9,A,0,0,X01,1,45,0,10\n", {}, "column sat: 'X01' is not a satellite"),
        ("1e9,A,0,0,G01,1,45,0,nan\n", {}, "line 2: stec_tecu is 'nan'"),
        ("1e9,A,0,0,G01,1,45,0,10\n", {}, "no ray is left after the warm-up"),
        ("1e9,A,0,0,G01,1,45,0,10\n", {"only": "e,G02", "warm_up_hours": 0}, "among those satellites"),
        ("1e9,A,0,0,G01,1,45,0,10\n", {"only": "GPS"}, "'GPS' is not a satellite"),
    ],
)
def test_a_table_of_no_use_is_refused_with_the_cause(tmp_path, rows, options, cause):
    (tmp_path / "truth.csv").write_text(HEADER + rows)
    with pytest.raises(ionocast.InputError, match=cause):
        score(tmp_path, tmp_path / "truth.csv", **options)


def test_satellites_can_be_withheld_from_a_run(tmp_path):
    network = shared_data("networks/iberia-2008-148")
    inputs, until = (network / "obs", network / "orbits", tmp_path), "2008-05-27T00:10:00"
    whole = ionocast.read_biases(ionocast.process(*inputs, until=until).folder / "biases.bia")
    less = ionocast.read_biases(ionocast.process(*inputs, until=until, without="R, g3,G06").folder / "biases.bia")
    assert set(whole.sat) - set(less.sat) == {103, 106}
    with pytest.raises(ionocast.InputError, match="no station gives any slant TEC"):
        ionocast.process(*inputs, until=until, without="G")
