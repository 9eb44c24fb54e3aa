"""A Prefect server of our own, with its UI, and how `run` finds it."""

import ipaddress
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
from filelock import FileLock, Timeout
from prefect import get_client
from prefect.settings import get_current_settings

from crossfoot.errors import BusyError, SpecError

_STARTUP_SECONDS = 180
# On SQLite, a server that cannot get at its database within this time answers 503.
PATIENT = {"PREFECT_SERVER_DATABASE_TIMEOUT": "60"}
PASSWORD = "PREFECT_SERVER_API_AUTH_STRING"


def _note() -> Path:
    return get_current_settings().home / "crossfoot-server.txt"


def served_url() -> str | None:
    """The API of the server that `serve` started. Its note counts only while `serve` holds the lock on it."""
    if not _note().exists():
        return None
    try:
        with FileLock(_note().with_suffix(".lock"), timeout=0):
            return None
    except Timeout:
        return _note().read_text()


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


@contextmanager
def own_server(host: str, port: int) -> Iterator[str]:
    """Start a server, give its API's address, and stop it afterwards."""
    refuse_exposed(host)
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise SpecError(
            f"Cannot listen on {host} port {port}: {os.strerror(error.errno or 0)}",
            remedy="Choose another with --port.",
        ) from None
    local = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
    address, home = f"http://{local}:{port}", get_current_settings().home
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    settings = {
        "PREFECT_API_URL": f"{address}/api",
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": address,  # or any web page in the operator's browser could use it
    }
    command = [sys.executable, "-m", "prefect", "--no-prompt", "server", "start", "--host", host, "--port", str(port)]
    log = home / "crossfoot-server.log"
    # In a session of its own, so that Ctrl-C stops the runs first and the server last.
    with (
        log.open("w") as output,
        subprocess.Popen(
            command,
            env=PATIENT | os.environ | settings,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        ) as server,
    ):
        try:
            _await_health(server, address, log)
            with FileLock(_note().with_suffix(".lock"), timeout=10):
                _note().write_text(f"{address}/api")
                yield f"{address}/api"
        finally:
            server.terminate()
            try:
                server.wait(20)
            except subprocess.TimeoutExpired:
                server.kill()


def _await_health(server: "subprocess.Popen[bytes]", address: str, log: Path) -> None:
    deadline = time.monotonic() + _STARTUP_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(httpx.HTTPError):
            # A busy server fails this or times out, and is asked again.
            if httpx.get(f"{address}/api/health", trust_env=False).is_success:
                return
        time.sleep(0.3)
    raise SpecError("The Prefect server did not start", remedy=f"Its log is {log}.")
