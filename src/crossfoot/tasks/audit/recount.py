"""The controls' totals and the tables' figures, added up again from the records by SQL.

It shares no code with calibration or tabulation, so it sees a fault that leaves the tables consistent.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np
import pandas as pd

from crossfoot.engine.view import View
from crossfoot.methods.arrays import FloatArray
from crossfoot.methods.cells.exact import MOST_DECIMALS
from crossfoot.methods.cells.measures import Measures
from crossfoot.methods.cells.vocabulary import MISSING, TOTAL
from crossfoot.release.checks.tables import places_in
from crossfoot.release.checks.weights import control_suites
from crossfoot.release.csv_files import numeric, read_csv
from crossfoot.release.files import ReleaseFiles
from crossfoot.schemas import sections
from crossfoot.schemas.expectations import Suite, near
from crossfoot.schemas.spec import Spec
from crossfoot.sql.statements import render
from crossfoot.sql.warehouse import literal_path
from crossfoot.tasks.impute import final_records
from crossfoot.tasks.validate import CONTROL_PLACES, CONTROLS
from crossfoot.tasks.validate.results import labels_of

Recounted: TypeAlias = Callable[[Mapping[str, pd.DataFrame]], Iterator[Suite]]
_NOISE = 1e-9


@contextmanager
def recounting(view: View, draft: ReleaseFiles) -> Iterator[Recounted]:
    """Starts the adding up. What it gives takes the tables, waits for the sums, and compares the two."""
    spec, weights = view.spec, literal_path(draft.weights)
    controls = [_Controls(view)] if spec.calibration else []
    added = [one for table in spec.pieces if (one := _Table(view, table)).measures]

    def suites(tables: Mapping[str, pd.DataFrame]) -> Iterator[Suite]:
        for own in controls:
            achieved = own.achieved(next(found).to_pandas())
            yield from control_suites(spec, read_csv(draft.controls), achieved, "added up from the records")
        parts = [
            (one.table, rows)
            for one, sums in zip(added, found, strict=True)
            for rows in one.figures(tables[one.table.name], sums.to_pandas())
        ]
        if parts:
            estimates, wanted, leeway = (
                np.concatenate([rows[name] for _, rows in parts]) for name in ("estimate", "total", "tolerance")
            )
            claim = "the tables' figures are those that the records add up to"
            yield near("figures (added up from the records)", claim, estimates, wanted, leeway, places_in(parts))

    statements = [*(own.statement(weights) for own in controls), *(one.statement(weights) for one in added)]
    with view.warehouse.working_on(statements) as found:
        yield suites


class _Controls:
    def __init__(self, view: View) -> None:
        self._records, self._controls = (
            final_records(view.spec),
            view.table(CONTROLS).to_pandas().fillna({"variable": ""}),
        )
        self._controls.index = view.array(CONTROL_PLACES.position)
        self._classifiers = self._controls.columns.intersection(view.spec.columns.categories)
        self._variables = list(self._controls["variable"].unique())

    def statement(self, weights: str) -> str:
        arguments = {"classifiers": self._classifiers, "variables": self._variables}
        return render("audit.controlled", table=self._records.key, path=weights, **arguments)

    def achieved(self, finest: pd.DataFrame) -> dict[str, FloatArray]:
        """In the order of controls.csv, from the sums in each combination of the classifiers."""
        controls, classifiers = self._controls, self._classifiers
        sums = {name: np.zeros(len(controls)) for name in ("calibrated", "integer")}
        finest = finest.fillna(dict.fromkeys(classifiers, MISSING))
        shapes = ["variable", *(controls[name].notna() for name in classifiers)]
        for (variable, *given), margin in controls.groupby(shapes):
            used = list(classifiers[given]) if given else []
            own = [f"#{name}{self._variables.index(variable)}" for name in sums]
            found = finest.groupby(used)[own].sum().reset_index() if used else finest[own].sum().to_frame().T
            matched = margin.merge(found, **({"on": used, "how": "left"} if used else {"how": "cross"}))
            for column, values in zip(own, sums.values(), strict=True):
                values[margin.index] = matched[column].astype(float).fillna(0)
        return sums


class _Table:
    def __init__(self, view: View, table: sections.Table) -> None:
        self._view, self.table, of = view, table, Measures(table.where, view.spec.columns.variables)
        # For each statistic that sums can give: the sum above its line, and any below.
        self._made_of = {statistic: measures for statistic in table.parsed if (measures := statistic.made_of(of))}
        self.measures = list(dict.fromkeys(measure for measures in self._made_of.values() for measure in measures))

    def statement(self, weights: str) -> str:
        spec, table = self._view.spec, self.table
        return render(
            "audit.cells",
            table=final_records(spec).key,
            path=weights,
            weight="calibrated_weight" if spec.integer_weights.method == "none" else "integer_weight",
            classifiers=table.by,
            where=table.where,
            coded=self._view.warehouse.coded(final_records(spec).key, spec.columns.used_by(table.where)),
            measures=self.measures,
        )

    def figures(self, cells: pd.DataFrame, found: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Each statistic's innermost cells, with the records' `total` and the `tolerance` between the two."""
        spec, table, measures = self._view.spec, self.table, self.measures
        for name in table.by:
            found[name] = found[name].map(labels_of(self._view, name)).fillna(MISSING).astype("str")
        inner = cells.loc[(cells[table.by] != TOTAL).all(axis=1), [*table.by, "statistic", "estimate"]]
        beside = inner[table.by].merge(found, **({"how": "left", "on": table.by} if table.by else {"how": "cross"}))
        every = {name: beside[name].to_numpy(float, na_value=0) for name in found.columns.difference(table.by)}
        for statistic, (above, *below) in self._made_of.items():
            is_own = (inner["statistic"] == statistic.text).to_numpy()
            rows, sums = inner[is_own], {name: values[is_own] for name, values in every.items()}
            total, size, weight = (sums[f"#{kind}{measures.index(above)}"] for kind in ("sum", "size", "weight"))
            leeway = _NOISE * size
            if above.variable and statistic.is_additive:  # each value is rounded to its decimals first
                leeway += weight * _half_unit(spec, above.variable, found[f"#largest{measures.index(above)}"].max())
            estimate = written = numeric(rows["estimate"]).to_numpy()
            for measure in below:
                base = sums[f"#sum{measures.index(measure)}"]
                if statistic.is_across:
                    groups = [rows[name].to_numpy() for name in table.by[:-1]] or np.zeros(len(rows))
                    base = pd.Series(base).groupby(groups).transform("sum").to_numpy()
                estimate = np.where(base == 0, total, estimate * base)
                leeway += _NOISE * sums[f"#size{measures.index(measure)}"] * np.abs(np.nan_to_num(written))
            yield rows.assign(estimate=estimate, total=total, tolerance=leeway)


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
