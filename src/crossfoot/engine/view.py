"""The part of the warehouse that a stage declared. Reading anything else is our bug, and fails."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, TypeVarTuple, cast

import numpy as np

from crossfoot.engine.handovers import Body, Column, Document, Handover, Table, Value
from crossfoot.engine.stage import Reads
from crossfoot.schemas.spec import Spec
from crossfoot.sql.warehouse import Warehouse

if TYPE_CHECKING:
    import pyarrow as pa
    from numpy.typing import NDArray

Loaded = TypeVar("Loaded")
Element = TypeVar("Element", bound=np.generic)
Arguments = TypeVarTuple("Arguments")
Cache: TypeAlias = dict[Hashable, tuple[object, set[Handover]]]


@dataclass(frozen=True, eq=False)
class View:
    spec: Spec
    warehouse: Warehouse
    reads: Reads
    _cache: Cache = field(default_factory=dict)
    _touched: list[Handover] = field(default_factory=list)

    @cached_property
    def _declared(self) -> set[str]:
        return {item.key for item in (*self.reads.handovers, *self.reads.for_messages)}

    def _touch(self, *handovers: Handover) -> None:
        for item in handovers:
            if item.key not in self._declared and not (isinstance(item, Column) and item.table.key in self._declared):
                raise LookupError(f"{item.key} was read but not declared")
        self._touched.extend(handovers)

    def has(self, handover: Handover) -> bool:
        self._touch(handover)
        return handover.key in self.warehouse.contents

    def read(self, document: Document[Body]) -> Body:
        self._touch(document)
        if (body := document.stored_in(self.warehouse)) is None:
            raise LookupError(f"{document.key} was read but has not been written")
        return body

    def table(self, table: Table) -> pa.Table:
        self._touch(table)
        return self._select(table, self.warehouse.columns(table.key))

    def column(self, column: Column[Value]) -> pa.ChunkedArray:
        return self._shared(column, "arrow", lambda: self._select(column.table, [column.name])[0])

    def array(self, column: Column[Value]) -> NDArray[Value]:
        """Of numbers or booleans. It cannot be written to, since other readers share it while any of them has it."""
        return self._array(column, "bookkeeping.read", columns=[column.name], conditions={})

    def numbers(self, column: Column[Value]) -> NDArray[np.float64]:
        """As floats, with NaN where one is missing, and dates as days. It is shared, as an `array` is."""
        return self._array(column, "bookkeeping.numbers", column=column.name, kind=self.type_of(column))

    def places(self, column: Column[Value], levels: Sequence[str]) -> NDArray[np.signedinteger[Any]]:
        """Each text's place among the levels: -1 if it is missing, and -2 if it is none of them."""
        self._touch(column)
        table, known = column.table.key, {level: place for place, level in enumerate(levels)}
        if (stored := self.warehouse.allowed(table, column.name)) is None:
            return self.warehouse.array("bookkeeping.places", table=table, column=column.name, levels=levels)
        places = np.array([*(known.get(text, -2) for text in stored), -1], np.min_scalar_type(-2 - len(levels)))
        return self.warehouse.array(
            "bookkeeping.read", table=table, lookup=places, columns=[column.name], conditions={}
        )

    def among(self, column: Column[Value], other: Column[Value]) -> NDArray[np.bool_]:
        """Which of a column's values another has too."""
        self._touch(column, other)
        arguments = {"column": column.name, "other_table": other.table.key, "other": other.name}
        found = np.zeros(self.warehouse.count(column.table.key), dtype=bool)
        found[self.warehouse.arrow("bookkeeping.among", table=column.table.key, **arguments)[0].to_numpy()] = True
        return found

    def type_of(self, column: Column[Value]) -> str:
        """In SQL."""
        self._touch(column)
        return self.warehouse.types(column.table.key)[column.name]

    def _array(self, of: Column[Value], statement: str, **arguments: Any) -> NDArray[Element]:
        def load() -> NDArray[Element]:
            values = self.warehouse.array(statement, table=of.table.key, **arguments)
            values.setflags(write=False)
            return values

        return self._shared(of, statement, load)

    def _shared(self, of: Column[Value], form: str, load: Callable[[], Loaded]) -> Loaded:
        self._touch(of)
        content = self.warehouse.contents.get(of.key)
        return self.warehouse.lent.get((of.key, form, content), load) if content else load()

    def meeting(self, condition: str, table: Table, uses: Sequence[Handover]) -> NDArray[np.bool_]:
        """Which rows meet one of the spec's conditions, which `uses` these columns. A missing value does not."""
        self._touch(*uses)
        coded = self.warehouse.coded(table.key)
        return self.warehouse.array("bookkeeping.meeting", table=table.key, condition=condition, coded=coded)

    def _select(self, table: Table, columns: Sequence[str]) -> pa.Table:
        return self.warehouse.arrow("bookkeeping.read", table=table.key, columns=columns, conditions={})


def once_a_run(load: Callable[[View, *Arguments], Loaded]) -> Callable[[View, *Arguments], Loaded]:
    """Keep what is costly to load for the run's later stages. Each must still have declared all that went into it."""

    @wraps(load)
    def cached(view: View, *arguments: *Arguments) -> Loaded:
        key = load, arguments
        if key in view._cache:
            view._touch(*view._cache[key][1])
        else:
            start = len(view._touched)
            view._cache[key] = load(view, *arguments), set(view._touched[start:])
        return cast(Loaded, view._cache[key][0])

    return cached
