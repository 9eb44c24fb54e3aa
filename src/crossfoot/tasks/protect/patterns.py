"""The cells to hide, measure by measure."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from crossfoot.methods.arrays import IntArray, KeyArray
from crossfoot.methods.disclosure.sheets import Edition
from crossfoot.methods.disclosure.suppression import suppress
from crossfoot.methods.disclosure.systems import system_of
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.protect.editions import Editor, Origin
from crossfoot.tasks.protect.history import History, measure_name
from crossfoot.tasks.protect.results import REASONS, Proof


@dataclass(frozen=True)
class Solved:
    """One measure. The first of its edition's sheets are those of the `origins`, and say which cells are hidden."""

    variable: str | None
    edition: Edition
    origins: list[Origin]
    proof: Proof
    reasons: list[IntArray]

    @property
    def hidden_keys(self) -> KeyArray:
        return np.concatenate(
            [one.placed.keys[sheet.hidden] for one, sheet in zip(self.origins, self.edition.sheets, strict=False)]
        )


def solve_all(editor: Editor, history: History, progress: Callable[[str], None]) -> dict[str | None, Solved]:
    """The count comes first: the totals then find many of their cells hidden already."""
    measures = editor.measures(editor.placed)
    editions = {name: editor.edition(name, holders, has_counts=None in measures) for name, holders in measures.items()}
    bounded = [one.placed.keys[one.bounded_by_count] for _, origins in editions.values() for one in origins]
    solved: dict[str | None, Solved] = {}
    for variable in sorted(editions, key=lambda variable: variable is not None):
        edition, origins = editions[variable]
        for place, one in enumerate(origins) if variable is None else ():
            sheet = edition.sheets[place]
            edition.sheets[place] = replace(
                sheet, sensitive=sheet.sensitive | np.isin(one.placed.keys, np.concatenate(bounded))
            )
        already = np.concatenate([np.zeros(0, dtype=np.uint64), *(other.hidden_keys for other in solved.values())])
        earlier = history.editions[measure_name(variable)]
        solved[variable] = _solve(variable, edition, origins, earlier, already, editor.rules.min_contributors, progress)
    _join_derived(editor.spec, solved)
    return solved


def _solve(
    variable: str | None,
    edition: Edition,
    origins: list[Origin],
    earlier: Sequence[Edition],
    already: KeyArray,
    fewest: int,
    progress: Callable[[str], None],
) -> Solved:
    progress(name := measure_name(variable))
    system = system_of([edition, *earlier], fewest)
    if variable is None:  # a respondent knows that they are in a cell, as every reader of a hidden count does
        system = replace(system, owners=np.full(len(system.owners), -1))
    preferred, is_printed = np.zeros((2, len(system.room) + 1), dtype=bool)
    for one, nodes in zip(origins, system.cells, strict=False):
        preferred[nodes[np.isin(one.placed.keys, already)]] = True
        is_printed[nodes] |= any(statistic.is_additive for statistic in one.statistics)
    preferred |= ~is_printed & is_printed.any()  # a total that is only implied is missed less than a printed one
    pattern = suppress(
        system, preferred[:-1], lambda done, count: progress(f"{name}, window {done + 1:,} of {count:,}")
    )
    # If only the cells that a correction has emptied were shown as 0, a reader would see what they had held.
    past = [sheet.labels[sheet.hidden] for other in earlier for sheet in other.sheets if sheet.published]
    reasons = []
    for one, sheet, nodes in zip(origins, edition.sheets, system.cells, strict=False):
        is_hidden, stays, is_sensitive = (
            np.append(flags, False)[nodes] for flags in (pattern.hidden, system.stays_hidden, system.sensitive)
        )
        why = {
            "too few contributors": one.assessment.is_small,
            "dominated": one.assessment.protection > 0,
            "would narrow a total": sheet.sensitive,
            "emptied": (nodes < 0) & np.isin(sheet.labels, np.concatenate([sheet.labels[:0], *past])),
            "hidden before": stays,
            "cover": is_hidden | is_sensitive,
        }
        reasons.append(np.select(list(why.values()), list(map(REASONS.index, why)), 0))
        sheet.hidden[:] = reasons[-1] > 0
    revealing = [[statistic.text for statistic in one.statistics] for one in origins]
    return Solved(
        variable,
        edition,
        origins,
        Proof(system, pattern, [one.placed.table.name for one in origins], revealing),
        reasons,
    )


def _join_derived(spec: Spec, solved: Mapping[str | None, Solved]) -> None:
    """An expression ties its result to its inputs, so their totals are hidden in the same cells."""
    families = {variable: {variable} for variable in solved if variable}
    for one, other in combinations(list(families), 2):
        if spec.columns.roots([one]) & spec.columns.roots([other]):
            family = families[one] | families[other]
            families.update(dict.fromkeys(family, family))
    keys = {
        variable: np.concatenate([solved[other].hidden_keys for other in family])
        for variable, family in families.items()
        if len(family) > 1
    }
    for variable, hidden in keys.items():
        found = solved[variable]
        for origin, sheet, reasons, nodes in zip(
            found.origins, found.edition.sheets, found.reasons, found.proof.system.cells, strict=False
        ):
            reasons[(reasons == 0) & (nodes >= 0) & np.isin(origin.placed.keys, hidden)] = REASONS.index(
                "follows another figure"
            )
            sheet.hidden[:] = reasons > 0
