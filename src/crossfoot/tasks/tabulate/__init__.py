"""The stage `tabulate`: each table's cells, with estimates and variances."""

import numpy as np

from crossfoot.engine.handovers import Declared, Table
from crossfoot.engine.stage import Reads, Situation, Stage
from crossfoot.methods.tables.columns import EXACT
from crossfoot.schemas import sections
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.calibrate import REPLICATE_SCALES, REPLICATES, WEIGHTS, weighting_columns, weighting_reads
from crossfoot.tasks.impute import doubt_reads, variable_reads
from crossfoot.tasks.measure import reinterview_reads
from crossfoot.tasks.round import INTEGER_WEIGHTS
from crossfoot.tasks.validate import level_parents

_NAME = "tabulate"


class Cells(Table):
    """The frame of `methods.tabulate`: a row for each statistic in each cell."""

    statistic = Declared("statistic", np.str_)
    estimate = Declared("estimate", np.float64)
    exact = Declared(EXACT, np.str_)


def cells_of(table: str) -> Cells:
    """DuckDB ignores letter case, so we must too."""
    return Cells(f"cells_{table.casefold()}", _NAME)


def table_reads(now: Situation, table: sections.Table) -> Reads:
    spec, names = now.spec, now.spec.table_columns(table)
    settings = {
        f"table {table.name}": [
            table.by,
            table.where,
            table.statistics,
            {name: spec.columns.variables[name].decimals for name in names},
        ],
        "within": spec.within,
        "quality": spec.quality,
        "supplied replicates": bool(spec.design.replicates and spec.design.replicates.columns),
        "integer_weights": spec.integer_weights.method,
    }
    weights = Reads(settings, (WEIGHTS, INTEGER_WEIGHTS, REPLICATES, REPLICATE_SCALES))
    controlled, uses = weighting_columns(spec, now.warehouse), spec.columns.used_by(table.where)
    return (
        weighting_reads(now)
        + weights
        + variable_reads(spec, names, labelled=True)
        + reinterview_reads(spec, [*names, *controlled])
        + doubt_reads(spec, [*names, *controlled])
        + variable_reads(spec, spec.columns.with_sources(uses if spec.imputed_behind(uses) else ()), labelled=True)
    )


def _reads(now: Situation) -> Reads:
    tables = sum((table_reads(now, table) for table in now.spec.pieces), Reads())
    return tables + Reads({"disclosure": now.spec.disclosure is None, "imputation": now.spec.imputation})


def cell_reads(spec: Spec) -> Reads:
    """Every table's cells, and how their levels nest, for a later stage."""
    cells = (cells_of(table.name) for table in spec.pieces)
    return Reads({"within": spec.within}, (*cells, *map(level_parents, spec.within)))


STAGE = Stage(_NAME, "cells with estimates and variances", f"{__name__}.work", _reads, lambda spec: spec.pieces)
