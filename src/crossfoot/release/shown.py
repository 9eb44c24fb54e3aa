"""The column `shown`: each figure as it is printed. It rests on the public figures alone, so it tells no more."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from crossfoot.methods.arrays import FloatArray, first_members, group_codes, indicator
from crossfoot.methods.cells.vocabulary import TOTAL, ancestors
from crossfoot.methods.printing import multiples
from crossfoot.methods.printing.controlled import round_together
from crossfoot.release.csv_files import numeric
from crossfoot.release.systems import Parents, System, systems_in
from crossfoot.schemas.sections import Table
from crossfoot.schemas.spec import Spec

Units: TypeAlias = dict[tuple[str, str], Decimal]  # by table and statistic
_DIGITS, _SOUND_DIGITS = 3, 12  # shown of a typical figure; that a sum of floats can be trusted for
_TENTH = Decimal("0.1")


def decimals_for(sizes: pd.Series, *, digits: int) -> int:
    """Enough to show that many digits of a typical figure."""
    return min(max(digits - 1 - math.floor(math.log10(sizes[sizes > 0].median())), 0), 8) if (sizes > 0).any() else 0


def units_of(spec: Spec, public: Mapping[str, pd.DataFrame]) -> Units:
    """What each statistic is shown in multiples of. An exact count or total keeps every digit, and is left out.

    Where the unit of a count or total is ours to choose, it is the finest that any table of it needs.
    """
    units: Units = {}
    chosen: dict[Hashable, list[tuple[tuple[str, str], int, int]]] = defaultdict(list)
    for table in spec.tables:
        cells = public[table.name]
        for statistic in table.parsed:
            key = table.name, statistic.text
            if unit := table.units.get(statistic.text) or (statistic.is_percent and _TENTH):
                units[key] = unit
            elif not statistic.is_additive or spec.integer_weights.method == "none":
                sizes = numeric(cells.loc[cells["statistic"] == statistic.text, "estimate"]).abs()
                noise = math.ceil(math.log10(sizes.max())) - _SOUND_DIGITS if sizes.max() > 0 else -_SOUND_DIGITS
                measure = (*_family(table), statistic.variables) if statistic.is_additive else key
                chosen[measure].append((key, -decimals_for(sizes, digits=_DIGITS), noise))
    for members in chosen.values():
        keys, powers, noises = zip(*members, strict=True)
        units |= dict.fromkeys(keys, Decimal(1).scaleb(max(min(powers), *noises)))
    return units


def _family(table: Table) -> tuple[str | None, bool]:
    """Tables that have this in common can share cells, even if one leaves out the records that lack a classifier."""
    return table.where, table.unit == "household"


def rounded_systems(spec: Spec, public: Mapping[str, pd.DataFrame], units: Units) -> list[System]:
    """Each has its unit as its key. Tables that show a total in different units are rounded apart."""
    found = systems_in(spec, spec.tables, public, lambda table, statistic: units.get((table.name, statistic.text)))
    return [system for system in found if system.key]


def shown_figures(spec: Spec, public: Mapping[str, pd.DataFrame], parents: Parents) -> dict[str, pd.Series]:
    """From the public tables as text, with blanks as empty text."""
    found = {name: cells["estimate"].to_numpy(object).copy() for name, cells in public.items()}
    units, families = units_of(spec, public), defaultdict(list)
    for system in rounded_systems(spec, public, units):
        families[_family(system.members[0][0]), system.measure, system.key].append(system)
    for systems in families.values():
        texts, start = _together(spec, systems, parents), 0
        for table, rows in (member for system in systems for member in system.members):
            found[table.name][rows.index], start = texts[start : start + len(rows)], start + len(rows)
    for table in spec.tables:
        cells = public[table.name]
        for statistic in (statistic for statistic in table.parsed if not statistic.is_additive):
            rows = cells[(cells["statistic"] == statistic.text) & (cells["estimate"] != "")]
            unit, values = units[table.name, statistic.text], numeric(rows["estimate"]).to_numpy()
            values = values * (100 if statistic.is_percent else 1)
            is_divided = statistic.is_across and table.by[-1] not in spec.select_all(table)
            wholes = _shares(rows[table.by], values, unit) if is_divided else multiples.nearest(values, unit)
            found[table.name][rows.index] = multiples.printed(wholes, unit)
    return {name: pd.Series(texts, dtype="str") for name, texts in found.items()}


def _shares(labels: pd.DataFrame, percents: FloatArray, unit: Decimal) -> np.ndarray:
    """The shares that make up one 100 are rounded together, and the 100 itself apart."""
    groups = group_codes(labels.iloc[:, -1] == TOTAL, *(values for _, values in labels.iloc[:, :-1].items()))
    return multiples.largest_remainders(multiples.of_floats(percents, unit), groups)


def _together(spec: Spec, systems: Sequence[System], parents: Parents) -> np.ndarray:
    whole = replace(systems[0], members=[member for system in systems for member in system.members])
    unit, texts, links = (
        Decimal(str(whole.key)),
        whole.column(lambda _: "estimate"),
        [s.links(spec, parents) for s in systems],
    )
    shown, cells = np.flatnonzero(texts != ""), links[0].cells
    if len(systems) > 1:  # two systems' cells are one if they have the same labels and the same estimate
        inner = group_codes(np.concatenate([one.cells * len(links) + number for number, one in enumerate(links)]))
        steps = (numeric(texts).to_numpy() / float(unit))[first_members(inner)][inner]
        cells = group_codes(whole.links(spec, parents).cells, steps.round(6))
    places = np.full(len(texts), -1)
    places[shown] = group_codes(cells[shown])
    own = texts.iloc[shown[first_members(places[shown])]]
    is_exact = spec.integer_weights.method != "none"
    figures = multiples.of_texts(own, unit) if is_exact else multiples.of_floats(numeric(own).to_numpy(), unit)
    sums = sparse.block_diag([one.sums for one in links], format="csr")
    sums = sums[sums.minimum(0) @ (places >= 0) < 0]  # those whose margin is shown
    hierarchies = {[name, *ancestors(name, spec.within)][-1] for table, _ in whole.members for name in table.by}
    wholes = round_together(
        figures, sums @ indicator(places, len(own)), abs(sums) @ (places < 0) > 0, is_network=len(hierarchies) <= 2
    )
    return np.append(multiples.printed(wholes, unit), "").take(places)


def overshot(spec: Spec, public: Mapping[str, pd.DataFrame]) -> Counter[str]:
    """By table, the margins that moved a whole unit or more, for want of any other way to make it add up."""
    counts, units = Counter[str](), units_of(spec, public)
    for table in spec.tables:
        cells = public[table.name]
        for statistic in (one for one in table.parsed if one.is_additive and (table.name, one.text) in units):
            rows = cells[cells["statistic"] == statistic.text]
            estimates, least = numeric(rows["estimate"]), float(units[table.name, statistic.text]) * (1 - 1e-7)
            gaps = (numeric(rows[table.shown_column]) - estimates).abs()
            counts[table.name] += int((gaps >= least + 4e-16 * estimates.abs()).sum())
    return +counts
