"""Guessing which column is the weight, and which are its replicates."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from crossfoot.drafts.profiles import Profile
from crossfoot.methods.arrays import FloatArray
from crossfoot.readers.opened import folded
from crossfoot.tasks.ingest.replicate_columns import name_shape

_NAME = re.compile(r"(^|[\W_])(w|pw|peso|poids|gewicht)$|(weights?|wt|wgtp?|wght)$|^(wt|wgt)")
_LABEL = re.compile(r"\bweights?\b|\bwgt\b|gewicht|pond[eé]ra|\bpeso\b|\bpoids\b|expansion factor|grossing")
_MAIN = re.compile(r"final|full|sampl|survey|main")
_OF_A_BODY = re.compile(
    r"body|birth|bmx|^b_?w(eigh)?t|\b(kg|kilo\w*|lbs?|pounds|grams|ounces)\b|_(kg|lbs?|g)$|overweight"
)
_OF_REPLICATES = re.compile(r"rep|brr|jack|jk|boot|^bs|^rw")
_FEWEST_REPLICATES = 4
_SLIPS = 3  # negative values that a weight may have by mistake
_HINTS = {
    "strata": re.compile(r"(?<!admini)(?<!regi)strat(?!eg)|stra?\b"),
    "clusters": re.compile(r"psu|clust|primary sampling"),
}


@dataclass(frozen=True)
class Weighting:
    """`rivals` could also be the weight. `series` has every column that looks like a replicate."""

    weight: Profile | None
    rivals: list[Profile]
    series: list[Profile]
    replicates: dict[str, object]

    @property
    def is_relative(self) -> bool:
        """Whether the weights average about 1, and so do not add up to a population."""
        return self.weight is not None and self.weight.mean < 1.25 and self.weight.distinct > 1


def guess_weighting(columns: Sequence[Profile]) -> Weighting:
    numeric = [column for column in columns if column.numbers and (not column.other_words or column.has_typing_errors)]
    families = _families(numeric)
    series = [column for family in families for column in family]
    has_height = any(re.search(r"height|^ht$", folded(column.column)) for column in columns)
    scores = {
        column.column: _score(column, families, has_height=has_height)
        for column in numeric
        if sum(value < 0 for value in column.least) <= _SLIPS
        and column.mean > 0
        and all(column is not other for other in series)
    }
    ranked = sorted((column for column in numeric if scores.get(column.column)), key=lambda c: -scores[c.column])
    if not ranked:
        return Weighting(None, [], series, {})
    own = [family for family in families if _likeness(ranked[0], family)]
    best = max(own, key=lambda family: _likeness(ranked[0], family), default=None)
    return Weighting(ranked[0], ranked[1:], series, _replicates(ranked[0], best, columns) if best else {})


def design_hints(columns: Sequence[Profile]) -> dict[str, list[str]]:
    """The columns that could be the strata, and those that could be the clusters."""
    return {key: [c.column for c in columns if hint.search(_words(c))] for key, hint in _HINTS.items()}


def _words(column: Profile) -> str:
    return folded(f"{column.column} {column.label or ''}")


def _families(columns: Sequence[Profile]) -> list[list[Profile]]:
    """Numbered series of weights with like sums. One that is numbered 0 is the full sample's."""
    by_shape = defaultdict(list)
    for column in columns:
        if not re.search(r"(?<!\d)0+\D*$", column.column):
            by_shape[name_shape(column.column)].append(column)
    return [
        family
        for shape, family in by_shape.items()
        if len(family) >= _FEWEST_REPLICATES
        and (
            _NAME.search(shape.replace("#", "").rstrip("_."))
            or _LABEL.search(_words(family[0]))
            or _OF_REPLICATES.search(_words(family[0]))
        )
        and any(re.search(r"(?<!\d)0*1\D*$", column.column) for column in family)
        and max(column.mean for column in family) < 3 * min(column.mean for column in family)
        and all(column.filled == family[0].filled for column in family)
    ]


def _score(column: Profile, families: Sequence[Sequence[Profile]], *, has_height: bool) -> float:
    name, label = folded(column.column), folded(column.label or "")
    stem = name.rstrip("0123456789")
    if _OF_A_BODY.search(name) or _OF_A_BODY.search(label) or (has_height and name in ("weight", "wt") and not label):
        return 0.0
    is_labelled = bool(_LABEL.search(label))
    is_named = bool(_NAME.search(stem)) and (is_labelled or not column.value_labels)
    if not is_labelled and not is_named:
        return 0.0
    replicated = max((_likeness(column, family) for family in families), default=0.0)
    completeness = np.mean([bool(value) for value in column.sample])
    return float(
        is_named + 1.5 * is_labelled + 0.5 * bool(_MAIN.search(_words(column))) + 2 * replicated + completeness
    )


def _factors(weight: Profile, family: Sequence[Profile]) -> tuple[FloatArray, bool]:
    """Sampled records × replicates, each over the record's weight; and whether the file has them so already."""
    weights, values = np.array(weight.sample, dtype=float), np.array([c.sample for c in family], dtype=float).T
    kept = (weights > 0) & np.isfinite(values).all(axis=1)
    as_factors, as_weights = values[kept], values[kept] / weights[kept, None]
    misfits = [np.abs(factors.mean(axis=1) - 1).sum() for factors in (as_factors, as_weights)]
    return (as_factors, True) if misfits[0] < misfits[1] / 2 else (as_weights, False)


def _likeness(weight: Profile, family: Sequence[Profile]) -> float:
    """Up to 1 if each record's replicates average its weight, and 0 if they are far from it."""
    factors = _factors(weight, family)[0]
    return max(1 - 3 * float(np.abs(factors.mean(axis=1) - 1).mean()), 0.0) if len(factors) else 0.0


def _replicates(weight: Profile, family: Sequence[Profile], columns: Sequence[Profile]) -> dict[str, object]:
    """The keys of `replicates`. Each method moves the weights in a way of its own."""
    factors, are_factors = _factors(weight, family)
    moves = np.abs(factors - 1)
    low, middle, high = np.quantile(moves, [0.25, 0.5, 0.75])
    squares = float(np.median((moves**2).sum(axis=1)))
    method: dict[str, object] = {"method": "sdr" if 0.15 < squares / len(family) < 0.45 else "bootstrap"}
    if squares < 3 and np.median(moves.max(axis=1)) > 0.8 and middle < 0.3:
        is_paired = middle < 0.5 / len(family)  # a replicate leaves the other strata as they are
        method = {"method": "jackknife"} | ({"scale": round(1 / squares, 2)} if is_paired else {})
    elif low > 0.6 * high:
        method = {"method": "brr"} if middle > 0.9 else {"method": "fay", "rho": round(1 - float(middle), 1)}
    names = [column.column for column in family]
    pattern = re.sub(r"\d+(?=\D*$)", "*", names[0]).replace("*", "[0-9]*")
    taken = {c.column for c in columns if fnmatchcase(folded(c.column), folded(pattern)) and c is not weight}
    return method | {"columns": pattern if taken == set(names) else names} | ({"factors": True} if are_factors else {})
