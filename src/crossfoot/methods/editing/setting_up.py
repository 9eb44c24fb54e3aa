"""The decimals to which each number is held and imputed."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import numbers
from crossfoot.methods.cells.exact import decimals_of
from crossfoot.methods.editing.blocks import Block
from crossfoot.methods.editing.model import Field
from crossfoot.terms import Term

_OF_A_MEAN = 2  # decimals


def with_decimals(
    fields: Sequence[Field],
    records: pd.DataFrame,
    stated: Collection[str],
    rules: Mapping[str, Term],
    blocks: Sequence[Block],
) -> list[Field]:
    """Each number keeps the decimals that its values have. Unless its own are `stated`, it may get more.

    That is where an equation ties it to a finer number, or where it is imputed by a ratio or a mean.
    """
    found = {}
    for field in (field for field in fields if field.levels is None):
        values = numbers(records, field.name)
        is_inside = (values >= (-np.inf if field.low is None else field.low)) & (
            values <= (np.inf if field.high is None else field.high)
        )
        is_modelled = any(field.name in block.variables and block.is_modelled for block in blocks)
        found[field.name] = max(
            field.decimals, decimals_of(values[is_inside]), _OF_A_MEAN * (is_modelled and field.name not in stated)
        )
    equations = [[name for name in rule.variables if name in found] for rule in rules.values() if _has_equation(rule)]
    for names in equations * len(equations):
        found |= {name: max(map(found.__getitem__, names)) for name in names if name not in stated}
    return [replace(field, decimals=found.get(field.name, 0)) for field in fields]


def _has_equation(term: Term) -> bool:
    return (term.kind == "=" and len(term.variables) > 1) or any(map(_has_equation, term.parts))
