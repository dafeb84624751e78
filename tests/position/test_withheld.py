import pytest

from tests.support.withheld import position_errors_m

pytestmark = pytest.mark.long


@pytest.mark.parametrize(("station", "until"), [("CHPI", "2020-10-29T12:00:00"), ("ZIMJ", "2016-01-05T08:00:00")])
def test_rtklib_does_better_with_our_corrections_than_with_klobuchar(tmp_path, station, until):
    epochs, errors = position_errors_m(station, tmp_path, until, 120, ["Klobuchar", "maps.inx", "ionocast correct"])
    assert epochs > 170
    assert max(errors["maps.inx"][0], errors["ionocast correct"][0]) < errors["Klobuchar"][0]
