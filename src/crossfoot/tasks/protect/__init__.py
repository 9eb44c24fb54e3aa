"""The stage `protect`: which figures to hide, over all the release's tables, its controls and the earlier releases."""

import numpy as np

from crossfoot.engine.handovers import Declared, Table
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.methods.cells.vocabulary import ancestors
from crossfoot.release.ledger import read_ledger
from crossfoot.tasks.calibrate import WEIGHTS
from crossfoot.tasks.impute import doubts_of, variable_reads
from crossfoot.tasks.round import INTEGER_WEIGHTS
from crossfoot.tasks.tabulate import cell_reads
from crossfoot.tasks.validate import CONTROLLED, CONTROLS, RECORDS

_NAME = "protect"


class Packed(Table):
    """A `Protection`, as `packing` lays it out. The release keeps it, for the audit and for later releases."""

    name = Declared("name", np.str_)


PROTECTION = Packed("protection", _NAME)


def protected_columns(situation: Situation) -> list[str]:
    """The variables of the tables and the controls, with those that they lie within or are derived from."""
    spec = situation.spec
    names = [name for table in spec.pieces for name in spec.table_columns(table)]
    names += (CONTROLLED.stored_in(situation.warehouse) or []) if spec.calibration else []
    names = [name for name in names if name in spec.columns.variables]
    names += [parent for name in names for parent in ancestors(name, spec.within)]
    names += [used for name in names for used in spec.columns.uses(name)]
    return list(dict.fromkeys([*names, *sorted(spec.columns.roots(names))]))


def own_reads(now: Situation) -> Reads:
    """All but the earlier releases."""
    spec, names = now.spec, protected_columns(now)
    settings = {
        "disclosure": spec.disclosure and spec.disclosure.model_dump(exclude={"revisions"}),
        "tables": [[table.name, table.by, table.where, table.statistics] for table in spec.pieces],
        "variables": {
            name: spec.columns.variables[name].model_dump(
                include={"decimals", "from_", "breaks", "expression", "type", "min", "max"}
            )
            for name in names
        },
    }
    names += spec.disclosure.contributor if spec.disclosure else []
    handovers = RECORDS.id, WEIGHTS, INTEGER_WEIGHTS, CONTROLS, CONTROLLED, *map(doubts_of, spec.imputed_behind(names))
    return Reads(settings, handovers) + cell_reads(spec) + variable_reads(spec, names, labelled=True)


def _reads(now: Situation) -> Reads:
    earlier = {
        entry.number: [entry.content, now.folders.release(entry.number).is_dir()]
        for entry in read_ledger(now.folders).entries
    }
    return own_reads(now) + Reads(
        {"the earlier releases": earlier, "revisions": now.spec.disclosure and now.spec.disclosure.revisions}
    )


STAGE = Stage(
    _NAME, "the suppression pattern", f"{__name__}.work", _reads, lambda spec: spec.disclosure and spec.pieces
)
