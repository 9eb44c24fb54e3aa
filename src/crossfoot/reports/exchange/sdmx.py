"""The tables as SDMX-CSV 2.0, and their structure as SDMX-ML 2.1."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.reports.exchange.cubes import Cube, Dimension, code_for, told_apart
from crossfoot.reports.pages import rendered
from crossfoot.schemas.spec import Spec

_VERSION = "1.0"
_OURS = {
    "STATISTIC": "Statistic",
    "TIME_PERIOD": "Period",
    "OBS_VALUE": "Estimate",
    "SE": "Standard error",
    "OBS_STATUS": "Observation status",
    "CONF_STATUS": "Confidentiality status",
    "FLAG": "Flags, as in the CSV file",
}
_RESERVED = (*_OURS, "STRUCTURE", "STRUCTURE_ID", "STRUCTURE_NAME", "ACTION", "REPORTING_YEAR_START_DAY")
# These codes are those of SDMX's cross-domain lists.
_STATUSES = {
    "OBS_STATUS": {
        "A": "Normal value",
        "I": "Imputed value",
        "U": "Low reliability",
        "M": "Cannot exist",
        "Q": "Suppressed",
    },
    "CONF_STATUS": {"F": "Free for publication", "C": "Confidential statistical information"},
}
_UNRELIABLE = "high_cv|few_records|incomplete|imputation_bias"


@dataclass
class _Codelist:
    """`parents` are within the list itself."""

    label: str
    codes: dict[str, str] = field(default_factory=dict)
    parents: dict[str, str] = field(default_factory=dict)


def _id(name: str) -> str:
    code = code_for(name).upper()
    return code if code[0].isalpha() else f"X{code}"


def _concepts(spec: Spec) -> dict[str, str]:
    """Each classifier's id, which is the same in every table."""
    names = list(dict.fromkeys(name for table in spec.tables for name in table.by))
    return dict(zip(names, told_apart(map(_id, names), _RESERVED), strict=True)) | {"statistic": "STATISTIC"}


def _flow(cube: Cube) -> str:
    return f"{_id(cube.spec.name)}_{code_for(cube.table.name).upper()}"


def as_observations(cube: Cube) -> str:
    """NaN says that a value is missing on purpose, so that it replaces one that an earlier release loaded."""
    cells, release, concepts = cube.cells, cube.spec.release, _concepts(cube.spec)
    is_hidden, flags = cells["flag"] == "suppressed", cells["flag"].str
    statuses = {
        "Q": is_hidden,
        "M": cells["estimate"] == "",
        "U": flags.contains(_UNRELIABLE),
        "I": flags.contains("imputed"),
    }
    frame = {
        "STRUCTURE": "dataflow",
        "STRUCTURE_ID": f"{release.agency}:{_flow(cube)}({_VERSION})",
        "ACTION": "I",
        **{concepts[one.name]: np.array(one.codes)[one.places] for one in (*cube.classifiers, cube.statistics)},
        **({"TIME_PERIOD": release.period} if release.period else {}),
        "OBS_VALUE": cells["estimate"].replace("", "NaN"),
        "SE": cells["se"].replace("", "NaN"),
        "OBS_STATUS": np.select(list(statuses.values()), list(statuses), "A"),
        "CONF_STATUS": np.where(is_hidden, "C", "F"),
        "FLAG": cells["flag"],
    }
    return str(pd.DataFrame(frame).to_csv(index=False, lineterminator="\r\n"))


def as_structure(cubes: Sequence[Cube]) -> str:
    spec, concepts = cubes[0].spec, _concepts(cubes[0].spec)
    lists = {name: _Codelist(_OURS[name], codes) for name, codes in _STATUSES.items()}
    trees: dict[str, tuple[str, dict[str, list[str]]]] = {}
    for cube in cubes:
        for one in cube.classifiers:
            own = lists.setdefault(concepts[one.name], _Codelist(one.label))
            own.codes |= {"_T": TOTAL} | dict(zip(one.codes, one.levels, strict=True))
            own.parents |= {code: "_T" for code in one.codes if one.adds_up and code != "_T"}
            for outer in (outer for outer in cube.classifiers if outer.name == one.within):
                trees[concepts[one.name]] = concepts[outer.name], _children(outer, one)
        # A share's heading names its table's last classifier, so only its text suits every table.
        statistics = zip(cube.statistics.codes, cube.table.parsed, cube.headings, strict=True)
        own = lists.setdefault("STATISTIC", _Codelist(_OURS["STATISTIC"]))
        own.codes |= {code: "Proportion" if statistic.is_percent else text for code, statistic, text in statistics}
    flows = [
        {
            "id": _flow(cube),
            "title": cube.title,
            "notes": [
                *cube.notes,
                cube.edition.errors,
                *(text + "." for text, one in zip(cube.headings, cube.table.parsed, strict=True) if one.is_percent),
            ],
            "dimensions": [concepts[name] for name in (*cube.table.by, "statistic")],
        }
        for cube in cubes
    ]
    return rendered(
        "structure.xml",
        survey=_id(spec.name),
        title=spec.title or spec.name,
        agency=spec.release.agency,
        version=_VERSION,
        created=cubes[0].edition.created,
        has_period=bool(spec.release.period),
        concepts={concepts[name]: spec.label(name) for name in concepts} | _OURS,
        lists=lists,
        trees=trees,
        flows=flows,
    )


def _children(outer: Dimension, inner: Dimension) -> dict[str, list[str]]:
    codes = dict(zip(outer.levels, outer.codes, strict=True))
    found: dict[str, list[str]] = {}
    for level, code in zip(inner.levels, inner.codes, strict=True):
        if parent := (inner.parents or {}).get(level):
            found.setdefault(codes[parent], []).append(code)
    return found
