"""RTKLIB's 3D position error at two withheld stations, with each way of treating the ionosphere."""

import tempfile
from pathlib import Path

from tests.support.withheld import NETWORKS, position_errors_m

for station in NETWORKS:
    with tempfile.TemporaryDirectory() as folder:
        epochs, errors = position_errors_m(station, Path(folder))
    print(f"{station}: {epochs} epochs in common. Target: ours below Klobuchar")
    for name, (rms_m, fixes) in errors.items():
        print(f"  {name:<18}{rms_m:6.2f} m RMS{rms_m / errors['Klobuchar'][0]:6.2f} of Klobuchar{fixes:6d} fixes")
