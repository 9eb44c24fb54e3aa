"""An entry of `[variables]`."""

import itertools
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from crossfoot.methods.cells.vocabulary import MISSING, TOTAL
from crossfoot.schemas.sections import Finite, Section, Text, as_list, as_text

_SQL_TYPES = {"integer": "BIGINT", "boolean": "BIGINT", "number": "DOUBLE", "date": "DATE"}
_MONTH, _YEAR = "%-?m|%[bB]", "%[yY]"


def _as_levels(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    codes = [as_text(code) for code in value]
    if not all(isinstance(code, str) for code in codes) or len(set(codes)) < len(codes):
        raise ValueError('list each level once, as text, or write a table such as { 1 = "Owner" }')
    return {code: code for code in codes}


class Variable(Section):
    type: Literal["category", "integer", "number", "boolean", "date", "multiple"] | None = None
    label: str | None = None
    column: str | None = None
    levels: Annotated[dict[str, Text], BeforeValidator(_as_levels), Field(min_length=1)] | None = None
    within: str | None = None
    required: bool = False
    min: Finite | None = None
    max: Finite | None = None
    missing: Annotated[list[Text], BeforeValidator(as_list)] = []
    decimals: Annotated[int, Field(ge=0, le=12)] | None = None
    expression: str | None = None
    from_: str | None = Field(default=None, alias="from")
    breaks: list[Finite] = []
    labels: list[Text] = []
    unit: Literal["household", "person"] | None = None
    invalid: Literal["error", "missing"] = "error"
    implied_decimals: Annotated[int, Field(ge=0, le=12)] | None = None
    symbol: Annotated[str, Field(pattern=r"^[^\d\s.,+()-]([^\d]*[^\d\s])?$")] | None = None
    format: str | None = None
    separator: Annotated[str, Field(min_length=1)] | None = None

    @property
    def is_yes_or_no(self) -> bool:
        return self.type == "boolean" or (self.type, self.min, self.max) == ("integer", 0, 1)

    @property
    def is_numeric(self) -> bool:
        return self.type in ("integer", "number", "boolean")

    @property
    def is_text(self) -> bool:
        """A select-all answer is held as a category too, whose levels are the combinations that were chosen."""
        return self.sql_type == "VARCHAR"

    @property
    def sql_type(self) -> str:
        return _SQL_TYPES.get(self.type or "", "VARCHAR")

    @property
    def joiner(self) -> str:
        return self.separator or ","

    @property
    def is_derived(self) -> bool:
        return bool(self.expression or self.from_)

    @property
    def declared_levels(self) -> dict[str, str] | None:
        """Each level's label, by its code."""
        if not self.from_:
            return None if self.type == "multiple" else self.levels
        edges = [f"{edge:,.12g}" for edge in self.breaks]
        between = [f"{low} to under {high}" for low, high in itertools.pairwise(edges)]
        return {label: label for label in self.labels or [f"Under {edges[0]}", *between, f"{edges[-1]} or more"]}

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.from_:
            self.refuse_keys("does not go with from", "expression", "levels")
            if (
                self.type not in (None, "category")
                or not self.breaks
                or any(a >= b for a, b in itertools.pairwise(self.breaks))
            ):
                raise ValueError("from makes a category, and needs breaks in rising order")
            if self.labels and not len(set(self.labels)) == len(self.labels) == len(self.breaks) + 1:
                raise ValueError(f"{len(self.breaks)} breaks need {len(self.breaks) + 1} different labels")
        else:
            self.refuse_keys("goes with from", "breaks", "labels")
            if self.type is None:
                raise ValueError('give a type: "category", "integer", "number", "boolean", "date" or "multiple"')
        self._check_keys()
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max")
        labels = list((self.declared_levels or self.levels or {}).values())
        for word in {TOTAL, MISSING}.intersection(labels):
            raise ValueError(
                f'tables reserve the level "{word}". Give it another label, as in levels = {{ {word} = "Other" }}'
            )
        if len(set(labels)) < len(labels) or not all(label.strip() for label in [*labels, *(self.levels or ())]):
            raise ValueError("each level needs a code and a label of its own, neither of them blank")
        return self

    def _check_keys(self) -> None:
        if self.is_derived:
            read = "column", "missing", "unit", "implied_decimals", "symbol", "format"
            self.refuse_keys("is for a variable read from the file, not a derived one", *read)
            if self.invalid == "missing" or self.type == "multiple":
                raise ValueError('invalid = "missing" and type = "multiple" are for a variable read from the file')
        kinds = {
            "a category": (("category", "multiple", None), ["levels"]),
            "a plain category": (("category", None), ["within"]),
            "an integer or a number": (("integer", "number"), ["min", "max", "decimals", "symbol"]),
            'type = "number"': (("number",), ["implied_decimals"]),
            "a date": (("date",), ["format"]),
            'type = "multiple"': (("multiple",), ["separator"]),
        }
        for words, (types, keys) in kinds.items():
            self.refuse_keys(f"is for {words}", *(keys if self.type not in types else ()))
        if self.type == "multiple" and (not self.levels or any(self.joiner in code for code in self.levels)):
            raise ValueError("a select-all answer needs its levels, whose codes may not hold the separator")
        if self.invalid == "missing" and self.is_text and not self.levels:
            raise ValueError('invalid = "missing" needs levels, to say which values are valid')
        if self.format and (
            "%" in re.sub(r"%-?[dmHIMS]|%[bBaAyYp]", "", self.format)
            or not all(re.search(part, self.format) for part in (_MONTH, _YEAR))
        ):
            raise ValueError('write format with %d, %m (or %b or %B) and %Y (or %y), as in "%d/%m/%Y"')
