"""Real observation files, against RTKLIB's reading of them."""

import numpy as np
import pyrtklib as rtk
import pytest

from ionocast.errors import InputError
from ionocast.files.opening import open_file
from ionocast.files.reading import read_observations
from ionocast.formats.content import FileKind
from ionocast.gnss.satellites import satellite_name
from ionocast.gnss.signals import signal_name
from tests.support.needs import shared_data
from tests.support.positioning import unpacked
from tests.support.rtklib_calls import gps_seconds, read_rinex

# The counts are those that the files' providers state.
EPOCHS = {
    "07590920.05o": 120,
    "14601736.18o": 3,
    "ACOR00ESP_R_20213550000_01D_30S_MO.crx": 25,
    "ACOR00ESP_R_20213550000_01D_30S_MO.rnx": 25,
    "KMS300DNK_R_20221591000_01H_30S_MO.crx": 19,
    "KOSG0010.95D": 3,
    "ab430140.18o.zip": 9,
    "ac660270.18o.Z": 23,
    "delf0010.21d": 105,
    "delf0010.21o": 105,
    "gps.23O.gz": 216,
    "no-approx-positionV2.16o": 1,
}


def test_every_file_is_read_or_refused_with_its_cause():
    others = [path for path in shared_data("formats/rinex").iterdir() if path.name not in EPOCHS]
    assert len(others) >= 10
    for path in others:
        assert open_file(path).kind != FileKind.OBSERVATIONS
        with pytest.raises(InputError, match=f"{path.name}: it holds no RINEX observations: it"):
            read_observations(path)


@pytest.mark.parametrize("name", EPOCHS)
def test_values_equal_rtklibs(name, tmp_path, caplog):
    path = shared_data("formats/rinex") / name
    read = read_observations(path).observations
    assert len(np.unique(read.gps_s)) == EPOCHS[name]
    assert not caplog.records
    ours = {
        (round(gps_s, 3), rtk.satid2no(satellite_name(sat)), signal_name(signal)): row
        for row, (gps_s, sat, signal) in enumerate(zip(read.gps_s.tolist(), read.sat, read.signal, strict=True))
    }
    obs, _ = read_rinex(unpacked(path, tmp_path, "plain.obs"))
    compared = 0
    for record in (obs.data[n] for n in range(obs.n)):
        for band in range(rtk.NFREQ):
            if record.P[band] and rtk.code2obs(record.code[band]):
                row = ours[round(gps_seconds(record.time), 3), record.sat, rtk.code2obs(record.code[band])]
                assert read.code_m[row] == pytest.approx(record.P[band], abs=1e-6)
                if record.L[band]:
                    assert read.phase_cycles[row] == pytest.approx(record.L[band], abs=1e-6)
                    assert read.lost_lock[row] == record.LLI[band] & 1
                compared += 1
    assert compared > len(read) / 3


@pytest.mark.parametrize("name", ["gps.23O.gz", "no-approx-positionV2.16o"])
def test_a_zero_or_absent_position_is_none(name):
    assert read_observations(shared_data("formats/rinex") / name).station.position_m is None


@pytest.mark.parametrize("name", ["delf0010.21d", "ACOR00ESP_R_20213550000_01D_30S_MO.crx", "delf0010.21o"])
def test_a_cut_off_file_keeps_its_whole_epochs(name, tmp_path, caplog):
    source, path = shared_data("formats/rinex") / name, tmp_path / "cut"
    whole, data = read_observations(source).observations, source.read_bytes()
    for size in np.random.default_rng(1).integers(len(data) // 2, len(data) - 100, 12):
        caplog.clear()
        path.write_bytes(data[:size])
        kept = read_observations(path).observations
        expected = whole[whole.gps_s <= kept.gps_s[-1]]
        assert len(kept) > (size / len(data) - 0.15) * len(whole)
        np.testing.assert_array_equal(kept.code_m, expected.code_m)
        np.testing.assert_array_equal(kept.phase_cycles, expected.phase_cycles)
        assert "cut" in caplog.text
