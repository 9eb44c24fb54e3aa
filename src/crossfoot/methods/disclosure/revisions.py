"""Figures whose change between two releases is the correction of too few respondents."""

import numpy as np
import pandas as pd
from scipy import sparse

from crossfoot.methods.arrays import BoolArray, FloatArray, Matrix, indicator, sums
from crossfoot.methods.cells.quantities import Placement
from crossfoot.methods.disclosure.sensitivity import Rules, assess
from crossfoot.methods.disclosure.sheets import Edition, Sheet
from crossfoot.methods.disclosure.units import Units, units_of


def revealing_changes(today: Edition, last: Edition, rules: Rules) -> list[BoolArray]:
    """For each of today's sheets, the cells that both releases show, and whose difference is sensitive."""
    units = units_of([today, last])
    shown, results = [sheet for sheet in last.sheets if sheet.published], []
    for sheet in today.sheets:
        results.append(np.zeros(len(sheet.labels), dtype=bool))
        for before in shown if sheet.published and units.is_corrected.any() else ():
            places = pd.Index(sheet.labels).get_indexer(before.labels)
            places[before.hidden] = -1
            if (places >= 0).any():
                comparable = (sums(places + 1, None, len(sheet.labels) + 1)[1:] > 0) & ~sheet.hidden
                same = indicator(places, len(sheet.labels))
                changes = _by_owner(units, 0, sheet) - _by_owner(units, 1, before) @ same
                is_still = np.isclose(_figures(today, sheet), _figures(last, before) @ same, rtol=1e-12, atol=0)
                is_revealing = comparable & _is_sensitive(changes, rules)
                if (is_revealing & is_still).any():
                    is_revealing &= ~(is_still & _is_held(today, sheet))
                results[-1] |= is_revealing
    return results


def _is_held(edition: Edition, sheet: Sheet) -> BoolArray:
    """The cells that consist of whole controls of one margin. There the weights make up for a correction."""
    is_held, is_missing = np.zeros(len(sheet.labels), dtype=bool), np.isnan(edition.values)
    inside = indicator(np.where(is_missing, -1, sheet.leaves), sheet.members.shape[0])
    counts = inside.sum(axis=0) @ sheet.members
    for margin in (one for one in edition.sheets if one.is_control):
        homes = indicator(np.where(is_missing, -1, margin.leaves), margin.members.shape[0])
        shared = homes.T @ inside @ sheet.members
        is_held |= (shared.sum(axis=0) == counts) & (homes.sum(axis=0) @ shared.sign() == counts) & (counts > 0)
    return is_held


def _figures(edition: Edition, sheet: Sheet) -> FloatArray:
    return sheet.placement.by_cell(np.nan_to_num(edition.values) * edition.respondents.weights)


def _by_owner(units: Units, edition: int, sheet: Sheet) -> Matrix:
    """What each corrected respondent adds to each cell."""
    leaves = units.codes(edition, sheet.leaves)
    kept = np.flatnonzero(units.is_corrected & (leaves >= 0))
    shape = int(units.owners.max()) + 1, sheet.members.shape[0]
    return Matrix((units.values[kept], (units.owners[kept], leaves[kept])), shape) @ sheet.members


def _is_sensitive(changes: Matrix, rules: Rules) -> BoolArray:
    changes.eliminate_zeros()
    placement = Placement(changes.indices, sparse.eye_array(changes.shape[1], format="csr"))
    return assess(placement, changes.data, np.ones(changes.nnz), None, rules, is_count=False).sensitive
