"""Which level a piece of text stands for, and the order of levels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping

from crossfoot.readers.opened import folded


def cleaned(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip(" \t\r\n\u00a0"))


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
    """Matches text to a level's code or label: exactly, or else but for letter case."""

    def __init__(self, labels: Mapping[str, str]) -> None:
        self.labels = labels
        self._exact = {label: code for code, label in labels.items()} | {code: code for code in labels}
        counts = Counter(text for text, _ in {(folded(text), code) for text, code in self._exact.items()})
        self._folded = {folded(text): code for text, code in self._exact.items() if counts[folded(text)] == 1}
        self._zeros = {code.lstrip("0") or "0" for code in labels if code.startswith("0")}

    def code(self, text: str | None) -> str | None:
        return None if text is None else self._exact.get(text) or self._folded.get(folded(text))

    def lost_zeros(self, text: str) -> bool:
        """Whether the text is a code without its leading zeros."""
        return text in self._zeros
