"""A table as a JSON-stat 2.0 dataset."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd

from crossfoot.methods.cells.vocabulary import TOTAL, unlike
from crossfoot.reports import notes
from crossfoot.reports.exchange.cubes import Cube, Dimension

_CONFIDENTIAL = "confidential"
_MEASURES = ["estimate", "se"]
_UNMARKED = {
    "no_records": "No record falls in this cell.",
    "no_denominator": "The denominator is zero.",
    "no_variance": "The standard error cannot be estimated.",
    "no_df": "There are no degrees of freedom for an interval.",
    "floored_response_error": "The correlated part of the response error was set to zero.",
}


def as_jsonstat(cube: Cube) -> str:
    """The values are the CSV file's own digits, which a float might not hold."""
    dimensions, release, measure = (
        [*cube.classifiers, cube.statistics],
        cube.spec.release,
        unlike("measure", cube.table.by),
    )
    sizes, places = [*(len(one.levels) for one in dimensions), 2], np.zeros(len(cube.cells), dtype=np.int64)
    for one in dimensions:
        places = places * len(one.levels) + one.places
    keys = (2 * places[:, None] + [0, 1]).ravel()
    values = pd.Series(cube.cells[_MEASURES].to_numpy().ravel(), keys, dtype="str").sort_index()
    flags = pd.Series(cube.cells["flag"].replace("suppressed", _CONFIDENTIAL).to_numpy().repeat(2), keys, dtype="str")
    flags = flags[flags != ""].sort_index()

    described = {one.name: _dimension(one) for one in dimensions}
    described["statistic"]["category"]["unit"] = {
        text: {"label": heading, "decimals": decimals}
        for text, heading, decimals in zip(cube.statistics.levels, cube.headings, cube.decimals, strict=True)
    }
    described[measure] = {"label": "Measure", "category": {"index": _MEASURES, "label": {n: n for n in _MEASURES}}}
    meanings = {flag: text for flag, (_, text) in notes.meanings(cube.spec).items()} | _UNMARKED
    meanings[_CONFIDENTIAL] = meanings["suppressed"]
    statuses = {flag: " ".join(meanings.get(one, one) for one in flag.split(";")) for flag in sorted(flags.unique())}
    head = {
        "version": "2.0",
        "class": "dataset",
        "label": cube.title,
        "source": release.agency or cube.spec.title or cube.spec.name,
        "updated": cube.edition.created,
        "note": [*cube.notes, cube.edition.errors],
        "id": list(described),
        "size": sizes,
        "role": {"metric": ["statistic"]},
        "dimension": described,
        "extension": {"status": {"label": statuses}} | ({"period": release.period} if release.period else {}),
    }
    is_dense = len(values) == math.prod(sizes)
    values = values.mask(values == "", "null")
    parts = [json.dumps(head, ensure_ascii=False).removesuffix("}")]
    parts += ['"value": ' + (f"[{values.str.cat(sep=',')}]" if is_dense else _object(values))]
    parts += ['"status": ' + _object('"' + flags + '"')] if len(flags) else []
    return ",\n".join(parts) + "}\n"


def _object(values: pd.Series) -> str:
    return "{" + str(('"' + values.index.astype("str") + '":' + values).str.cat(sep=",")) + "}"


def _dimension(one: Dimension) -> dict[str, Any]:
    category: dict[str, Any] = {"index": one.levels, "label": dict(zip(one.levels, one.levels, strict=True))}
    if one.adds_up and len(one.levels) > 1:
        category["child"] = {TOTAL: [level for level in one.levels if level != TOTAL]}
    nesting = {"extension": {"within": one.within, "parent": one.parents}} if one.within else {}
    return {"label": one.label, "category": category, **nesting}
