"""Editing and imputation for a pandas frame."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from crossfoot.errors import DataError, SpecError, counted
from crossfoot.methods.arrays import BoolArray, categories, column, complete, numbers
from crossfoot.methods.draws import record_keys
from crossfoot.methods.editing.blocks import Block, Thousands, refuse_unfit
from crossfoot.methods.editing.changes import doubt_of, final_column, log_of
from crossfoot.methods.editing.imputation import Imputation
from crossfoot.methods.editing.mending import TOO_MANY, diagnose, mend
from crossfoot.methods.editing.model import Field, Model
from crossfoot.methods.editing.rules.clauses import Checker
from crossfoot.methods.editing.rules.formulas import worked_out
from crossfoot.methods.editing.rules.python_syntax import parsed
from crossfoot.methods.editing.rules.translation import Translator
from crossfoot.methods.editing.setting_up import with_decimals
from crossfoot.methods.groups import names_of
from crossfoot.terms import Term

Limits: TypeAlias = Mapping[str, tuple[float | None, float | None]]
Derived: TypeAlias = Mapping[str, tuple[Sequence[str], Callable[[pd.DataFrame], Any]]]


def impute(
    records: pd.DataFrame,
    imputation: Sequence[Mapping[str, Any]],
    *,
    rules: Mapping[str, str] | None = None,
    limits: Limits | None = None,
    reliability: Mapping[str, float] | None = None,
    decimals: Mapping[str, int] | None = None,
    max_changes: int = 5,
    thousands: Sequence[Mapping[str, Any]] = (),
    derived: Derived | None = None,
    id: str | None = None,
    weight: str | None = None,
    responded: str | None = None,
    seed: int = 0,
) -> Imputation:
    """Mend the records that break a rule or lack a value. The result has the final `records` and their `changes`.

    `imputation` and `thousands` are lists of dictionaries with the spec's keys, and `rules` are Python expressions by
    name. `limits` gives a number's (least, greatest), and `decimals` how many an imputed value may have. `derived`
    gives, for each column that follows from others, those others and a function of a frame. `id`, `weight` and
    `responded` name columns. Pass the result to `tabulate`.

    >>> firms = pd.DataFrame({"wages": [3, 4, None], "other": [1, 2, 2], "costs": [4, 6, 7]})
    >>> found = impute(firms, [{"variables": ["wages"]}], rules={"costs": "wages + other == costs"})
    >>> found.changes[["id", "variable", "new", "method"]]
      id variable new   method
    0  3    wages   5  deduced
    """
    try:
        blocks = [Block(**_with_lists(block, "variables", "classes", "match")) for block in imputation]
        groups = [Thousands(**_with_lists(group, "variables")) for group in thousands]
    except TypeError as error:
        raise SpecError(f"imputation or thousands has the wrong keys: {error}") from None
    derived = derived or {}
    helpers = [
        *(name for block in blocks for name in block.helpers),
        *(one.reference for one in groups if one.reference),
    ]
    helpers = [root for name in helpers for root in (derived[name][0] if name in derived else [name])]
    model = _model(
        records, blocks, rules or {}, limits or {}, reliability or {}, decimals or {}, max_changes, helpers, derived
    )
    kinds = {name: pd.Series(make(records)).dtype for name, (_, make) in derived.items()}
    kinds = {
        name: kind if _is_number(kind) else pd.Series(derived[name][1](records)).astype("category").dtype
        for name, kind in kinds.items()
    }
    derive = partial(_with_derived, derived, kinds)
    classes = [name for name, kind in kinds.items() if not _is_number(kind)]
    model = replace(model, derive=derive, thousands=groups, derived_categories=classes)
    refuse_unfit(blocks, groups, model.categories)

    ids, is_in = _ids(records, id), np.ones(len(records), dtype=bool)
    is_in = column(records, responded).to_numpy(dtype=bool, na_value=False) if responded else is_in
    weights = (
        numbers(records.assign(**{weight: complete(records, weight)}), weight) if weight else np.ones(len(records))
    )
    mended = mend(diagnose(model, records, record_keys(ids, seed), weights, is_in, np.zeros((1, 1), dtype=bool)))
    if mended.failures:
        raise _unmended(mended.failures, ids)
    final = records.assign(**{name: final_column(mended, records, name) for name in mended.filled})
    doubts = {name: doubt_of(mended, name) for name in mended.filled}
    sources = {name: list(roots) for name, (roots, _) in derived.items()}
    return Imputation(derive(final), doubts, sources, derive, log_of(mended, records, final, ids).to_pandas())


def localise(
    records: pd.DataFrame,
    rules: Mapping[str, str],
    *,
    limits: Limits | None = None,
    reliability: Mapping[str, float] | None = None,
    decimals: Mapping[str, int] | None = None,
    max_changes: int = 5,
    id: str | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """For each variable in the rules, whether each record's value must be filled in or changed (Fellegi and Holt).

    >>> firms = pd.DataFrame({"wages": [3, 90], "other": [1, 2], "costs": [4, 6]})
    >>> localise(firms, {"costs": "wages + other == costs", "cap": "wages <= 50"})
       wages  other  costs
    0  False  False  False
    1   True  False  False
    """
    names = list(
        dict.fromkeys([*(name for text in rules.values() for name in parsed(text).variables), *(limits or ())])
    )
    model = _model(records, [Block(names)], rules, limits or {}, reliability or {}, decimals or {}, max_changes, [], {})
    ids, everyone = _ids(records, id), np.ones(len(records), dtype=bool)
    diagnosis = diagnose(model, records, record_keys(ids, seed), everyone * 1.0, everyone, np.zeros((1, 1), dtype=bool))
    is_free, is_found = diagnosis.faults.localise(diagnosis.suspects, 1)
    if not is_found.all():
        raise _unmended({TOO_MANY: diagnosis.suspects[~is_found]}, ids)
    flags = np.zeros((len(records), len(names)), dtype=bool)
    flags[diagnosis.suspects] = is_free[0]
    return pd.DataFrame(flags, index=records.index, columns=names)


def _with_lists(settings: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: names_of(value) if key in keys else value for key, value in settings.items()}


def _is_number(kind: Any) -> bool:
    return bool(pd.api.types.is_numeric_dtype(kind))


def _with_derived(derived: Derived, kinds: Mapping[str, Any], frame: pd.DataFrame) -> pd.DataFrame:
    wanted = {name: make for name, (roots, make) in derived.items() if set(roots) <= set(frame.columns)}
    made = {name: pd.Series(make(frame), index=frame.index) for name, make in wanted.items()}
    return frame.assign(
        **{n: values if _is_number(kinds[n]) else values.astype(kinds[n]) for n, values in made.items()}
    )


def _ids(records: pd.DataFrame, id: str | None) -> pa.ChunkedArray:
    if id and complete(records, id).duplicated().any():
        raise DataError(f"{id} is repeated", remedy="Every record needs an id of its own.")
    return pa.chunked_array([pa.array(records[id].astype("str") if id else np.arange(1, len(records) + 1))]).cast(
        pa.string()
    )


def _model(
    records: pd.DataFrame,
    blocks: Sequence[Block],
    texts: Mapping[str, str],
    limits: Limits,
    costs: Mapping[str, float],
    decimals: Mapping[str, int],
    max_changes: int,
    helpers: Sequence[str],
    derived: Collection[str],
) -> Model:
    """A column that is not numeric is a category. One of an integer type stays whole, unless it is given decimals."""
    rules, imputed = {name: parsed(text) for name, text in texts.items()}, [n for b in blocks for n in b.variables]
    names = list(dict.fromkeys([*imputed, *(name for rule in rules.values() for name in rule.variables), *helpers]))
    faults = {
        "imputation needs at least one variable, and the records one row": not imputed or records.empty,
        "A derived column cannot be imputed or stand in a rule: use its sources": set(names) & set(derived),
        "limits, reliability and decimals are for the variables that are imputed": not {*limits, *costs, *decimals}
        <= set(imputed),
        "A reliability must be above 0": not all(cost > 0 for cost in costs.values()),
        **{
            f"The rule {name} has no variable that is imputed": not set(rule.variables) & set(imputed)
            for name, rule in rules.items()
        },
    }
    for fault in (fault for fault, is_made in faults.items() if is_made):
        raise SpecError(fault)
    fields = []
    for name in names:
        levels = None if _is_number(column(records, name).dtype) else tuple(categories(records[name])[1])
        low, high = (None if end is None or np.isinf(end) else float(end) for end in limits.get(name, (None, None)))
        fields.append(Field(name, levels, decimals.get(name, 0), low, high, costs.get(name, 1.0), name in imputed))
    whole = [name for name in names if _is_number(records[name].dtype) and records[name].dtype.kind in "iub"]
    fields = with_decimals(fields, records, [*whole, *decimals], rules, blocks)
    return Model(fields, rules, blocks, _judge_of(fields, rules), lambda frame: frame, max_changes=max_changes)


def _judge_of(fields: Sequence[Field], rules: Mapping[str, Term]) -> Callable[[pd.DataFrame], BoolArray]:
    """By the clauses where they say it all, since they are exact, and otherwise in floats."""
    translated, named = list(map(Translator(fields).translate, rules.values())), {field.name: field for field in fields}
    for name, rule in rules.items():
        _refuse_misfits(name, rule, named)
    checker = Checker([clause for clauses, _ in translated for clause in clauses])
    owners = np.repeat(np.arange(len(rules)), [len(clauses) for clauses, _ in translated])

    def judge(frame: pd.DataFrame) -> BoolArray:
        columns = {field.name: field.encoded(frame) for field in fields}
        clauses = checker.broken(np.array(list(columns.values())).T)
        broken = np.empty((len(frame), len(rules)), dtype=bool)
        for place, (rule, (_, is_exact)) in enumerate(zip(rules.values(), translated, strict=True)):
            broken[:, place] = (
                clauses[:, owners == place].any(axis=1) if is_exact else worked_out(rule, named, columns) == 0
            )
        return broken

    return judge


def _refuse_misfits(name: str, term: Term, fields: Mapping[str, Field]) -> None:
    for one, other in zip(term.parts, term.parts[::-1], strict=True):
        levels = fields[one.text].levels if one.kind == "variable" else None
        is_level = term.kind in ("=", "<>") and other.kind == "text" and other.text in (levels or ())
        if not is_level and (levels is not None or (one.kind == "variable" and other.kind == "text")):
            raise SpecError(
                f"The rule {name} does not fit {one.text}",
                remedy="Test a category for one of its levels, as 'text', and a number against numbers.",
            )
        _refuse_misfits(name, one, fields)


def _unmended(failures: Mapping[str, Any], ids: pa.ChunkedArray) -> DataError:
    lines = [f"{counted(len(rows), 'record')}, such as {ids[rows[0]]}: {cause}" for cause, rows in failures.items()]
    return DataError(
        "Some records cannot be mended", lines, "Correct them, raise max_changes, or impute more variables."
    )
