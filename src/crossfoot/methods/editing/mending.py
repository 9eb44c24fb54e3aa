"""Mending a file: thousands errors, localisation, deduction, imputation, and a last check by the rules themselves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray, KeyArray, any_of, divide
from crossfoot.methods.editing.donors import Census, Pool
from crossfoot.methods.editing.faults import Faults
from crossfoot.methods.editing.filling import DEDUCED, SPARES, Filling, blocks_of
from crossfoot.methods.editing.imputation import Doubt
from crossfoot.methods.editing.model import Model
from crossfoot.methods.editing.rules.rulebook import Group, groups_in
from crossfoot.methods.editing.thousands import Divided, divide_thousands

TOO_MANY = "needs more than max_changes fields changed, or one that may not be changed"
NO_DONOR, NO_VALUES = "has no donor", "breaks a rule whichever donors and fields are tried"
_ROUNDS = 25


@dataclass(frozen=True)
class Diagnosis:
    """The census after its thousands errors, with the values that were outside their limits blanked.

    `broken` is records × rules, and the other matrices records × fields. `suspects` may need something changed.
    """

    census: Census
    groups: Sequence[Group]
    broken: BoolArray
    divided: Divided
    is_outside: BoolArray
    suspects: IntArray
    faults: Faults


@dataclass(frozen=True)
class Filled:
    """One field's imputed values, with the block that gave each and the classes that it was matched on."""

    doubt: Doubt
    values: FloatArray
    blocks: IntArray
    depths: IntArray
    is_clipped: BoolArray


@dataclass(frozen=True)
class Mended:
    """`filled` is by field, `donors` counts each block's, and `failures` has the records that stay faulty by cause."""

    diagnosis: Diagnosis
    filled: dict[str, Filled]
    donors: list[int]
    failures: dict[str, IntArray]


def diagnose(
    model: Model, records: pd.DataFrame, keys: KeyArray, weights: FloatArray, is_in: BoolArray, is_locked: BoolArray
) -> Diagnosis:
    """Only the records that are `is_in` give or take values. `is_locked` has the reported values that must stay."""
    groups, values = groups_in(model), np.empty((len(records), len(model.fields)), order="F")
    for place, field in enumerate(model.fields):
        values[:, place] = field.encoded(records)
    is_locked = np.broadcast_to(is_locked | np.isinf([field.cost for field in model.fields]), values.shape)
    divided = divide_thousands(model, values, is_in, is_locked)
    is_outside, has_gaps = np.zeros(values.shape, dtype=bool), np.zeros(len(values), dtype=bool)
    for place in (place for group in groups for place in group.columns):
        is_outside[:, place] = model.fields[place].is_outside(values[:, place]) & model.is_imputed[place]
        values[is_outside[:, place], place] = np.nan
        has_gaps |= np.isnan(values[:, place]) & model.is_imputed[place]
    is_outside &= is_in[:, None]
    broken = model.judge(model.frame(values)) & is_in[:, None]
    is_sound = is_in & ~broken.any(axis=1) & ~(divided.fields | is_outside).any(axis=1)
    census = Census(model, values, keys, weights, is_sound)
    suspects = np.flatnonzero(is_in & (has_gaps | broken.any(axis=1)))
    faults = Faults(census, groups, broken, is_outside, is_locked)
    return Diagnosis(census, groups, broken, divided, is_outside, suspects, faults)


def mend(diagnosis: Diagnosis) -> Mended:
    """If no values can be found for a record's cheapest fields, it is localised again without that set."""
    census, rows, faults = diagnosis.census, diagnosis.suspects, diagnosis.faults
    model, blocks = census.model, blocks_of(census.model)
    versions = 1 + SPARES + 2 * any(block.is_modelled for block in blocks)
    failures: dict[str, list[IntArray]] = {TOO_MANY: [], NO_DONOR: [], NO_VALUES: []}
    parts: list[list[Filled]] = []
    pools: list[Pool] = []
    for turn in range(_ROUNDS):
        is_free, is_found = faults.localise(rows, versions)
        failures[NO_VALUES if turn else TOO_MANY].append(rows[~is_found])
        if not turn:  # gaps can hide a contradiction from the judge
            is_sound = census.is_sound.copy()
            is_sound[rows[~is_found | (is_free[0] & ~np.isnan(census.values[rows])).any(axis=1)]] = False
            pools = [Pool(replace(census, is_sound=is_sound), block) for block in blocks]
        is_found &= (is_free[0] & model.is_imputed).any(axis=1)
        rows, is_free = rows[is_found], is_free[:, is_found]
        values = np.ascontiguousarray(np.where(is_free, np.nan, census.values[rows]))
        filling = Filling(census, diagnosis.groups, pools, census.keys[rows], values)
        is_failed = any_of(filling.is_failed)
        is_short = any_of(np.isnan(filling.values) & model.is_imputed)
        failures[NO_DONOR].append(rows[is_short[0] & ~is_failed[0]])
        parts.append(list(_filled(diagnosis, pools, filling, rows, is_free, ~is_failed & ~is_short)))
        faults.ban(rows, is_free[0], filling.is_failed[0])
        if not len(rows := rows[is_failed[0]]):
            break
    failures[NO_VALUES].append(rows)
    names = [field.name for field in model.fields if field.is_imputed]
    return Mended(
        diagnosis,
        {name: _joined(own) for name, own in zip(names, zip(*parts, strict=True), strict=True)},
        [len(pool.rows) for pool in pools],
        {cause: np.sort(np.concatenate(found)) for cause, found in failures.items() if sum(map(len, found))},
    )


def _filled(
    diagnosis: Diagnosis,
    pools: Sequence[Pool],
    filling: Filling,
    rows: IntArray,
    is_free: BoolArray,
    is_good: BoolArray,
) -> Iterator[Filled]:
    """A version that could not be filled is taken to agree with the real one."""
    census, model = diagnosis.census, diagnosis.census.model
    is_modelled = np.array([*(pool.block.is_modelled for pool in pools), False, False])
    for column in np.flatnonzero(model.is_imputed).tolist():
        field, group = model.fields[column], next(group for group in diagnosis.groups if column in group.columns)
        own = np.flatnonzero(is_free[:, :, column].any(axis=0) & is_good[0])
        values, blocks = filling.values[:, own, column], filling.blocks[own, column]
        values = np.where(is_good[:, own], values, values[0])
        # What is left over after other fields were filled shares their donor: by choice, a number's in its own rule.
        is_near = group.flags(group.around(group.masks(np.arange(len(model.fields))[None] == column)))[0]
        merits = 1 + is_near + 2 * np.array([one.levels is None for one in group.fields])
        others = group.columns[((filling.donors[0][np.ix_(own, group.columns)] >= 0) * merits).argmax(axis=1)]
        leads = np.where(blocks >= DEDUCED, column, others)
        donors, modelled = filling.donors[:, own, leads], is_modelled[filling.blocks[own, leads]]
        booked = np.where(donors[0] >= 0, donors[0], rows[own])
        refills = np.tile(np.where(donors[0] >= 0, census.values[booked, column], values[0]), (SPARES, 1))
        for number, pool in enumerate(pools):
            if len(given := np.flatnonzero(blocks == number)):
                sizes = filling.scales(number, own[given])
                refills[:, given] = _refills(census, pool, column, donors[:, given], values[0, given], sizes)
        unit = 1 if field.levels is not None else 10**field.decimals
        doubt = Doubt(
            rows[own],
            values[0] != census.values[rows[own], column],
            values[1:] / unit,
            booked,
            (blocks >= 0) & ~modelled,
            modelled,
            (donors[0] >= 0) & (donors[1 : SPARES + 1] == donors[0]).all(axis=0),
            np.where(donors[-2:] >= 0, donors[-2:], booked),
            refills / unit,
        )
        yield Filled(doubt, values[0], blocks, filling.depths[own, column], filling.is_clipped[own, column])


def _refills(
    census: Census, pool: Pool, column: int, donors: IntArray, values: FloatArray, sizes: FloatArray
) -> FloatArray:
    """What each recipient's donor would have been given, had it lacked the field itself."""
    real, spares = donors[0], np.where(donors[1 : SPARES + 1] >= 0, donors[1 : SPARES + 1], donors[0])
    if pool.block.is_modelled:
        return np.where(sizes > 0, divide(values * pool.scales[real], sizes, 0.0), census.values[real, column])
    given: FloatArray = census.values[spares, column]
    is_scaled = census.model.fields[column].is_amount
    return given * divide(pool.scales[real], pool.scales[spares], 1.0) if is_scaled else given


def _joined(parts: Sequence[Filled]) -> Filled:
    """In the order of the records."""
    order = np.argsort(np.concatenate([part.doubt.rows for part in parts]))

    def each(things: Sequence[Filled] | Sequence[Doubt], first: int) -> list[np.ndarray]:
        names = [field.name for field in fields(things[0])][first:]
        return [np.concatenate([getattr(thing, name) for thing in things], axis=-1)[..., order] for name in names]

    return Filled(Doubt(*each([part.doubt for part in parts], 0)), *each(parts, 1))
