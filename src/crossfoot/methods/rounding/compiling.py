"""Compiling the rounding's inner loops."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

Function = TypeVar("Function", bound=Callable[..., object])
_TESTED = "0.68."


class _QuickCache(FunctionCache):
    """numba would load all of its compiler before it looks for machine code, which needs only its runtime.

    This reaches into its private parts, so it is used only with the version that it was tested with.
    """

    def load_overload(self, sig: object, target_context: object) -> object:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]


def compiled(function: Function) -> Function:
    """The machine code is kept on disk where some folder can be written to, and else made again in each run."""
    dispatcher: Any = numba.njit(nogil=True)(function)
    with suppress(RuntimeError):
        dispatcher.enable_caching()
        if numba.__version__.startswith(_TESTED):
            dispatcher._cache = _QuickCache(function)  # type: ignore[no-untyped-call]
    return cast(Function, dispatcher)
