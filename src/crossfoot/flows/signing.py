"""Approval in the Prefect UI: a deployment's run is suspended until a signer resumes it with the report's code."""

from pathlib import Path

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.context import FlowRunContext
from prefect.flow_runs import suspend_flow_run
from prefect.input import RunInput
from prefect.runtime import deployment
from prefect.states import Cancelled
from pydantic import Field

from crossfoot.errors import SpecError
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.folders import Folders
from crossfoot.release.ledger import read_ledger


class Approval(RunInput):
    code: str = Field(title="Code", description="From the top of the report that you read")
    signer: str = Field(title="Your name")


def suspensions() -> set[str]:
    """The keys under which this run has been suspended. Once resumed, it starts again from the top."""
    context = FlowRunContext.get()
    return set(context.flow_run.empirical_policy.pause_keys or ()) if context and context.flow_run else set()


def is_asked_already(code: str | None) -> bool:
    """Whether another run of this deployment waits for this code. Any that wait for another are cancelled."""
    wanted = FlowRunFilter.model_validate(
        {"state": {"name": {"any_": ["Suspended"]}}, "deployment_id": {"any_": [deployment.id]}}
    )
    with get_client(sync_client=True) as client:
        is_asked = False
        for run in client.read_flow_runs(flow_run_filter=wanted):
            if code and run.state and str(run.state.state_details.pause_key).startswith(code):
                is_asked = True
            else:
                client.set_flow_run_state(run.id, Cancelled(message="Its release has been approved or replaced."))
    return is_asked


def ask(folders: Folders, code: str, fault: str = "") -> None:
    """Suspend the run, which ends this process."""
    description = f"{fault}\n\nRead the report, `{ReleaseFiles(folders.pending).report}`. To publish, give its code."
    suspend_flow_run(
        Approval.with_initial_data(description=description.strip()), key=f"{code}-{len(suspensions()):04d}"
    )


def collect_approval(folders: Folders) -> Path:
    """Publish on the signer's answer. A mistyped one is asked for again."""
    from crossfoot.tasks.publish.approval import approve

    key = max(suspensions(), key=lambda key: key[-4:])
    answer, code = suspend_flow_run(Approval, key=key), key[:-5]
    try:
        return approve(folders, answer.code, answer.signer)
    except SpecError as error:
        if (waiting := read_ledger(folders).waiting()) and waiting.code == code:
            ask(folders, code, f"**{error.problem}.**")
        raise
