"""The NTRIP and plain TCP client."""

import asyncio
import os
import random
import ssl
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from enum import StrEnum
from urllib.parse import quote, urlsplit

from ionocast.config.ingest import DEFAULT_PORTS, Access, IngestSettings
from ionocast.errors import InputError
from ionocast.formats.ntrip_reply import RefusedError, Reply, ReplyError, request

_READ_BYTES = 1 << 16
_LARGEST_TABLE_BYTES = 32 << 20
_GGA_EVERY_S = 10.0
_FIRST_RETRY_S = 1.0
_STEADY_S = 60.0  # a connection that lasted so long starts the back-off afresh


class LinkState(StrEnum):
    """How a station's connection stands."""

    CONNECTING = "connecting"
    STREAMING = "streaming"
    SILENT = "silent"  # connected, but no fresh observations
    RETRYING = "retrying"
    REFUSED = "refused"


async def receive(
    url: str, access: Access, silence_s: float, gga: Callable[[], bytes] = bytes, *, table: bool = False
) -> AsyncGenerator[bytes, None]:
    """The body of one connection, as it comes. Every failure is an InputError that gives the cause."""
    parts, reply = urlsplit(url), Reply()
    plain, path = parts.scheme == "tcp", "/" if table else quote(parts.path, "/%")
    login = access.user, access.password()
    writer = reporting = None
    try:
        tls = ssl.create_default_context(cafile=access.ca_file) if parts.scheme in ("ntrips", "https") else None
        async with asyncio.timeout(silence_s):
            reader, writer = await asyncio.open_connection(
                parts.hostname, parts.port or DEFAULT_PORTS[parts.scheme], ssl=tls
            )
        if not plain:
            writer.write(request(parts.netloc, path, access.version, *login, gga()))
        while not reply.ended:
            async with asyncio.timeout(silence_s):
                if not (data := await reader.read(_READ_BYTES)):
                    return
            data = data if plain else reply.feed(data)
            if reply.is_table and not table:
                raise RefusedError("the mount point is unknown or offline: the caster sent its source table")
            if reply.accepted and not (reporting or table):
                reporting = asyncio.create_task(_report_position(writer, gga))
            if data:
                yield data
    except TimeoutError:
        raise InputError(f"nothing came for {silence_s:g} s") from None
    except ssl.SSLCertVerificationError as error:
        raise RefusedError(f"the caster's certificate is not trusted: {error.verify_message}") from None
    except (OSError, UnicodeError) as error:
        raise InputError(f"the connection failed: {_cause(error)}") from None
    finally:
        if reporting:
            reporting.cancel()
        if writer:
            writer.transport.abort()


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None) or 0
    return os.strerror(number) if number > 0 and not isinstance(error, ssl.SSLError) else str(error)


async def _report_position(writer: asyncio.StreamWriter, gga: Callable[[], bytes]) -> None:
    while not writer.is_closing():
        if not writer.transport.get_write_buffer_size():
            writer.write(gga())
        await asyncio.sleep(_GGA_EVERY_S)


async def fetch_source_table(url: str, access: Access, silence_s: float = 20.0) -> str:
    """The text of a caster's source table."""
    table = bytearray()
    async with aclosing(receive(url, access, silence_s, table=True)) as pieces:
        async for piece in pieces:
            table += piece
            if b"ENDSOURCETABLE" in table[-len(piece) - 16 :]:
                break
            if len(table) > _LARGEST_TABLE_BYTES:
                raise ReplyError(f"its source table is larger than the limit of {_LARGEST_TABLE_BYTES >> 20} MiB")
    if b"ENDSOURCETABLE" not in table and b"STR;" not in table:
        raise ReplyError("it sent no source table")
    try:
        return table.decode()
    except UnicodeDecodeError:
        return table.decode("latin-1")


async def keep_receiving(
    connect: Callable[[], AsyncGenerator[bytes, None]],
    settings: IngestSettings,
    take: Callable[[bytes], None],
    tell: Callable[[LinkState, str], None],
) -> None:
    """Connect again and again, until cancelled. Waits double, with jitter so that stations do not return in step."""
    wait_s, clock = _FIRST_RETRY_S, asyncio.get_running_loop().time
    while True:
        began_s, state, reason = None, LinkState.RETRYING, "the connection was closed at the other end"
        try:
            async with aclosing(connect()) as pieces:
                async for piece in pieces:
                    if began_s is None:
                        began_s = clock()
                        tell(LinkState.STREAMING, "")
                    take(piece)
        except InputError as error:
            state, reason = LinkState.REFUSED if isinstance(error, RefusedError) else state, str(error)
        tell(state, reason)
        if began_s is not None and clock() - began_s > _STEADY_S:
            wait_s = _FIRST_RETRY_S
        wait_s = settings.longest_retry_s if state == LinkState.REFUSED else min(wait_s, settings.longest_retry_s)
        await asyncio.sleep(wait_s * random.uniform(0.5, 1))
        wait_s *= 2
