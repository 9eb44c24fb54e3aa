"""Checking the controls and the pair probabilities against the records."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from crossfoot import limits
from crossfoot.errors import DataError, counted, suggestion
from crossfoot.methods.arrays import group_codes
from crossfoot.methods.vocabulary import MISSING, TOTAL
from crossfoot.readers.opened import folded
from crossfoot.reports.spreadsheet_text import restored
from crossfoot.tasks.context import Context
from crossfoot.tasks.levels import Levels
from crossfoot.tasks.problems import Problems
from crossfoot.tasks.small_files import VALUE, read_small_file, report

_OWN_COLUMNS = ("variable", "total", "tolerance", "current", "note")


def check_controls(context: Context, labels: Mapping[str, Mapping[str, str]], problems: Problems) -> int:
    """Store the controls by code and in a fixed order, so that the order of the file's rows cannot matter."""
    variables = context.spec.columns.variables
    about = context.view.document("about_controls")
    if (count := sum(file["records"] for file in about["files"])) > limits.CONTROLS:
        raise DataError(
            f"There are {count:,} controls; the limit is {limits.CONTROLS:,}", remedy="Is this the right file?"
        )
    frame = read_small_file(context.view, "controls", ("total", "tolerance"))
    names = {folded(variables[name].column or name): name for name in labels} | {folded(name): name for name in labels}
    classifiers = {}
    for column in (column for column in about["columns"] if column not in _OWN_COLUMNS):
        if column not in names:
            raise DataError(
                f'{frame["#file"].iloc[0]} has a column "{about["columns"][column]}", '
                "which is not a category of the spec." + suggestion(column, [*labels, *_OWN_COLUMNS]),
                remedy="Declare it as a category under [variables]. A column for remarks must be named note.",
            )
        name = names[column]
        classifiers[name] = _codes(
            frame, column, name, Levels(labels[name]), variables[name].declared_levels is not None, problems
        )

    frame = frame.reindex(columns=frame.columns.union(["variable", "tolerance", VALUE + "tolerance"], sort=False))
    numeric = {"count": None} | {folded(name): name for name, variable in variables.items() if variable.is_numeric}
    wanted = frame["variable"].astype("str").map(folded, na_action="ignore")
    totals, tolerances = frame[VALUE + "total"], frame[VALUE + "tolerance"].astype(float)
    chosen = wanted.map(numeric).astype("str")
    faults = [
        ("variable", wanted.notna() & ~wanted.isin(numeric), "is not a numeric variable of the spec"),
        ("total", ~np.isfinite(totals), "is blank or not a number (fill it in, or remove the row)"),
        ("total", chosen.isna() & (totals < 0), "is a negative count"),
        (
            "tolerance",
            frame["tolerance"].notna() & ~(np.isfinite(tolerances) & (tolerances >= 0)),
            "is not a number of zero or more",
        ),
    ]
    for column, wrong, problem in faults:
        report(problems, frame[wrong], column, problem, name=f"a control's {column}")

    used = {name: classifiers[name] for name in sorted(classifiers) if classifiers[name].notna().any()}
    table = pd.DataFrame(used | {"variable": chosen, "total": totals, "tolerance": tolerances})
    table = table.sort_values(list(table.columns))
    context.write("controls", [pa.Table.from_pandas(table, preserve_index=False)])
    places = frame.loc[table.index, ["#file", "#row"]].assign(position=table.index)
    context.write("control_places", [pa.Table.from_pandas(places, preserve_index=False)])
    context.put("controlled", [*used, *sorted(chosen.dropna().unique())])
    return len(table)


def _codes(
    frame: pd.DataFrame, column: str, name: str, levels: Levels, is_declared: bool, problems: Problems
) -> pd.Series:
    """Each control's level. One that no record has is left for calibration to refuse, unless its total is 0."""
    texts = frame[column].astype("str")
    special = {folded(TOTAL): None, folded(MISSING): MISSING}
    codes = {}
    for text in texts.dropna().unique():
        codes[text] = levels.code(restored(text)) or special.get(folded(text), text)
        if codes[text] in (None, MISSING) or codes[text] in levels.labels:
            continue
        if levels.lost_zeros(text):
            report(
                problems,
                frame[texts == text],
                column,
                "has lost its leading zeros, as happens in Excel: save the column as text",
                name=f"a control's {name}",
            )
        elif is_declared:
            problem = f'"{text}" is not one of its levels.{suggestion(text, levels.labels.values())}'.rstrip(".")
            report(problems, frame[texts == text], column, problem, name=f"a control's {name}")
    return texts.map(codes).astype("str")


def check_pairs(context: Context, role: str, problems: Problems) -> None:
    """Store each pair once. A pair of a unit with itself is not needed, and is left out."""
    frame = read_small_file(context.view, role, ("probability",))
    chances = frame[VALUE + "probability"]
    report(problems, frame[~((chances > 0) & (chances <= 1))], "probability", "is not above 0 and at most 1")
    for column in ("id_a", "id_b"):
        report(problems, frame[frame[column].isna()], column, "is missing")
    frame = frame.dropna(subset=["id_a", "id_b"])
    frame = frame[frame["id_a"] != frame["id_b"]]
    swap = frame["id_a"] > frame["id_b"]
    pairs = pd.DataFrame(
        {
            "id_a": frame["id_a"].where(~swap, frame["id_b"]),
            "id_b": frame["id_b"].where(~swap, frame["id_a"]),
            "probability": chances[frame.index],
        }
    ).drop_duplicates()
    report(
        problems,
        frame.loc[pairs.index[pairs.duplicated(["id_a", "id_b"], keep=False)]],
        "probability",
        "is given twice for one pair, and differs",
    )
    if role == "pairs":
        _check_coverage(context, frame, pairs, problems)
    context.write(role, [pa.Table.from_pandas(pairs.sort_values(["id_a", "id_b"]), preserve_index=False)])


def _check_coverage(context: Context, frame: pd.DataFrame, pairs: pd.DataFrame, problems: Problems) -> None:
    """Strata are drawn independently; inside one, no pair may be left to guesswork."""
    strata = context.spec.design.strata
    units = context.warehouse.arrow(
        "bookkeeping.read", table="units", columns=["#id", *strata], conditions={}
    ).to_pandas()
    units = units.drop_duplicates("#id").set_index("#id")
    for column in ("id_a", "id_b"):
        report(problems, frame[~frame[column].isin(units.index)], column, "is not an id of the census")
    groups = group_codes(np.zeros(len(units)), *(units[name] for name in strata))
    one, other = (units.index.get_indexer(pairs[column]) for column in ("id_a", "id_b"))
    sizes = np.bincount(groups)
    lacking = int((sizes * (sizes - 1) // 2).sum() - np.count_nonzero(groups[one] == groups[other]))
    if lacking > 0 and min(one.min(initial=0), other.min(initial=0)) >= 0:
        raise DataError(
            f"{context.spec.sources['pairs'].path[0]} lacks {counted(lacking, 'pair')} of records",
            remedy="List every pair within a stratum. Only pairs from different strata may be left out.",
        )
