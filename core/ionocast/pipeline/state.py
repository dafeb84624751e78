"""What a checkpoint holds."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.gnss.biases import DatedBiases
from ionocast.gnss.satellites import SATELLITE_SLOTS
from ionocast.gnss.signals import UNKNOWN_CHANNEL
from ionocast.integrity.bias_jumps import JumpEvidence
from ionocast.integrity.satellite_faults import SatelliteFaults
from ionocast.integrity.silence import Witnesses
from ionocast.integrity.storm import StormState
from ionocast.model.estimator import Estimator
from ionocast.model.slant import SlantModel
from ionocast.monitoring.scoring import ScoredRays
from ionocast.network.inbox import Inbox
from ionocast.network.roster import Roster
from ionocast.network.samples import Samples
from ionocast.products import Event, PositionScores
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.satellites.network import NetworkEstimate
from ionocast.satellites.survey import MarkerState
from ionocast.sbas.grid import Grid


@dataclass(eq=False)
class SatelliteState:
    """All that the satellite corrections remember."""

    gps_s: float = 0.0  # their last epoch
    network: NetworkEstimate = field(default_factory=NetworkEstimate)
    faults: SatelliteFaults = field(default_factory=SatelliteFaults)
    latest: SatelliteCorrections | None = None
    stated: dict[str, FloatArray] = field(default_factory=dict)  # number, position and antenna as each survey began
    reported: dict[str, MarkerState] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)  # these three since the last update
    sigmas_m: dict[str, FloatArray] = field(default_factory=dict)  # by epoch, two rows: satellites and their sigmas
    scores: list[PositionScores] = field(default_factory=list)


@dataclass(eq=False)
class PipelineState:
    """All that the pipeline remembers."""

    STORED_AS: ClassVar[str] = "Checkpoint"

    gps_s: float | None = None
    roster: Roster = field(default_factory=Roster)
    inbox: Inbox = field(default_factory=Inbox)
    estimator: Estimator | None = None
    unused: Samples = field(default_factory=Samples.empty)  # for a model that is not renewed at every update
    grid: Grid | None = None
    storm: StormState = field(default_factory=StormState)
    scored: ScoredRays = field(default_factory=ScoredRays.empty)
    priors: DatedBiases = field(default_factory=DatedBiases.empty)
    channels: IntArray = field(default_factory=lambda: np.full(SATELLITE_SLOTS, UNKNOWN_CHANNEL, np.int8))
    witnesses: Witnesses | None = None  # of the grid. Format 1 has none, and then any silence withdraws all of it
    slant: SlantModel | None = None  # of the grid
    slant_scored: ScoredRays = field(default_factory=ScoredRays.empty)
    alert_gps_s: float = 0.0
    jump_evidence: JumpEvidence = field(default_factory=JumpEvidence)
    satellites: SatelliteState = field(default_factory=SatelliteState)
    unused_sats: IntArray = field(default_factory=lambda: np.empty(0, int))  # set aside when the grid was made

    def in_use(self, samples: Samples) -> Samples:
        """Without the rays to satellites that are set aside."""
        return samples[~np.isin(samples.sat, self.unused_sats)] if len(self.unused_sats) else samples
