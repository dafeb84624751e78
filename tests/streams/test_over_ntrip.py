import pytest

from tests.support.over_ntrip import scores_both_ways

pytestmark = pytest.mark.long


def test_a_real_network_scores_over_ntrip_as_it_does_from_rinex(tmp_path):
    """benchmarks.over_ntrip does the whole day."""
    rinex, ntrip = scores_both_ways("southamerica-2020-303", tmp_path, until="2020-10-29T01:30:00", skip_hours=0.5)
    assert rinex["served_pct"] > 95
    assert rinex["bounded_pct"] == ntrip["bounded_pct"] == 100
    assert ntrip == pytest.approx(rinex, rel=0.05)
