"""An expression as a tree, which is how the spec's SQL reaches the methods."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Term:
    """A part of an expression: a "variable", "number", "text" or "truth" with its `text`, or an operator on `parts`.

    BETWEEN, IN and CASE are spelt out with the other operators and "if". Anything else is of the kind "other", with
    the name of its function, if it has one, as its `text`.
    """

    kind: str
    text: str = ""
    parts: tuple["Term", ...] = ()

    @property
    def variables(self) -> list[str]:
        inner = [name for part in self.parts for name in part.variables]
        return [self.text] if self.kind == "variable" else list(dict.fromkeys(inner))


NULL = Term("other", "null")
