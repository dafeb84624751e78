"""A receiver in Brasilia that polls for the grid and corrects each second's satellites locally.

Usage: python polling_receiver.py http://127.0.0.1:8000 [KEY]
"""

import sys
import time

import numpy as np

from ionocast_client import Client, NoGridError

LAT_DEG, LON_DEG = -15.95, -47.88
AZIMUTH_DEG = np.array([120, 300, 10, 200, 250, 70])  # a real receiver has these from its ephemerides
ELEVATION_DEG = np.array([35, 60, 20, 25, 15, 80])

with Client(*sys.argv[1:3], bbox=(-70, -40, -25, 5)) as client:
    client.poll()
    while True:
        try:
            rays = client.correct(LAT_DEG, LON_DEG, AZIMUTH_DEG, ELEVATION_DEG)
            fix = client.protection_levels(LAT_DEG, LON_DEG, AZIMUTH_DEG, ELEVATION_DEG)
            print(f"{client.source} delays {rays.slant_delay_m.round(2)} m, VPL {fix.vpl_m[0]:.1f} m", flush=True)
        except NoGridError as error:
            print(f"no correction: {error}", flush=True)
        time.sleep(1)
