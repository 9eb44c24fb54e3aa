"""The final records, and what else their imputed values could have been, as the objects that the methods take."""

from collections.abc import Iterable, Sequence
from dataclasses import fields

import numpy as np
import pandas as pd
import pyarrow as pa

from crossfoot.engine.view import View
from crossfoot.methods.arrays import BoolArray
from crossfoot.methods.editing.imputation import Doubt, Imputation
from crossfoot.tasks.impute import doubts_of, final_records
from crossfoot.tasks.impute.deriving import coded, worked_out
from crossfoot.tasks.validate import Records
from crossfoot.tasks.validate.results import condition_column, labels_of, values_of
from crossfoot.tasks.validate.typed_table import EXPRESSION_ERRORS, uncomputable


def records_of(
    view: View, names: Iterable[str], conditions: Iterable[str | None] = (), table: Records | None = None
) -> pd.DataFrame:
    """Some final variables, categories under their labels, and a column for each condition."""
    table = table or final_records(view.spec)
    columns = {name: values_of(view, table.variable(name), name) for name in names}
    for text in filter(None, conditions):
        try:
            uses = [table.variable(name) for name in view.spec.columns.used_by(text)]
            columns[condition_column(text)] = view.meeting(text, table, uses)
        except EXPRESSION_ERRORS as error:
            raise uncomputable([text], error) from None
    return pd.DataFrame(columns, index=pd.RangeIndex(view.warehouse.count(table.key)), copy=False)


def as_table(doubt: Doubt) -> pa.Table:
    columns: dict[str, np.ndarray] = {}
    for name, values in vars(doubt).items():
        stored = values.astype(np.int64) if values.dtype.kind == "i" else values
        columns |= {name: stored} if values.ndim == 1 else {f"{name} {n}": row for n, row in enumerate(stored, 1)}
    return pa.table(columns)


def doubt_in(view: View, variable: str) -> Doubt:
    table, found = view.table(doubts_of(variable)), {}
    for field in fields(Doubt):
        rows = [table[name].to_numpy() for name in table.column_names if name.partition(" ")[0] == field.name]
        found[field.name] = rows[0] if field.name in table.column_names else np.array(rows)
    return Doubt(**found)


def changed_in(view: View, names: Iterable[str]) -> BoolArray:
    """The records in which any of these variables rests on an imputed value."""
    found = np.zeros(view.warehouse.count(final_records(view.spec).key), dtype=bool)
    for table in map(doubts_of, view.spec.imputed_behind(names)):
        found[view.array(table.rows)[view.array(table.is_changed)]] = True
    return found


def imputation_of(
    view: View, names: Sequence[str], condition: str | None, controlled: Sequence[str]
) -> Imputation | None:
    """As far as it bears on a table's variables and filter, and on the variables of the controls."""
    spec, variables = view.spec, view.spec.columns.variables
    names = [*names, *(controlled if spec.imputed_behind(controlled) else ())]
    if not (imputed := spec.imputed_behind(names)):
        return None
    derived = [name for name in dict.fromkeys(names) if variables[name].is_derived and spec.imputed_behind([name])]
    uses = spec.columns.used_by(condition)
    conditions = {condition_column(condition): condition} if condition and spec.imputed_behind(uses) else {}
    roots = sorted(spec.columns.roots([*derived, *(uses if conditions else ())]))
    sources = {name: spec.imputed_behind([name]) for name in derived} | dict.fromkeys(
        conditions, spec.imputed_behind(uses)
    )
    labels = {name: labels_of(view, name) for name in (*roots, *derived)}

    def derive(frame: pd.DataFrame) -> pd.DataFrame:
        if not sources:
            return frame
        codes = {
            name: frame[name].cat.rename_categories({v: k for k, v in labels[name].items()})
            for name in roots
            if labels[name]
        }
        found = worked_out(view, frame.assign(**codes), derived, conditions, uses=uses if conditions else ())
        columns = {name: found[name].fill_null(False).to_numpy() for name in conditions}
        for name in derived:
            values = coded(found[name], list(labels[name]))
            columns[name] = values.rename_categories(labels[name]) if isinstance(values, pd.Categorical) else values
        return frame.assign(**columns)

    records = records_of(view, dict.fromkeys([*names, *roots]), [condition])
    return Imputation(records, {name: doubt_in(view, name) for name in imputed}, sources, derive)
