"""Prints each grid and alert as it is published, and misses none when the service restarts.

Usage: python subscriber.py http://127.0.0.1:8000 [KEY]
"""

import asyncio
import sys

from ionocast_client import AsyncClient


async def main() -> None:
    async with AsyncClient(*sys.argv[1:3]) as client:
        client.subscribe()
        async for grid in client.updates():
            kind = f"alert {grid.revision} on grid" if grid.revision else "grid"
            print(f"{kind} {grid.sequence}: {grid.usable.sum()} of {len(grid.usable)} points usable", flush=True)


asyncio.run(main())
