"""The rules as clauses, in groups that share no field, and the values that they leave open to one field."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from operator import or_

import numpy as np

from crossfoot import limits
from crossfoot.errors import SpecError, listing
from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, KeyArray, Matrix, any_of, linked_parts
from crossfoot.methods.editing.model import Field, Model
from crossfoot.methods.editing.rules.clauses import Checker, Clause, mask_of
from crossfoot.methods.editing.rules.elimination import Bound, Eliminator, split_by
from crossfoot.methods.editing.rules.formulas import difference_of
from crossfoot.methods.editing.rules.translation import Translator
from crossfoot.terms import Term


@dataclass(frozen=True)
class Checks:
    """Some clauses, the shortest first, each with a bit for each of its fields."""

    checker: Checker
    masks: KeyArray

    @classmethod
    def of(cls, clauses: Sequence[Clause]) -> "Checks":
        ordered = sorted(clauses, key=lambda clause: mask_of(clause).bit_count())
        return cls(Checker(ordered), np.array(list(map(mask_of, ordered)), dtype=np.uint64))


class Group:
    """Fields that rules link, at `columns` among the model's. A set of them is a mask, with a bit for each.

    `rules` are places among the model's rules. The group `is_exact` if its clauses say all that those do.
    """

    def __init__(self, model: Model, columns: IntArray, rules: IntArray) -> None:
        self.columns, self.rules = columns, rules
        self.fields: list[Field] = [model.fields[column] for column in columns]
        if len(columns) > limits.LINKED_FIELDS or len(rules) > limits.LINKED_RULES:
            raise SpecError(
                f"{len(rules):,} rules link {len(columns):,} variables, from {self.fields[0].name} on. Mending is "
                f"limited to {limits.LINKED_RULES} rules and {limits.LINKED_FIELDS} variables in one such group",
                remedy='Give the rules that join one section of the form to another severity = "warning".',
            )
        names, translator = [field.name for field in self.fields], Translator(self.fields)
        terms = [list(model.rules.values())[rule] for rule in rules]
        translated = list(map(translator.translate, terms))
        self.is_exact = all(is_exact for _, is_exact in translated)
        self.formulas: list[Term] = [
            term for term, (_, is_exact) in zip(terms, translated, strict=True) if difference_of(term) and not is_exact
        ]
        self.clauses = list(dict.fromkeys([*translator.limits(), *(c for found, _ in translated for c in found)]))
        self.rule_masks = np.array([sum(1 << names.index(n) for n in term.variables) for term in terms], np.uint64)
        self.eliminator = Eliminator(self.clauses, [len(field.levels or ()) for field in self.fields])
        self.given, self.imputed = Checks.of(self.clauses), self.masks(model.is_imputed[None])[0]
        self.implied = cache(lambda part: Checks.of(list(self.eliminator.implied(part))))
        self.limits_on = cache(self._limits_on)

    def _limits_on(self, part: int, place: int) -> tuple[Checker, list[int | list[Bound]]]:
        """The clauses on one of some free fields: their other tests, and for when those fail, its levels or bounds."""
        clauses = [clause for clause in self.eliminator.last_but(part, place) if mask_of(clause) >> place & 1]
        if self.fields[place].levels is not None:
            guards = [frozenset(test for test in clause if test[0] != place) for clause in clauses]
            return Checker(guards), [dict(clause)[place] for clause in clauses]
        split = [split_by(clause, place) for clause in clauses]
        return Checker([frozenset(rest) for rest, *_ in split]), [[*below, *above] for _, below, above in split]

    def masks(self, flags: BoolArray) -> KeyArray:
        """From a matrix of records × the model's fields."""
        found = np.zeros(len(flags), dtype=np.uint64)
        for place, column in enumerate(self.columns):
            found |= flags[:, column].astype(np.uint64) << np.uint64(place)
        return found

    def flags(self, masks: KeyArray) -> BoolArray:
        """Records × the group's fields."""
        return np.column_stack([masks & np.uint64(1 << place) > 0 for place in range(len(self.columns))])

    def linked(self, seeds: KeyArray, among: KeyArray) -> KeyArray:
        """The fields that clauses lead to from the seeds, going only through those `among`."""
        found = seeds
        while not np.array_equal(grown := found | self.around(found, self.eliminator.neighbours) & among, found):
            found = grown
        return found

    def around(self, masks: KeyArray, neighbours: Sequence[int] | None = None) -> KeyArray:
        """The fields that share a rule with any of these."""
        found = np.zeros_like(masks)
        for place in range(len(self.columns)):
            own = (int(mask) for mask in self.rule_masks if int(mask) >> place & 1)
            reach = neighbours[place] if neighbours else reduce(or_, own, 0)
            found |= (masks >> np.uint64(place) & np.uint64(1)) * np.uint64(reach)
        return found

    def breaks(self, values: FloatArray) -> BoolArray:
        """Which records of a matrix of the model's fields break a clause."""
        return any_of(self.given.checker.broken(values[:, self.columns]))


def groups_in(model: Model) -> list[Group]:
    """Each field that may be changed is in one, if only with its own limits."""
    uses = np.array([[field.name in term.variables for field in model.fields] for term in model.rules.values()])
    of_rules, of_fields = linked_parts(Matrix(uses.reshape(-1, len(model.fields)) * 1.0))
    groups = [
        Group(model, np.flatnonzero(of_fields == part), np.flatnonzero(of_rules == part))
        for part in np.unique(of_fields[model.is_imputed])
    ]
    for group in groups:
        parts = group.eliminator.parts(2 ** len(group.columns) - 1)
        if frozenset() in group.clauses or any(frozenset() in group.eliminator.implied(part) for part in parts):
            raise SpecError(
                "No record could meet all these rules, within its variables' limits",
                [listing([list(model.rules)[rule] for rule in group.rules] or [group.fields[0].name], 40)],
                "Look for two that contradict each other. An imputed variable is never missing, so a rule cannot "
                "ask that it IS NULL.",
            )
    return groups
