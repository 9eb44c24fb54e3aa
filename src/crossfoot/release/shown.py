"""The column `shown`: each figure as it is printed. It rests on the public figures alone, so it tells no more."""

import math
from collections.abc import Mapping
from decimal import Decimal

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import FloatArray, first_members, group_codes, indicator
from crossfoot.methods.cells.vocabulary import TOTAL, ancestors
from crossfoot.methods.printing import multiples
from crossfoot.methods.printing.controlled import round_together
from crossfoot.methods.tables.statistics.statistic import Statistic
from crossfoot.release.csv_files import numeric
from crossfoot.release.systems import Parents, System, systems_in
from crossfoot.schemas.sections import Table
from crossfoot.schemas.spec import Spec

_DIGITS, _SOUND_DIGITS = 3, 12  # shown of a typical figure; that a sum of floats can be trusted for
_TENTH = Decimal("0.1")


def decimals_for(sizes: pd.Series, *, digits: int) -> int:
    """Enough to show that many digits of a typical figure."""
    return min(max(digits - 1 - math.floor(math.log10(sizes[sizes > 0].median())), 0), 8) if (sizes > 0).any() else 0


def unit_of(spec: Spec, table: Table, statistic: Statistic, cells: pd.DataFrame) -> Decimal | None:
    """What a statistic is shown in multiples of. An exact count or total keeps every digit, and has none."""
    if unit := table.units.get(statistic.text):
        return unit
    if statistic.is_percent:
        return _TENTH
    if statistic.is_additive and spec.integer_weights.method != "none":
        return None
    sizes = numeric(cells.loc[cells["statistic"] == statistic.text, "estimate"]).abs()
    noise = math.ceil(math.log10(sizes.max())) - _SOUND_DIGITS if sizes.max() > 0 else 0
    return Decimal(1).scaleb(max(-decimals_for(sizes, digits=_DIGITS), noise))


def rounded_systems(spec: Spec, public: Mapping[str, pd.DataFrame]) -> list[System]:
    """Each has its unit as its key. Tables that show a total in different units are rounded apart."""
    units = {(t.name, s): unit_of(spec, t, s, public[t.name]) for t in spec.tables for s in t.parsed}
    found = systems_in(spec, spec.tables, public, lambda table, statistic: units[table.name, statistic])
    return [system for system in found if system.key]


def shown_figures(spec: Spec, public: Mapping[str, pd.DataFrame], parents: Parents) -> dict[str, pd.Series]:
    """From the public tables as text, with blanks as empty text."""
    found = {name: cells["estimate"].to_numpy(object).copy() for name, cells in public.items()}
    for system in rounded_systems(spec, public):
        texts, start = _together(spec, system, parents), 0
        for table, rows in system.members:
            found[table.name][rows.index], start = texts[start : start + len(rows)], start + len(rows)
    for table in spec.tables:
        cells = public[table.name]
        for statistic in (statistic for statistic in table.parsed if not statistic.is_additive):
            rows = cells[(cells["statistic"] == statistic.text) & (cells["estimate"] != "")]
            unit, values = unit_of(spec, table, statistic, cells) or _TENTH, numeric(rows["estimate"]).to_numpy()
            values = values * (100 if statistic.is_percent else 1)
            is_divided = statistic.is_across and table.by[-1] not in spec.select_all(table)
            wholes = _shares(rows[table.by], values, unit) if is_divided else multiples.nearest(values, unit)
            found[table.name][rows.index] = multiples.printed(wholes, unit)
    return {name: pd.Series(texts, dtype="str") for name, texts in found.items()}


def share_groups(labels: pd.DataFrame) -> np.ndarray:
    """The shares that make up one 100 have the same number. The 100 itself has another."""
    return group_codes(labels.iloc[:, -1] == TOTAL, *(values for _, values in labels.iloc[:, :-1].items()))


def _shares(labels: pd.DataFrame, percents: FloatArray, unit: Decimal) -> np.ndarray:
    return multiples.largest_remainders(multiples.of_floats(percents, unit), share_groups(labels))


def _together(spec: Spec, system: System, parents: Parents) -> np.ndarray:
    unit, texts, links = Decimal(str(system.key)), system.column(lambda _: "estimate"), system.links(spec, parents)
    shown = np.flatnonzero(texts != "")
    places = np.full(len(texts), -1)
    places[shown] = group_codes(links.cells[shown])
    own = texts.iloc[shown[first_members(places[shown])]]
    is_exact = spec.integer_weights.method != "none"
    figures = multiples.of_texts(own, unit) if is_exact else multiples.of_floats(numeric(own).to_numpy(), unit)
    sums = links.sums[links.sums.minimum(0) @ (places >= 0) < 0]  # those whose margin is shown
    hierarchies = {[name, *ancestors(name, spec.within)][-1] for table, _ in system.members for name in table.by}
    wholes = round_together(
        figures, sums @ indicator(places, len(own)), abs(sums) @ (places < 0) > 0, is_network=len(hierarchies) <= 2
    )
    return np.append(multiples.printed(wholes, unit), "").take(places)


def overshot(spec: Spec, table: Table, cells: pd.DataFrame) -> int:
    """How many margins had to move a whole unit or more, for want of any other way to make the table add up."""
    count = 0
    for statistic in (statistic for statistic in table.parsed if statistic.is_additive):
        if unit := unit_of(spec, table, statistic, cells):
            rows = cells[cells["statistic"] == statistic.text]
            gaps = (numeric(rows[table.shown_column]) - numeric(rows["estimate"])).abs()
            count += int((gaps >= float(unit) * (1 - 1e-7) + 4e-16 * numeric(rows["estimate"]).abs()).sum())
    return count
