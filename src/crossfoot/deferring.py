"""Putting off the import of modules that a library loads but that we never have it use."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any


class _Deferred(ModuleType):
    """Stands in for a module until something in it is used."""

    def __getattr__(self, name: str) -> Any:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


def defer(*names: str) -> None:
    """Only for a process that is ours alone."""
    for name in names:
        module, (parent, _, own) = sys.modules.setdefault(name, _Deferred(name)), name.rpartition(".")
        if parent in sys.modules:
            setattr(sys.modules[parent], own, module)
