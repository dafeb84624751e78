"""The NTRIP and plain TCP client."""

import asyncio
import functools
import logging
import os
import random
import ssl
import string
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager
from enum import StrEnum
from pathlib import Path
from urllib.parse import SplitResult, quote, urlsplit

from ionocast.config.ingest import DEFAULT_PORTS, Access, IngestSettings
from ionocast.errors import InputError
from ionocast.formats.ntrip.client import CasterRefusedError, CasterReply, ReplyError, UnknownMountError, request
from ionocast_workers.ingest.gate import CasterGate

_READ_BYTES = 1 << 16
_LARGEST_TABLE_BYTES = 32 << 20
_GGA_EVERY_S = 10.0
_FIRST_RETRY_S = 1.0
_STEADY_S = 60.0  # a connection that lasted so long starts the back-off afresh
_log = logging.getLogger(__name__)


class LinkState(StrEnum):
    """How a station's connection stands."""

    CONNECTING = "connecting"
    STREAMING = "streaming"
    SILENT = "silent"  # connected, but no fresh observations
    RETRYING = "retrying"
    REFUSED = "refused"


async def receive(
    url: str,
    access: Access,
    silence_s: float,
    gga: Callable[[], bytes] = bytes,
    *,
    table: bool = False,
    mark_accepted: bool = False,
) -> AsyncGenerator[bytes, None]:
    """The body of one connection, as it comes. Every failure is an InputError that gives the cause.

    With `mark_accepted`, an empty piece says that the caster has let us in, which may be long before any data.
    """
    parts, reply, login = urlsplit(url), CasterReply(), (access.user, access.password())
    plain, reporting, has_body = parts.scheme == "tcp", None, False
    try:
        async with _connected(parts, access, silence_s) as (reader, writer):
            if not plain:
                path = "/" if table else quote(parts.path, string.punctuation)
                writer.write(request(parts.netloc, path, access.version, *login, gga()))
            while not reply.ended:
                async with asyncio.timeout(silence_s):
                    if not (data := await reader.read(_READ_BYTES)):
                        return
                data = data if plain else reply.feed(data)
                if reply.is_table and not table:
                    raise UnknownMountError("the mount point is unknown or offline: the caster sent its source table")
                if reply.accepted and not reporting:
                    reporting = asyncio.create_task(_report_position(writer, gga))
                    if mark_accepted and not data:
                        yield b""
                if data:
                    has_body = True
                    yield data
    except TimeoutError:
        may_want_gga = reply.accepted and not (has_body or table or gga())
        hint = ": if the mount waits for GGA, give the station's position_m" if may_want_gga else ""
        raise InputError(f"nothing came for {silence_s:g} s{hint}") from None
    finally:
        if reporting:
            reporting.cancel()


@asynccontextmanager
async def _connected(
    parts: SplitResult, access: Access, timeout_s: float
) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
    tls = tls_context(access.ca_file) if parts.scheme in ("ntrips", "https") else None
    writer = None
    try:
        async with asyncio.timeout(timeout_s):
            port = parts.port or DEFAULT_PORTS[parts.scheme]
            reader, writer = await asyncio.open_connection(parts.hostname, port, ssl=tls)
        yield reader, writer
    except TimeoutError:
        raise
    except ssl.SSLCertVerificationError as error:
        raise CasterRefusedError(f"the caster's certificate is not trusted: {error.verify_message}") from None
    except (OSError, UnicodeError) as error:
        raise InputError(f"the connection failed: {_cause(error)}") from None
    finally:
        if writer:
            writer.transport.abort()


@functools.cache  # loading the system's certificates for each of hundreds of stations would take seconds
def tls_context(ca_file: Path | None) -> ssl.SSLContext:
    """What checks a caster's certificate and name. Raises InputError if the file is of no use."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"ca_file {ca_file}: {cause}") from None


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None) or 0
    return os.strerror(number) if number > 0 and not isinstance(error, ssl.SSLError) else str(error)


async def _report_position(writer: asyncio.StreamWriter, gga: Callable[[], bytes]) -> None:
    while not writer.is_closing() and (sentence := gga()):
        if not writer.transport.get_write_buffer_size():
            writer.write(sentence)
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
    gate: CasterGate | None = None,
) -> None:
    """Connect again and again, until cancelled. Waits double, with jitter so that stations do not return in step."""
    wait_s, clock, has_failed = _FIRST_RETRY_S, asyncio.get_running_loop().time, False
    while True:
        if gate:
            await gate.turn(has_failed, lambda error: tell(*_verdict(error)))
        began_s, is_accepted, failure = None, False, Exception()
        try:
            async with aclosing(connect()) as pieces:
                async for piece in pieces:
                    if gate and not is_accepted:
                        gate.accept()
                    is_accepted = True
                    if piece and began_s is None:
                        began_s = clock()
                        tell(LinkState.STREAMING, "")
                    if piece:
                        take(piece)
            raise InputError("the connection was closed at the other end")
        except Exception as error:  # of any kind, or the station would stay away for good, unnoticed
            failure = error
            if not isinstance(error, InputError):
                _log.exception("a connection failed unexpectedly")
        finally:
            if gate and is_accepted:
                gate.release()
        state, reason = _verdict(failure)
        tell(state, reason)
        has_failed = not is_accepted or state == LinkState.REFUSED
        if gate and has_failed:
            gate.fail(failure, mount_alone=isinstance(failure, UnknownMountError))
        if began_s is not None and clock() - began_s > _STEADY_S:
            wait_s = _FIRST_RETRY_S
        wait_s = settings.longest_retry_s if state == LinkState.REFUSED else min(wait_s, settings.longest_retry_s)
        await asyncio.sleep(wait_s * random.uniform(0.5, 1))
        wait_s *= 2


def _verdict(error: Exception) -> tuple[LinkState, str]:
    state = LinkState.REFUSED if isinstance(error, CasterRefusedError) else LinkState.RETRYING
    return state, str(error) if isinstance(error, InputError) else f"the connection failed: {type(error).__name__}"
