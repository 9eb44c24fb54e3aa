"""Saying beforehand which stages would run."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from crossfoot.engine.checking import check_spec
from crossfoot.engine.fingerprints import Fingerprinter, difference
from crossfoot.engine.refusals import refusals_only
from crossfoot.engine.runner import PATIENCE
from crossfoot.engine.stage import Situation, Stage
from crossfoot.release.ledger import folders_of
from crossfoot.schemas.spec import Spec
from crossfoot.sql.warehouse import Warehouse


def plan(stages: Sequence[Stage], spec: Spec, out: Path | None) -> list[tuple[str, str, str]]:
    """Each stage, whether it would run ("run", "maybe" or "reuse"), and why. Changes nothing."""
    folders, steps = folders_of(spec, out), []
    applying = [stage for stage in stages if stage.applies(spec)]
    check_spec(applying, spec, folders)
    for stage in applying:
        if reason := stage.reason_to_wait(spec):
            return [(stage.name, "wait", reason)]
    with refusals_only(folders), ExitStack() as held:
        warehouse = Warehouse.open(folders.database, read_only=True, patience=PATIENCE)
        held.callback(warehouse.close)
        now, fingerprinter, unsettled = (Situation(spec, warehouse, folders), Fingerprinter(spec, warehouse), set())
        for stage in (stage for stage in stages if stage.applies(spec)):
            reads, stored = stage.reads(now), warehouse.fingerprint(stage.name)
            reason = (
                difference(stored[0], fingerprinter.of(reads)) or stage.reason_to_rerun(now)
                if stored
                else "it has not run yet"
            )
            if reason:
                steps.append((stage.name, "run", reason))
            elif waiting := [name for name in reads.writers(warehouse) if name in unsettled]:
                writers = " or ".join(waiting) if len(waiting) < 3 else "an earlier stage"
                steps.append((stage.name, "maybe", f"only if {writers} changes what it reads"))
            else:
                steps.append((stage.name, "reuse", "nothing that it reads has changed"))
            if steps[-1][1] != "reuse":
                unsettled.add(stage.name)
    return steps
