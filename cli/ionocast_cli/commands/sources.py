"""`ionocast sources`"""

import json
import re
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import typer

from ionocast.errors import InputError


def command(
    url: Annotated[str, typer.Argument(metavar="URL", help="The caster, such as ntrip://host:2101.")],
    bbox: Annotated[
        str, typer.Option(metavar="W,S,E,N", help="Only mounts in this box of degrees.")
    ] = "-180,-90,180,90",
    user: Annotated[str, typer.Option(help="Login name, if the table needs one.")] = "",
    password_env: Annotated[str | None, typer.Option(metavar="NAME", help="Variable that holds the password.")] = None,
    ca_file: Annotated[Path | None, typer.Option(help="Certificates to trust for TLS.")] = None,
) -> None:
    """List a caster's dual-frequency RTCM 3 mounts, as configuration."""
    import asyncio

    from ionocast.config.ingest import Access, checked_url
    from ionocast.formats.ntrip.source_table import parse_source_table
    from ionocast.gnss.box import Bbox
    from ionocast_workers.ingest.client import fetch_source_table

    try:
        box = Bbox.parse(bbox)
    except ValueError as error:
        raise InputError(f"--bbox: {error}") from None
    try:
        parts = urlsplit(checked_url(url if "://" in url else f"ntrip://{url}"))
    except ValueError as error:
        raise InputError(f"URL: {error}") from None
    url = f"{parts.scheme}://{parts.netloc}"
    try:
        table = asyncio.run(fetch_source_table(url, Access(user=user, password_env=password_env, ca_file=ca_file)))
    except InputError as error:
        raise InputError(f"{url}: {error}") from None
    listed = parse_source_table(table)
    named = (one for one in listed if one.mount.isprintable() and len(one.mount) <= 100)
    near = {one.mount: one for one in named if box.contains(one.lat_deg, one.lon_deg)}
    chosen = {mount: one for mount, one in near.items() if one.is_usable and not one.is_network}
    print(f"# {len(chosen)} of {len(listed)} mounts are physical stations with dual-frequency RTCM 3 in the area")
    print(f"[[ingest.casters]]\nname = {_quoted(parts.hostname or '')}\nurl = {_quoted(url)}")
    if user or any(one.needs_login for one in chosen.values()):
        print(f"user = {_quoted(user)}\npassword_env = {_quoted(password_env or 'NTRIP_PASSWORD')}")
    if ca_file:
        print(f"ca_file = {_quoted(str(ca_file.absolute()))}")
    print("mounts = [")
    for one in chosen.values():
        note = f"{one.identifier}, {one.lat_deg:.2f} {one.lon_deg:.2f}, {one.systems}"
        note += "; it wants GGA, so list it as a station with position_m" * one.wants_gga
        print(f"    {_quoted(one.mount)},  # {re.sub(r'[^ -~¡-ɏ]', '?', note)}")
    for mount, one in near.items():
        if mount not in chosen:
            print(f"    # {_quoted(mount)},  # {one.shortcoming or 'it is a network (VRS) mount, and no station'}")
    print("]")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
