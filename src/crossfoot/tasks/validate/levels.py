"""Which level a piece of text stands for, and the order of levels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping

from crossfoot.readers.opened import folded

_TRUTHS = {"true": "1", "false": "0"}
# As forms and spreadsheets write them, in the commonest languages.
_YES = "1 yes y true t wahr ja vrai oui verdadero sí si sì vero verdadeiro sim waar"
_NO = "0 no n false f falsch nein faux non falso não onwaar nee"
YES_OR_NO = dict.fromkeys(_YES.split(), "1") | dict.fromkeys(_NO.split(), "0")
# What a spreadsheet shows where a formula failed, in the commonest languages. SQL uses the pattern too.
SPREADSHEET_ERROR = r"#[¡¿]?[A-ZÀ-Þ][A-ZÀ-Þ0/_ ]*[!?]|#N/[ABD]|#N[DV]|#I/T|#GETTING_DATA|Err:[0-9]{3}|#{5,}"
_UNSTROKED = str.maketrans("łøđħ\u0131", "lodhi")  # Unicode does not take these apart
_BLANKS = " \t\n\v\f\r\x85\u00a0\u1680\u202f\u205f\u3000\ufeff" + "".join(map(chr, range(0x2000, 0x200C)))


def without_point_zero(text: str) -> str:
    """A whole number as a code: pandas and spreadsheets write 1.0 for 1."""
    return re.sub(r"^(-?[0-9]+)[.,]0+$", r"\1", text)


def loosely(text: str) -> str:
    """A code or label without what differs between two ways of saving it."""
    return without_point_zero(folded(text))


def roughly(text: str) -> str:
    """A level without its accents, stray punctuation and wide letters too. Two that agree may still both be meant."""
    bare = re.sub("[\u0300-\u036f\u00ad\u200b-\u200f\u2060]", "", unicodedata.normalize("NFKD", loosely(text)))
    bare = re.sub(r"(?<=[^\W\d])[-\u2010-\u2015_.,'\u2019 ]+(?=[^\W\d])", "", bare)
    return loosely(bare.translate(_UNSTROKED).rstrip(".,;: ").strip("\"'")) or text


def cleaned(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip(_BLANKS))


def natural_order(text: str) -> tuple[int, float | list[int | str], str]:
    """A sort key under which 2 comes before 10, and letter case matters last."""
    if re.fullmatch(r"-?\d+(\.\d+)?", text):
        return 0, float(text), text
    return (
        1,
        [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]{1,30})", text.casefold()))],
        text,
    )


class Levels:
    """Matches text to a level's code or label: exactly, or else but for letter case or a trailing .0."""

    def __init__(self, labels: Mapping[str, str], synonyms: Mapping[str, str] | None = None) -> None:
        self.labels = labels
        self._exact = {label: code for code, label in labels.items()} | {code: code for code in labels}
        counts = Counter(text for text, _ in {(loosely(text), code) for text, code in self._exact.items()})
        self._folded: dict[str | None, str] = {
            loosely(text): code for text, code in self._exact.items() if counts[loosely(text)] == 1
        }
        self._folded.update((synonyms or {}).items())
        self._zeros = {code.lstrip("0") or "0" for code in labels if code.startswith("0")}

    def code(self, text: str | None) -> str | None:
        if text is None:
            return None
        return self._exact.get(text) or self._folded.get(loosely(text)) or self._folded.get(_TRUTHS.get(folded(text)))

    def is_missing(self, text: str | None, missing: Collection[str]) -> bool:
        """Whether the text is one of a variable's codes for a missing value. A level's own spelling comes first."""
        if not text or text in missing:
            return text is not None
        return text not in self._exact and loosely(text) in map(loosely, missing)

    def lost_zeros(self, text: str) -> bool:
        """Whether the text is a code without its leading zeros."""
        return text in self._zeros
