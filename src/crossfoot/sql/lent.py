"""Columns that have been loaded, so that nobody loads a second copy."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast
from weakref import WeakValueDictionary

Loaded = TypeVar("Loaded")
_ROOM = 2**27  # bytes


class Lent:
    """Has every column that somebody still holds, and as many of the last ones as there is room for."""

    def __init__(self) -> None:
        self._held: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()
        self._recent: dict[Hashable, Any] = {}

    def get(self, key: Hashable, load: Callable[[], Loaded]) -> Loaded:
        if (values := self._held.get(key)) is None:
            values = self._held[key] = load()
        self._recent.pop(key, None)
        self._recent[key] = values
        while sum(one.nbytes for one in self._recent.values()) > _ROOM:
            del self._recent[next(iter(self._recent))]
        return cast(Loaded, values)
