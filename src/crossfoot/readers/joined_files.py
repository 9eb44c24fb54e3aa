"""What joining two files leaves among the records: a second header, and marks that no editor shows."""

import re
from collections.abc import Sequence

from crossfoot.errors import DataError, row_ranges

BLANKS = "\ufeff\u200b" + "".join(filter(str.isspace, map(chr, range(0x3001))))
_WORD = re.compile(r"[^\W\d_].")  # single letters and numbers are as likely to be answers
_REMEDY = "If files were joined, list the parts under path instead. Their columns may then differ in order."


def _plain(cell: str) -> str:
    return cell.strip(BLANKS).upper()


def refuse_headers(name: str, rows: Sequence[int]) -> None:
    if rows:
        raise DataError(
            f"{name} {row_ranges(rows)}: the header again",
            remedy=f"{_REMEDY} If the columns keep their order, you can just remove the repeated header.",
        )


class SecondHeaders:
    """Collects the rows that repeat a header, and those that nearly do. `chosen` has the places that are read."""

    def __init__(self, names: Sequence[str], chosen: Sequence[int]) -> None:
        self._heading = [name.strip(BLANKS) for name in names]
        self._names, self._chosen = set(map(_plain, names)), chosen or [0]
        self._sure: list[int] = []
        self._near: list[int] = []

    def watch(self, number: int, cells: Sequence[str]) -> None:
        if _plain(cells[self._chosen[0]]) not in self._names:
            return
        texts = [cell.strip(BLANKS) for cell in cells[: len(self._heading)]]
        names = self._names.intersection(map(_plain, filter(None, texts)))
        is_worded = len(names) > 1 and any(map(_WORD.search, names))
        if texts == self._heading or (is_worded and sorted(map(_plain, texts)) == sorted(map(_plain, self._heading))):
            self._sure.append(number)
        elif is_worded and 2 * len(names) > len(texts):
            self._near += [number] * all(_plain(cells[place]) in self._names for place in self._chosen)

    def report(self, name: str, warnings: list[str]) -> None:
        """A near one may be a record: some forms write a ticked box as its column's name."""
        refuse_headers(name, self._sure)
        if self._near:
            warnings.append(
                f"{name} {row_ranges(self._near)}: read as data, though it looks like a second header. {_REMEDY}"
            )
