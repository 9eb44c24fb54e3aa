"""Great Expectations' verdict on a release. It takes seconds to import, so that happens late."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crossfoot.errors import ReleaseError
from crossfoot.offline import stay_offline

_MOST_PLACES = 3


@dataclass(frozen=True)
class Check:
    """A claim about a release, with how far each case is from it. `place` puts a case into words."""

    claim: str
    gaps: Any
    place: Callable[[int], str]


@dataclass(frozen=True)
class Verdict:
    claim: str
    checked: int
    failed: int
    places: list[str]


def judge(checks: Sequence[Check]) -> list[Verdict]:
    """Expect every gap to be there, and to be zero. A range check alone would pass an empty column."""
    stay_offline()
    import great_expectations as gx
    from great_expectations import expectations as expect
    from great_expectations.data_context.types.base import (
        DataContextConfig,
        InMemoryStoreBackendDefaults,
        ProgressBarsConfig,
    )

    settings = DataContextConfig(
        store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        analytics_enabled=False,
        progress_bars=ProgressBarsConfig(globally=False),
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
            expect.ExpectColumnValuesToBeBetween(column="gap", min_value=0, max_value=0),
        ],
    )
    verdicts = []
    for check in checks:
        gaps = np.asarray(check.gaps, dtype=np.float64)
        result = batches.get_batch({"dataframe": pd.DataFrame({"gap": gaps})}).validate(suite, result_format="BASIC")
        failed = sum(part.result.get("unexpected_count", 1) for part in result.results if not part.success)
        places = [check.place(int(case)) for case in np.flatnonzero(gaps != 0)[:_MOST_PLACES]]
        verdicts.append(Verdict(check.claim, len(gaps), int(failed), places))
    return verdicts


def refuse_failures(verdicts: Sequence[Verdict], problem: str, remedy: str) -> None:
    lines = []
    for verdict in (verdict for verdict in verdicts if verdict.failed):
        lines += [
            f"Not so in {verdict.failed:,} of {verdict.checked:,} cases: {verdict.claim}",
            *(f"  {place}" for place in verdict.places),
        ]
    if lines:
        raise ReleaseError(problem, lines, remedy)
