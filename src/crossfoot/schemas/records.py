"""The pandera schema for the records that come in, built from the spec."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pandera.pandas as pa

from crossfoot.errors import CrossfootError
from crossfoot.schemas.sections import Rule, Variable
from crossfoot.sql.names import ID, unread

ABSENT = "is missing"


@dataclass(frozen=True)
class Failure:
    """The rows of a frame at which a column failed a check."""

    column: str
    problem: str
    rows: Sequence[int]


def verdict(rule: Rule) -> str:
    """The column that says whether each record meets a rule."""
    return f"#rule:{rule.name}"


def record_schema(variables: Mapping[str, Variable], rules: Sequence[Rule]) -> pa.DataFrameSchema:
    """For the typed values, the text of those that could not be typed, and each rule's verdict."""
    columns = {ID: pa.Column(nullable=False)}
    for name, variable in variables.items():
        checks = []
        if variable.levels:
            checks.append(pa.Check.isin(list(variable.levels), error="is not one of its levels"))
        if variable.min is not None:
            checks.append(pa.Check.ge(variable.min, error=f"is below its minimum of {variable.min:.15g}"))
        if variable.max is not None:
            checks.append(pa.Check.le(variable.max, error=f"is above its maximum of {variable.max:.15g}"))
        if checks or variable.required:
            columns[name] = pa.Column(checks=checks, nullable=not variable.required)
        if variable.is_numeric:
            kind = "a whole number" if variable.type == "integer" else "a number"
            problem = f"does not come out as {kind}" if variable.is_derived else f"is not {kind}"
            columns[unread(name)] = pa.Column(checks=pa.Check(pd.isna, ignore_na=False, error=problem), nullable=True)
    for rule in rules:
        columns[verdict(rule)] = pa.Column(checks=pa.Check.eq(True, error="is broken"), nullable=True)
    return pa.DataFrameSchema(columns)


def failures(schema: pa.DataFrameSchema, frame: pd.DataFrame) -> Iterator[Failure]:
    """Every failed check. pandera's own messages quote values, so none is passed on."""
    try:
        schema.validate(frame, lazy=True, inplace=True)
    except pa.errors.SchemaErrors as errors:
        for error in errors.schema_errors:
            if not isinstance(error.failure_cases, pd.DataFrame):
                raise CrossfootError(f"The check {error.check} could not be made on {error.schema.name}") from None
            problem = ABSENT if error.check == "not_nullable" else error.check.error
            yield Failure(error.schema.name, problem, error.failure_cases["index"].to_numpy(dtype=np.int64))
