"""The implied rules: what the other fields must meet, so that some free ones can be given values.

A number is eliminated by Fourier and Motzkin's method and a category by resolution, both on whole clauses, so a
conditional rule needs no branching.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import product
from operator import or_
from typing import TypeAlias

from crossfoot.methods.editing.rules.clauses import Clause, Test, at_most, clause_of, implies, mask_of, members, negated

# Each clause with a bit for each plain inequality that it was made from, or 0 if a conditional rule went into it.
System: TypeAlias = dict[Clause, int]
Bound: TypeAlias = tuple[dict[int, int], int]
_MOST_CLAUSES, _MOST_PAIRS, _LARGEST = 250, 10_000, 2**40


class Eliminator:
    """For some clauses. If a system swells, its longest clauses are let go, so it may allow too much, never too little.

    `work` counts the clauses that have been formed.
    """

    def __init__(self, clauses: Sequence[Clause], sizes: Sequence[int]) -> None:
        self._sizes, self.work = sizes, 0
        self._given: System = {}
        origins: dict[Clause, int] = {}
        for clause in clauses:
            is_plain = len(clause) == 1 and not isinstance(key := next(iter(clause))[0], int)
            twin = is_plain and origins.get(_reversed(clause))  # the two halves of an equality count once
            origins[clause] = self._given[clause] = (twin or 1 << len(origins)) if is_plain else 0
        self._masks = {clause: mask_of(clause) for clause in clauses}
        self.neighbours = [reduce(or_, (m for m in self._masks.values() if m >> f & 1), 0) for f in range(len(sizes))]
        self._uses = [sum(mask >> field & 1 for mask in self._masks.values()) for field in range(len(sizes))]
        singles = [test for clause in clauses if len(clause) == 1 for test in clause]
        self._limits: dict[tuple[int, int], int] = {}
        for key, limit in singles:
            if not isinstance(key, int) and len(key) == 1:
                self._limits[key[0]] = min(limit, self._limits.get(key[0], limit))
        self._implied: dict[int, System] = {}

    def parts(self, free: int) -> Iterator[int]:
        """The sets among these fields that share no clause."""
        while free:
            part, grown = 0, free & -free
            while grown != part:
                part, grown = grown, reduce(or_, (self.neighbours[f] for f in members(grown)), grown) & free
            yield part
            free &= ~part

    def implied(self, part: int) -> System:
        """From the clauses that have any of these fields, those that have none."""
        if part not in self._implied:
            last = max(members(part), key=lambda field: (self._sizes[field] > 0, self._uses[field]))
            self._implied[part] = self._without(self.last_but(part, last), last, part.bit_count())
        return self._implied[part]

    def last_but(self, part: int, field: int) -> System:
        """The same with one of the fields left in: all that limits its value."""
        others = part & ~(1 << field)
        system = {c: self._given[c] for c, mask in self._masks.items() if mask >> field & 1 and not mask & others}
        for inner in self.parts(others):
            system |= self.implied(inner)
        return system

    def _without(self, system: System, field: int, eliminated: int) -> System:
        held = {clause: origin for clause, origin in system.items() if mask_of(clause) >> field & 1}
        kept = [(clause, origin) for clause, origin in system.items() if clause not in held]
        if self._sizes[field]:
            return self._pruned([*kept, *self._without_category(held, field)])
        equalities = [c for c in held if len(c) == 1 and _reversed(c) in held]
        if equalities:
            found = self._substituted(held, min(equalities, key=lambda c: mask_of(c).bit_count()), field)
        else:
            found = self._combined(held, field, eliminated)
        return self._pruned([*kept, *found])

    def _without_category(self, held: System, field: int) -> Iterable[tuple[Clause | None, int]]:
        """Some level must pass. Levels that pass the same clauses are tried once."""
        tests = [(dict(clause)[field], frozenset(test for test in clause if test[0] != field)) for clause in held]
        demands = {tuple(rest for bits, rest in tests if not bits >> level & 1) for level in range(self._sizes[field])}
        found: System = {frozenset(): 0}
        for rests in sorted(demands, key=len):
            found = self._pruned((clause_of(one | other, self._sizes), 0) for one, other in product(found, rests))
        return found.items()

    def _substituted(self, held: System, equality: Clause, field: int) -> Iterator[tuple[Clause | None, int]]:
        sides = {}
        for clause in (equality, _reversed(equality)):
            _, below, above = split_by(clause, field)
            sides[bool(above)] = (above or below)[0]
        for clause, origin in held.items():
            rest, below, above = split_by(clause, field)
            tests = [*(_sum(b, sides[True], field) for b in below), *(_sum(sides[False], a, field) for a in above)]
            yield clause_of([*rest, *tests], self._sizes), origin and held[equality] and origin | held[equality]

    def _combined(self, held: System, field: int, eliminated: int) -> Iterator[tuple[Clause | None, int]]:
        """No floor may lie above a ceiling. A clause that forbids a stretch lifts any floor that lies in it."""
        split = [(*split_by(clause, field), origin) for clause, origin in held.items()]
        gaps = [one for one in split if one[1] and one[2]]
        floors = [(rest, below, origin, 0) for rest, below, above, origin in split if not above]
        ceilings = [one for one in split if not one[1]]
        for rest, below, _, used in floors:  # it grows on the way
            for number, (more, further, above, _) in enumerate(gaps if len(floors) < _MOST_CLAUSES else ()):
                tests = (_sum(low, high, field) for low, high in product(below, above))
                if not used >> number & 1 and (lifted := clause_of([*rest, *more, *tests], self._sizes)) is not None:
                    floors.append((list(lifted), further, 0, used | 1 << number))
        most = _MOST_PAIRS // max(len(ceilings), 1)
        for (rest, below, one, _), (more, _, above, other) in product(floors[:most], ceilings):
            origin = one and other and one | other
            if origin.bit_count() <= eliminated + 1:  # Chernikov: any other follows from the rest
                tests = (_sum(low, high, field) for low, high in product(below, above))
                yield clause_of([*rest, *more, *tests], self._sizes), origin

    def _pruned(self, found: Iterable[tuple[Clause | None, int]]) -> System:
        """Without the clauses that follow from another, or from the fields' own limits."""
        distinct: System = {}
        for clause, origin in found:
            self.work += 1
            if clause is not None and not any(map(self._is_idle, clause)):
                distinct[clause] = distinct.get(clause, origin) & origin
        kept: System = {}
        by_key: dict[object, list[Clause]] = {}
        for clause in sorted(distinct, key=_simplicity):
            stricter = next((c for key, _ in clause for c in by_key.get(key, ()) if implies(c, clause)), None)
            if not clause:
                return {clause: 0}
            if stricter is not None:
                kept[stricter] &= distinct[clause] if len(clause) == 1 else -1
            elif len(kept) < _MOST_CLAUSES:
                kept[clause] = distinct[clause]
                by_key.setdefault(next(iter(clause))[0], []).append(clause)
        return kept

    def _is_idle(self, test: Test) -> bool:
        """It always holds, or its coefficients have grown past what a float can test."""
        key, limit = test
        if isinstance(key, int):
            return False
        most = 0
        for field, value in key:
            if abs(value) > _LARGEST:
                return True
            if (own := self._limits.get((field, 1 if value > 0 else -1))) is None:
                return False
            most += abs(value) * own
        return most <= limit


def _simplicity(clause: Clause) -> tuple[int, int, int]:
    strictness = sum(value.bit_count() if isinstance(key, int) else value for key, value in clause)
    return len(clause), mask_of(clause).bit_count(), strictness


def _reversed(clause: Clause) -> Clause:
    """For one inequality, the other that makes it an equality."""
    return frozenset((negated(key), -limit) for key, limit in clause if not isinstance(key, int))


def split_by(clause: Clause, field: int) -> tuple[list[Test], list[Bound], list[Bound]]:
    """The tests without a number, those that bound it from below, and those that bound it from above."""
    rest: list[Test] = []
    sides: tuple[list[Bound], list[Bound]] = [], []
    for key, limit in clause:
        if isinstance(key, int) or field not in (coefficients := dict(key)):
            rest.append((key, limit))
        else:
            sides[coefficients[field] > 0].append((coefficients, limit))
    return rest, *sides


def _sum(below: Bound, above: Bound, field: int) -> Test | bool:
    """The multiples of two inequalities whose sum has lost the field."""
    up, down = above[0][field], -below[0][field]
    coefficients = {f: up * below[0].get(f, 0) + down * above[0].get(f, 0) for f in below[0] | above[0]}
    return at_most(coefficients, up * below[1] + down * above[1])
