"""Noticing a run that has died: it sends heartbeats, and an automation marks it Crashed when they stop."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from datetime import timedelta

import httpx
from prefect import get_client
from prefect.automations import AutomationCore, ChangeFlowRunState, EventTrigger, Posture
from prefect.client.schemas.objects import StateType
from prefect.events import emit_event
from prefect.runtime import flow_run

from crossfoot.errors import SpecError

_NAME = "crossfoot-silent-runs"
# Our own, since how often Prefect sends its heartbeats depends on settings that we do not control.
_HEARTBEAT, _ENDED = "crossfoot.run.heartbeat", "crossfoot.run.ended"


def _silence() -> float:
    """How many seconds without a heartbeat make a run Crashed. Prefect takes no fewer than 10."""
    try:
        return max(float(os.environ.get("CROSSFOOT_SILENCE_SECONDS", "300")), 10)
    except ValueError:
        raise SpecError("CROSSFOOT_SILENCE_SECONDS must be a number") from None


def keep_one(automation: AutomationCore) -> None:
    """Create an automation, or bring the one of its name up to date. If an operator has turned it off, it stays so."""
    with get_client(sync_client=True) as client:
        found = sorted(
            (one for one in client.read_automations() if one.name == automation.name), key=lambda one: one.id
        )
        if not found:
            client.create_automation(automation)
            return
        for twin in found[1:]:
            client.delete_automation(twin.id)
        wanted = automation.model_copy(update={"enabled": found[0].enabled})
        if (found[0].trigger, found[0].actions) != (wanted.trigger, wanted.actions):
            client.update_automation(found[0].id, wanted)


def watch_for_silence() -> None:
    ends = {f"prefect.flow-run.{state}" for state in ("Completed", "Failed", "Crashed", "Cancelled", "Suspended")}
    trigger = EventTrigger.model_validate(
        {
            "after": {_HEARTBEAT},
            "expect": {_HEARTBEAT, _ENDED, *ends},
            "match": {"prefect.resource.id": "prefect.flow-run.*"},
            "for_each": {"prefect.resource.id"},
            "posture": Posture.Proactive,
            "threshold": 1,
            "within": timedelta(seconds=_silence()),
        }
    )
    message = "The run has stopped sending heartbeats: its process or its machine has died. Run again."
    keep_one(
        AutomationCore(
            name=_NAME,
            trigger=trigger,
            actions=[ChangeFlowRunState(name="Crashed", force=False, state=StateType.CRASHED, message=message)],
        )
    )


def announce(event: str, message: str = "") -> None:
    """Tell the server something about the run under way, for automations to act on."""
    resource = {"prefect.resource.id": f"prefect.flow-run.{flow_run.id}", "prefect.resource.name": flow_run.name}
    emit_event(event, resource, payload={"message": message})


@contextmanager
def beating() -> Iterator[None]:
    stopped, interval = threading.Event(), _silence() / 10

    def beat() -> None:
        announce(_HEARTBEAT)
        while not stopped.wait(interval):
            announce(_HEARTBEAT)

    with suppress(httpx.HTTPError):  # a run is worth more than the watch on it
        watch_for_silence()
    thread = threading.Thread(target=copy_context().run, args=[beat], daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()
        announce(_ENDED)
