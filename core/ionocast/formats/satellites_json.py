"""Satellite corrections as JSON, whole: a client can make a virtual station from it."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ionocast.errors import InputError
from ionocast.gnss.ephemerides import KeplerEphemerides
from ionocast.gnss.satellites import satellite_id, satellite_name
from ionocast.gnss.signals import signal_id, signal_name
from ionocast.gnss.time import to_iso
from ionocast.satellites.corrections import SatelliteCorrections, SatelliteTable, SecondSignals
from ionocast.satellites.zenith import Weather
from ionocast.sbas.give import GIVE_SIGMAS
from ionocast.sbas.grid import Status

_FIGURES = "orbit_m", "clock_m", "covariance_m2", "sigma_m"
_ELEMENTS = [column.name for column in fields(KeplerEphemerides) if column.name != "sat"]


def satellites_to_json(corrections: SatelliteCorrections) -> dict[str, Any]:
    """Figures are null unless a satellite's status is ok."""
    table, records, second = corrections.table, corrections.ephemerides, corrections.second
    seconds = {
        sat: {"signal": f"C{signal_name(signal)}", "bias_m": bias_m}
        for sat, signal, bias_m in zip(second.sat.tolist(), second.signal.tolist(), second.bias_m.tolist(), strict=True)
    }
    satellites = [
        {
            "satellite": satellite_name(sat),
            "status": Status(table.status[row]).name.lower(),
            "reason": str(table.reason[row]),
            "stations": int(table.stations[row]),
            "iode": int(records.iode[row]),
            **{name: getattr(table, name)[row].tolist() if is_ok else None for name in _FIGURES},
            "bound_m": GIVE_SIGMAS * float(table.sigma_m[row]) if is_ok else None,
            "second_code": seconds.get(sat),
            "ephemeris": {name: getattr(records, name)[row].item() for name in _ELEMENTS},
        }
        for row, (sat, is_ok) in enumerate(zip(table.sat.tolist(), table.usable.tolist(), strict=True))
    ]
    return {
        "gps_s": corrections.gps_s,
        "gps_time": to_iso(corrections.gps_s),
        "revision": corrections.revision,
        "since_gps_s": corrections.since_gps_s,
        "valid_until_gps_s": corrections.valid_until_gps_s,
        "frame": corrections.frame,
        "satellites": satellites,
        "weather": {name: column.tolist() for name, column in vars(corrections.weather).items()},
    }


def satellites_from_json(given: Mapping[str, Any]) -> SatelliteCorrections:
    """What `satellites_to_json` described. Raises InputError for anything else."""
    try:
        rows = given["satellites"]
        sat = np.array([satellite_id(row["satellite"]) for row in rows], np.int16)
        blank = SatelliteTable.unmonitored(sat, "")
        status = np.array([Status[row["status"].upper()] for row in rows], np.uint8)
        reason, stations = np.array([row["reason"] for row in rows], str), [row["stations"] for row in rows]
        figures = [getattr(blank, name) for name in _FIGURES]
        for at in np.flatnonzero(status == Status.OK):
            for name, column in zip(_FIGURES, figures, strict=True):
                column[at] = np.array(rows[at][name], float).reshape(column.shape[1:])
                if not np.isfinite(column[at]).all():
                    raise ValueError(f"a usable satellite has no {name}")
        seconds = [(one, row["second_code"]) for one, row in zip(sat, rows, strict=True) if row["second_code"]]
        weight_m = np.array(given["weather"]["weight_m"], float).reshape(-1)
        return SatelliteCorrections(
            float(given["gps_s"]),
            SatelliteTable(sat, status, reason, np.array(stations, np.int16), *figures),
            KeplerEphemerides.of([row["ephemeris"] | {"sat": one} for one, row in zip(sat, rows, strict=True)]),
            int(given["revision"]),
            float(given["since_gps_s"]),
            Weather(np.array(given["weather"]["place_m"], float).reshape(len(weight_m), 3), weight_m),
            SecondSignals(
                np.array([one for one, _ in seconds], np.int16),
                np.array([signal_id(code["signal"][1:]) for _, code in seconds], np.int64),
                np.array([code["bias_m"] for _, code in seconds], float),
            ),
            str(given["frame"]),
        )
    except (AttributeError, IndexError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the JSON is not satellite corrections: {error!r}") from None
