"""What the routes that take a user's position have in common."""

import asyncio
import weakref
from typing import Annotated

from fastapi import Depends
from pydantic import Field

from ionocast.gnss.orbits import Orbits
from ionocast.store import Store
from ionocast_service.dependencies import ServiceDep
from ionocast_service.refusals import Refusal

_held: weakref.WeakKeyDictionary[Store, tuple[int, Orbits]] = weakref.WeakKeyDictionary()


async def _shared_orbits(service: ServiceDep) -> Orbits:
    """The orbits that the workers share, read again only when they have changed."""
    store = service.store
    version = await store.orbits.version()
    if store not in _held or _held[store][0] != version:
        if not (shares := await store.orbits.load()):
            raise Refusal(503, "no_orbits", "No ephemeris has arrived yet.")
        _held[store] = version, await asyncio.to_thread(Orbits.merge, shares)
    return _held[store][1]


SharedOrbits = Annotated[Orbits, Depends(_shared_orbits)]
Height = Annotated[
    float,
    Field(ge=-1000, le=50_000, allow_inf_nan=False, description="Metres above the ellipsoid; a rough one will do."),
]
