"""The controls' totals and the tables' figures, added up again from the records by SQL.

It shares no code with calibration or tabulation, so it sees a fault that leaves the tables consistent.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from crossfoot.engine.view import View
from crossfoot.methods.arrays import FloatArray
from crossfoot.methods.cells.exact import MOST_DECIMALS
from crossfoot.methods.cells.measures import Measure, Measures
from crossfoot.methods.cells.vocabulary import MISSING, TOTAL
from crossfoot.methods.tables.statistics.statistic import Statistic
from crossfoot.release.csv_files import numeric, read_csv
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.table_checks import places_in
from crossfoot.release.weight_checks import control_suites
from crossfoot.schemas import sections
from crossfoot.schemas.expectations import Suite, near
from crossfoot.schemas.spec import Spec
from crossfoot.sql.statements import render
from crossfoot.sql.warehouse import literal_path
from crossfoot.tasks.impute import final_records
from crossfoot.tasks.validate import CONTROL_PLACES, CONTROLS
from crossfoot.tasks.validate.results import labels_of

_NOISE = 1e-9


def recounted(view: View, draft: ReleaseFiles, tables: Mapping[str, pd.DataFrame]) -> Iterator[Suite]:
    spec, weights = view.spec, literal_path(draft.weights)
    added = [table for table in spec.pieces if _measures(spec, table)]
    statements = [_cells_statement(view, weights, table) for table in added]
    if spec.calibration:
        controls = view.table(CONTROLS).to_pandas().fillna({"variable": ""})
        controls.index = view.array(CONTROL_PLACES.position)
        statements.insert(0, _controls_statement(spec, weights, controls))
    found = (sums.to_pandas() for sums in view.warehouse.arrows(statements))
    if spec.calibration:
        achieved = _control_sums(spec, controls, next(found))
        yield from control_suites(spec, read_csv(draft.controls), achieved, "added up from the records")
    parts = [
        (table, rows)
        for table, sums in zip(added, found, strict=True)
        for rows in _figures(view, table, tables[table.name], sums)
    ]
    if parts:
        estimates, wanted, leeway = (
            np.concatenate([rows[name] for _, rows in parts]) for name in ("estimate", "total", "tolerance")
        )
        claim = "the tables' figures are those that the records add up to"
        yield near("figures (added up from the records)", claim, estimates, wanted, leeway, places_in(parts))


def _controls_statement(spec: Spec, weights: str, controls: pd.DataFrame) -> str:
    return render(
        "audit.controlled",
        table=final_records(spec).key,
        path=weights,
        classifiers=controls.columns.intersection(spec.columns.categories),
        variables=list(controls["variable"].unique()),
    )


def _control_sums(spec: Spec, controls: pd.DataFrame, finest: pd.DataFrame) -> dict[str, FloatArray]:
    """In the order of controls.csv, from the sums in each combination of the classifiers."""
    classifiers, variables = controls.columns.intersection(spec.columns.categories), list(controls["variable"].unique())
    sums = {name: np.zeros(len(controls)) for name in ("calibrated", "integer")}
    finest = finest.fillna(dict.fromkeys(classifiers, MISSING))
    for (variable, *given), margin in controls.groupby(["variable", *(controls[name].notna() for name in classifiers)]):
        used, own = list(classifiers[given]) if given else [], [f"#{name}{variables.index(variable)}" for name in sums]
        found = finest.groupby(used)[own].sum().reset_index() if used else finest[own].sum().to_frame().T
        matched = margin.merge(found, **({"on": used, "how": "left"} if used else {"how": "cross"}))
        for column, values in zip(own, sums.values(), strict=True):
            values[margin.index] = matched[column].astype(float).fillna(0)
    return sums


def _made_of(spec: Spec, table: sections.Table) -> dict[Statistic, Sequence[Measure]]:
    """For each statistic that sums can give: the sum above its line, and any below."""
    of = Measures(table.where, spec.columns.variables)
    return {statistic: measures for statistic in table.parsed if (measures := statistic.made_of(of))}


def _measures(spec: Spec, table: sections.Table) -> list[Measure]:
    return list(dict.fromkeys(measure for measures in _made_of(spec, table).values() for measure in measures))


def _cells_statement(view: View, weights: str, table: sections.Table) -> str:
    spec = view.spec
    return render(
        "audit.cells",
        table=final_records(spec).key,
        path=weights,
        weight="calibrated_weight" if spec.integer_weights.method == "none" else "integer_weight",
        classifiers=table.by,
        where=table.where,
        coded=view.warehouse.coded(final_records(spec).key, spec.columns.used_by(table.where)),
        measures=_measures(spec, table),
    )


def _figures(view: View, table: sections.Table, cells: pd.DataFrame, found: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Each statistic's innermost cells, with the `total` that the records give and the `tolerance` between the two."""
    spec, measures = view.spec, _measures(view.spec, table)
    for name in table.by:
        found[name] = found[name].map(labels_of(view, name)).fillna(MISSING).astype("str")
    inner = cells[(cells[table.by] != TOTAL).all(axis=1)]
    for statistic, (above, *below) in _made_of(spec, table).items():
        rows = inner[inner["statistic"] == statistic.text]
        sums = (rows[table.by].merge(found, "left", table.by) if table.by else found).set_axis(rows.index).fillna(0)
        total, size, weight = (sums[f"#{kind}{measures.index(above)}"] for kind in ("sum", "size", "weight"))
        leeway = _NOISE * size
        if above.variable and statistic.is_additive:  # each value is rounded to its decimals first
            leeway += weight * _half_unit(spec, above.variable, found[f"#largest{measures.index(above)}"].max())
        estimate = numeric(rows["estimate"])
        for measure in below:
            base = sums[f"#sum{measures.index(measure)}"]
            if statistic.is_across:
                base = base.groupby([rows[name] for name in table.by[:-1]] or np.zeros(len(rows))).transform("sum")
            estimate = (estimate * base).mask(base == 0, total)
            leeway += _NOISE * (sums[f"#size{measures.index(measure)}"] * numeric(rows["estimate"]).abs().fillna(0))
        yield rows[[*table.by, "statistic"]].assign(estimate=estimate, total=total, tolerance=leeway)


def _half_unit(spec: Spec, variable: str, largest: float) -> float:
    """How far rounding can move one value. Undeclared, a variable keeps the decimals that its largest has room for."""
    declared = spec.columns.variables[variable].decimals
    if spec.columns.variables[variable].type != "number":
        return 0.0
    return (
        0.5 * 10.0**-declared
        if declared is not None
        else max(0.5 * 10.0**-MOST_DECIMALS, np.nan_to_num(largest) * 1e-14)
    )
