"""The spec's rules and settings, as the model that the methods mend by."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from crossfoot.engine.view import View
from crossfoot.methods.arrays import BoolArray
from crossfoot.methods.editing.model import Field, Model
from crossfoot.methods.editing.setting_up import with_decimals
from crossfoot.schemas.spec import Spec
from crossfoot.sql.statements import render
from crossfoot.tasks.impute import binding_rules, mending_columns
from crossfoot.tasks.impute.deriving import coded, worked_out
from crossfoot.tasks.validate import RECORDS, level_codes, level_parents
from crossfoot.tasks.validate.results import as_floats, labels_of
from crossfoot.terms import Term

_JUDGED = 500_000  # records at a time


def reported(view: View) -> pd.DataFrame:
    """The variables that mending reads from the file, with categories under their codes."""
    names = [name for name in mending_columns(view.spec) if not view.spec.columns.variables[name].is_derived]
    return pd.DataFrame({name: _values(view.column(RECORDS.variable(name))) for name in names}, copy=False)


def _values(column: pa.ChunkedArray) -> np.ndarray | pd.Categorical:
    if not pa.types.is_string(column.type):
        return as_floats(column)
    levels = pc.unique(column).drop_null().sort()
    return pd.Categorical.from_codes(pc.index_in(column, levels).fill_null(-1).to_numpy(), pd.Index(levels.to_pandas()))


def model_of(view: View, records: pd.DataFrame) -> Model:
    spec, variables, fields = view.spec, view.spec.columns.variables, []
    for name in records.columns:
        variable, levels = variables[name], None
        if variable.is_text:
            levels = tuple(records[name].cat.categories if name in spec.columns.keys else view.read(level_codes(name)))
        cost, limits = spec.editing.reliability.get(name, 1.0), (variable.min, variable.max)
        low, high = (0, 1) if variable.type == "boolean" else limits
        fields.append(Field(name, levels, variable.decimals or 0, low, high, cost, name in spec.imputed))
    checks = {rule.name: (rule.check, spec.columns.expressions[rule.check].term) for rule in binding_rules(spec)}
    checks |= _limits(view)
    rules = {name: _substituted(term, spec) for name, (_, term) in checks.items()}
    blocks = [settings.block for settings in spec.imputation]
    stated = [name for name in records if variables[name].type != "number" or variables[name].decimals is not None]
    fields = with_decimals(fields, records, stated, rules, blocks)
    fields = [replace(field, decimals=0) if variables[field.name].type != "number" else field for field in fields]
    decimals = {field.name: field.decimals for field in fields}
    failures = {f"the rule {name}": f"({text}\n) IS FALSE" for name, (text, _) in checks.items()}
    uses = [name for _, term in checks.values() for name in term.variables]
    helpers = [*(name for block in blocks for name in block.helpers), *(one.reference for one in spec.editing.groups)]
    derived = [name for name in dict.fromkeys(helpers) if name and variables[name].is_derived]

    def judge(frame: pd.DataFrame) -> BoolArray:
        broken = np.zeros((len(frame), len(rules)), dtype=bool)
        for start in range(0, len(frame) if rules else 0, _JUDGED):
            found = worked_out(view, frame.iloc[start : start + _JUDGED], [], failures, uses=uses, decimals=decimals)
            broken[start : start + _JUDGED] = np.column_stack([column.to_numpy() for column in found.columns])
        return broken

    def derive(frame: pd.DataFrame) -> pd.DataFrame:
        found = worked_out(view, frame, derived, {})
        return frame.assign(**{name: coded(found[name], list(labels_of(view, name))) for name in derived})

    classes = [name for name in derived if variables[name].is_text]
    return Model(fields, rules, blocks, judge, derive, spec.editing.groups, spec.editing.max_changes, classes)


def _limits(view: View) -> dict[str, tuple[str, Term]]:
    """As rules: the limits of a derived variable, and the nesting of a category, where imputation could break them."""
    spec, found = view.spec, {}
    for name, variable in spec.variables.items():
        own, tests = Term("variable", name), []
        if variable.is_derived and variable.type != "boolean":
            limits = [
                (sign, limit) for sign, limit in ((">=", variable.min), ("<=", variable.max)) if limit is not None
            ]
            tests += [Term(sign, parts=(own, Term("number", f"{limit:f}"))) for sign, limit in limits]
            tests += [_among(own, list(variable.levels))] if variable.levels else []
        if tests and spec.imputed_behind([name]):
            found[f"limits of {name}"] = Term("and", parts=tuple(tests))
        if variable.within and spec.imputed_behind([name]):
            found[f"{name} within {variable.within}"] = _nesting(view, name, variable.within)
    return {name: (str(render("editing.condition", term=term)), term) for name, term in found.items()}


def _nesting(view: View, child: str, parent: str) -> Term:
    parents, labels = view.read(level_parents(child)), labels_of(view, child)
    tests = []
    for code, label in labels_of(view, parent).items():
        inside = [own for own, name in labels.items() if parents.get(name, label) == label]
        elsewhere = Term("<>", parts=(Term("variable", parent), Term("text", code)))
        tests.append(Term("or", parts=(elsewhere, *_among(Term("variable", child), inside).parts)))
    return Term("and", parts=tuple(tests))


def _among(variable: Term, codes: Sequence[str]) -> Term:
    return Term("or", parts=tuple(Term("=", parts=(variable, Term("text", code))) for code in codes))


def _substituted(term: Term, spec: Spec) -> Term:
    """With each derived variable replaced by its definition."""
    if term.kind != "variable":
        return replace(term, parts=tuple(_substituted(part, spec) for part in term.parts))
    variable = spec.columns.variables[term.text]
    if variable.expression:
        return _substituted(spec.columns.expressions[variable.expression].term, spec)
    if not variable.from_:
        return term
    value, (*labels, last) = _substituted(Term("variable", variable.from_), spec), variable.declared_levels or {}
    found = Term("text", last)
    for label, edge in zip(labels[::-1], variable.breaks[::-1], strict=True):
        found = Term("if", parts=(Term("<", parts=(value, Term("number", repr(edge)))), Term("text", label), found))
    return found
