"""What people are told of the mending: the records that it failed on, counts, distributions and a list to review."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from crossfoot.engine.context import Context
from crossfoot.engine.frames import as_arrow, plain_rows
from crossfoot.engine.report import Report, Row
from crossfoot.engine.view import View
from crossfoot.errors import counted, listing
from crossfoot.methods.arrays import BoolArray, IntArray, divide, group_codes, runs
from crossfoot.methods.editing.changes import changed_rows, review_of, rules_in_words
from crossfoot.methods.editing.filling import blocks_of
from crossfoot.methods.editing.mending import NO_DONOR, Mended
from crossfoot.methods.editing.rules.formulas import divisors, worked_out
from crossfoot.tasks.impute import DONORS_TITLE, METHODS_TITLE, RULES_TITLE, reviewed
from crossfoot.tasks.validate import RECORDS
from crossfoot.tasks.validate.problems import MOST_ROWS, Problems
from crossfoot.tasks.validate.results import labels_of

_SUSPECT = 0.25  # of the records
_USES = {"1": 1, "2": 2, "3 or 4": 3, "5 to 9": 5, "10 or more": 10}
_FEW = 10
_BINS, _MOST_LEVELS = 8, 12


def refuse_unmended(context: Context, mended: Mended, records: pd.DataFrame) -> None:
    diagnosis, model, problems = mended.diagnosis, mended.diagnosis.census.model, Problems()
    for cause, rows in mended.failures.items():
        places = pa.table(
            [context.view.column(one).take(rows) for one in (RECORDS.file, RECORDS.row, RECORDS.id)], "abc"
        )
        is_blank = np.isnan(diagnosis.census.values[rows]) & model.is_imputed
        broken = rules_in_words(diagnosis.broken[rows], list(model.rules), "that breaks ", "")
        gaps = rules_in_words(is_blank, list(model.places), "without a valid ", "that contradicts the rules")
        kinds = gaps if cause == NO_DONOR else np.where(broken == "", gaps, broken)
        remedy = (
            "A donor passes every rule and has all the variables of its block, so a smaller block finds more."
            if cause == NO_DONOR
            else "Or raise max_changes in [editing], or name more of the rules' variables in [[imputation]]. "
            "A corrected value is never changed, so check any correction to these records."
        )
        for _, own in runs(group_codes(kinds)):
            shown = records.iloc[rows[own[:MOST_ROWS]]].to_dict("records")
            values = [
                "; ".join(f"{name} = {'' if pd.isna(value) else value}" for name, value in row.items()) for row in shown
            ]
            faults = zip(*places.take(own[:MOST_ROWS]).to_pydict().values(), values, strict=True)
            problems.add(f"a record {kinds[own[0]]}", cause, faults, count=len(own), remedy=remedy)
    problems.refuse_errors(context.folders)


def report_on(mended: Mended, log: pa.Table, respondents: int) -> Report:
    diagnosis, model = mended.diagnosis, mended.diagnosis.census.model
    failed = dict(zip(model.rules, diagnosis.broken.sum(axis=0).tolist(), strict=True))
    outside = zip(model.places, diagnosis.is_outside.sum(axis=0).tolist(), strict=True)
    failed |= {f"limits of {name}": count for name, count in outside if count}
    rules: list[Row] = [
        {"rule": name, "records": count, "percent": round(100 * count / respondents, 2)}
        for name, count in failed.items()
    ]
    counts = log.group_by(["variable", "method"]).aggregate([([], "count_all")]).to_pandas()
    methods = counts.pivot_table("count_all", "variable", "method", "sum", 0).reindex(list(mended.filled), fill_value=0)
    methods["all (%)"] = (100 * methods.sum(axis=1) / respondents).round(2)
    methods["moved to fit the rules"] = [int(filled.is_clipped.sum()) for filled in mended.filled.values()]
    changed = len(np.unique(np.concatenate([changed_rows(mended, name) for name in mended.filled])))
    warnings = [
        f"{count / respondents:.0%} of the records broke the rule {name}, and were changed to fit. Is it right?"
        for name, count in failed.items()
        if count > _SUSPECT * respondents
    ]
    if count := diagnosis.divided.by_median:
        warnings.append(
            f"{counted(count, 'record')} had amounts divided by 1,000 only for being that far above the "
            "median. Check in imputations.csv that none is truly so large, or give thousands a reference."
        )
    if diagnosis.divided.kept:
        warnings.append(
            f"The amounts of {counted(diagnosis.divided.kept, 'record')} seem to be in units. "
            "They were left so, because one's reliability is inf. Correct them, or lower it."
        )
    tables = {RULES_TITLE: rules, METHODS_TITLE: plain_rows(methods.reset_index()), DONORS_TITLE: _uses(mended)}
    summary = f"{counted(len(log), 'value')} changed or filled in {counted(changed, 'record')}"
    return Report(summary, [*warnings, *_by_zero(mended), *_thin_pools(mended), *_ill_fitting(mended)], tables)


def _by_zero(mended: Mended) -> Iterator[str]:
    census, model = mended.diagnosis.census, mended.diagnosis.census.model
    fields = {field.name: field for field in model.fields}
    for (name, rule), is_broken in zip(model.rules.items(), mended.diagnosis.broken.T, strict=True):
        if not (terms := list(divisors(rule))):
            continue
        columns = {one: census.values[is_broken, model.places[one]] for one in rule.variables}
        if count := max(int((worked_out(one, fields, columns) == 0).sum()) for one in terms):
            yield (
                f"The rule {name} divides by 0 in {counted(count, 'record')}, and so changed them. "
                "If a 0 is right there, divide by nullif(x, 0)."
            )


def _ill_fitting(mended: Mended) -> Iterator[str]:
    for name, filled in mended.filled.items():
        if (count := int(filled.is_clipped.sum())) > max(_SUSPECT * (filled.blocks >= 0).sum(), _FEW):
            yield (
                f"For {counted(count, 'value')} of {name}, nothing offered fitted the rules, so the nearest value that "
                "does was taken. That can bias it: put what its rules depend on in classes, match or scale."
            )


def _uses(mended: Mended) -> list[Row]:
    """A donor is used once for each recipient, however many of its values it gives."""
    count = len(mended.diagnosis.census.keys)
    doubts = [filled.doubt for filled in mended.filled.values()]
    pairs = np.unique(np.concatenate([(doubt.donors * count + doubt.rows)[doubt.is_lent] for doubt in doubts]))
    uses = np.unique(pairs // count, return_counts=True)[1]
    donors = np.histogram(uses, [*_USES.values(), np.inf])[0].tolist()
    rows: list[Row] = [
        {"recipients of one donor": name, "donors": n} for name, n in zip(_USES, donors, strict=True) if n
    ]
    return rows


def _thin_pools(mended: Mended) -> Iterator[str]:
    model = mended.diagnosis.census.model
    for number, (block, donors) in enumerate(zip(blocks_of(model), mended.donors, strict=True)):
        depths = np.concatenate([filled.depths[filled.blocks == number] for filled in mended.filled.values()])
        names, wider = listing(block.variables), np.count_nonzero(depths < len(block.classes))
        if len(depths) and donors < block.min_donors:
            yield f"{names} had only {counted(donors, 'donor')} in the whole file, which is under min_donors."
        elif wider > _SUSPECT * len(depths):
            yield (
                f"For {wider / len(depths):.0%} of the values imputed in {names}, a class had under min_donors "
                "or was not known, so a wider one was used."
            )
        if len(depths) and number >= len(model.blocks):
            yield f"{counted(len(depths), 'value')} of {names} had no usable scale, and were imputed without it."


def review_list(view: View, mended: Mended, records: pd.DataFrame, final: pd.DataFrame, is_in: BoolArray) -> pa.Table:
    """With the columns of a corrections file, and no other."""
    found, ids = review_of(mended, records, final, is_in, reviewed(view.spec)), view.column(RECORDS.id)
    kinds = np.where(found["old"] == found["new"], "unusual", "imputed")
    reasons = [f"{kind}; score {score:.3g}" for kind, score in zip(kinds, found["score"], strict=True)]
    columns = {
        "id": ids.take(found["row"].to_numpy()).to_pylist(),
        **found[["variable", "old", "new"]],
        "reason": reasons,
    }
    return pa.table({name: pa.array(values, pa.string(), from_pandas=True) for name, values in columns.items()})


def distributions(view: View, mended: Mended, records: pd.DataFrame, final: pd.DataFrame, is_in: BoolArray) -> pa.Table:
    """For each variable, by base weight: the share of its reported, imputed and final values in each class."""
    weights, parts = mended.diagnosis.census.weights * is_in, []
    for name in mended.filled:
        labels, before, after = _classes(view, name, records[name], final[name], is_in)
        rows = changed_rows(mended, name)
        sets = {"reported": (before, weights), "imputed": (after[rows], weights[rows]), "final": (after, weights)}
        sums = {key: np.bincount(codes + 1, own, len(labels) + 1)[1:] for key, (codes, own) in sets.items()}
        shares = {key: divide(found, found.sum()).round(6) for key, found in sums.items()}
        parts.append(pd.DataFrame({"variable": name, "class": labels, **shares}))
    return as_arrow(pd.concat(parts, ignore_index=True))


def _classes(
    view: View, name: str, before: pd.Series, after: pd.Series, is_in: BoolArray
) -> tuple[list[str], IntArray, IntArray]:
    """A category's commonest levels, or a number cut at round values near its final quantiles. −1 is missing."""
    if levels := labels_of(view, name):
        counts = np.bincount(after.cat.codes[is_in & after.notna()], minlength=len(levels))
        common = pd.Index(levels)[np.sort(np.argsort(-counts, kind="stable")[:_MOST_LEVELS])]
        first, last = (
            np.append(common.get_indexer(values.cat.categories) % (len(common) + 1), -1)[values.cat.codes]
            for values in (before, after)
        )
        others = ["Any other"] * bool(max(first.max(), last.max()) == len(common))
        return [*map(levels.__getitem__, common), *others], first, last
    known = after[is_in].dropna() if after[is_in].notna().any() else pd.Series([0.0])
    edges = np.unique([float(f"{edge:.2g}") for edge in known.quantile(np.arange(1, _BINS) / _BINS)])
    texts = [f"{edge:,.12g}" for edge in edges]
    first, last = (np.where(values.isna(), -1, np.searchsorted(edges, values)) for values in (before, after))
    return (
        [f"Up to {texts[0]}", *(f"Over {low}, to {high}" for low, high in pairwise(texts)), f"Over {texts[-1]}"],
        first,
        last,
    )
