"""Great Expectations, here or in a process of its own that does its slow import while the other stages run."""

import json
import pickle
import subprocess
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from typing import Any, TypeAlias

from crossfoot.offline import stay_offline

Asked: TypeAlias = Sequence[tuple[str, dict[str, Any]]]  # each expectation's type and arguments
Answers: TypeAlias = list[tuple[bool, dict[str, Any]]]  # whether each held, and its result
EXCEPTION = "exception"  # in the result of one that could not be worked out
_MOST_VALUES = 20


@cache
def _batches() -> Any:
    stay_offline()
    import great_expectations as gx
    from great_expectations.data_context.types import base

    # It would hash every frame for a fingerprint that we do not use, which takes longer than judging it.
    vars(import_module("great_expectations.execution_engine.pandas_execution_engine"))["HASH_THRESHOLD"] = 0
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


def expectation_types() -> dict[str, Any]:
    """The class of each."""
    _batches()
    from great_expectations.expectations import registry

    return {
        name: registry.get_expectation_impl(name) for name in registry.list_registered_expectation_implementations()
    }


def validate(name: str, frame: Any, asked: Asked) -> Answers:
    types = expectation_types()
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


class Judge:
    """Validates in this process, unless another has been made ready."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def is_ready(self) -> bool:
        return self._process is not None or "great_expectations" in sys.modules

    @contextmanager
    def getting_ready(self) -> Iterator[None]:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with (
            suppress(BrokenPipeError),
            subprocess.Popen([sys.executable, "-P", "-m", __name__], **pipes) as self._process,
        ):
            try:
                yield
            finally:
                self._process.kill()

    def validate(self, name: str, frame: Any, asked: Asked) -> Answers:
        if (process := self._process) and process.poll() is None and process.stdin and process.stdout:
            with suppress(EOFError, OSError, pickle.UnpicklingError):  # if it died, the work is done here after all
                pickle.dump((name, frame, asked), process.stdin, pickle.HIGHEST_PROTOCOL)
                process.stdin.flush()
                return list(pickle.load(process.stdout))
        return validate(name, frame, asked)


if __name__ == "__main__":
    import gc

    gc.disable()
    pipe, sys.stdout = sys.stdout.buffer, sys.stderr
    expectation_types()
    gc.freeze()
    gc.enable()
    while True:  # until the run closes the pipe
        pipe.write(pickle.dumps(validate(*pickle.load(sys.stdin.buffer))))
        pipe.flush()
