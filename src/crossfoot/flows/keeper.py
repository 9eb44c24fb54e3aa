"""A Prefect server of our own, with its UI, shared by every `serve` and `run` of this user.

Each of them holds a lease on it. A process of its own, the keeper, stops the server when the last lease has gone,
however its holder ended.
"""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

import httpx
from filelock import FileLock, Timeout

from crossfoot.errors import SpecError

STARTUP_SECONDS = 300
# On SQLite, a server that cannot get at its database within this time answers 503.
PATIENT = {"PREFECT_SERVER_DATABASE_TIMEOUT": "60"}


@dataclass(frozen=True)
class _Place:
    """The files through which a keeper and its users know of each other. A lock lasts only while its holder lives."""

    folder: Path

    @property
    def address(self) -> Path:
        return self.folder / "address.txt"

    @property
    def log(self) -> Path:
        return self.folder.parent / "crossfoot-server.log"

    def gate(self) -> FileLock:
        """Held while someone takes a lease, or the keeper counts them."""
        return FileLock(self.folder / "gate.lock")

    def keeper(self, timeout: float = -1) -> FileLock:
        return FileLock(self.folder / "keeper.lock", timeout=timeout)

    def url(self) -> str | None:
        return self.address.read_text() if self.address.exists() and _is_held(self.keeper(0)) else None

    def is_leased(self) -> bool:
        for path in list(self.folder.glob("*.lease")):
            if _is_held(FileLock(path, timeout=0)):
                return True
            path.unlink(missing_ok=True)
        return False


def _is_held(lock: FileLock) -> bool:
    try:
        with lock:
            return False
    except Timeout:
        return True


@contextmanager
def leased_server(home: Path, start_on: tuple[str, int] | None = None) -> Iterator[str | None]:
    """The API of the shared server. If there is none, one is started on this host and port, if they are given."""
    place = _Place(home / "crossfoot-server")
    if not start_on and not place.folder.exists():
        yield None
        return
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    place.folder.mkdir(mode=0o700, exist_ok=True)
    lease = FileLock(place.folder / f"{uuid4().hex}.lease")
    try:
        with place.gate():
            lease.acquire()
            url = place.url() or (start_on and _start(place, *start_on))
        yield url
    finally:
        with place.gate():
            lease.release()
            is_last = not place.is_leased()
        if is_last:  # so that the port is free when we have gone
            _is_held(place.keeper(30))


def _start(place: _Place, host: str, port: int) -> str:
    with place.keeper():  # an earlier one may still be stopping
        place.address.unlink(missing_ok=True)
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise SpecError(
            f"Cannot listen on {host} port {port}: {os.strerror(error.errno or 0)}",
            remedy="Choose another with --port.",
        ) from None
    local = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
    address = f"http://{local}:{port}"
    settings = {
        "PREFECT_API_URL": f"{address}/api",
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": address,  # or any web page in the operator's browser could use it
    }
    # In a session of its own, so that Ctrl-C stops the runs first and the server last.
    with place.log.open("w") as output:
        keeper = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, place.folder, host, str(port)],
            env=PATIENT | os.environ | settings,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    deadline = time.monotonic() + STARTUP_SECONDS
    while keeper.poll() is None and time.monotonic() < deadline:
        with suppress(httpx.HTTPError):
            # A busy server fails this or times out, and is asked again.
            if httpx.get(f"{address}/api/health", trust_env=False).is_success:
                place.address.write_text(f"{address}/api")
                return f"{address}/api"
        time.sleep(0.3)
    raise SpecError("The Prefect server did not start", remedy=f"Its log is {place.log}.")


def _keep(place: _Place, host: str, port: str) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    command = [sys.executable, "-m", "prefect", "--no-prompt", "server", "start", "--host", host, "--port", port]
    with place.keeper(), subprocess.Popen(command) as server:
        try:
            while server.poll() is None:
                with suppress(Timeout), place.gate().acquire(timeout=1):
                    if not place.is_leased():
                        place.address.unlink(missing_ok=True)
                        break
                time.sleep(0.5)
        finally:
            server.terminate()
            try:
                server.wait(20)
            except subprocess.TimeoutExpired:
                server.kill()


if __name__ == "__main__":
    _keep(_Place(Path(sys.argv[1])), *sys.argv[2:])
