"""Rows under the header that are more of it: questions, tags or units, as web surveys and spreadsheets export them."""

import re
from collections.abc import Sequence

from crossfoot.errors import DataError

_MOST = 3  # such rows
_FEWEST_VALUES = 3  # under them, to tell what a column holds
_FIGURE = re.compile(r"[-+]?[\d.,:/ T-]*\dZ?")
_SURE = re.compile(r'\{"ImportId":.*', re.DOTALL)  # Qualtrics
_SECOND_HEADINGS = {"Response", "Open-Ended Response"}  # SurveyMonkey
_TAG = re.compile(r"#[a-z]\w*(\s*\+\w+)*")  # the Humanitarian Exchange Language


class RowsUnderHeaderError(DataError):
    """Its remedy starts with the `first_row` that settles it."""


def header_rows(names: Sequence[str], rows: Sequence[Sequence[str]], *, only_sure: bool) -> int:
    """How many of the first rows continue the header."""
    rows = [[cell.strip() for cell in [*cells, *[""] * len(names)][: len(names)]] for cells in rows]
    count = max((place + 1 for place, cells in enumerate(rows[:_MOST]) if any(map(_SURE.fullmatch, cells))), default=0)
    while not only_sure and count < min(_MOST, len(rows)):
        if not _is_worded_as_one(names, rows[count], rows[_MOST:]) and not _is_unlike(rows[count], rows[_MOST:]):
            break
        count += 1
    return count


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def _is_worded_as_one(names: Sequence[str], cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    given = [cell for cell in cells if cell]
    echoed = [
        place for place, name in enumerate(names) if len(name) > 1 and _letters(cells[place]) == _letters(name) != ""
    ]
    has_figure, echoes = any(map(_FIGURE.fullmatch, given)), len(echoed)
    if echoes > 1:  # as when headings are merged down over a second row, which may well hold years
        are_ticks = all(any(row[place] == cells[place] for row in below) for place in echoed)
        return not (are_ticks and has_figure)
    if not given or has_figure:
        return False
    return (
        (len(names) > 1 and echoes > 0 and (2 * echoes > len(given) or _letters(cells[0]) == _letters(names[0]) != ""))
        or (not cells[0] and not _SECOND_HEADINGS.isdisjoint(given))
        or (len(given) > 1 and all(map(_TAG.fullmatch, given)))
    )


def _is_unlike(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether it has words in every column of figures, and a word of its own in every column of a few answers."""
    evidence, words = 0, []
    for place, cell in enumerate(cells):
        values = [row[place] for row in below if row[place]]
        if not cell or len(values) < _FEWEST_VALUES:
            continue
        are_figures = sum(bool(_FIGURE.fullmatch(value)) for value in values) > 0.9 * len(values)
        if are_figures or len(set(values)) <= len(values) / 3:
            if cell in values or _FIGURE.fullmatch(cell):
                return False
            evidence += 3 if cell.endswith("?") else 2 if are_figures else 1
            words.append(cell.casefold())
    # One word throughout, such as "refused", is an answer.
    return evidence >= 3 and len(set(words)) > len(words) / 2
