"""Serving a survey: a deployment that runs on a schedule, or when someone starts it in the UI."""

import os
import signal
from contextlib import ExitStack, suppress
from pathlib import Path

from prefect import serve as serve_deployments
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.settings import get_current_settings, temporary_settings
from prefect.types.entrypoint import EntrypointType

from crossfoot.errors import SpecError
from crossfoot.flows import Listener
from crossfoot.flows.release import release
from crossfoot.flows.server import PASSWORD, own_server, refuse_exposed, refuse_unreachable, served_url
from crossfoot.schemas.spec import load_spec

_DEFAULT_PORT = 4200


def serve(
    spec: Path,
    *,
    out: Path | None,
    cron: str | None,
    timezone: str | None,
    host: str | None,
    port: int | None,
    listener: Listener,
) -> None:
    """Serve until interrupted."""
    survey, schedule = load_spec(spec), _schedule(cron, timezone)
    refuse_exposed(host or "127.0.0.1")
    if password := os.environ.get(PASSWORD):
        os.environ.setdefault("PREFECT_API_AUTH_STRING", password)
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)

    with suppress(KeyboardInterrupt), ExitStack() as held:
        url = get_current_settings().api.url or served_url()
        if url and (host or port):
            raise SpecError(
                f"A Prefect server is already in use at {url}", remedy="Leave out --host and --port to serve on it."
            )
        if not url:
            listener.waiting("Starting the Prefect server (10 to 30 s)")
            url = held.enter_context(own_server(host or "127.0.0.1", port or _DEFAULT_PORT))
        held.enter_context(
            temporary_settings(
                {
                    "api.url": url,
                    "api.auth_string": os.environ.get("PREFECT_API_AUTH_STRING")
                    or get_current_settings().api.auth_string,
                }
            )
        )
        refuse_unreachable()
        deployment = RunnerDeployment.from_flow(
            release,
            name=survey.name,
            description=survey.title,
            schedules=[schedule] if schedule else None,
            parameters={"spec": str(spec.resolve()), "out": str(out.resolve()) if out else None},
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        when = f'on the schedule "{cron}" ({timezone})' if schedule else "when you start a run there"
        listener.note(f"Prefect UI: {url.removesuffix('/api')}\nServing {survey.name} {when}. Ctrl-C stops.")
        serve_deployments(deployment, limit=1, print_starting_message=False)


def _schedule(cron: str | None, timezone: str | None) -> CronSchedule | None:
    if bool(cron) != bool(timezone):
        raise SpecError(
            "--cron and --timezone go together", remedy='For example: --cron "0 2 * * *" --timezone Europe/Rome'
        )
    if not cron:
        return None
    try:
        return CronSchedule(cron=cron, timezone=timezone)
    except ValueError as error:
        if "timezone" in str(error).lower():
            raise SpecError(
                f'"{timezone}" is not a time zone', remedy="Use a name such as Europe/Rome or UTC."
            ) from None
        raise SpecError(
            f'"{cron}" is not a cron schedule', remedy='Give minute, hour, day, month and weekday, as in "0 2 * * *".'
        ) from None
