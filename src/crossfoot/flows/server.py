"""What can be wrong with a Prefect server, or with where it would listen."""

import ipaddress
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import httpx
from prefect import get_client
from prefect.settings import get_current_settings

from crossfoot.errors import BusyError, SpecError

PASSWORD = "PREFECT_SERVER_API_AUTH_STRING"


@contextmanager
def refusing_server_faults() -> Iterator[None]:
    """Prefect's client has waited and tried again by the time that one of these reaches us."""
    try:
        yield
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError) as error:
        status = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else None
        server = f"The Prefect server at {get_current_settings().api.url}"
        if status in (401, 403):
            raise SpecError(
                f"{server} wants a password", remedy="Set PREFECT_API_AUTH_STRING to user:password."
            ) from None
        if status in (429, 503):
            raise BusyError(f"{server} stays busy", remedy="Run again later, or with --no-prefect.") from None
        raise SpecError(
            f"{server} does not answer", remedy="Start it, correct or unset PREFECT_API_URL, or run with --no-prefect."
        ) from None


def refuse_unreachable() -> None:
    with refusing_server_faults(), get_client(sync_client=True) as client:
        client.read_flows(limit=1)


def refuse_exposed(host: str) -> None:
    """Whoever can reach a Prefect server can make it run code."""
    with suppress(ValueError):
        if host == "localhost" or ipaddress.ip_address(host).is_loopback:
            return
    if not all(os.environ.get(PASSWORD, "").partition(":")):
        raise SpecError(
            f"Without a password, the server listens only on loopback, not on {host}",
            remedy=f"Set {PASSWORD} to user:password.",
        )
