"""The signals that simulated satellites send, and the code biases of satellites and receivers.

Biases have the sign of `CodeBiases`, first code less second. The first code is late by exactly the broadcast group
delay, and every other bias falls on the second.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ionocast.arrays import Columns, FloatArray, IntArray
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.signals import frequency_hz, signal_id
from ionocast.simulation.chance import keys, normal_pair
from ionocast.simulation.errors import Errors, Fault, ReceiverBiasJump, SatelliteBiasStep, in_force

SIGNALS = {
    System.GPS: ("1C", "2W"),
    System.GLONASS: ("1C", "2P"),
    System.GALILEO: ("1C", "5Q"),
    System.BEIDOU: ("2I", "6I"),
    System.QZSS: ("1C", "2L"),
}
_SIGNAL_IDS = np.array([[signal_id(name) for name in SIGNALS[system]] for system in sorted(SIGNALS)], np.int16)
_UNANNOUNCED_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Transmitters(Columns):
    """One row for each satellite."""

    sat: IntArray
    channel: IntArray
    signal: IntArray  # two columns
    frequency_hz: FloatArray  # two columns

    @classmethod
    def of(cls, orbits: Orbits, systems: Sequence[System]) -> Self:
        """The satellites of those systems, less GLONASS ones whose channel the orbits do not state."""
        sat = orbits.satellites.astype(np.int16)
        sat = sat[np.isin(system_of(sat), [system for system in systems if system in SIGNALS])]
        channel = np.where(system_of(sat) == System.GLONASS, orbits.glonass_channels(sat), 0).astype(np.int8)
        signal = _SIGNAL_IDS[system_of(sat) - 1]
        carrier_hz = frequency_hz(sat[:, None], signal, channel[:, None])
        return cls(sat, channel, signal, carrier_hz)[np.isfinite(carrier_hz[:, 0])]

    @property
    def pair(self) -> IntArray:
        """The two signals as one number."""
        return np.asarray(1000 * self.signal[:, 0].astype(np.int32) + self.signal[:, 1])


def satellite_bias_ns(
    errors: Errors,
    faults: Sequence[Fault],
    seed: int,
    transmitters: Transmitters,
    row: IntArray,
    group_delay_s: FloatArray,
    gps_s: FloatArray,
) -> FloatArray:
    """The bias of each `row` of the transmitters: what its group delay implies, and a part that nothing announces."""
    first_hz, second_hz = transmitters.frequency_hz.T
    # BeiDou's clock is that of its second signal; the others' is that of the ionosphere-free combination
    second_share = np.where(system_of(transmitters.sat) == System.BEIDOU, 0, (first_hz / second_hz) ** 2)
    own_ns = errors.satellite_bias_ns * normal_pair(keys(seed, transmitters.sat))[0]
    bias_ns = 1e9 * group_delay_s * (1 - second_share[row]) + own_ns[row] * np.where(
        group_delay_s, _UNANNOUNCED_SHARE, 1
    )
    for fault in faults:
        if isinstance(fault, SatelliteBiasStep):
            bias_ns[(transmitters.sat[row] == fault.sat) & in_force(fault, gps_s)] += fault.step_ns
    return np.asarray(bias_ns)


def receiver_bias_ns(
    errors: Errors,
    faults: Sequence[Fault],
    seed: int,
    names: list[str],
    site: IntArray,
    sat: IntArray,
    gps_s: FloatArray,
) -> FloatArray:
    """The bias of station `names[site]` towards each satellite."""
    station = keys(seed, names, "bias")
    bias_ns = (
        errors.receiver_bias_ns
        * normal_pair(keys(station[:, None], np.arange(len(System) + 1)))[0, site, system_of(sat)]
    )
    glonass = system_of(sat) == System.GLONASS
    bias_ns[glonass] += errors.channel_bias_ns * normal_pair(keys(station[site[glonass]], sat[glonass]))[0]
    for fault in faults:
        if isinstance(fault, ReceiverBiasJump) and fault.station in names:
            bias_ns[(site == names.index(fault.station)) & in_force(fault, gps_s)] += fault.jump_ns
    return np.asarray(bias_ns)
