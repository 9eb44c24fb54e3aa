"""The typed columns that are read from a file."""

from contextlib import suppress
from dataclasses import dataclass, field

from crossfoot.readers.opened import folded
from crossfoot.schemas.sections import Variable
from crossfoot.schemas.spec import Spec

NO_NUMBER = ("na", "n/a", "nan", ".")


@dataclass
class Field:
    """A typed column that is read from a file. `recoded` has each text that differs from its level's code."""

    name: str
    column: str
    variable: Variable
    is_key: bool = False
    recoded: dict[str, str | None] = field(default_factory=dict)

    @property
    def missing_words(self) -> list[str]:
        return [*NO_NUMBER, *(text.lower() for text in self.variable.missing)]

    @property
    def missing_numbers(self) -> list[float]:
        numbers = []
        for text in self.variable.missing:
            with suppress(ValueError):
                numbers.append(float(text))
        return numbers


def field_for(spec: Spec, name: str) -> Field:
    variable = spec.columns.variables[name]
    return Field(name, folded(variable.column or name), variable, name in spec.columns.keys)
