"""An SBAS receiver whose frames come from a service."""

from ionocast.gnss.observations import Observations
from ionocast.gnss.orbits import Orbits
from ionocast.sbas.grid import GRID_TIMEOUT_S
from ionocast.user.sbas_navigation import SbasFixes, SbasNavigator
from ionocast_client.synchronous import Client


class SbasClient:
    """Gives the position and protection levels of each epoch, by the frames that had ended by then.

    >>> with Client("http://localhost:8000") as client:
    ...     fixes = SbasClient(client).fix(epoch, orbits)
    """

    def __init__(self, client: Client, navigator: SbasNavigator | None = None) -> None:
        self._client, self.navigator = client, navigator or SbasNavigator()
        self._heard_gps_s = 0.0

    def fix(self, epoch: Observations, orbits: Orbits) -> SbasFixes:
        """One row or none. Raises ServiceError if the service cannot be reached."""
        gps_s = float(epoch.gps_s.max(initial=0))
        if (from_gps_s := max(self._heard_gps_s + 1, gps_s - GRID_TIMEOUT_S)) <= gps_s:
            for ended_gps_s, message in self._client.sbas_frames(from_gps_s, gps_s):
                self.navigator.receiver.hear(ended_gps_s, message)
                self._heard_gps_s = ended_gps_s
        return self.navigator.fix(epoch, orbits)
