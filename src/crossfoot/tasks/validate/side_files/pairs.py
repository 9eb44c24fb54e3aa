"""Checking the joint probabilities of pairs of records."""

import numpy as np
import pandas as pd

from crossfoot.engine.context import Context
from crossfoot.engine.frames import as_arrow
from crossfoot.errors import DataError, counted
from crossfoot.methods.arrays import group_codes
from crossfoot.sql.names import ID
from crossfoot.tasks.validate import RECORDS, joint_probabilities
from crossfoot.tasks.validate.problems import Problems
from crossfoot.tasks.validate.side_files.small_file import SmallFile, read_small_file


def check_joint_probabilities(context: Context, role: str, problems: Problems) -> None:
    """Store each pair once. A pair of a unit with itself is not needed, and is left out."""
    file = read_small_file(context.view, role, ("probability",))
    chances = file.numbers["probability"]
    file.report(problems, ~((chances > 0) & (chances <= 1)), "probability", "is not above 0 and at most 1")
    for column in ("id_a", "id_b"):
        file.report(problems, file.texts[column].isna(), column, "is missing")
    file = file.only(file.texts[["id_a", "id_b"]].notna().all(axis=1) & (file.texts["id_a"] != file.texts["id_b"]))
    one, other = file.texts["id_a"], file.texts["id_b"]
    pairs = file.numbers.assign(id_a=one.where(one < other, other), id_b=other.where(one < other, one))
    pairs = pairs[["id_a", "id_b", "probability"]].drop_duplicates()
    twice = pairs.duplicated(["id_a", "id_b"], keep=False).reindex(one.index, fill_value=False)
    file.report(problems, twice, "probability", "is given twice for one pair, and differs")
    if role == "pairs":
        _check_coverage(context, file, pairs, problems)
    context.write_table(joint_probabilities(role), [as_arrow(pairs.sort_values(["id_a", "id_b"]))])


def _check_coverage(context: Context, file: SmallFile, pairs: pd.DataFrame, problems: Problems) -> None:
    """Strata are drawn independently; inside one, no pair may be left to guesswork."""
    strata = context.spec.design.strata
    units = context.warehouse.arrow(
        "bookkeeping.read", table=RECORDS.key, columns=[ID, *strata], conditions={}
    ).to_pandas()
    units = units.drop_duplicates(ID).set_index(ID)
    for column in ("id_a", "id_b"):
        file.report(problems, ~file.texts[column].isin(units.index), column, "is not an id of the census")
    groups = group_codes(np.zeros(len(units)), *(units[name] for name in strata))
    one, other = (units.index.get_indexer(pairs[column]) for column in ("id_a", "id_b"))
    sizes = np.bincount(groups)
    lacking = int((sizes * (sizes - 1) // 2).sum() - np.count_nonzero(groups[one] == groups[other]))
    if lacking > 0 and min(one.min(initial=0), other.min(initial=0)) >= 0:
        raise DataError(
            f"{context.spec.sources['pairs'].path[0]} lacks {counted(lacking, 'pair')} of records",
            remedy="List every pair within a stratum. Only pairs from different strata may be left out.",
        )
