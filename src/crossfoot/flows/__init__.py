"""The order of the stages, with Prefect or without it. No arithmetic happens here."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from crossfoot.engine.report import StageOutcome
from crossfoot.engine.runner import Run, RunResult
from crossfoot.errors import SpecError
from crossfoot.offline import stay_offline
from crossfoot.schemas.spec import load_spec
from crossfoot.tasks.pipeline import STAGES

stay_offline()


@dataclass(frozen=True)
class Request:
    spec: Path
    out: Path | None = None
    from_stage: str | None = None
    until: str | None = None
    dask: str | None = None


class Listener:
    """Hears how a run is going. This one says nothing."""

    def waiting(self, on: str) -> None:
        """Something slow has begun."""

    def progressing(self, text: str) -> None:
        """A long stage has got further."""

    def finished(self, outcome: StageOutcome) -> None:
        """A stage has ended well."""

    def note(self, text: str) -> None:
        """Something worth knowing that belongs to no stage."""


def start(request: Request, *, prefect: bool, listener: Listener | None = None) -> RunResult:
    listener = listener or Listener()
    if request.dask and not prefect:
        raise SpecError("--dask runs through Prefect", remedy="Leave out --dask or --no-prefect.")
    if request.dask and not find_spec("prefect_dask"):
        raise SpecError("--dask needs the dask extra", remedy='In the project\'s folder, run: pip install ".[dask]"')
    # Made here in either case, so that a wrong spec is refused before a server is started.
    run = Run(STAGES, load_spec(request.spec), request.out, from_stage=request.from_stage, until=request.until)
    if prefect and run.stages:
        listener.waiting("Loading Prefect")
        from crossfoot.flows.session import run_on_prefect

        return run_on_prefect(request, listener)
    run.progress = listener.progressing
    with run:
        for stage in run.stages:
            listener.waiting(stage.name)
            listener.finished(run.execute(stage))
        return run.result()
