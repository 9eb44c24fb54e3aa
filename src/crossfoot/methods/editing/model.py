"""What is to be mended, by which rules, and from which donors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import BoolArray, FloatArray, numbers
from crossfoot.methods.cells.exact import in_last_place
from crossfoot.methods.editing.blocks import Block, Thousands
from crossfoot.terms import Term


@dataclass(frozen=True)
class Field:
    """A variable that was read from the file. The work holds it as whole numbers, so that sums are exact.

    A category's are places among its `levels`, and a number's are units of its last decimal. `cost` is that of
    changing a reported value. Only a field that `is_imputed` is ever changed.
    """

    name: str
    levels: tuple[str, ...] | None = None
    decimals: int = 0
    low: float | None = None
    high: float | None = None
    cost: float = 1.0
    is_imputed: bool = False

    @property
    def is_amount(self) -> bool:
        """Whether a donor's value can be scaled, as a category's and a yes or no cannot."""
        return self.levels is None and (self.low, self.high, self.decimals) != (0, 1, 0)

    def encoded(self, records: pd.DataFrame) -> FloatArray:
        """NaN where it is missing, and −1 for a category's value that is none of its levels."""
        if self.levels is None:
            return in_last_place(numbers(records, self.name), self.decimals) + 0.0
        values = records[self.name].astype("category").cat
        places = pd.Index(self.levels).get_indexer(values.categories.astype(str))
        coded: FloatArray = np.append(places, np.nan)[values.codes]
        return coded

    def decoded(self, values: FloatArray) -> FloatArray | pd.Categorical:
        if self.levels is None:
            return values / 10**self.decimals
        return pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(np.int32), pd.Index(self.levels))

    def is_outside(self, values: FloatArray) -> BoolArray:
        if self.levels is not None:
            return values < 0
        low, high = -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high
        is_outside: BoolArray = (values / 10**self.decimals < low) | (values / 10**self.decimals > high)
        return is_outside


@dataclass(frozen=True)
class Model:
    """`rules` are conditions on the `fields` alone, by name.

    Given a frame of the fields, `judge` says which records break which rule, and `derive` adds the variables that
    follow from them, of which those in `derived_categories` have levels.
    """

    fields: Sequence[Field]
    rules: Mapping[str, Term]
    blocks: Sequence[Block]
    judge: Callable[[pd.DataFrame], BoolArray]
    derive: Callable[[pd.DataFrame], pd.DataFrame]
    thousands: Sequence[Thousands] = ()
    max_changes: int = 5
    derived_categories: Sequence[str] = ()

    @cached_property
    def categories(self) -> set[str]:
        return {*self.derived_categories, *(field.name for field in self.fields if field.levels is not None)}

    @cached_property
    def places(self) -> dict[str, int]:
        return {field.name: place for place, field in enumerate(self.fields)}

    @cached_property
    def is_imputed(self) -> BoolArray:
        return np.array([field.is_imputed for field in self.fields])

    def frame(self, values: FloatArray) -> pd.DataFrame:
        """From a matrix of records × fields."""
        return pd.DataFrame(
            {field.name: field.decoded(values[:, place]) for place, field in enumerate(self.fields)}, copy=False
        )

    def columns(self, values: FloatArray, names: Sequence[str]) -> dict[str, FloatArray]:
        """Some fields or derived variables as numbers, with a category's places for its levels."""
        derived = [name for name in names if name not in self.places]
        found = {name: values[:, self.places[name]] for name in names if name in self.places}
        if derived:
            frame = self.derive(self.frame(values))
            found |= {name: as_numbers(frame[name]) for name in derived}
        return {name: found[name] for name in names}

    def amounts(self, values: FloatArray, name: str) -> FloatArray:
        """A number in its own units."""
        unit = 10 ** self.fields[self.places[name]].decimals if name in self.places else 1
        found: FloatArray = self.columns(values, [name])[name] / unit
        return found


def as_numbers(values: pd.Series) -> FloatArray:
    is_category = isinstance(values.dtype, pd.CategoricalDtype)
    found: FloatArray = (values.cat.codes.where(values.notna()) if is_category else values).to_numpy(
        dtype=np.float64, na_value=np.nan
    )
    return found
