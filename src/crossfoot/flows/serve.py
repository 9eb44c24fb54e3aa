"""Serving surveys: for each, a deployment that runs on a schedule, or when someone starts it in the UI."""

import os
import signal
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlsplit

from filelock import FileLock, Timeout
from prefect import get_client
from prefect import serve as serve_deployments
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.settings import get_current_settings, temporary_settings
from prefect.types.entrypoint import EntrypointType

from crossfoot.engine.checking import check_spec
from crossfoot.engine.refusals import refusals_only
from crossfoot.errors import BusyError, SpecError
from crossfoot.flows import Listener
from crossfoot.flows.keeper import leased_server
from crossfoot.flows.release import release
from crossfoot.flows.server import PASSWORD, refuse_exposed, refuse_unreachable, refusing_server_faults
from crossfoot.flows.watch import watch_for_silence
from crossfoot.release.folders import Folders, private_folder
from crossfoot.release.ledger import folders_of
from crossfoot.schemas.spec import Spec, load_spec
from crossfoot.tasks.pipeline import STAGES

_DEFAULT_PORT = 4200
# Version 1.0 paused its deployment whenever it stopped, so only a pause of one with this tag is an operator's.
_TAG = "crossfoot"


def serve(
    specs: Sequence[Path],
    *,
    out: Path | None,
    cron: str | None,
    timezone: str | None,
    host: str | None,
    port: int | None,
    listener: Listener,
) -> None:
    """Serve until interrupted."""
    surveys, schedule = [load_spec(spec) for spec in specs], _schedule(cron, timezone)
    names, places = [survey.name for survey in surveys], [folders_of(survey, out) for survey in surveys]
    if len(set(names)) < len(names) or len(set(places)) < len(places):
        raise SpecError(
            "Surveys that are served together each need a name and a folder of their own, and take no --out"
        )
    for survey, folders in zip(surveys, places, strict=True):
        check_spec(STAGES, survey, folders)
    refuse_exposed(host or "127.0.0.1")
    if password := os.environ.get(PASSWORD):
        os.environ.setdefault("PREFECT_API_AUTH_STRING", password)
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)

    with suppress(KeyboardInterrupt), ExitStack() as held:
        for survey, folders in zip(surveys, places, strict=True):
            _claim(held, survey, folders)
        if not (url := get_current_settings().api.url):
            listener.waiting("Starting or joining the Prefect server (up to 30 s)")
            url = str(
                held.enter_context(
                    leased_server(get_current_settings().home, (host or "127.0.0.1", port or _DEFAULT_PORT))
                )
            )
        if (port and port != urlsplit(url).port) or (host and host not in (urlsplit(url).hostname, "0.0.0.0", "::")):
            raise SpecError(
                f"A Prefect server is already in use at {url}", remedy="Leave out --host and --port to serve on it."
            )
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
        with refusing_server_faults():
            deployments = [
                _deployment(survey, spec, out, schedule) for survey, spec in zip(surveys, specs, strict=True)
            ]
            watch_for_silence()
        lines = [f"Prefect UI: {url.removesuffix('/api')}"]
        for deployment in deployments:
            when = f'on the schedule "{cron}" ({timezone})' if schedule else "when you start a run there"
            is_paused = deployment.paused or not all(one.active for one in deployment.schedules or ())
            lines.append(f"Serving {deployment.name} {when}." + " It is paused: resume it in the UI." * is_paused)
        listener.note("\n".join([*lines, "Ctrl-C stops."]))
        serve_deployments(*deployments, limit=len(deployments), pause_on_shutdown=False, print_starting_message=False)


def _claim(held: ExitStack, survey: Spec, folders: Folders) -> None:
    with refusals_only(folders):
        try:
            held.enter_context(FileLock(private_folder(folders.warehouse) / "serve.lock", timeout=0))
        except Timeout:
            raise BusyError(f"{survey.name} is being served already", remedy="Stop that serve first.") from None


def _deployment(survey: Spec, spec: Path, out: Path | None, schedule: CronSchedule | None) -> RunnerDeployment:
    """It takes the place of this survey's earlier one, and of no other. What an operator has paused stays paused."""

    def places(spec: str, out: str | None = None, **_: object) -> tuple[Path, Path]:
        path = Path(spec) / "survey.toml" if Path(spec).is_dir() else Path(spec)
        return path, Path(out) if out else path.parent

    parameters = {"spec": str(spec.resolve()), "out": str(out.resolve()) if out else None}
    is_paused, is_active = False, True
    with suppress(ObjectNotFound), get_client(sync_client=True) as client:
        live = client.read_deployment_by_name(f"{release.name}/{survey.name}")
        if live.work_pool_name or places(**{"spec": "", **live.parameters}) != places(
            str(parameters["spec"]), parameters["out"]
        ):
            raise SpecError(
                f'The server has a deployment named "{survey.name}" already, for another survey or folder',
                [f"{key}: {live.parameters[key]}" for key in parameters if live.parameters.get(key)],
                "Give this spec another name. If the survey has moved, first delete the old deployment in the UI.",
            )
        if _TAG in live.tags:
            is_paused, is_active = live.paused, all(one.active for one in live.schedules)
    return RunnerDeployment.from_flow(
        release,
        name=survey.name,
        description=survey.title,
        schedules=[DeploymentScheduleCreate(schedule=schedule, active=is_active)] if schedule else None,
        paused=is_paused,
        tags=[_TAG],
        parameters=parameters,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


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
