"""Which columns of a file are the supplied replicates."""

import re
from collections import Counter
from fnmatch import fnmatchcase

from crossfoot.errors import DataError, listing, suggestion
from crossfoot.readers.opened import Opened, folded
from crossfoot.tasks.ingest import NARROW_THE_PATTERN


def name_shape(column: str) -> str:
    """What the columns of a numbered series have in common: "rep#" for rep1 and rep2."""
    return re.sub(r"\d+(?=\D*$)", "#", folded(column))


def _matches(pattern: str, opened: Opened, weight: str | None) -> list[str]:
    matches = [column for column in opened.header if fnmatchcase(folded(column), folded(pattern))]
    return [column for column in matches if folded(column) != folded(weight or "")]


def has_replicates(patterns: list[str], opened: Opened, weight: str | None) -> bool:
    """For a file that need not have them, where one column that happens to fit is no series."""
    return sum(len(_matches(pattern, opened, weight)) for pattern in patterns) > 1


def replicate_columns(patterns: list[str], opened: Opened, name: str, weight: str | None) -> list[str]:
    """A pattern that also fits the weight does not take it. One that fits a series and more besides is refused."""
    found = []
    for pattern in patterns:
        if not (matches := _matches(pattern, opened, weight)):
            raise DataError(f'{name} has no replicate column like "{pattern}".{suggestion(pattern, opened.header)}')
        ((shape, count),) = Counter(map(name_shape, matches)).most_common(1)
        strays = [column for column in matches if name_shape(column) != shape]
        # A series from 0 to 80 is the full sample's weight and 80 replicates; one from 0 to 79 is only replicates.
        strays += [column for column in matches if re.search(r"(?<!\d)0+\D*$", column) and count % 2]
        if strays and count > 1:
            raise DataError(
                f'In {name}, the pattern "{pattern}" takes {listing(strays)} for a replicate, '
                f"beside the series {listing([column for column in matches if column not in strays], 2)}",
                remedy=NARROW_THE_PATTERN,
            )
        found += matches
    return list(dict.fromkeys(found))
