"""From a rule as it was written to clauses."""

import operator
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import product
from math import ceil, floor, lcm
from typing import TypeAlias

from crossfoot.methods.editing.model import Field
from crossfoot.methods.editing.rules.clauses import Clause, Test, at_most, clause_of
from crossfoot.terms import NULL, Term

Linear: TypeAlias = dict[int | None, Fraction]  # coefficients by field, with the constant under None

OPPOSITES = {"=": "<>", "<>": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_MOST_CLAUSES, _MOST_STEPS = 200, 20_000
_ZERO = Term("number", "0")


class _NotLinearError(Exception):
    pass


class Translator:
    """A part that clauses cannot state is taken to hold, so the clauses never ask more than the rule does."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self._fields, self._places = fields, {field.name: place for place, field in enumerate(fields)}
        self._sizes = [len(field.levels or ()) for field in fields]
        self._is_exact, self._steps = True, 0

    def translate(self, rule: Term) -> tuple[list[Clause], bool]:
        """The clauses, and whether they say all that the rule does of a complete record."""
        self._is_exact, self._steps = True, 0
        return list(dict.fromkeys(self._clauses(self._spelt_out(rule), is_wanted=True))), self._is_exact

    def limits(self) -> list[Clause]:
        """Each field's own least and greatest value."""
        found = []
        for place, field in enumerate(self._fields):
            for sign, limit in ((-1, field.low), (1, field.high)):
                if limit is not None:
                    found += self._one(at_most({place: sign}, floor(sign * Fraction(repr(limit)) * 10**field.decimals)))
        return found

    def _spelt_out(self, term: Term) -> Term:
        """Some common functions in terms of "if"."""
        parts = tuple(map(self._spelt_out, term.parts))
        match term.text if term.kind == "other" else "", parts:
            case "abs", (value,):
                return Term("if", parts=(Term(">=", parts=(value, _ZERO)), value, Term("-", parts=(value,))))
            case "greatest" | "least", (one, other):
                return Term("if", parts=(Term(">=" if term.text == "greatest" else "<=", parts=parts), one, other))
            case "nullif", (one, other):
                return Term("if", parts=(Term("=", parts=parts), NULL, one))
            case "coalesce", (first, _) if first.kind == "variable" and self._field(first).is_imputed:
                return first
        return replace(term, parts=parts)

    def _field(self, term: Term) -> Field:
        return self._fields[self._places[term.text]]

    def _clauses(self, term: Term, *, is_wanted: bool) -> list[Clause]:
        """Those of the term, or of its negation."""
        self._steps += 1
        match term.kind if self._steps < _MOST_STEPS else "":
            case "truth":
                return self._one((term.text.lower() in ("true", "t")) == is_wanted)
            case "variable":
                return self._clauses(Term("<>", parts=(term, _ZERO)), is_wanted=is_wanted)
            case "not":
                return self._clauses(term.parts[0], is_wanted=not is_wanted)
            case "and" | "or":
                parts = [self._clauses(part, is_wanted=is_wanted) for part in term.parts]
                is_all = (term.kind == "and") == is_wanted
                return [clause for part in parts for clause in part] if is_all else self._any(*parts)
            case "if":
                test, then, otherwise = term.parts
                return [
                    *self._any(self._clauses(test, is_wanted=False), self._clauses(then, is_wanted=is_wanted)),
                    *self._any(self._clauses(test, is_wanted=True), self._clauses(otherwise, is_wanted=is_wanted)),
                ]
            case "is null" | "is not null" if term.parts[0].kind == "variable":
                if self._field(term.parts[0]).is_imputed:
                    return self._one((term.kind == "is not null") == is_wanted)
            case kind if kind in OPPOSITES:
                if lifted := _with_if_outside(term):
                    return self._clauses(lifted, is_wanted=is_wanted)
                with suppress(_NotLinearError):
                    return self._comparison(kind if is_wanted else OPPOSITES[kind], *term.parts)
        self._is_exact &= term == NULL
        return []

    def _one(self, test: Test | bool) -> list[Clause]:
        return [] if (clause := clause_of([test], self._sizes)) is None else [clause]

    def _any(self, *parts: list[Clause]) -> list[Clause]:
        found: list[Clause] = [frozenset()]
        for part in parts:
            joined = (clause_of(one | other, self._sizes) for one, other in product(found, part))
            found = list(dict.fromkeys(clause for clause in joined if clause is not None))
            if len(found) > _MOST_CLAUSES:
                self._is_exact, found = False, sorted(found, key=len)[:_MOST_CLAUSES]
        return found

    def _comparison(self, kind: str, left: Term, right: Term) -> list[Clause]:
        if _is_null(left) or _is_null(right):
            return []
        if left.kind == right.kind == "text" and kind in ("=", "<>"):
            return self._one((left.text == right.text) == (kind == "="))
        for name, level in ((left, right), (right, left)):
            levels = self._field(name).levels if name.kind == "variable" else None
            if levels is not None and level.kind == "text" and kind in ("=", "<>"):
                bit = 1 << levels.index(level.text) if level.text in levels else 0
                return self._one((self._places[name.text], bit if kind == "=" else 2 ** len(levels) - 1 - bit))
        with suppress(_NotLinearError):
            return self._signed(kind, self._linear(Term("-", parts=(left, right))))
        # A ratio is compared with a constant. Where its denominator is positive, that is linear.
        for ratio, constant, sign in ((left, right, 1), (right, left, -1)):
            if ratio.kind == "/":
                top, bottom = ratio.parts
                difference = self._linear(Term("-", parts=(top, Term("*", parts=(constant, bottom)))))
                self._is_exact = False
                return self._any(self._signed("<=", self._linear(bottom)), self._signed(kind, _times(difference, sign)))
        raise _NotLinearError

    def _signed(self, kind: str, value: Linear) -> list[Clause]:
        """The value compared with zero."""
        match kind:
            case "=":
                return self._signed("<=", value) + self._signed(">=", value)
            case "<>":
                return self._any(self._signed("<", value), self._signed(">", value))
            case ">" | ">=":
                return self._signed(kind.replace(">", "<"), _times(value, -1))
        whole = _times(value, lcm(*(share.denominator for field, share in value.items() if field is not None)))
        limit = -whole.get(None, 0)
        coefficients = {field: int(share) for field, share in whole.items() if field is not None}
        return self._one(at_most(coefficients, ceil(limit) - 1 if kind == "<" else floor(limit)))

    def _linear(self, term: Term) -> Linear:
        if term.kind == "truth":
            return {None: Fraction(term.text.lower() == "true")}
        if term.kind == "number":
            return {None: Fraction(term.text.replace("_", ""))}
        if term.kind == "variable" and self._field(term).levels is None:
            return {self._places[term.text]: Fraction(1, 10 ** self._field(term).decimals)}
        if term.kind not in ("+", "-", "*", "/"):
            raise _NotLinearError
        zero: Linear = {}
        one, other = [zero, *map(self._linear, term.parts)][-2:]
        if term.kind in "+-":
            join = operator.add if term.kind == "+" else operator.sub
            return {key: join(one.get(key, Fraction()), other.get(key, Fraction())) for key in one | other}
        if set(other) == {None} and (term.kind == "*" or other[None]):
            return _times(one, other[None] if term.kind == "*" else 1 / other[None])
        if set(one) == {None} and term.kind == "*":
            return _times(other, one[None])
        raise _NotLinearError


def _times(value: Linear, factor: Fraction | int) -> Linear:
    return {key: share * factor for key, share in value.items()}


def _is_null(term: Term) -> bool:
    return term == NULL or (term.kind in ("+", "-", "*", "/") and any(map(_is_null, term.parts)))


def _with_if_outside(term: Term) -> Term | None:
    """A sum or comparison that has an "if" inside, as an "if" between two that do not have that one."""
    for place, part in enumerate(term.parts):
        inner = part if part.kind == "if" else _with_if_outside(part) if part.kind in ("+", "-", "*", "/") else None
        if inner:
            before, after = term.parts[:place], term.parts[place + 1 :]
            options = (replace(term, parts=(*before, option, *after)) for option in inner.parts[1:])
            return Term("if", parts=(inner.parts[0], *options))
    return None
