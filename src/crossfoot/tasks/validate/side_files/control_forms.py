"""Controls in other forms than a count in each row: laid out across, or given as shares."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from crossfoot.engine.view import View
from crossfoot.errors import DataError, SpecError, row_ranges, suggestion
from crossfoot.methods.cells.exact import decimals_of, tidied
from crossfoot.methods.cells.vocabulary import MISSING, TOTAL
from crossfoot.readers.opened import folded
from crossfoot.release.spreadsheet_text import restored
from crossfoot.schemas.spec import Spec
from crossfoot.sql.names import ROW
from crossfoot.tasks.ingest import ingested
from crossfoot.tasks.validate.levels import YES_OR_NO, Levels
from crossfoot.tasks.validate.side_files.small_file import SmallFile, read_small_file

_MOST_ROUNDING = 0.03  # of a margin's sum


def classifier_columns(spec: Spec, labels: Collection[str]) -> dict[str, str]:
    """The category behind each column that a controls file may have. A boolean's is its stand-in."""
    own = {name: spec.variables.get(name.strip(), spec.columns.variables[name]) for name in labels}
    return {folded(one.column or name): name for name, one in own.items()} | {folded(name): name for name in labels}


def levels_of(name: str, labels: Mapping[str, Mapping[str, str]]) -> Levels:
    return Levels(labels[name], YES_OR_NO if labels[name] == {"1": "Yes", "0": "No"} else {})


def laid_down(
    view: View,
    across: str,
    names: Mapping[str, str],
    labels: Mapping[str, Mapping[str, str]],
    own: Collection[str],
    remarks: re.Pattern[str],
) -> SmallFile:
    """The file with a row for each figure that it has under a level of `across`, or under Total."""
    if folded(across) not in names:
        raise SpecError(f'calibration.controls: across = "{across}" is not a category.{suggestion(across, labels)}')
    about, levels = view.read(ingested("controls")), levels_of(names[folded(across)], labels)
    special = {folded(TOTAL), folded(MISSING)}
    wide = [
        c for c, header in about.columns.items() if c not in names and (c in special or levels.code(restored(header)))
    ]
    file = read_small_file(view, "controls", list(dict.fromkeys([*wide, "tolerance"])), ("variable",), "%")
    rest = [column for column in file.texts.columns if column not in wide]
    for column in rest:
        if column in ("se", folded(across)) or not (column in names or column in own or remarks.fullmatch(column)):
            raise DataError(
                f'{file.name} has a column "{about.columns[column]}", which is neither a level of {across} nor another '
                f"category.{suggestion(column, levels.labels.values())}",
                remedy="With across, each column of figures is headed by a level, or by Total. Such a file has no se.",
            )
    if set(wide) <= {folded(TOTAL)}:
        raise DataError(f"{file.name} has no column for any level of {across}", remedy="Take across out, or add them.")
    is_empty, parts = file.texts[wide].isna().all(axis=1), []  # such a row is kept, to be found blank
    for column in wide:
        some = file.only(file.texts[column].notna() | (is_empty & (column == wide[0])))
        texts = some.texts[rest].assign(
            **{folded(across): about.columns[column], "total": some.texts[column], "se": None}
        )
        parts.append((some.places, texts, some.numbers[["tolerance"]].assign(total=some.numbers[column], se=np.nan)))
    return SmallFile(*(pd.concat(frames, ignore_index=True) for frames in zip(*parts, strict=True)))


def as_counts(table: pd.DataFrame, classifiers: Sequence[str], population: float, file: str) -> pd.DataFrame:
    """Each margin of shares is scaled to add up to the population exactly, since shares are rounded.

    For the same reason, a margin that is the sum of a finer one, give or take that rounding, is made exactly so.
    """
    counts, table = table[table["variable"].isna()], table.copy()
    shapes = [counts[name].notna() for name in classifiers] or [np.zeros(len(counts))]
    finer: list[tuple[set[str], pd.DataFrame]] = []
    for _, margin in reversed(list(counts.groupby(shapes))):
        found, totals = margin["total"].sum(), margin["total"].to_numpy()
        whole = 1 if found < 10 else 100
        half, own = 0.5 / 10 ** decimals_of(totals), [name for name in classifiers if margin[name].notna().all()]
        if abs(found - whole) > min(len(margin) * half, _MOST_ROUNDING * whole) + 1e-9:
            raise DataError(
                f"With population, controls are shares, but {file} {row_ranges(margin[ROW])} add up to {found:,.6g}",
                remedy="Each margin needs every level, and must add up to 1 or to 100. If they are "
                "counts, take population out.",
            )
        for name in ("total", "tolerance", "se"):
            table.loc[margin.index, name] = tidied(margin[name].to_numpy() * population / found)
        for parts in [parts for names, parts in finer if own and set(own) < names][:1]:
            sums = margin[own].join(parts.groupby(own)["total"].agg(["sum", "size"]), on=own)
            if (
                (sums["sum"] - table.loc[margin.index, "total"]).abs() <= (sums["size"] + 2) * half * population / whole
            ).all():
                table.loc[margin.index, "total"] = tidied(sums["sum"].to_numpy())
        finer.append((set(own), table.loc[margin.index]))
    return table
