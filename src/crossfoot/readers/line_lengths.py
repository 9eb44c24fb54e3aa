"""What a fixed-width file's line lengths tell: what its positions count, and whether each line is one record."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from crossfoot.errors import DataError, SpecError, row_ranges
from crossfoot.readers.grid import NOTE, TAIL_ROWS, records_or_notes
from crossfoot.readers.opened import Request

_MARKS = 2  # between two records on one line: a Ctrl-Z and a byte order mark
_NEARLY_ALL = 0.9
_ACCENT = r"[\p{Mn}\x{1160}-\x{11FF}]"  # joins the letter before it, as do the later parts of a Korean syllable


@dataclass(frozen=True)
class Lines:
    """Each line's row and lengths. `padding` is its trailing blanks, and `accents` those stored apart from a letter.

    The positions end at `reach`, and the last column starts at `last_start`.
    A line `is_wide` if a letter of several bytes makes it matter what the positions count.
    """

    reach: int
    last_start: int
    rows: np.ndarray
    characters: np.ndarray
    octets: np.ndarray
    padding: np.ndarray
    accents: np.ndarray
    is_wide: np.ndarray
    is_note: np.ndarray


def measure(lines: Iterable[tuple[np.ndarray, pa.Array]], positions: Sequence[Sequence[int]]) -> Lines | None:
    *_, edge, reach = sorted({place for first, last in positions for place in (first - 1, last)})
    parts = []
    for rows, text in lines:
        characters, octets = pc.utf8_length(text).to_numpy(), pc.binary_length(text).to_numpy()
        used = pc.binary_length(pc.ascii_rtrim_whitespace(text)).to_numpy()
        is_wide = characters != octets
        start = text.filter(is_wide)
        accents = np.zeros_like(characters)
        accents[is_wide] = pc.count_substring_regex(start, _ACCENT).to_numpy()
        early, within = (np.asarray(pc.string_is_ascii(pc.utf8_slice_codeunits(start, 0, to))) for to in (edge, reach))
        is_wide[is_wide] = ~early | (~within & (used[is_wide] > reach))
        is_note = np.asarray(pc.match_substring_regex(text, f"^{NOTE.pattern}", ignore_case=True))
        parts.append((rows, characters, octets, octets - used, accents, is_wide, is_note))
    if not any(len(rows) for rows, *_ in parts):
        return None
    return Lines(reach, max(first for first, _ in positions), *map(np.concatenate, zip(*parts, strict=True)))


def refuse_notes(name: str, lines: Lines) -> None:
    """Closing lines that follow a blank one or start like a note, and do both or have other lengths."""
    rows = lines.rows
    start = int(np.argmax(lines.is_note | (np.diff(rows, prepend=rows[0]) > 1)))
    if not start or len(rows) - start > TAIL_ROWS:
        return
    even = [lengths for lengths in (lines.characters, lines.octets) if not np.ptp(lengths[:start])]
    is_unlike = all((lengths[start:] != lengths[0]).all() for lengths in even)
    used = lines.characters - lines.padding, lines.octets - lines.padding  # a note may be padded like the records
    is_unlike |= any(not np.ptp(one[:start]) and (one[start:] != one[0]).all() for one in used)
    has_signs = lines.is_note[start:].any() or (even and start > 2)
    if (is_unlike and has_signs) or (lines.is_note[start:].all() and rows[start] - rows[start - 1] > 1):
        raise records_or_notes(name, rows[start:], rows[start - 1])


def counts_bytes(request: Request, encoding: str, lines: Lines, warnings: list[str]) -> bool:
    """Whether the positions count the bytes of UTF-8. A doubt that could shift a column stops the run, or warns."""
    name, told = request.name, request.options.positions_in
    if encoding != "utf-8" and len(bytes(range(256)).decode(encoding, "replace")) == 256:
        return False  # each letter is one byte
    if told == "bytes" and encoding != "utf-8":
        raise SpecError(
            f"Bytes cannot be counted in {name}, which is {encoding}",
            remedy='Set positions_in = "characters" if that fits. Otherwise export it as a delimited file.',
        )
    units = {"characters": lines.characters, "bytes": lines.octets}
    if told and encoding == "utf-8" and lines.is_wide.any():
        warnings += _check_told(name, told, units, lines.padding)
    if told or encoding.startswith(("utf-16", "utf-32")):
        return told == "bytes"
    doubt = f"{name} has letters of several bytes, and its positions could count bytes or characters"
    remedy = 'Set positions_in = "bytes" or "characters".'
    unit, unpadded = _even_in(units, lines.padding)
    if {unit, unpadded} == {"bytes", "characters"} and lines.is_wide.any():
        raise DataError(doubt, remedy=f"{remedy} Its lines are equally long in {unit} only through trailing blanks.")
    if unit == "bytes" and encoding == "utf-8":
        return True
    if unit == "characters" or not lines.is_wide.any():
        return False
    plain = lines.octets[lines.characters == lines.octets]
    usual = np.bincount(plain).argmax() if len(plain) else lines.reach
    regular = np.mean(plain == usual) if len(plain) else 1.0
    in_characters, in_bytes = (np.mean(one[lines.is_wide] == usual) for one in (lines.characters, lines.octets))
    if min(regular, in_bytes) > 0.5 and encoding == "utf-8":
        raise DataError(doubt, remedy=f"{remedy} The lengths of its lines suggest bytes.")
    if min(regular, in_characters) < _NEARLY_ALL:
        warnings.append(f"{doubt}. It was read in characters, which shifts its columns if that is wrong. {remedy}")
    return False


def _check_told(name: str, told: str, units: Mapping[str, np.ndarray], padding: np.ndarray) -> list[str]:
    """Refuse, or warn of, a `positions_in` that the lengths speak against."""
    fit = _fit(told, units, padding)
    if fit in ("right", "unknown"):
        return []
    (other,) = units.keys() - {told}
    doubt = f'{name} has positions_in = "{told}", but its lines are equally long in {other}'
    remedy = f'If the positions count {other}, set positions_in = "{other}", or leave it out if your files differ.'
    if fit == "wrong":
        raise DataError(doubt, remedy=f"{remedy} Otherwise pad the lines with blanks to one length in {told}.")
    return [f"{doubt}. It was read in {told}, which shifts its columns if that is wrong. {remedy}"]


def check_accents(name: str, lines: Lines, in_bytes: bool) -> list[str]:
    """An accent that is stored apart takes a position of its own, though the columns may be aligned by eye."""
    if not lines.accents[lines.is_wide].any():
        return []
    counted = lines.octets if in_bytes else lines.characters
    fit = _fit("counted", {"counted": counted, "letters": lines.characters - lines.accents}, lines.padding)
    if fit == "right" or (fit == "unknown" and (in_bytes or (counted == lines.reach).all())):
        return []
    doubt = f"{name} stores accents apart from their letters, which shifts its columns if they are aligned by eye"
    remedy = "If they are, convert it to Unicode's composed form (NFC), or export it as a delimited file."
    if fit == "wrong":
        raise DataError(doubt, remedy=f"{remedy} Otherwise pad the lines with blanks to one length, counting accents.")
    return [f"{doubt}. {remedy}"]


def _fit(
    unit: str, units: Mapping[str, np.ndarray], padding: np.ndarray
) -> Literal["right", "wrong", "doubtful", "unknown"]:
    """How one of two units fares against the other. Trailing blanks may be added later, so they weigh less."""
    padded, unpadded = _even_in(units, padding)
    if unpadded and unpadded != unit:
        return "doubtful" if padded == unit else "wrong"
    if unit in (padded, unpadded):
        return "right"
    return "doubtful" if padded else "unknown"


def _even_in(units: Mapping[str, np.ndarray], padding: np.ndarray) -> tuple[str | None, str | None]:
    """The only unit in which all lines are equally long, if there is one: with their trailing blanks, and without."""

    def only(cut: np.ndarray | int) -> str | None:
        even = [unit for unit, lengths in units.items() if not np.ptp(lengths - cut)]
        return even[0] if len(even) == 1 else None

    return only(0), only(padding)


def check_lengths(name: str, lines: Lines, in_bytes: bool) -> list[str]:
    """Refuse lines that are cut short or run together, and warn of those that are long enough for two records."""
    rows, lengths = lines.rows, lines.octets if in_bytes else lines.characters
    used = lengths - lines.padding
    last_start, reach = lines.last_start, lines.reach
    if lengths.max() < last_start:
        raise DataError(
            f"The positions reach {reach}, but no line of {name} is longer than {lengths.max()}",
            remedy='If they count bytes, set positions_in = "bytes".' * bool(lines.octets.max() >= last_start),
        )
    if len(lengths) > 2 and not np.ptp(lengths[:-1]) and lengths[-1] < min(lengths[0], reach):
        raise DataError(
            f"{name} row {rows[-1]} is shorter than every other",
            remedy="If the file is cut short, copy it again. If the row is a note, set last_row.",
        )
    if len(lengths) == 1 and used[0] >= reach + last_start:
        raise DataError(
            f"{name} has no line ends between its records, so only the first would be read",
            remedy="Export it with one record on each line. If it is one record, give its last column's positions.",
        )
    shortest = max(lengths.min(), last_start)
    is_long = (lengths >= 2 * shortest) & (used > max(shortest, reach))
    remedy = (
        "If files were joined, list the parts under path instead. If the rest is one more column, give its positions."
    )
    if is_long.any() and (lengths % shortest <= _MARKS * is_long).all():
        raise DataError(
            f"{name} {row_ranges(rows[is_long])}: as long as several records, of which only the first would be read",
            remedy=remedy,
        )
    common = np.gcd.reduce(lengths)
    if not common % reach or (common >= reach and np.ptp(lengths)):  # every line may be a block of records
        is_long |= used >= reach + last_start
    if not is_long.any():
        return []
    return [f"{name} {row_ranges(rows[is_long])}: long enough for a second record, which was not read. {remedy}"]
