"""Great Expectations in a process of its own, which does its slow import while the other stages run."""

import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from crossfoot.offline import stay_offline


def count_failures(gaps: Sequence[Any]) -> list[int]:
    """Expect every gap to be there, and to be zero. The last check alone would pass an empty column."""
    stay_offline()
    import great_expectations as gx
    import pandas as pd
    from great_expectations import expectations as expect
    from great_expectations.data_context.types import base

    settings = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        analytics_enabled=False,
        progress_bars=base.ProgressBarsConfig(globally=False),
    )
    context = gx.get_context(project_config=settings, mode="ephemeral")
    batches = (
        context.data_sources.add_pandas("release")
        .add_dataframe_asset("gaps")
        .add_batch_definition_whole_dataframe("all")
    )
    suite = gx.ExpectationSuite(
        "no gaps",
        expectations=[
            expect.ExpectTableRowCountToBeBetween(min_value=1),
            expect.ExpectColumnValuesToNotBeNull(column="gap"),
            expect.ExpectColumnValuesToBeInSet(column="gap", value_set=[0]),
        ],
    )
    results = (
        batches.get_batch({"dataframe": pd.DataFrame({"gap": part})}).validate(suite, result_format="BASIC")
        for part in gaps
    )
    return [
        int(sum(one.result.get("unexpected_count", 1) for one in result.results if not one.success))
        for result in results
    ]


class Judge:
    """Counts failures in this process, unless another has been made ready."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def is_apart(self) -> bool:
        return self._process is not None

    @contextmanager
    def getting_ready(self) -> Iterator[None]:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([sys.executable, "-P", "-m", __name__], **pipes) as self._process:
            try:
                yield
            finally:
                self._process.kill()

    def count_failures(self, gaps: Sequence[Any]) -> list[int]:
        if self._process and self._process.poll() is None:
            with suppress(EOFError, pickle.UnpicklingError):  # if it died, the work is done here after all
                return list(pickle.loads(self._process.communicate(pickle.dumps(gaps))[0]))
        return count_failures(gaps)


if __name__ == "__main__":
    import gc
    import os

    gc.disable()
    stay_offline()
    import_module("great_expectations")
    os.write(1, pickle.dumps(count_failures(pickle.load(sys.stdin.buffer))))
    os._exit(0)
