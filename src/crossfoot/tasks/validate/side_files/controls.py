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
from crossfoot.schemas.households import of_persons
from crossfoot.schemas.spec import Spec
from crossfoot.schemas.variables import Variable
from crossfoot.sql.names import FILE, ROW
from crossfoot.tasks.ingest import CONTROLS_LAYOUT, controls_across, ingested
from crossfoot.tasks.validate import CONTROL_PLACES, CONTROLLED, CONTROLS
from crossfoot.tasks.validate.levels import SPREADSHEET_ERROR, Levels
from crossfoot.tasks.validate.problems import FAILED_CELL, Problems
from crossfoot.tasks.validate.side_files.control_forms import as_counts, classifier_columns, laid_down, levels_of
from crossfoot.tasks.validate.side_files.coverage import estimate_coverage, write_coverage
from crossfoot.tasks.validate.side_files.small_file import SmallFile, read_small_file

_OWN_COLUMNS = ("variable", "total", "tolerance", "se", "current", "note")
_FIGURES = ("total", "tolerance", "se")
_REMARKS = re.compile(r"(data )?(note|remark|comment|source|description|reference)s?")


def check_controls(context: Context, labels: Mapping[str, Mapping[str, str]], problems: Problems) -> int:
    """Store the controls by code and in a fixed order, so that the order of the file's rows cannot matter."""
    parts = [_from_file(context, labels, problems)] if "controls" in context.spec.sources else []
    estimated = estimate_coverage(context, labels, problems)
    if estimated:
        codes = {name: {label: code for code, label in labels[name].items()} for name in estimated.post_strata}
        name = context.view.read(ingested("coverage")).files[0].path
        parts.append(estimated.controls.replace(codes).assign(**{FILE: name, ROW: 0}))
    if not parts:
        return 0
    table = pd.concat(parts, ignore_index=True)
    used = sorted(name for name in labels if name in table and table[name].notna().any())
    figures = table.reindex(columns=["total", "tolerance", "se"]).astype(float)
    ordered = table.reindex(columns=[*used, "variable"]).astype("str").join(figures)
    ordered = ordered.sort_values(list(ordered.columns))
    context.write_table(CONTROLS, [as_arrow(ordered)])
    context.write_table(
        CONTROL_PLACES, [as_arrow(table.loc[ordered.index, [FILE, ROW]].assign(position=ordered.index))]
    )
    context.write_document(CONTROLLED, [*used, *sorted(ordered["variable"].dropna().unique())])
    if estimated:
        write_coverage(context, estimated, np.argsort(ordered.index)[-len(estimated.table) :])
    return len(table)


def _from_file(context: Context, labels: Mapping[str, Mapping[str, str]], problems: Problems) -> pd.DataFrame:
    spec, variables = context.spec, context.spec.columns.variables
    about = context.view.read(ingested("controls"))
    if (count := about.records) > limits.CONTROLS:
        raise DataError(
            f"There are {count:,} controls; the limit is {limits.CONTROLS:,}", remedy="Is this the right file?"
        )
    names = classifier_columns(spec, labels)
    population = spec.calibration.population if spec.calibration else None
    file = read_small_file(context.view, "controls", _FIGURES, ("variable",), "%" if population else None)
    if across := controls_across(spec):
        file = laid_down(context.view, across, names, labels, _OWN_COLUMNS, _REMARKS)
    classifiers = {}
    for column in (column for column in file.texts.columns if column not in _OWN_COLUMNS):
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
        if variables[name].type == "multiple":
            raise DataError(
                f"{file.name} has controls by {name}, in which a record can have several levels",
                remedy="Derive a boolean for each level that is to be controlled, with list_contains and string_split.",
            )
        if spec.households and name == spec.unit_column:
            file.texts[column] = file.texts[column].mask(file.texts[column].str.lower().isin(["person", "persons"]))
        classifiers[name] = _codes(file, column, name, levels_of(name, labels), variables[name], problems)

    numeric = {"count": None} | {folded(name): name for name, variable in variables.items() if variable.is_numeric}
    wanted = file.texts["variable"].map(folded, na_action="ignore")
    totals = file.numbers["total"]
    chosen = wanted.map(numeric).astype("str")
    faults = [
        ("variable", wanted.notna() & ~wanted.isin(numeric), "is not a numeric variable of the spec"),
        ("total", ~np.isfinite(totals), "is blank or not a number (fill it in, or remove the row)"),
        ("total", chosen.isna() & (totals < 0), "is a negative count"),
        (
            "total",
            chosen.isin([name for name, one in spec.variables.items() if one.type == "boolean"])
            & (totals <= min((population or 0) / 100, 100))
            & (totals > 0),
            "looks like a share, but is an amount (give the boolean a column, with a row for Yes and one for No)",
        ),
        *(
            (
                name,
                file.texts[name].notna() & ~file.numbers[name].between(0, np.inf, "left"),
                "is not a number of zero or more",
            )
            for name in ("tolerance", "se")
        ),
    ]
    for column, wrong, problem in faults:
        file.report(problems, wrong, column, problem, f"a control's {column}")

    table = pd.DataFrame(classifiers | {"variable": chosen}, file.numbers.index).join(
        [file.numbers, file.places.set_axis([FILE, ROW], axis=1)]
    )
    table = _with_units(spec, table, list(classifiers), file, problems) if spec.households else table
    return as_counts(table, list(classifiers), population, file.name) if population and not problems.errors else table


def _with_units(
    spec: Spec, table: pd.DataFrame, classifiers: list[str], file: SmallFile, problems: Problems
) -> pd.DataFrame:
    """A household's amount is added up once, whatever its unit says."""
    unit, amounts = spec.unit_column, table["variable"].dropna().unique()
    is_personal = table["variable"].isin(of_persons(spec, spec.columns, amounts))
    is_theirs = (table["variable"].notna() & ~is_personal) | (table[unit].notna() if unit in table else False)
    is_personal |= table[of_persons(spec, spec.columns, classifiers)].notna().any(axis=1)
    file.report(
        problems, is_theirs & is_personal, "total", "is for households, but by a variable of their members", "a control"
    )
    if spec.calibration and spec.calibration.population:
        problem = "counts households, so it cannot be a share of the population (give every control as a count)"
        file.report(problems, is_theirs & table["variable"].isna(), "total", problem, "a control")
    return table.assign(**{unit: pd.Series("household", table.index, "str").where(is_theirs)})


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
