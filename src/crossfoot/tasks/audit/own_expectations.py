"""The spec's `[[expectations]]`, each on one of the release's internal files."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from crossfoot.engine.frames import as_arrow
from crossfoot.errors import SpecError, listing, suggestion
from crossfoot.methods.editing import changes
from crossfoot.methods.reinterview import agreement, measurement
from crossfoot.methods.tables.columns import INTERNAL_COLUMNS
from crossfoot.release.checks.tables import cell_in_words
from crossfoot.release.checks.weights import CONTROL_FIGURES
from crossfoot.release.csv_files import numeric, read_csv
from crossfoot.release.files import ReleaseFiles
from crossfoot.schemas import sections
from crossfoot.schemas.expectations import Expectation, Suite
from crossfoot.schemas.judge import EXCEPTION, expectation_keys, validate
from crossfoot.schemas.releasing import OwnExpectation
from crossfoot.schemas.spec import Spec
from crossfoot.sql.expressions import Inspector
from crossfoot.sql.warehouse import Warehouse
from crossfoot.tasks.validate.side_files import corrections
from crossfoot.tasks.validate.typed_table import EXPRESSION_ERRORS

_OURS_TO_SET = ("row_condition", "condition_parser", "result_format", "catch_exceptions", "severity", "meta", "id")
_REMEDY = 'Look into the figures. If they are right, change the expectation, or give it severity = "warning".'


@dataclass(frozen=True)
class _Target:
    """A file that expectations can be on, with its columns of text and of numbers."""

    path: Path
    texts: Sequence[str]
    numbers: Sequence[str]
    table: sections.Table | None = None

    @property
    def types(self) -> str:
        return f"These columns hold text, and the others numbers: {listing(self.texts, 20)}."

    def read(self) -> pd.DataFrame:
        frame = pd.read_parquet(self.path) if self.path.suffix == ".parquet" else read_csv(self.path)
        numbers = [name for name in frame.columns if name in self.numbers and frame[name].dtype == "str"]
        frame = frame.assign(**{name: numeric(frame[name]) for name in numbers})
        frame = frame.astype({name: "int64" for name in ("n", "pairs") if name in self.numbers})
        frame = frame.reindex(
            columns=[*frame.columns, *(name for name in (*self.texts, *self.numbers) if name not in frame)]
        )
        return frame.assign(**{name: frame[name].astype("str").replace("", None) for name in self.texts})

    def example(self) -> pd.DataFrame:
        return pd.DataFrame(dict.fromkeys(self.texts, ("1", "2", "3")) | dict.fromkeys(self.numbers, (1.0, 2.0, 3.0)))


def _targets(spec: Spec, files: ReleaseFiles) -> dict[str, _Target]:
    def target(path: Path, columns: Sequence[str], *texts: str, table: sections.Table | None = None) -> _Target:
        return _Target(path, texts, [name for name in columns if name not in texts], table)

    weights = ["base_weight", *["adjusted_weight"] * bool(spec.nonresponse), "calibrated_weight", "integer_weight"]
    found = [target(files.weights, weights, "id"), target(files.account, ["records"], "step")]
    found += [
        target(files.table(t.name, "internal"), INTERNAL_COLUMNS, *t.by, "statistic", "flag", table=t)
        for t in spec.tables
    ]
    figures = ["estimate", "se", "ci_low", "ci_high"]
    found += [target(files.analysis(one.name), figures, "method", "quantity", "note") for one in spec.analyses]
    if spec.calibration:
        found.append(target(files.controls, CONTROL_FIGURES, *map(str.rstrip, spec.columns.categories), "variable"))
    if spec.coverage:
        rates = ["correct_rate", "match_rate", "estimate", "net_undercount", "net_undercount_rate"]
        found.append(
            target(files.coverage, ["records", *rates, *(f"{name}_se" for name in rates)], *spec.coverage.post_strata)
        )
    if spec.corrections:
        found.append(target(files.corrections, [], *corrections.COLUMNS))
    if spec.imputation:
        found.append(target(files.imputations, [], *changes.COLUMNS))
        found.append(target(files.distributions, ["reported", "imputed", "final"], "variable", "class"))
    if spec.reinterview:
        found.append(target(files.reinterview, agreement.COLUMNS, "variable", "level"))
        found.append(
            target(files.measurement_variance, measurement.COLUMNS, "variable", "level", "method", "in_tables", "note")
        )
    return {one.path.relative_to(files.internal).with_suffix("").as_posix(): one for one in found}


def refuse_unworkable(spec: Spec) -> None:
    """Try each expectation on a made-up frame with its file's columns, so that a slip is found before any work."""
    targets = _targets(spec, ReleaseFiles(Path()))
    for own in spec.expectations:
        try:
            if own.on not in targets:
                raise SpecError(
                    f'there is no file "{own.on}".{suggestion(own.on, targets)}',
                    remedy=f"on is one of {listing(list(targets), 20)}.",
                )
            _try_out(own, targets[own.on])
        except SpecError as error:
            raise error.within(f'expectations["{own.name}"]') from None


def _try_out(own: OwnExpectation, target: _Target) -> None:
    types, frame = expectation_keys(), target.example()
    if own.type not in types:
        raise SpecError(f'"{own.type}" is not an expectation.{suggestion(own.type, types)}')
    keys = [key for key in types[own.type] if key not in _OURS_TO_SET]
    for key in own.kwargs.keys() - set(keys):
        remedy = "To choose rows, use where." * ("condition" in key)
        raise SpecError(f'"{key}" is not one of its kwargs.{suggestion(key, keys)}', remedy=remedy)
    for name in _columns_of(own):
        if name not in frame:
            raise SpecError(
                f'{own.on} has no column "{name}".{suggestion(name, frame)}', [f"it has {listing(list(frame), 30)}"]
            )
    if own.where:
        with Inspector({name: "VARCHAR" if name in target.texts else "DOUBLE" for name in frame}) as inspector:
            inspector.inspect(own.where, is_condition=True)
    try:
        ((_, result),) = validate(own.name, frame, [(own.type, own.kwargs)])
    except Exception as error:  # it has many kinds, and none can quote real data here
        result = {EXCEPTION: str(error)}
    if EXCEPTION in result:
        raise SpecError(
            "Great Expectations cannot work it out on a frame",
            result[EXCEPTION].splitlines()[:6],
            f"Check its kwargs. {target.types}",
        )


def _columns_of(own: OwnExpectation) -> list[str]:
    named = [own.kwargs[key] for key in ("column", "column_A", "column_B") if key in own.kwargs]
    listed = own.kwargs.get("column_list") if "table_columns" not in own.type else None
    return [str(name) for name in (*named, *(listed if isinstance(listed, list) else ()))]


def own_suites(spec: Spec, files: ReleaseFiles) -> Iterator[Suite]:
    """Most expectations pass where there is nothing to judge, so each comes with others that there is something."""
    targets = _targets(spec, files)
    for own in spec.expectations:
        target = targets[own.on]
        frame = target.read()
        if own.where:
            with closing(Warehouse.empty()) as scratch, scratch.borrowing({"frame": as_arrow(frame)}):
                try:
                    met = scratch.arrow("bookkeeping.read", table="frame", columns=[], conditions={"met": own.where})
                except EXPRESSION_ERRORS:
                    raise SpecError(
                        f'expectations["{own.name}"]: where cannot be worked out on {own.on}', remedy=target.types
                    ) from None
            frame = frame[met[0].fill_null(False).to_numpy()]
        expectations = [Expectation(f"{own.name} ({own.type})", own.type, own.kwargs, own.severity)]
        if "row_count" not in own.type and own.on != "corrections":
            claim = f"{own.name} has rows to judge"
            expectations.append(
                Expectation(claim, "expect_table_row_count_to_be_between", {"min_value": 1}, own.severity)
            )
        for name in _columns_of(own) if not re.search("null|_not_", own.type) else ():
            kind, kwargs = (
                "expect_column_proportion_of_non_null_values_to_be_between",
                {"min_value": 0, "strict_min": True},
            )
            expectations.append(
                Expectation(f"{own.name} has values of {name} to judge", kind, {"column": name, **kwargs}, own.severity)
            )
        yield Suite(own.name, frame, expectations, partial(_place, target, frame), _REMEDY * (own.severity == "error"))


def _place(target: _Target, frame: pd.DataFrame, case: int) -> str:
    if target.table:
        return cell_in_words(target.table, frame.iloc[case])
    return f"{target.path.name}, record {frame.index[case] + 1}"
