"""Who may change the service: the holder of an operator key, or with none set this machine. Never another site."""

import ipaddress
from urllib.parse import urlsplit

from starlette.requests import HTTPConnection

from ionocast_service.guards.access import ApiKeys, Role
from ionocast_service.guards.gate import client_address
from ionocast_service.refusals import Refusal

_OF_A_PROXY = "forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via"


def require_right_to_act(connection: HTTPConnection, keys: ApiKeys) -> None:
    """A browser sends a remembered Basic login from any site's page, so a key alone does not prove the will."""
    headers = connection.headers
    site, origin, host = headers.get("sec-fetch-site"), headers.get("origin"), headers.get("host", "")
    is_own_page = site in ("same-origin", "none") if site else origin is None or origin.partition("://")[2] == host
    if not is_own_page:
        raise Refusal(403, "other_site", "Only the service's own dashboard may act from a browser.")
    if keys.has_operator_keys:
        keys.require(Role.OPERATOR, connection.scope)
    # The name in Host stops a page whose own name has been pointed at this machine, and most proxies
    elif not (_is_local(client_address(connection.scope)) and _is_local(_name_in(host))) or any(
        name in headers for name in _OF_A_PROXY
    ):
        raise Refusal(403, "loopback_only", "With no operator_keys, only this machine may act, at 127.0.0.1.")


def _name_in(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _is_local(name: str) -> bool:
    try:
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
