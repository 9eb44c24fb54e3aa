"""Checking the controls against the spec and the records' levels."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from crossfoot import limits
from crossfoot.engine.context import Context
from crossfoot.engine.frames import as_arrow
from crossfoot.errors import DataError, suggestion
from crossfoot.methods.cells.vocabulary import MISSING, TOTAL
from crossfoot.readers.opened import folded
from crossfoot.release.spreadsheet_text import restored
from crossfoot.schemas.sections import Variable
from crossfoot.sql.names import FILE, ROW
from crossfoot.tasks.ingest import CONTROLS_LAYOUT, ingested
from crossfoot.tasks.validate import CONTROL_PLACES, CONTROLLED, CONTROLS
from crossfoot.tasks.validate.levels import SPREADSHEET_ERROR, Levels
from crossfoot.tasks.validate.problems import FAILED_CELL, Problems
from crossfoot.tasks.validate.small_file import SmallFile, read_small_file

_OWN_COLUMNS = ("variable", "total", "tolerance", "current", "note")
_REMARKS = re.compile(r"(data )?(note|remark|comment|source|description|reference)s?")


def check_controls(context: Context, labels: Mapping[str, Mapping[str, str]], problems: Problems) -> int:
    """Store the controls by code and in a fixed order, so that the order of the file's rows cannot matter."""
    variables = context.spec.columns.variables
    about = context.view.read(ingested("controls"))
    if (count := about.records) > limits.CONTROLS:
        raise DataError(
            f"There are {count:,} controls; the limit is {limits.CONTROLS:,}", remedy="Is this the right file?"
        )
    file = read_small_file(context.view, "controls", ("total", "tolerance"), ("variable",))
    names = {folded(variables[name].column or name): name for name in labels} | {folded(name): name for name in labels}
    classifiers = {}
    for column in (column for column in about.columns if column not in _OWN_COLUMNS):
        if column not in names and _REMARKS.fullmatch(column):
            continue
        if column not in names:
            raise DataError(
                f'{file.name} has a column "{about.columns[column]}", '
                "which is not a category of the spec." + suggestion(column, [*labels, *_OWN_COLUMNS]),
                remedy="If it is a classifier, declare it as a category under [variables]. If it holds remarks, "
                f"name it note. If it holds figures or levels, the file has another layout. {CONTROLS_LAYOUT}",
            )
        name = names[column]
        classifiers[name] = _codes(file, column, name, Levels(labels[name]), variables[name], problems)

    numeric = {"count": None} | {folded(name): name for name, variable in variables.items() if variable.is_numeric}
    wanted = file.texts["variable"].map(folded, na_action="ignore")
    totals, tolerances = file.numbers["total"], file.numbers["tolerance"]
    chosen = wanted.map(numeric).astype("str")
    faults = [
        ("variable", wanted.notna() & ~wanted.isin(numeric), "is not a numeric variable of the spec"),
        ("total", ~np.isfinite(totals), "is blank or not a number (fill it in, or remove the row)"),
        ("total", chosen.isna() & (totals < 0), "is a negative count"),
        (
            "tolerance",
            file.texts["tolerance"].notna() & ~(np.isfinite(tolerances) & (tolerances >= 0)),
            "is not a number of zero or more",
        ),
    ]
    for column, wrong, problem in faults:
        file.report(problems, wrong, column, problem, f"a control's {column}")

    used = {name: classifiers[name] for name in sorted(classifiers) if classifiers[name].notna().any()}
    table = pd.DataFrame(used | {"variable": chosen, "total": totals, "tolerance": tolerances})
    table = table.sort_values(list(table.columns))
    context.write_table(CONTROLS, [as_arrow(table)])
    places = file.places.loc[table.index].set_axis([FILE, ROW], axis=1).assign(position=table.index)
    context.write_table(CONTROL_PLACES, [as_arrow(places)])
    context.write_document(CONTROLLED, [*used, *sorted(chosen.dropna().unique())])
    return len(table)


def _codes(
    file: SmallFile, column: str, name: str, levels: Levels, variable: Variable, problems: Problems
) -> pd.Series:
    """Each control's level. One that no record has is left for calibration to refuse, unless its total is 0."""
    texts = file.texts[column]
    special = {folded(TOTAL): None, folded(MISSING): MISSING}
    codes = {}
    for text in texts.dropna().unique():
        codes[text] = levels.code(restored(text)) or special.get(folded(text), text)
        codes[text] = MISSING if levels.is_missing(text, variable.missing) else codes[text]
        if codes[text] in (None, MISSING) or codes[text] in levels.labels:
            continue
        if re.fullmatch(SPREADSHEET_ERROR, text):
            file.report(problems, texts == text, column, FAILED_CELL, name=f"a control's {name}")
        elif levels.lost_zeros(text):
            file.report(
                problems,
                texts == text,
                column,
                "has lost its leading zeros, as happens in Excel: save the column as text",
                name=f"a control's {name}",
            )
        elif variable.declared_levels is not None:
            problem = f'"{text}" is not one of its levels.{suggestion(text, levels.labels.values())}'.rstrip(".")
            file.report(problems, texts == text, column, problem, name=f"a control's {name}")
    return texts.map(codes).astype("str")
