"""The numbers by which multiple signal messages (MSM) name systems and signals."""

import numpy as np

from ionocast.gnss.satellites import System
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, signal_id

METRES_PER_MS = SPEED_OF_LIGHT_M_S / 1000
MSM_BASES = {
    System.GPS: 1070,
    System.GLONASS: 1080,
    System.GALILEO: 1090,
    System.SBAS: 1100,
    System.QZSS: 1110,
    System.BEIDOU: 1120,
    System.NAVIC: 1130,
}
SBAS_FIRST_NUMBER = 20  # the first place in the mask is PRN 120, which RINEX calls S20

# Place in the signal mask, from 1, and RINEX code
_SIGNAL_PLACES = {
    System.GPS: "2:1C 3:1P 4:1W 8:2C 9:2P 10:2W 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X",
    System.GLONASS: "2:1C 3:1P 8:2C 9:2P 11:3I 12:3Q 13:3X",
    System.GALILEO: "2:1C 3:1A 4:1B 5:1X 6:1Z 8:6C 9:6A 10:6B 11:6X 12:6Z 14:7I 15:7Q 16:7X 18:8I 19:8Q 20:8X "
    "22:5I 23:5Q 24:5X",
    System.SBAS: "2:1C 22:5I 23:5Q 24:5X",
    System.QZSS: "2:1C 9:6S 10:6L 11:6X 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X",
    System.BEIDOU: "2:2I 3:2Q 4:2X 8:6I 9:6Q 10:6X 14:7I 15:7Q 16:7X 22:5D 23:5P 24:5X 25:7D 30:1D 31:1P 32:1X",
    System.NAVIC: "22:5A",
}

SIGNAL_AT = np.zeros((len(System) + 1, 33), np.int64)
"""The signal at a system's place in the mask; 0 if none is known."""
PLACE_OF = np.zeros((len(System) + 1, 1000), np.int64)
"""The reverse."""
for _system, _places in _SIGNAL_PLACES.items():
    for _place, _name in (entry.split(":") for entry in _places.split()):
        SIGNAL_AT[_system, int(_place)], PLACE_OF[_system, signal_id(_name)] = signal_id(_name), int(_place)
