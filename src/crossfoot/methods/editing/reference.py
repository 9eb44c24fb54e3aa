"""What is usual in a file: the rank of a value, and how plausible a record's answers are together.

Both are read off the records whose keys are lowest. A correction to any other record changes neither.
"""

import numpy as np
from scipy.special import gammaln

from crossfoot.methods.arrays import FloatArray, IntArray, KeyArray, any_of, group_codes, runs
from crossfoot.methods.editing.rules.rulebook import Group

_RECORDS, _FEWEST = 2_000, 30
_FREEDOM, _SHRINKAGE = 5, 0.02
_SPAN_OF_ERRORS = 10.0  # a wrong amount may be anything within this many powers of e
_FAR = 250.0


def reference_among(keys: KeyArray, rows: IntArray) -> IntArray:
    lowest = rows if len(rows) <= _RECORDS else rows[np.argpartition(keys[rows], _RECORDS)[:_RECORDS]]
    return lowest[np.argsort(keys[lowest])]


def ranks(values: FloatArray, reference: FloatArray) -> FloatArray:
    """From 0 to 1 within the reference's range. Beyond it, each power of e counts as one more record."""
    known = reference[~np.isnan(reference)]
    knots, counts = np.unique(np.arcsinh(known if len(known) else np.zeros(1)), return_counts=True)
    places = np.cumsum(counts) - counts / 2
    knots, places = (np.r_[ends[0] - _FAR, ends, ends[-1] + _FAR] for ends in (knots, places))
    found: FloatArray = np.interp(np.arcsinh(values), knots, places / counts.sum())
    return found


def plausibilities(group: Group, sound: FloatArray, values: FloatArray, masks: KeyArray) -> FloatArray:
    """The log of the chance of each record's answers, if its fields in `masks` are wrong and the others right.

    The numbers of the `sound` records are fitted by a multivariate t on a log scale, and each category by its shares.
    """
    result = np.zeros(len(values))
    if len(sound) < _FEWEST:
        return result
    is_free = group.flags(masks) | np.isnan(values)
    known = any_of(~np.isnan(sound), 0)
    for place, field in enumerate(group.fields):
        if field.levels is not None and field.is_imputed:
            counts = np.bincount(sound[:, place].astype(np.intp), minlength=len(field.levels)) + 0.5
            is_kept = ~is_free[:, place]
            result[is_kept] += np.log(counts / counts.mean())[values[is_kept, place].astype(np.intp)]
    numeric = np.flatnonzero(known & [field.levels is None for field in group.fields])
    units = 10.0 ** np.array([group.fields[place].decimals for place in numeric])
    logs = np.arcsinh(sound[:, numeric] / units)
    centre = np.nanmean(logs, axis=0)
    about = np.nan_to_num(logs - centre)
    spread = about.T @ about / len(about)
    spread += np.diag(_SHRINKAGE * np.diag(spread) + 1e-3)
    for _, rows in runs(group_codes(*np.packbits(is_free, axis=1).T)):
        kept = np.flatnonzero(~is_free[rows[0], numeric])
        own, count = spread[np.ix_(kept, kept)], len(kept)
        away = np.arcsinh(values[np.ix_(rows, numeric[kept])] / units[kept]) - centre[kept]
        distances = (away @ np.linalg.inv(own) * away).sum(axis=1)
        constant = gammaln((_FREEDOM + count) / 2) + count * np.log(_SPAN_OF_ERRORS / np.sqrt(_FREEDOM * np.pi))
        result[rows] += (
            constant - np.linalg.slogdet(own)[1] / 2 - (_FREEDOM + count) / 2 * np.log1p(distances / _FREEDOM)
        )
    return result
