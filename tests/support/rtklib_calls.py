"""RTKLIB's own functions, through pyrtklib, with ionocast's units."""

import numpy as np
import pyrtklib as rtk

from ionocast.gnss.satellites import satellite_name
from ionocast.gnss.time import WEEK_S


def doubles(*values):
    array = rtk.Arr1Ddouble(len(values))
    for at, value in enumerate(values):
        array[at] = float(value)
    return array


def gtime(gps_s):
    return rtk.gpst2time(int(gps_s // WEEK_S), float(gps_s % WEEK_S))


def gps_seconds(time):
    return rtk.timediff(time, gtime(1000 * WEEK_S)) + 1000 * WEEK_S


def ray(lat_deg, lon_deg, azimuth_deg, elevation_deg):
    """RTKLIB's `pos` and `azel`."""
    return doubles(*np.radians([lat_deg, lon_deg, 0])), doubles(*np.radians([azimuth_deg, elevation_deg]))


def read_rinex(path):
    """`obs` and `nav` of a plain file."""
    obs, nav = rtk.obs_t(), rtk.nav_t()
    assert rtk.readrnx(str(path), 1, "", obs, nav, rtk.sta_t()) > 0
    return obs, nav


def satellite_state(nav, sat, gps_s, option=rtk.EPHOPT_BRDC):
    """X, Y, Z and clock; NaN where RTKLIB has none."""
    state, clock, time = doubles(*[0] * 6), doubles(0, 0), gtime(gps_s)
    number = rtk.satid2no(satellite_name(sat))
    found = rtk.satpos(time, time, number, option, nav, state, clock, doubles(0), rtk.Arr1Dint(1))
    return [state[0], state[1], state[2], clock[0]] if found else [np.nan] * 4


class SbasReceiver:
    """Hears an .ems or .sbs log up to rising times."""

    def __init__(self, path):
        self._log, self._nav, self._heard = rtk.sbs_t(), rtk.nav_t(), 0
        self.messages = rtk.sbsreadmsg(str(path), 0, self._log)

    def delays_m(self, gps_s, rays):
        """For rows of latitude, longitude, azimuth and elevation; NaN where it has none."""
        while self._heard < self.messages:
            message = self._log.msgs[self._heard]
            if message.week * WEEK_S + message.tow > gps_s:
                break
            rtk.sbsupdatecorr(message, self._nav)
            self._heard += 1
        delay, variance, time = doubles(0), doubles(0), gtime(gps_s)
        return np.array(
            [delay[0] if rtk.sbsioncorr(time, self._nav, *ray(*one), delay, variance) else np.nan for one in rays]
        )


def ionex_delays_m(path, gps_s, rays, *, sun_fixed=False):
    nav, delay, variance = rtk.nav_t(), doubles(0), doubles(0)
    rtk.readtec(str(path), nav, 0)
    time = gtime(gps_s)
    return np.array(
        [delay[0] if rtk.iontec(time, nav, *ray(*one), int(sun_fixed), delay, variance) else np.nan for one in rays]
    )
