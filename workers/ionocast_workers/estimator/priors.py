"""What a cold start may assume about code biases."""

import logging
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from ionocast.files.reading import read_biases
from ionocast.gnss.biases import DRIFT_NS, CodeBiases
from ionocast.gnss.time import DAY_S, from_calendar

_OLDEST_DAYS = 30
_log = logging.getLogger(__name__)


def aged(biases: CodeBiases, age_s: float) -> CodeBiases:
    """An earlier run's biases, less certain for their age. None are taken from the future, or after a month."""
    if not 0 <= age_s <= _OLDEST_DAYS * DAY_S:
        return CodeBiases.empty()
    return replace(biases, sigma_ns=np.hypot(biases.sigma_ns, DRIFT_NS * np.sqrt(1 + age_s / DAY_S)))


def from_daily_files(folder: Path, now_gps_s: float) -> CodeBiases:
    """The newest day's biases, for when Redis has none."""
    if path := max(folder.glob("????-??-??/biases.bia"), default=None):
        try:
            day_gps_s = from_calendar(datetime.fromisoformat(path.parent.name))
            return aged(read_biases(path).at(day_gps_s), now_gps_s - day_gps_s)
        except (ValueError, OSError) as error:
            _log.warning("the previous run's biases are not used: %s", error)
    return CodeBiases.empty()
