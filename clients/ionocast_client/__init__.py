"""A receiver's side of ionocast: keeps the grid in force, and corrects rays with it locally."""

from ionocast.gnss.klobuchar import Klobuchar
from ionocast.sbas.grid import Grid
from ionocast.user.interpolation import Outcome
from ionocast_client.asynchronous import AsyncClient
from ionocast_client.errors import NoGridError, RefusedError, ServiceError
from ionocast_client.receiver import RayCorrections
from ionocast_client.sbas import SbasClient
from ionocast_client.synchronous import Client

__all__ = [
    "AsyncClient",
    "Client",
    "Grid",
    "Klobuchar",
    "NoGridError",
    "Outcome",
    "RayCorrections",
    "RefusedError",
    "SbasClient",
    "ServiceError",
]
