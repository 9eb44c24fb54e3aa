"""The pandera schema for the records that come in, built from the spec."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pandera.pandas as pa

from crossfoot.errors import CrossfootError
from crossfoot.methods.arrays import IntArray
from crossfoot.schemas.columns import Columns
from crossfoot.schemas.rules import holds, is_plain
from crossfoot.schemas.sections import Rule
from crossfoot.schemas.variables import Variable
from crossfoot.sql.names import ID, unread

ABSENT = "is missing"


@dataclass(frozen=True)
class Failure:
    """The rows of a frame at which a column failed a check."""

    column: str
    problem: str
    rows: IntArray


def verdict(rule: Rule) -> str:
    """What a rule's failures go by. For a rule that only SQL can work out, it is the column that has the result."""
    return f"#rule:{rule.name}"


def has_unread(variable: Variable) -> bool:
    """Whether typing sets aside the text of a value that it cannot take."""
    return not variable.is_text or variable.type == "multiple" or variable.invalid == "missing"


def _unreadable(variable: Variable) -> str:
    if variable.invalid == "missing":
        return "is not valid, and was taken as missing"
    kinds = {
        "integer": "a whole number",
        "boolean": "yes or no, true or false, or 1 or 0",
        "date": f"a date like {variable.format + ' or ' if variable.format else ''}2027-12-31",
        "multiple": f'a list of its levels, separated by "{variable.joiner}"',
    }
    kind = (
        "a whole number, as implied decimals need"
        if variable.implied_decimals
        else kinds.get(variable.type or "", "a number")
    )
    return f"does not come out as {kind}" if variable.is_derived else f"is not {kind}"


def record_schema(variables: Mapping[str, Variable], rules: Sequence[Rule], known: Columns) -> pa.DataFrameSchema:
    """For the typed values, the text of those that could not be typed, and the rules."""
    columns = {ID: pa.Column(nullable=False)}
    for name, variable in variables.items():
        checks = []
        if variable.levels and variable.declared_levels:
            checks.append(pa.Check.isin(list(variable.levels), error="is not one of its levels"))
        if variable.min is not None:
            checks.append(pa.Check.ge(variable.min, error=f"is below its minimum of {variable.min:.15g}"))
        if variable.max is not None:
            checks.append(pa.Check.le(variable.max, error=f"is above its maximum of {variable.max:.15g}"))
        if checks or variable.required:
            columns[name] = pa.Column(checks=checks, nullable=not variable.required)
        if has_unread(variable):
            check = pa.Check(pd.isna, ignore_na=False, error=_unreadable(variable))
            columns[unread(name)] = pa.Column(checks=check, nullable=True)
    across = []
    for rule in rules:
        term = known.expressions[rule.check].term
        if is_plain(term, known.variables):
            across.append(
                pa.Check(
                    partial(holds, term), name=verdict(rule), error="is broken", ignore_na=False, n_failure_cases=1
                )
            )
        else:
            columns[verdict(rule)] = pa.Column(checks=pa.Check.eq(True, error="is broken"), nullable=True)
    return pa.DataFrameSchema(columns, checks=across)


def failures(schema: pa.DataFrameSchema, frame: pd.DataFrame) -> Iterator[Failure]:
    """Every failed check. pandera's own messages quote values, so none is passed on."""
    try:
        schema.validate(frame, lazy=True, inplace=True)
    except pa.errors.SchemaErrors as errors:
        for error in errors.schema_errors:
            if isinstance(error.schema, pa.DataFrameSchema) and error.check_output is not None:
                yield Failure(error.check.name, error.check.error, np.flatnonzero(~error.check_output.to_numpy()))
            elif isinstance(error.failure_cases, pd.DataFrame):
                problem = ABSENT if error.check == "not_nullable" else error.check.error
                yield Failure(error.schema.name, problem, error.failure_cases["index"].to_numpy(dtype=np.int64))
            else:
                raise CrossfootError(f"The check {error.check} could not be made on {error.schema.name}") from None
