"""One count or total across tables, filters, controls and releases: its nodes, and the sums among them.

A node is a set of units. Cells of any table or release that hold the same units are one node, so the system grows
only where they differ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from crossfoot.methods.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    Matrix,
    divide,
    first_members,
    group_codes,
    indicator,
    scramble,
    sums,
)
from crossfoot.methods.cells.quantities import Placement
from crossfoot.methods.disclosure.atoms import Crossing, crossings_of, ties
from crossfoot.methods.disclosure.sensitivity import contributors
from crossfoot.methods.disclosure.sheets import Edition, Sheet, equations
from crossfoot.methods.disclosure.units import Units, units_of
from crossfoot.methods.repeats import distinct_rows

_PLACE_BITS = 26


@dataclass(frozen=True)
class System:
    """By node. One that is not `published` is in no table of this release, and one that is `frozen` is known.

    A node `stays_hidden` if an earlier release hid it, and `is_controlled` if a control is what freezes it. Its
    `owner` is its only contributor, or -1, and its `place` that of its largest unit. `homes` is places × the atoms
    there. `cells` has the node of each of today's sheets' cells, with -1 for an empty one. Its `principal` is the
    respondent whom it is hidden for, and so not from: its owner, or in a dominated one that of its largest unit.
    """

    sums: Matrix
    room: FloatArray
    headroom: FloatArray
    sensitive: BoolArray
    protection: FloatArray
    published: BoolArray
    frozen: BoolArray
    is_controlled: BoolArray
    stays_hidden: BoolArray
    sizes: FloatArray
    owners: IntArray
    principals: IntArray
    places: IntArray
    homes: Matrix
    cells: list[IntArray]


class _Nodes:
    """Gathers nodes and equations, in which one set of units may appear many times."""

    def __init__(self, units: Units, fewest: int) -> None:
        self.units, self.fewest, self.count = units, fewest, 0
        self.parts: list[dict[str, Any]] = []
        self.sums: list[tuple[Matrix, IntArray]] = []
        sizes = np.log2(1 + np.abs(units.values) * units.is_carrying).astype(np.int64)
        self._ranks = sizes << _PLACE_BITS | units.places
        order = np.argsort(np.abs(units.values) * units.is_carrying, kind="stable")
        self._by_size, self._owners_by_size = np.argsort(order), np.append(units.owners[order], -1)

    def add(self, placement: Placement, **known: Any) -> IntArray:
        """Returns the numbers of these cells. `known` is what their sheet says of them."""
        units, members = self.units, placement.members.tocoo()
        keys, size = np.zeros(members.shape[1], dtype=np.uint64), members.shape[1]
        for marks in units.marks:
            keys = scramble(keys) ^ placement.by_cell(marks).astype(np.uint64)
        records, carrying = placement.by_cell(), placement.by_cell(units.is_carrying)
        owners = contributors(placement, units.is_carrying, units.groups) if units.groups is not None else carrying

        def greatest(values: IntArray) -> IntArray:
            of_leaves, found = np.zeros(members.shape[0] + 1, dtype=np.int64), np.zeros(size, dtype=np.int64)
            np.maximum.at(of_leaves, placement.leaves, values)
            np.maximum.at(found, members.col, of_leaves[members.row])
            return found

        sizes = placement.by_cell(np.abs(units.values))
        is_all_zero = (sizes == 0) & (records >= self.fewest) & known.get("published", False)
        found = {
            "keys": keys,
            "is_occupied": records > 0,
            "contributors": owners,
            "owners": np.where(
                owners == 1, np.rint(divide(placement.by_cell(units.owners * units.is_carrying), carrying, 0.0)), -1
            ),
            "room": np.minimum(placement.by_cell(units.room), known.pop("room", np.inf)),
            "headroom": np.minimum(
                placement.by_cell(units.headroom), np.where(is_all_zero, 0, known.pop("headroom", np.inf))
            ),
            "sizes": sizes,
            "places": greatest(self._ranks) & (2**_PLACE_BITS - 1),
            "largest": self._owners_by_size[greatest(self._by_size)],
        }
        flags = dict.fromkeys(("sensitive", "published", "frozen", "is_controlled", "stays_hidden"), False)
        self.parts.append(
            {
                name: np.broadcast_to(values, size)
                for name, values in (flags | {"protection": 0.0} | known | found).items()
            }
        )
        self.count += size
        return np.arange(self.count - size, self.count)

    def add_groups(self, groups: IntArray, is_exempt: BoolArray | bool = False) -> IntArray:
        """Unpublished nodes that divide the units. One of too few respondents is sensitive, unless it `is_exempt`."""
        numbers = self.add(Placement(groups, sparse.eye_array(int(groups.max(initial=-1)) + 1, format="csr")))
        found = self.parts[-1]["contributors"]
        self.parts[-1]["sensitive"] = (found > 0) & (found < self.fewest) & ~np.asarray(is_exempt)
        return numbers

    def add_sums(self, parts: IntArray, wholes: IntArray) -> None:
        self.sums.append((equations(parts[wholes >= 0], wholes[wholes >= 0], self.count), np.arange(self.count)))


def system_of(editions: Sequence[Edition], fewest: int) -> System:
    """The first edition is today's, and the others are earlier releases'."""
    units = units_of(editions)
    nodes, crossings, cells = _Nodes(units, fewest), crossings_of(editions, units), {}
    atoms = []
    for crossing in crossings:
        atoms.append(_add_atoms(nodes, editions, crossing))
        first = first_members(crossing.atoms)
        for number, place in crossing.sheets:
            sheet = editions[number].sheets[place]
            leaves = units.codes(number, sheet.leaves)
            own = cells[number, place] = nodes.add(
                Placement(leaves, sheet.members), **_standing(sheet, is_today=not number)
            )
            nodes.sums.append((sheet.sums, own))
            nodes.add_sums(atoms[-1], np.append(own[innermost(sheet)], -1)[leaves[first]])
    for (one, its_atoms), (other, others) in combinations(zip(crossings, atoms, strict=True), 2):
        groups, theirs = ties(one, other)
        tied = nodes.add_groups(groups[one.atoms], _is_touched(units, groups[one.atoms]))
        nodes.add_sums(its_atoms, tied[groups])
        nodes.add_sums(others, tied[theirs])
    homes = [
        indicator(units.places).T @ indicator(own[one.atoms], nodes.count)
        for one, own in zip(crossings, atoms, strict=True)
    ]
    today = [cells[0, place] for place in range(len(editions[0].sheets))]
    return _with_unions(_merged(nodes, sum(homes[1:], homes[0]).tocsr(), today), fewest)


def innermost(sheet: Sheet) -> IntArray:
    """Each leaf's own cell: the one among its cells that is no margin."""
    is_inner = np.ones(len(sheet.labels))
    is_inner[sheet.sums.indices[sheet.sums.data < 0]] = 0
    cells: IntArray = (sheet.members @ (is_inner * np.arange(1, len(is_inner) + 1))).astype(np.int64) - 1
    return cells


def _standing(sheet: Sheet, *, is_today: bool) -> dict[str, Any]:
    is_out = sheet.published and not is_today
    return {
        "room": sheet.room,
        "headroom": sheet.headroom,
        "sensitive": sheet.sensitive & (is_today or not sheet.published or sheet.hidden),
        "protection": sheet.protection * (is_today or sheet.hidden),
        "published": sheet.published and is_today,
        "frozen": sheet.is_control | (is_out & ~sheet.hidden),
        "is_controlled": sheet.is_control and is_today,
        "stays_hidden": is_out & sheet.hidden,
    }


def _is_touched(units: Units, groups: IntArray) -> BoolArray:
    touched: BoolArray = sums(groups + 1, units.is_corrected)[1:] > 0
    return touched


def _add_atoms(nodes: _Nodes, editions: Sequence[Edition], crossing: Crossing) -> IntArray:
    """A small group is not sensitive if only a correction sets it apart. It is if one release's sheets do."""
    units, first = nodes.units, first_members(crossing.atoms)
    if not units.is_corrected.any():
        return nodes.add_groups(crossing.atoms)
    classes = []
    for number in dict.fromkeys(number for number, _ in crossing.sheets):
        own = [
            units.codes(number, editions[number].sheets[place].classes) for e, place in crossing.sheets if e == number
        ]
        classes.append(np.where(units.positions[number] >= 0, group_codes(*own), -1))
    exempt = [np.append(_is_touched(units, groups), True)[groups[first]] for groups in classes]
    atoms = nodes.add_groups(crossing.atoms, np.any(exempt, axis=0))
    for groups in classes:
        nodes.add_sums(atoms, np.append(nodes.add_groups(groups), -1)[groups[first]])
    return atoms


def _merged(nodes: _Nodes, homes: Matrix, cells: list[IntArray]) -> tuple[System, FloatArray]:
    """Make one node of all that hold the same units, and none of those that hold none. Also gives contributors."""
    found = {name: np.concatenate([part[name] for part in nodes.parts]) for name in nodes.parts[0]}
    kept, numbers = np.flatnonzero(found["is_occupied"]), np.full(nodes.count, -1)
    numbers[kept] = own = group_codes(found["keys"][kept])
    first, size = kept[first_members(own)], int(own.max(initial=-1)) + 1

    def over_twins(name: str, combine: np.ufunc) -> Any:
        result = found[name][first]
        combine.at(result, own, found[name][kept])
        return result

    matrix = sparse.vstack([part @ indicator(numbers[columns], size) for part, columns in nodes.sums], format="csr")
    matrix.eliminate_zeros()
    matrix.sort_indices()
    matrix = matrix[np.diff(matrix.indptr) > 0]
    system = System(
        sums=matrix[first_members(distinct_rows(matrix))],
        **{name: over_twins(name, np.minimum) for name in ("room", "headroom")},
        **{
            name: over_twins(name, np.maximum)
            for name in ("sensitive", "protection", "published", "frozen", "is_controlled", "stays_hidden")
        },
        sizes=found["sizes"][first],
        owners=found["owners"][first].astype(np.int64),
        principals=np.where(
            over_twins("protection", np.maximum) > 0, found["largest"][first], found["owners"][first]
        ).astype(np.int64),
        places=found["places"][first],
        homes=homes @ indicator(numbers, size),
        cells=[numbers[own] for own in cells],
    )
    return system, found["contributors"][first]


def _with_unions(merged: tuple[System, FloatArray], fewest: int) -> System:
    """Where the sensitive cells of one sum have too few contributors between them, their total is sensitive too."""
    system, counts = merged
    unions = (system.sums.maximum(0) @ sparse.diags_array((system.sensitive & system.published) * 1.0)).tocsr()
    unions.eliminate_zeros()
    unions = unions[first_members(distinct_rows(unions))]
    alone = (unions @ indicator(system.owners, int(system.owners.max(initial=0)) + 1)).sign()
    together = alone.sum(axis=1) + unions @ (counts * (system.owners < 0))
    kept = (np.diff(unions.indptr) > 1) & (together < fewest) & (together > 0)
    unions, owners = unions[kept], np.where(together == 1, alone @ np.arange(1, alone.shape[1] + 1) - 1, -1)[kept]
    if not (count := unions.shape[0]):
        return system
    added = {
        "room": unions @ system.room,
        **dict.fromkeys(("owners", "principals"), owners.astype(np.int64)),
        "sizes": unions @ system.sizes,
        "places": system.places[unions.indices[unions.indptr[:-1]]],
    }
    plain = {"headroom": np.inf, "sensitive": True, "protection": 0.0}
    plain |= dict.fromkeys(("published", "frozen", "is_controlled", "stays_hidden"), False)
    longer: dict[str, Any] = {
        name: np.append(getattr(system, name), np.broadcast_to(values, count))
        for name, values in (added | plain).items()
    }
    return replace(
        system,
        sums=sparse.block_array([[system.sums, None], [unions, -sparse.eye_array(count)]], format="csr"),
        homes=sparse.hstack([system.homes, Matrix((system.homes.shape[0], count))], format="csr"),
        **longer,
    )
