"""What a cold start may assume about code biases."""

from dataclasses import replace

import numpy as np

from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.time import DAY_S

_OLDEST_DAYS = 30
_DRIFT_NS = 0.5  # in a day; receivers follow their temperature


def aged(biases: CodeBiases, age_s: float) -> CodeBiases:
    """An earlier run's biases, less certain for their age. None are taken from the future, or after a month."""
    if not 0 <= age_s <= _OLDEST_DAYS * DAY_S:
        return CodeBiases.empty()
    return replace(biases, sigma_ns=np.hypot(biases.sigma_ns, _DRIFT_NS * np.sqrt(1 + age_s / DAY_S)))
