"""Great Expectations on a frame. It works in the sidecar, where it can load while the other stages run."""

import json
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any, TypeAlias

from crossfoot import sidecar
from crossfoot.offline import stay_offline
from crossfoot.schemas import judge_shortcuts

Asked: TypeAlias = Sequence[tuple[str, dict[str, Any]]]  # each expectation's type and arguments
Answers: TypeAlias = list[tuple[bool, dict[str, Any]]]  # whether each held, and its result
EXCEPTION = "exception"  # in the result of one that could not be worked out
_MOST_VALUES = 20


@cache
def _batches() -> Any:
    stay_offline()
    judge_shortcuts.load()
    import great_expectations as gx
    from great_expectations.data_context.types import base

    settings = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        analytics_enabled=False,
        progress_bars=base.ProgressBarsConfig(globally=False),
    )
    context = gx.get_context(project_config=settings, mode="ephemeral")
    return (
        context.data_sources.add_pandas("release")
        .add_dataframe_asset("frames")
        .add_batch_definition_whole_dataframe("all")
    )


@cache
def _types() -> dict[str, Any]:
    """The class of each."""
    _batches()
    from great_expectations.expectations import registry

    return {
        name: registry.get_expectation_impl(name) for name in registry.list_registered_expectation_implementations()
    }


def _keys() -> dict[str, list[str]]:
    return {name: list(kind.__fields__) for name, kind in _types().items()}


def _validate(name: str, frame: Any, asked: Asked) -> Answers:
    types = _types()
    from great_expectations import ExpectationSuite

    expectations = [types[kind](**kwargs, meta={"place": place}) for place, (kind, kwargs) in enumerate(asked)]
    form = {"result_format": "SUMMARY", "partial_unexpected_count": _MOST_VALUES}
    answers: Answers = [(False, {EXCEPTION: "no result"})] * len(asked)
    with warnings.catch_warnings(action="ignore"):  # they may quote values
        batch = _batches().get_batch({"dataframe": frame})
        for one in batch.validate(ExpectationSuite(name, expectations=expectations), result_format=form).results:
            stored = json.loads(json.dumps(one.to_json_dict()), parse_constant=lambda _: None)
            raised = stored["exception_info"] or {}
            faults = [part for part in (raised, *raised.values()) if isinstance(part, dict)]
            fault = next((part["exception_message"] for part in faults if part.get("raised_exception")), None)
            result = stored["result"] | ({EXCEPTION: fault} if fault else {})
            answers[one.expectation_config.meta["place"]] = bool(one.success), result
    return answers


def _rehearse() -> None:
    """For the sidecar. Its first verdict takes several times as long as a later one."""
    import pandas as pd

    with judge_shortcuts.for_frames_only():
        _batches()

    _validate(
        "rehearsal",
        pd.DataFrame({"a": [1.0]}),
        [("expect_column_values_to_be_between", {"column": "a", "min_value": 0})],
    )


def get_ready() -> None:
    """Start loading it, if it is not loaded here already."""
    if "great_expectations" not in sys.modules:
        sidecar.prepare(_rehearse)


def expectation_keys() -> dict[str, list[str]]:
    """Each type of expectation, with the names of its arguments."""
    get_ready()
    return sidecar.call(_keys)


def validate(name: str, frame: Any, asked: Asked) -> Answers:
    get_ready()
    return sidecar.call(_validate, name, frame, asked)


def validate_all(each: Iterable[tuple[str, Any, Asked]]) -> Iterator[Answers]:
    get_ready()
    return sidecar.calls(_validate, each)
