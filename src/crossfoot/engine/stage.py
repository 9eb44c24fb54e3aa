"""A stage's declaration: all that the engine needs to know in order to plan, run or skip it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from crossfoot.engine.handovers import Handover
from crossfoot.errors import SpecError, suggestion
from crossfoot.release.folders import Folders
from crossfoot.schemas.spec import Spec
from crossfoot.sql.warehouse import Warehouse


@dataclass(frozen=True)
class Reads:
    """Parts of the spec by name, what earlier stages hand over, and files. A change to any of them is a reason to run.

    What is read `for_messages` only words a refusal, so a change to it is not.
    """

    settings: Mapping[str, object] = field(default_factory=dict)
    handovers: tuple[Handover, ...] = ()
    files: tuple[Path, ...] = ()
    for_messages: tuple[Handover, ...] = ()

    def __add__(self, other: "Reads") -> "Reads":
        return Reads(
            {**self.settings, **other.settings},
            tuple(dict.fromkeys((*self.handovers, *other.handovers))),
            (*self.files, *other.files),
            tuple(dict.fromkeys((*self.for_messages, *other.for_messages))),
        )

    def writers(self, warehouse: Warehouse) -> list[str]:
        """The stages that this one follows from."""
        return list(dict.fromkeys(item.writer for item in self.handovers if item.key in warehouse.contents))


@dataclass(frozen=True)
class Situation:
    """What a declaration may look at."""

    spec: Spec
    warehouse: Warehouse
    folders: Folders


@dataclass(frozen=True)
class Stage:
    """`description` says what it writes. It is left out of a spec to which it does not apply.

    `work` names the module whose `run(context)` does the work, which is imported only if the stage has to run.
    """

    name: str
    description: str
    work: str
    reads: Callable[[Situation], Reads]
    applies: Callable[[Spec], object] = lambda _: True
    # Why it must run although nothing that it reads has changed, or nothing.
    reason_to_rerun: Callable[[Situation], str] = lambda _: ""
    # Called before any stage runs: to refuse a spec that it could not carry out, and to say why no run may start yet.
    check_spec: Callable[[Spec], None] = lambda _: None
    reason_to_wait: Callable[[Spec], str] = lambda _: ""
    # A slow part of `check_spec`, which is spared a spec that made the last release with this software.
    try_spec: Callable[[Spec], None] = lambda _: None
    # Called whether it ran or was reused.
    afterwards: Callable[[Situation], None] = lambda _: None
    # Starts loading its slow libraries as soon as any stage runs.
    load_ahead: Callable[[], None] = lambda: None
    # Does ahead of time what its first call would have to, if an earlier stage leaves Python idle.
    warm_up: Callable[[Spec], None] = lambda _: None
    # It needs the memory in which earlier stages kept the records that they loaded.
    clears_cache: bool = False


def position(name: str, stages: Sequence[Stage]) -> int:
    names = [stage.name for stage in stages]
    if name not in names:
        raise SpecError(
            f'"{name}" is not a stage.{suggestion(name, names)}', remedy=f"The stages are {', '.join(names)}."
        )
    return names.index(name)
