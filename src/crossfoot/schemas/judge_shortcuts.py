"""Loading Great Expectations, less some work that it repeats or that has no bearing on a verdict.

These reach into its private parts. tests/test_sidecar.py compares its answers with and without them.
"""

import pprint
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import cache, wraps
from importlib import import_module
from threading import local
from typing import Any

_READERS = ("_get_domain_kwargs", "_get_success_kwargs", "_get_runtime_kwargs")


def load() -> None:
    with _quick_inheritance():
        import_module("great_expectations")
    # It would hash every frame for a fingerprint that we do not use, which takes longer than judging it.
    vars(import_module("great_expectations.execution_engine.pandas_execution_engine"))["HASH_THRESHOLD"] = 0
    # It also works out each expectation's name hundreds of times.
    names = vars(import_module("great_expectations.expectations.expectation"))
    names |= {name: cache(names[name]) for name in names.keys() & {"camel_to_snake"}}
    _configure_once(names["Expectation"])
    # And it tries twenty other types on each None, before it gives that back as it is.
    helpers = vars(import_module("great_expectations.util"))
    convert = helpers["convert_to_json_serializable"]
    helpers["convert_to_json_serializable"] = lambda data: None if data is None else convert(data)


@contextmanager
def for_frames_only() -> Iterator[None]:
    """Loaded within this, it cannot read files, nor say in its log what it has built. Only for a process of ours."""
    pandas, validators = (vars(import_module(name)) for name in ("pandas", "pydantic.v1.class_validators"))
    readers = {name: pandas.pop(name) for name in list(pandas) if name.startswith("read_")}  # it has a model for each
    validators["make_generic_validator"] = cache(validators["make_generic_validator"])
    formatted = pprint.pformat
    vars(pprint)["pformat"] = lambda *arguments, **named: "" if readers else formatted(*arguments, **named)
    try:
        yield
    finally:
        pandas |= readers
        readers.clear()


@contextmanager
def _quick_inheritance() -> Iterator[None]:
    """Each of its hundreds of models copies all of its parents' fields in depth. Only these parts are ever changed."""
    field_class = import_module("pydantic.v1.fields").ModelField

    def copied(field: Any, _: object) -> Any:
        found = copy(field)
        found.field_info, found.class_validators = copy(field.field_info), dict(field.class_validators)
        found.field_info.extra = dict(field.field_info.extra)
        return found

    field_class.__deepcopy__ = copied
    try:
        yield
    finally:
        del field_class.__deepcopy__


def _configure_once(expectation: Any) -> None:
    """Three methods that only read an expectation's configuration build it anew for each key. Once a call is enough."""
    built, held = vars(expectation).get("configuration"), local()
    if not isinstance(built, property) or not all(name in vars(expectation) for name in _READERS):
        return

    def holding(read: Callable[..., object]) -> Callable[..., object]:
        @wraps(read)
        def reading(self: Any, *arguments: object, **named: object) -> object:
            if str(id(self)) in vars(held):
                return read(self, *arguments, **named)
            vars(held)[str(id(self))] = built.__get__(self)
            try:
                return read(self, *arguments, **named)
            finally:
                del vars(held)[str(id(self))]

        return reading

    expectation.configuration = property(lambda self: vars(held).get(str(id(self))) or built.__get__(self))
    for name in _READERS:
        setattr(expectation, name, holding(vars(expectation)[name]))
