"""What passes between stages: tables, their columns, and documents. Each is declared once, by its writer."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Generic, TypeVar, cast

import numpy as np
from pydantic import TypeAdapter

from crossfoot.sql.warehouse import Warehouse

Body = TypeVar("Body")
Value = TypeVar("Value", bound=np.generic, covariant=True)

_SQL_TYPES: dict[type, str] = {np.float64: "DOUBLE", np.int64: "BIGINT", np.bool_: "BOOLEAN", np.str_: "VARCHAR"}


@dataclass(frozen=True)
class Handover:
    """`key` is its name in the warehouse, and `writer` the only stage that may write it."""

    key: str
    writer: str


@dataclass(frozen=True)
class Table(Handover):
    """A subclass lists the columns that do not depend on the spec, each as a `Declared`."""

    def column(self, name: str, kind: type[Value]) -> Column[Value]:
        return Column(f"{self.key}.{name}", self.writer, self, name, kind)

    def refuse_unlike_declared(self, warehouse: Warehouse) -> None:
        found = warehouse.types(self.key)
        for declared in (item for kind in type(self).mro() for item in vars(kind).values()):
            if isinstance(declared, Declared) and (declared.name in found or not declared.is_optional):
                wanted = _SQL_TYPES[declared.kind]
                if found.get(declared.name) != wanted:
                    raise TypeError(f"{self.key}.{declared.name} is {found.get(declared.name)}, not {wanted}")


@dataclass(frozen=True)
class Column(Handover, Generic[Value]):
    """A stage that declares a single column does not run again when only the others change."""

    table: Table
    name: str
    kind: type[Value]


@dataclass(frozen=True)
class Declared(Generic[Value]):
    """In the class of a table: a column that it has. On the table itself, it is that `Column`."""

    name: str
    kind: type[Value]
    is_optional: bool = False

    def __get__(self, table: Table, owner: type) -> Column[Value]:
        return table.column(self.name, self.kind)


@dataclass(frozen=True)
class Document(Handover, Generic[Body]):
    """A small result that is not a table. It is stored as JSON, and checked against its type when read."""

    kind: type[Body]

    def stored_in(self, warehouse: Warehouse) -> Body | None:
        stored = warehouse.document(self.key)
        return None if stored is None else from_json(self.kind, stored)


@cache
def _adapter(kind: type) -> TypeAdapter[object]:
    return TypeAdapter(kind)


def from_json(kind: type[Body], stored: object) -> Body:
    return cast(Body, _adapter(cast(type, kind)).validate_python(stored))


def to_json(kind: type[Body], body: Body) -> object:
    return _adapter(cast(type, kind)).dump_python(body, exclude_none=True, warnings="error")
