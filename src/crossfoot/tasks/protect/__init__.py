"""The stage `protect`: which figures to hide, over all the release's tables together."""

from dataclasses import dataclass

import numpy as np

from crossfoot.engine.handovers import Declared, Document, Table
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.methods.cells.vocabulary import ancestors
from crossfoot.tasks.calibrate import WEIGHTS
from crossfoot.tasks.round import INTEGER_WEIGHTS
from crossfoot.tasks.tabulate import cell_reads
from crossfoot.tasks.validate import variable_reads

_NAME = "protect"


class Suppressed(Table):
    """A row for each figure to hide, by its position among its table's cells."""

    table = Declared("table", np.str_)
    position = Declared("position", np.int64)


class Assessed(Table):
    """A row for each measure in each cell of each table that holds it, with the fields of an `Assessment`."""

    measure = Declared("measure", np.str_)
    table = Declared("table", np.str_)
    sensitive = Declared("sensitive", np.bool_)


@dataclass(frozen=True)
class Revealed:
    """`revealing` has each measure with a table and a statistic that gives it away.

    `unpublished` has the classifiers of the tables that only link the others.
    """

    revealing: list[tuple[str, str, str]]
    unpublished: dict[str, dict[str, list[str]]]


SUPPRESSED = Suppressed("suppressed", _NAME)
ASSESSED = Assessed("assessed", _NAME)
REVEALED = Document("exposure", _NAME, Revealed)


def _reads(now: Situation) -> Reads:
    spec = now.spec
    names = [name for table in spec.tables for name in spec.table_columns(table)]
    names += [parent for name in names for parent in ancestors(name, spec.within)]
    names += spec.disclosure.contributor if spec.disclosure else []
    settings = {
        "disclosure": spec.disclosure,
        "tables": [[table.name, table.by, table.where, table.statistics] for table in spec.tables],
        "expressions": {name: sorted(spec.columns.roots([name])) for name in names},
        "decimals": {name: spec.columns.variables[name].decimals for name in names},
    }
    return Reads(settings, (WEIGHTS, INTEGER_WEIGHTS)) + cell_reads(spec) + variable_reads(spec, names, labelled=True)


STAGE = Stage(
    _NAME, "the suppression pattern", f"{__name__}.work", _reads, lambda spec: spec.disclosure and spec.tables
)
