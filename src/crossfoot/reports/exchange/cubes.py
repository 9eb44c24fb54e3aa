"""What the exchange formats all need to know of a table: its dimensions, their levels and codes, and its notes."""

import hashlib
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from crossfoot.methods.arrays import IntArray
from crossfoot.methods.cells.vocabulary import MISSING, TOTAL, ancestors, unlike
from crossfoot.methods.printing.multiples import most_decimals
from crossfoot.reports import notes
from crossfoot.schemas.sections import Table
from crossfoot.schemas.spec import Spec

_PLAIN = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}")
_OUR_CODES = {TOTAL: "_T", MISSING: "_U"}


def code_for(text: str, most: int = 40) -> str:
    """A name that needs no quoting anywhere, and is the same in every release. Unlike texts get unlike ones."""
    if _PLAIN.fullmatch(text) and len(text) <= most:
        return text
    letters = re.sub(r"[^A-Za-z0-9]+", "_", unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode())
    return f"{letters.strip('_')[: most - 9]}_{hashlib.sha256(text.encode()).hexdigest()[:8]}".lstrip("_")


def told_apart(names: Iterable[str], taken: Collection[str] = ()) -> list[str]:
    found = dict.fromkeys(taken)
    for name in names:
        found[unlike(name, found)] = None
    return list(found)[len(taken) :]


@dataclass(frozen=True)
class Dimension:
    """`places` has each row's level. If the table also has a classifier that it lies `within`, it has `parents`."""

    name: str
    label: str
    levels: list[str]
    codes: list[str]
    places: IntArray
    adds_up: bool = False
    within: str | None = None
    parents: dict[str, str] | None = None


@dataclass(frozen=True, eq=False)
class Cube:
    spec: Spec
    table: Table
    cells: pd.DataFrame
    edition: notes.Edition

    @property
    def title(self) -> str:
        return self.table.title or self.table.name

    @cached_property
    def classifiers(self) -> list[Dimension]:
        return list(map(self._classifier, self.table.by))

    def _classifier(self, name: str) -> Dimension:
        """A level has the code that the spec declares for it, if any."""
        cells, variable = self.cells, self.spec.variables.get(name)
        levels = sorted(cells[name].unique(), key=lambda level: (level == TOTAL, level == MISSING))
        declared = {label: code for code, label in ((variable and variable.levels) or {}).items()}
        codes = [_OUR_CODES.get(level) or code_for(declared.get(level, level)) for level in levels]
        within, parents = next((one for one in ancestors(name, self.spec.within) if one in self.table.by), None), None
        if within:
            pairs = cells.loc[~cells[name].isin(_OUR_CODES), [name, within]].drop_duplicates(name)
            parents = dict(zip(pairs[name], pairs[within], strict=True))
        places, adds_up = pd.Index(levels).get_indexer(cells[name]), name not in self.spec.select_all(self.table)
        return Dimension(name, self.spec.label(name), levels, codes, places, adds_up, within, parents)

    @cached_property
    def statistics(self) -> Dimension:
        texts = [statistic.text for statistic in self.table.parsed]
        places = pd.Index(texts).get_indexer(self.cells["statistic"])
        return Dimension("statistic", "Statistic", texts, list(map(code_for, texts)), places)

    @property
    def headings(self) -> list[str]:
        """The statistics in words. The files hold a share as the CSV file does, and not as a percentage."""
        return [
            f"Proportion, across {self.spec.label(self.table.by[-1])}"
            if one.is_percent
            else one.heading(self.spec.label, self.table.by)
            for one in self.table.parsed
        ]

    @cached_property
    def decimals(self) -> list[int]:
        """How many each statistic is printed with."""
        shown, places = self.cells[self.table.shown_column], self.statistics.places
        return [
            most_decimals(shown[places == place]) + 2 * one.is_percent for place, one in enumerate(self.table.parsed)
        ]

    @property
    def notes(self) -> list[str]:
        source = f"{self.spec.title or self.spec.name}. {self.edition.name}."
        return list(filter(None, [source, notes.coverage(self.spec, self.table, self.edition)]))
