"""Today's tables and controls, as a set of sheets for each count and total that they print or imply."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from itertools import combinations

import numpy as np
from scipy import sparse

from crossfoot.engine.view import View
from crossfoot.methods.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    KeyArray,
    Matrix,
    categories,
    first_members,
    group_codes,
    scramble,
)
from crossfoot.methods.cells.exact import to_decimals
from crossfoot.methods.cells.layout import Layout, lay_out
from crossfoot.methods.cells.measures import Measure, Measures
from crossfoot.methods.cells.quantities import Placement
from crossfoot.methods.cells.values import selection
from crossfoot.methods.cells.vocabulary import ancestors
from crossfoot.methods.disclosure.sensitivity import Assessment, Rules, assess
from crossfoot.methods.disclosure.sheets import Edition, Respondents, Sheet, labels_of_cells, sums_of
from crossfoot.methods.draws import record_keys
from crossfoot.methods.groups import groups_of
from crossfoot.methods.tables.statistics.statistic import Statistic
from crossfoot.methods.weighting.controls import build_controls
from crossfoot.methods.weighting.left_out import classifiers_in
from crossfoot.schemas import sections
from crossfoot.schemas.sections import Disclosure
from crossfoot.tasks.calibrate import WEIGHTS
from crossfoot.tasks.impute.results import records_of
from crossfoot.tasks.protect.identities import cuts_of, limits_between, sums_among
from crossfoot.tasks.protect.lenders import lenders_of
from crossfoot.tasks.round import INTEGER_WEIGHTS
from crossfoot.tasks.validate import RECORDS
from crossfoot.tasks.validate.results import condition_column, controls_table

_YES = " #yes"  # after a boolean's name: a column that is known only where it is true


@dataclass(frozen=True)
class Placed:
    """A table's records in its cells. `keys` are the same for two cells, of any tables, that hold the same records."""

    table: sections.Table
    layout: Layout
    placement: Placement
    keys: KeyArray


@dataclass(frozen=True)
class Origin:
    """The table and the measure behind a published sheet, with the statistics that give it away.

    A sensitive total is `bounded_by_count` if its count and the limits of its class would narrow it down.
    """

    placed: Placed
    measure: Measure
    statistics: list[Statistic]
    assessment: Assessment
    bounded_by_count: BoolArray


def _holds(finer: Placed, coarser: Placed) -> bool:
    """Whether the one table has every cell of the other."""
    return bool(np.isin(coarser.keys, np.append(finer.keys, scramble(np.zeros(1, dtype=np.uint64)))).all())


class Editor:
    def __init__(self, view: View, settings: Disclosure, names: Sequence[str]) -> None:
        spec, calibrated = view.spec, view.array(WEIGHTS.calibrated)
        self.view, self.spec, self.settings, self.calibrated, self.live = (
            view,
            spec,
            settings,
            calibrated,
            calibrated > 0,
        )
        self.rules = Rules(settings.min_contributors, settings.p_percent, settings.dominance_rules)
        self.records = records_of(view, [*names, *settings.contributor], [table.where for table in spec.pieces])
        self.with_gaps = {name for name in names if self.records[name][self.live].hasnans}
        self.groups = groups_of(self.records, settings.contributor, self.live) if settings.contributor else None
        self._classes: dict[frozenset[str], IntArray] = {}
        self.lenders = cache(partial(lenders_of, view, self.groups))
        keys = record_keys(view.column(RECORDS.id), 0)
        self._marks = (keys >> np.uint64(38)).astype(np.float64), (keys & np.uint64(2**26 - 1)).astype(np.float64)
        classifiers = [name for table in spec.pieces for name in table.by]
        longest = max(classifiers, key=lambda name: len(self.records[name].cat.categories), default=None)
        order = (
            [self.records[name].cat.codes for name in (longest, *ancestors(longest, spec.within))]
            if longest
            else [keys * 0]
        )
        first = first_members(levels := group_codes(order[0]))
        self.respondents = Respondents(
            keys,
            reduce(lambda one, other: scramble(one) ^ other, map(self._digests, settings.contributor))
            if settings.contributor
            else keys,
            view.array(INTEGER_WEIGHTS.weight).astype(np.float64) if view.has(INTEGER_WEIGHTS) else calibrated,
            np.argsort(np.lexsort([np.asarray(codes)[first] for codes in order]))[levels],
            {name: self._digests(name) for name in sorted(spec.columns.roots(names))},
        )
        self.placed = [self.place(table) for table in spec.pieces]

    def _digests(self, name: str) -> KeyArray:
        if not self.spec.columns.variables[name].is_text:
            return np.array(np.nan_to_num(self.records[name].to_numpy(), nan=np.inf).view(np.uint64))
        codes, levels = categories(self.records[name])
        digests: KeyArray = record_keys([*levels, ""], 0)[codes]
        return digests

    def selected(self, where: str | None, known: Sequence[str] = ()) -> BoolArray:
        chosen: BoolArray = selection(self.records, where and condition_column(where)) & self.live
        return chosen & self.records[list(known)].notna().all(axis=1).to_numpy() if known else chosen

    def place(self, table: sections.Table) -> Placed:
        layout = lay_out(self.records, table.by, self.spec.within, self.selected(table.where))
        placement = layout.place(self.records, self.selected(table.where))
        one, other = (placement.by_cell(marks).astype(np.uint64) for marks in self._marks)
        return Placed(table, layout, placement, scramble(one) ^ other)

    def measures(self, tables: Sequence[Placed]) -> dict[str | None, list[tuple[Placed, Measure, list[Statistic]]]]:
        """By the variable that is added up, with None for the count: where it is published, and under what filter."""
        found = defaultdict(list)
        for one in tables:
            of, statistics = Measures(one.table.where, self.with_gaps), defaultdict(list)
            for statistic in one.table.parsed:
                revealed = statistic.reveals(of)
                for measure in dict.fromkeys([*revealed, *self._counts_behind(revealed)]):
                    statistics[measure].append(statistic)
            for measure, revealing in statistics.items():
                found[measure.variable].append((one, measure, revealing))
        for members in sums_among(self.spec.columns):
            stated = {name: list(found.get(name, ())) for name in members if name in self.records}
            for name in sorted(stated) if len(stated) == len(members) else ():
                for one, measure, revealing in (held for other in sorted(members - {name}) for held in stated[other]):
                    is_told = {other: any(_holds(held[0], one) for held in stated[other]) for other in members}
                    if not is_told.pop(name) and all(is_told.values()):
                        found[name].append((one, measure._replace(variable=name), revealing))
        return dict(found)

    def _counts_behind(self, measures: Sequence[Measure]) -> Iterator[Measure]:
        """The total of a boolean is also the count of those who said yes, which other tables may show or hide."""
        for measure in measures:
            if (name := measure.variable) and self.spec.columns.variables[name].is_yes_or_no:
                self.records[name + _YES] = self.records[name].where(self.records[name] == 1)
                yield Measure(measure.where, None, (*measure.known, name + _YES))

    def edition(
        self, variable: str | None, holders: Sequence[tuple[Placed, Measure, list[Statistic]]], *, has_counts: bool
    ) -> tuple[Edition, list[Origin]]:
        """The published sheets come first, in the order of their `holders`."""
        values = np.ones(len(self.live)) if variable is None else self.records[variable].to_numpy()
        values = np.where(
            self.live,
            values if variable is None else to_decimals(values, self.spec.columns.variables[variable].decimals),
            np.nan,
        )
        filters = [
            (measure.where, tuple(name for name in measure.known if name != variable)) for _, measure, _ in holders
        ]
        margins = self._margins(variable)
        dividing = [
            [*one.table.by, *self._filter_columns(*kept)] for (one, *_), kept in zip(holders, filters, strict=True)
        ]
        every = list(dict.fromkeys(name for names in (*dividing, *(by for by, _ in margins)) for name in names))
        sheets, origins, others = [], [], []
        for (one, measure, statistics), (where, known), names in zip(holders, filters, dividing, strict=True):
            inside, classes = self.selected(where, known) & ~np.isnan(values), self._classes_by(names, every)
            placement = Placement(np.where(inside, one.placement.leaves, -1), one.placement.members)
            sheet, found = self._sheet(
                f"{one.table.name}: {measure}", one.layout, placement, classes, values, variable, str((where, known))
            )
            is_bounded = np.zeros(len(one.layout), dtype=bool)
            if has_counts and variable:
                room, headroom = self._class_limits(sheet, one.layout, found, variable)
                is_bounded = found.sensitive & (
                    (np.minimum(room, headroom) < found.protection) | (np.maximum(room, headroom) < 1)
                )
                sheet = replace(
                    sheet, room=np.where(is_bounded, np.inf, room), headroom=np.where(is_bounded, np.inf, headroom)
                )
            sheets.append(sheet)
            origins.append(Origin(one, measure, statistics, found, is_bounded))
            if len(set(filters)) + len(margins) > 1 and (outside := ~inside & ~np.isnan(values)).any():
                layout = lay_out(self.records, one.table.by, self.spec.within, outside)
                rest = self._sheet(
                    f"outside {sheet.name}", layout, layout.place(self.records, outside), classes, values, variable, ""
                )[0]
                others.append(replace(rest, published=False))
        others += [self._controls(by, homes, self._classes_by(by, every)) for by, homes in margins]
        is_joined = (
            len(set(filters)) > 1
            or bool(margins)
            or any(self._related(one, other) for one, other in combinations(every, 2))
        )
        cuts = cuts_of(self.spec, variable) if variable and has_counts else set()
        limits = limits_between(cuts, values, [*sheets, *others]) if len(cuts) > 1 else np.zeros(0)
        return Edition(self.respondents, values, [*sheets, *others], is_joined, limits), origins

    def _sheet(
        self,
        name: str,
        layout: Layout,
        placement: Placement,
        classes: IntArray,
        values: FloatArray,
        variable: str | None,
        where: str,
    ) -> tuple[Sheet, Assessment]:
        """A reader knows that a hidden count is at least 1."""
        found = assess(
            placement,
            np.nan_to_num(values),
            self.respondents.weights,
            self.groups,
            self.rules,
            is_count=variable is None,
        )
        if variable and (lent := self.lenders(variable)):
            own = np.nan_to_num(values) * lent.is_answer
            found |= assess(placement, own, self.respondents.weights, lent.groups, self.rules, is_count=False)
            # A cell of nothing but ratios or means shows the donors' own total.
            is_bare = (placement.by_cell(own != 0) == 0) & (placement.by_cell(np.nan_to_num(values) != 0) > 0)
            found = replace(found, is_small=found.is_small | is_bare)
        unlimited = np.full(len(layout), np.inf)
        room = unlimited if variable or not where else np.maximum(found.values - 1, 0)
        labels, nothing = labels_of_cells(layout, where), np.zeros(len(layout), dtype=bool)
        shape = placement.leaves, placement.members, classes, sums_of(layout), labels
        return Sheet(name, *shape, found.sensitive, found.protection, room, unlimited, nothing), found

    def _class_limits(
        self, sheet: Sheet, layout: Layout, found: Assessment, variable: str
    ) -> tuple[FloatArray, FloatArray]:
        """How far each total could fall and rise, given its count, in classes of the variable that is added up."""
        counts, least, most = (
            sheet.placement.by_cell(self.respondents.weights),
            np.full(len(layout), -np.inf),
            np.full(len(layout), np.inf),
        )
        for place, name in enumerate(layout.by):
            if (classes := self.spec.columns.variables[name]).from_ == variable:
                least = np.maximum(
                    least, np.array([-np.inf, *classes.breaks, -np.inf, -np.inf])[layout.codes[:, place]]
                )
                most = np.minimum(most, np.array([*classes.breaks, np.inf, np.inf, np.inf])[layout.codes[:, place]])
        counts = np.maximum(counts, 1)
        return np.maximum(found.values - counts * least, 0), np.maximum(counts * most - found.values, 0)

    def _filter_columns(self, where: str | None, known: Sequence[str]) -> list[str]:
        """Columns of the records that say which pass. Those for missing values are added here."""
        for name in known:
            self.records[f"#known:{name}"] = self.records[name].notna()
        return [*([condition_column(where)] if where else []), *(f"#known:{name}" for name in known)]

    def _roots(self, column: str) -> set[str]:
        kind, _, text = column.partition(":")
        names = (
            self.spec.columns.used_by(text)
            if kind == "#where"
            else [text.removesuffix(_YES)]
            if kind == "#known"
            else [column]
        )
        return self.spec.columns.roots(names)

    def _related(self, one: str, other: str) -> bool:
        return bool(self._roots(one) & self._roots(other))

    def _classes_by(self, names: Sequence[str], every: Sequence[str]) -> IntArray:
        """The records by these columns, and by any other of the measure's that follows from the same answers."""
        wanted = frozenset(
            other for other in every if other in names or any(self._related(other, name) for name in names)
        )
        if wanted not in self._classes:
            self._classes[wanted] = group_codes(
                np.zeros(len(self.live)), *(self.records[name] for name in sorted(wanted))
            )
        return self._classes[wanted]

    def _margins(self, variable: str | None) -> list[tuple[list[str], IntArray]]:
        """The public margins of controls on this measure: their classifiers, and each record's control."""
        if not self.spec.calibration or not self.settings.public_controls:
            return []
        table = controls_table(self.view)
        table = table[table["variable"].fillna("") == (variable or "")].drop(columns="variable")
        if table.empty:
            return []
        controls = build_controls(self.records, table)
        return [(classifiers_in(controls, margin), controls.homes(margin)) for margin in range(len(controls.outside))]

    def _controls(self, by: Sequence[str], homes: IntArray, classes: IntArray) -> Sheet:
        count = int(homes.max()) + 1
        nothing, unlimited = np.zeros(count, dtype=bool), np.full(count, np.inf)
        shape = np.where(self.live, homes, -1), sparse.eye_array(count, format="csr"), classes, Matrix((0, count))
        standing = nothing, np.zeros(count), unlimited, unlimited, nothing
        return Sheet(
            f"controls by {', '.join(by)}",
            *shape,
            np.zeros(count, dtype=np.uint64),
            *standing,
            published=False,
            is_control=True,
        )
