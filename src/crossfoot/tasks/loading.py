"""The warehouse's tables as the frames and objects that the methods take."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from crossfoot.methods.arrays import FloatArray, IntArray, Matrix
from crossfoot.methods.calibration import pose
from crossfoot.methods.controls import Controls, build_controls
from crossfoot.methods.design import build_design, groups_of
from crossfoot.methods.nonresponse import adjust_for_nonresponse
from crossfoot.methods.reinterview import Reinterview, match_reinterview
from crossfoot.methods.survey import Survey
from crossfoot.tasks.context import View
from crossfoot.tasks.stages import RECONCILED, reinterview_columns, weighting_columns
from crossfoot.tasks.typed_tables import EXPRESSION_ERRORS, uncomputable

WHERE = "#where:"


def labels_of(view: View, name: str) -> dict[str, str]:
    """A category's labels by code.

    Labels name things in messages, so any stage may see them; one whose results show them declares them.
    """
    return dict(zip(view.document(f"levels.{name}"), view.warehouse.document(f"labels.{name}"), strict=True))


def records_of(
    view: View, names: Iterable[str], conditions: Iterable[str | None] = (), table: str = "units"
) -> pd.DataFrame:
    """Some variables, categories under their labels, and a column WHERE + text for each condition."""
    columns = {}
    for name in dict.fromkeys(names):
        view.allow(key := f"{table}.{name}", table)
        if key not in view.memo:
            view.memo[key] = _column(view, name, view.table(table, [name])[0])
        columns[name] = view.memo[key]
    for text in filter(None, conditions):
        try:
            columns[WHERE + text] = view.table(table, [], {"#": text})[0].fill_null(False).to_numpy()
        except EXPRESSION_ERRORS as error:
            raise uncomputable([text], error) from None
    count = view.warehouse.rows("checks.count", table=table)[0][0]
    return pd.DataFrame(columns, index=pd.RangeIndex(count), copy=False)


def _column(view: View, name: str, values: pa.ChunkedArray) -> Any:
    if not pa.types.is_string(values.type):
        return values.cast(pa.float64()).to_numpy()
    category = name.removeprefix(RECONCILED)
    labels = labels_of(view, category) if category in view.spec.columns.categories else {}
    codes = pc.index_in(values, pa.array(labels, pa.string()))
    if codes.null_count > values.null_count:
        # Clusters have no list of levels, and a second visit may find a level that the first did not.
        others = pc.unique(values.filter(codes.is_null())).drop_null()
        every = pa.concat_arrays([pa.array(labels, pa.string()), others])
        shown = pd.Index(pa.concat_arrays([pa.array(labels.values(), pa.string()), others]).to_pandas())
        return pd.Categorical.from_codes(pc.index_in(values, every).fill_null(-1).to_numpy(), shown, validate=False)
    return pd.Categorical.from_codes(
        codes.fill_null(-1).to_numpy(), pd.Index(labels.values(), dtype="str"), validate=False
    )


def stored(view: View, table: str, column: str) -> Any:
    return view.table(table, [column])[0].to_numpy()


def weighting_records(view: View) -> pd.DataFrame:
    responded = view.spec.nonresponse.responded if view.spec.nonresponse else None
    return records_of(view, weighting_columns(view.spec, view.warehouse), [responded])


def controls_table(view: View) -> pd.DataFrame:
    """The controls under their labels. Their files and rows serve only to word a refusal."""
    table = view.table("controls").to_pandas()
    for name in table.columns.intersection(view.spec.columns.categories):
        table[name] = table[name].map(labels_of(view, name)).fillna(table[name]).astype("str")
    places = view.warehouse.arrow("bookkeeping.read", table="control_places", columns=["#file", "#row"], conditions={})
    return pd.concat([table, places.to_pandas()], axis=1)


def controls_of(view: View, records: pd.DataFrame) -> Controls | None:
    if view.spec.calibration and "controls" not in view.memo:
        view.memo["controls"] = build_controls(records, controls_table(view))
    controls: Controls | None = view.memo.get("controls")
    return controls


def parents_of(view: View) -> dict[str, dict[str, str]]:
    """For each nested variable, the parent of each of its levels."""
    return {name: view.document(f"parents.{name}") for name in view.spec.within}


def same_weight_of(view: View, records: pd.DataFrame) -> IntArray | None:
    """As clusters are, groups are numbered within strata."""
    design = view.spec.design
    return (
        groups_of(records, list(dict.fromkeys([*design.strata, *design.same_weight]))) if design.same_weight else None
    )


def pair_matrix(pairs: pa.Table, ids: pa.ChunkedArray | pa.Array) -> Matrix:
    """Joint probabilities by position, above the diagonal."""
    one, other = (pc.index_in(pairs[column], ids).to_numpy() for column in ("id_a", "id_b"))
    return Matrix((pairs["probability"].to_numpy(), (np.minimum(one, other), np.maximum(one, other))), (len(ids),) * 2)


def survey_of(view: View, calibrated: FloatArray | None = None) -> Survey:
    """The survey with these calibrated weights, or with its calibration posed but not solved."""
    if "posed" not in view.memo:
        view.memo["posed"] = _posed_survey(view)
    survey: Survey = view.memo["posed"]
    if calibrated is None or survey.calibration is None:
        return replace(survey)  # a copy, so that what it works out is not kept for the whole run
    return replace(survey, calibration=replace(survey.calibration, weights=calibrated))


def _posed_survey(view: View) -> Survey:
    spec, records, settings = view.spec, weighting_records(view), view.spec.design
    joint = pair_matrix(view.table("pairs"), view.table("units", ["#id"])[0]) if settings.joint_probabilities else None
    supplied = bool(settings.replicates and settings.replicates.columns)
    design = build_design(
        records,
        type="census" if settings.is_census else "sample",
        weight=settings.weight,
        strata=settings.strata,
        clusters=settings.clusters,
        population_size=settings.population_size,
        lonely_psu="certainty" if supplied else settings.lonely_psu,
        joint_probabilities=joint,
    )
    nonresponse = calibration = None
    groups = same_weight_of(view, records)
    if spec.nonresponse:
        responded = records[WHERE + spec.nonresponse.responded]
        nonresponse = adjust_for_nonresponse(
            records, design.weights, responded=responded, classes=spec.nonresponse.classes
        )
    if spec.calibration and (controls := controls_of(view, records)):
        start, bounds = (nonresponse or design).weights, (spec.calibration.factor_bounds, spec.weight_bounds)
        calibration = pose(start, controls, spec.calibration.method, *bounds, groups)
    return Survey(design, nonresponse, calibration, same_weight=groups)


def reinterview_of(
    view: View, survey: Survey, names: Iterable[str], conditions: Iterable[str] = (), *, reconciled: bool = False
) -> Reinterview | None:
    """The reinterview, as far as it bears on these variables and conditions."""
    spec, asked, names, conditions = view.spec, view.spec.reinterview, list(names), list(conditions)
    if asked is None:
        return None
    uses = {name: [name] for name in names} | {
        WHERE + text: list(spec.columns.expressions[text].columns) for text in conditions
    }
    sources = {name: spec.reasked(used) for name, used in uses.items()}
    variables = [name for name in asked.variables if any(name in roots for roots in sources.values())]
    agreed: Mapping[str, str] = {name: RECONCILED + name for name in asked.reconciled} if reconciled else {}
    extra = [*agreed.values(), *(["#reinterviewer"] if asked.reinterviewer else [])]
    records = records_of(view, [*names, *variables, *reinterview_columns(spec)[len(asked.variables) :]], conditions)
    second = records_of(
        view, [*(name for name in names if sources[name]), *variables, *extra], conditions, "reinterviews"
    )
    # Both tables are in order of id, so the matches come in the reinterview's order.
    matched = pc.is_in(view.table("units", ["#id"])[0], view.table("reinterviews", ["#id"])[0].combine_chunks())
    return match_reinterview(
        records.assign(**{"#id": np.arange(len(records))}),
        second.assign(**{"#id": np.flatnonzero(matched.to_numpy())}),
        survey,
        id="#id",
        variables=variables,
        strata=asked.strata,
        clusters=asked.clusters,
        enumerator=asked.enumerator,
        reinterviewer="#reinterviewer" if asked.reinterviewer else None,
        reconciled=agreed,
        correlated=asked.correlated,
        derived={name: roots for name, roots in sources.items() if roots},
    )


def as_arrow(frame: pd.DataFrame) -> pa.Table:
    """A frame for the warehouse, where a category is plain text."""
    text = frame.astype(dict.fromkeys(frame.select_dtypes(["category"]).columns, "str"))
    return pa.Table.from_pandas(text, preserve_index=False).replace_schema_metadata()


def plain_rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A small frame as data that JSON can hold."""
    rows: list[dict[str, Any]] = as_arrow(frame.replace([np.inf, -np.inf], np.nan)).to_pylist()
    return rows
