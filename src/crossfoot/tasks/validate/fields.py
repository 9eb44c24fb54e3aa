"""The typed columns that are read from a file."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from crossfoot.readers.opened import folded
from crossfoot.schemas.records import has_unread
from crossfoot.schemas.spec import Spec
from crossfoot.schemas.variables import Variable

NO_NUMBER = ("na", "n/a", "nan", ".")


@dataclass
class Field:
    """A typed column that is read from a file. `recoded` has each text that differs from its level's code.

    It `is_single` if a file keeps it in single precision. The `refused` texts are none of its levels, where typing
    `sets_aside` such values.
    """

    name: str
    column: str
    variable: Variable
    is_key: bool = False
    is_single: bool = False
    recoded: dict[str, str | None] = field(default_factory=dict)
    refused: list[str] = field(default_factory=list)

    @property
    def sets_aside(self) -> bool:
        return has_unread(self.variable)

    @property
    def missing_words(self) -> list[str]:
        return [*NO_NUMBER, *(text.lower() for text in self.variable.missing)]

    @property
    def missing_numbers(self) -> list[float]:
        """With what becomes of them in single precision, where no other value could be meant."""
        numbers = []
        for text in self.variable.missing:
            with suppress(ValueError):
                numbers.append(float(text))
        for single in (np.float32(number) for number in list(numbers) if abs(number) < 1e38):
            if self.is_single or not single.is_integer():
                numbers += [float(f"{float(single):.{digits}g}") for digits in (8, 9, 15, 17)]
        return list(dict.fromkeys(numbers))


def field_for(spec: Spec, name: str) -> Field:
    variable = spec.columns.variables[name]
    return Field(name, folded(variable.column or name), variable, name in spec.columns.keys)


def id_columns_of(spec: Spec, role: str) -> list[str]:
    source = spec.households if role == "households" else spec.census
    return [folded(column) for column in source.id] if source else []
