"""A table as a PC-Axis file of 2013, in UTF-8.

The format has no sparse form that can tell a cell that does not exist from a 0. So nested classifiers become one
variable with a hierarchy, which is how agencies publish areas in it anyway.
"""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import dropwhile
from operator import add

import numpy as np
import pandas as pd

from crossfoot.errors import printable
from crossfoot.methods.arrays import IntArray, first_members, group_codes
from crossfoot.methods.cells.vocabulary import TOTAL, ancestors
from crossfoot.methods.printing.multiples import most_decimals
from crossfoot.release.csv_files import numeric
from crossfoot.reports import notes
from crossfoot.reports.crosstab import OVERALL
from crossfoot.reports.exchange.cubes import Cube, Dimension, code_for, told_apart

_LONGEST, _MOST_DECIMALS = 230, 15
_ABSENT, _UNKNOWN, _HIDDEN = '"."', '".."', '"..."'
_SCALES = {r"\d{4}": "A1", r"\d{4}-?[SH][12]": "H1", r"\d{4}-?Q[1-4]": "Q1", r"\d{4}[-M]\d\d": "M1"}


@dataclass(frozen=True)
class _Variable:
    """`branches` are pairs of a parent's code and a child's."""

    name: str
    values: list[str]
    codes: list[str]
    places: IntArray
    branches: Sequence[tuple[str, str]] = ()


def _plain(text: str) -> str:
    """The format has no way to write a straight quotation mark, and readers split the file at DATA=."""
    return printable(" ".join(text.split())).replace('"', "”").replace("DATA=", "DATA =") or "-"


def _quoted(text: str) -> str:
    return f'"{_plain(text)[:_LONGEST]}"'


def _listed(texts: Sequence[str]) -> str:
    return ",\n".join(map(_quoted, texts))


def _long(text: str) -> str:
    return "\n".join(f'"{line}"' for line in textwrap.wrap(_plain(text), _LONGEST - 20, drop_whitespace=False))


def _variable(family: Sequence[Dimension]) -> _Variable:
    """Of one classifier, or of some that lie within each other, the outermost first."""
    name = " / ".join(one.label for one in family)
    if len(family) == 1:
        return _Variable(name, family[0].levels, family[0].codes, family[0].places)
    places = group_codes(*(one.places for one in family))
    paths = [
        [(one.levels[one.places[row]], one.codes[one.places[row]]) for one in family] for row in first_members(places)
    ]
    paths = [list(dropwhile(lambda step: step[0] == TOTAL, path[::-1]))[::-1] for path in paths]
    codes = [".".join(code for _, code in path) or "_T" for path in paths]
    branches = [(re.sub(r"(\._T)+$", "", code.rpartition(".")[0]) or "_T", code) for code in codes if code != "_T"]
    values = [" / ".join(level for level, _ in path) or TOTAL for path in paths]
    return _Variable(name, values, codes, places, sorted(branches, key=lambda pair: pair[1].count(".")))


def _variables(cube: Cube) -> list[_Variable]:
    """The classifiers, the statistics, and the period if there is one."""
    families: dict[str, list[Dimension]] = {}
    lines = {
        one.name: [n for n in ancestors(one.name, cube.spec.within) if n in cube.table.by] for one in cube.classifiers
    }
    for one in sorted(cube.classifiers, key=lambda one: len(lines[one.name])):
        families.setdefault([one.name, *lines[one.name]][-1], []).append(one)
    nowhere, period = np.zeros(len(cube.cells), dtype=np.int64), cube.spec.release.period
    found = list(map(_variable, families.values())) or [_Variable(OVERALL, [TOTAL], ["_T"], nowhere)]
    found.append(_Variable("Statistic", cube.headings, cube.statistics.codes, cube.statistics.places))
    found += [_Variable("Period", [period], [code_for(period)], nowhere)] if period else []
    names = told_apart(_plain(one.name)[:100] for one in found)
    return [
        replace(one, name=name, values=told_apart(_plain(value)[: _LONGEST - 10] for value in one.values))
        for name, one in zip(names, found, strict=True)
    ]


def _figures(cube: Cube) -> pd.Series:
    """Without exponents, and with no more decimals than the format takes."""
    texts = cube.cells["estimate"].copy()
    is_odd = texts.str.contains(rf"e|\.\d{{{_MOST_DECIMALS + 1}}}")
    texts[is_odd] = np.char.mod(f"%.{_MOST_DECIMALS}f", numeric(texts[is_odd]).to_numpy()).tolist()
    return texts.mask(texts == "", _UNKNOWN).mask(cube.cells["flag"] == "suppressed", _HIDDEN)


def as_px(cube: Cube) -> str:
    variables, figures = _variables(cube), _figures(cube)
    across = 2 if cube.spec.release.period else 1
    data = np.full([len(one.values) for one in variables], _ABSENT, dtype=object)
    data[tuple(one.places for one in variables)] = figures.to_numpy(object)
    rows = reduce(lambda text, more: text + " " + more, data.reshape(-1, len(cube.headings)).T)
    decimals = most_decimals(figures[cube.cells["estimate"] != ""])
    entries = [
        *_head(cube, max(decimals, min(max(cube.decimals), 6))),
        f"STUB={_listed([one.name for one in variables[:-across]])}",
        f"HEADING={_listed([one.name for one in variables[-across:]])}",
        *_of_variables(cube, variables, variables[-across]),
        *_notes(cube, variables),
        "DATA=\n" + "\n".join(rows),
    ]
    return "".join(f"{entry};\n" for entry in entries).replace("\n", "\r\n")


def _time(cube: Cube) -> str:
    return _quoted(cube.edition.created[:16].replace("-", "").replace("T", " "))


def _head(cube: Cube, decimals: int) -> Iterator[str]:
    spec = cube.spec
    yield from ('CHARSET="ANSI"', 'AXIS-VERSION="2013"', 'CODEPAGE="utf-8"', 'LANGUAGE="en"')
    yield from (f"CREATION-DATE={_time(cube)}", f"DECIMALS={decimals}", f"SHOWDECIMALS={min(*cube.decimals, 6)}")
    yield from (f"MATRIX={_quoted(code_for(cube.table.name, 20))}", "AGGREGALLOWED=NO")
    yield from (f"SUBJECT-CODE={_quoted(code_for(spec.name, 20))}", f"SUBJECT-AREA={_quoted(spec.title or spec.name)}")
    yield from (f"DESCRIPTION={_long(cube.title)}", f"TITLE={_long(cube.title)}", f"CONTENTS={_quoted(cube.title)}")
    yield f"UNITS={_quoted(', '.join(cube.headings))}"


def _of_variables(cube: Cube, variables: Sequence[_Variable], contents: _Variable) -> Iterator[str]:
    period = cube.spec.release.period
    yield f"CONTVARIABLE={_quoted(contents.name)}"
    yield from (f"VALUES({_quoted(one.name)})={_listed(one.values)}" for one in variables)
    for scale in (scale for form, scale in _SCALES.items() if period and re.fullmatch(form, period)):
        digits = "".join(filter(str.isdigit, period or ""))
        yield f"TIMEVAL({_quoted(variables[-1].name)})=TLIST({scale}),{_quoted(digits)}"
    yield from (f"CODES({_quoted(one.name)})={_listed(one.codes)}" for one in variables)
    for one in (one for one in variables if one.branches):
        yield f'HIERARCHIES({_quoted(one.name)})="_T",\n' + ",\n".join(f'"{a}":"{b}"' for a, b in one.branches)
    yield from (f'ELIMINATION({_quoted(one.name)})="{TOTAL}"' for one in variables if "_T" in one.codes)
    for value, decimals in zip(contents.values, cube.decimals, strict=True):
        if decimals > min(cube.decimals):
            yield f"PRECISION({_quoted(contents.name)},{_quoted(value)})={min(decimals, 6)}"
    yield from (f"LAST-UPDATED({_quoted(value)})={_time(cube)}" for value in contents.values)
    yield from (f"UNITS({_quoted(value)})={_quoted(value)}" for value in contents.values)
    yield f"SOURCE={_quoted(cube.spec.release.agency or cube.spec.title or cube.spec.name)}"


def _notes(cube: Cube, variables: Sequence[_Variable]) -> Iterator[str]:
    """The file has no standard errors, so it has only the marks that concern an estimate."""
    legend = notes.legend(cube.spec, notes.flags_in(cube.cells) & set(notes.ON_ESTIMATE))
    symbols = "Three dots: confidential. Two dots: cannot be estimated. One dot: no such cell."
    yield "NOTE=" + _long(" ".join([*cube.notes, symbols, *(f"{mark}: {text}" for mark, text in legend)]))
    marks = cube.cells["flag"].map({flag: notes.marks(flag, notes.ON_ESTIMATE) for flag in cube.cells["flag"].unique()})
    if len(marked := np.flatnonzero(marks != "")):
        keys = reduce(
            add, (np.array([f',"{code}"' for code in one.codes], object)[one.places[marked]] for one in variables)
        )
        entries = "DATANOTECELL(" + pd.Series(keys, dtype="str").str[1:] + ')="' + marks.to_numpy(object)[marked] + '"'
        yield entries.str.cat(sep=";\n")
