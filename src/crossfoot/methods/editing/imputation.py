"""What imputation leaves for the tables: the final records, and what else each imputed value could have been."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Doubt:
    """One variable, in the records at `rows` where it was changed or could have been. Each array ends in those rows.

    `versions` are its other values, with a category's as places among its levels. `donors` are the records to which
    its error is booked: its own, if no donor had a part in it. A value `is_lent` if it is that donor's, and
    `is_modelled` if it follows from a ratio or a mean, whose error is booked to the two donors in `drawn`. `refills`
    are what the runners-up would have given the donor. It `is_unmeasured` if there was no second donor.
    """

    rows: IntArray
    is_changed: BoolArray
    versions: FloatArray
    donors: IntArray
    is_lent: BoolArray
    is_modelled: BoolArray
    is_unmeasured: BoolArray
    drawn: IntArray
    refills: FloatArray


@dataclass(frozen=True, eq=False)
class Imputation:
    """`records` are the final ones, and `changes` has a row for each value that was changed.

    `sources` gives the variables behind each derived column, and `derive` works those columns out again in a frame.
    """

    records: pd.DataFrame
    doubts: Mapping[str, Doubt]
    sources: Mapping[str, Collection[str]]
    derive: Callable[[pd.DataFrame], pd.DataFrame]
    changes: pd.DataFrame = field(default_factory=pd.DataFrame)

    def behind(self, names: Iterable[str]) -> tuple[str, ...]:
        """The variables with imputed values from which these columns follow."""
        roots = (root for name in names for root in self.sources.get(name, [name]))
        return tuple(root for root in dict.fromkeys(roots) if root in self.doubts and len(self.doubts[root].rows))

    def changed(self, names: Iterable[str]) -> BoolArray:
        """The records in which any of these columns rests on an imputed value."""
        found = np.zeros(len(self.records), dtype=bool)
        for name in self.behind(names):
            found[self.doubts[name].rows[self.doubts[name].is_changed]] = True
        return found

    def with_values(self, rows: IntArray, values: Mapping[str, tuple[IntArray, FloatArray]]) -> pd.DataFrame:
        """Some of the records, with other values of some variables at some places among them."""
        frame = self.records.iloc[rows].reset_index(drop=True)
        for name, (places, others) in values.items():
            if isinstance(frame[name].dtype, pd.CategoricalDtype):
                codes = frame[name].cat.codes.to_numpy().copy()
                codes[places] = others
                frame[name] = pd.Categorical.from_codes(codes, dtype=frame[name].dtype)
            else:
                amounts = frame[name].to_numpy(dtype=np.float64, copy=True)
                amounts[places] = others
                frame[name] = amounts
        return self.derive(frame)
