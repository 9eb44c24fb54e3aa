"""Handing each analysis its records and its keys."""

from collections.abc import Iterator
from contextlib import nullcontext, suppress

import pandas as pd

from crossfoot.engine.context import Context
from crossfoot.engine.frames import as_arrow, plain_rows
from crossfoot.engine.report import Report
from crossfoot.engine.view import View
from crossfoot.errors import CrossfootError, MethodError, SpecError, counted, listing
from crossfoot.methods.analyses.adaptive_cluster import adaptive_cluster
from crossfoot.methods.analyses.panel_regression import panel_regression
from crossfoot.methods.analyses.regression_mean import regression_mean
from crossfoot.readers.opened import folded
from crossfoot.schemas.analyses import AdaptiveCluster, Analysis, PanelRegression, RegressionMean
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.analyse import ANALYSES, ANALYSES_TITLE
from crossfoot.tasks.impute.results import records_of
from crossfoot.tasks.validate import RECORDS, joint_probabilities
from crossfoot.tasks.validate.levels import Levels
from crossfoot.tasks.validate.results import labels_of

_PERIOD = "#period"  # no variable can have this name


def run(context: Context) -> Report:
    parts = []
    for analysis in context.spec.analyses:
        try:
            parts.append(_results(context.view, analysis).assign(analysis=analysis.name))
        except CrossfootError as error:
            raise error.within(f'Analysis "{analysis.name}"') from None
    results = pd.concat(parts, ignore_index=True)
    context.write_table(ANALYSES, [as_arrow(results)])
    notes = results[results["note"] != ""].drop_duplicates(["analysis", "note"])
    lines = list(zip(notes["analysis"], notes["note"], strict=True))
    # One method's note may repeat the others', and add to it.
    lines = [
        one for one in lines if not any(one != other and one[0] == other[0] and one[1] in other[1] for other in lines)
    ]
    shown = plain_rows(results[["analysis", "method", "quantity", "estimate", "se"]])
    return Report(
        counted(len(parts), "analysis", "analyses"),
        [*map(": ".join, lines), *_on_imputed_values(context.spec)],
        {ANALYSES_TITLE: shown},
    )


def _on_imputed_values(spec: Spec) -> Iterator[str]:
    for analysis in spec.analyses:
        if names := spec.imputed_behind([*analysis.numeric, *analysis.groups]):
            yield f"{analysis.name}: its standard errors take any imputed values of {listing(names)} as observed."


def _results(view: View, analysis: Analysis) -> pd.DataFrame:
    records, spec = records_of(view, [*analysis.numeric, *analysis.groups]), view.spec
    options = analysis.model_dump(exclude={"name", "method"})
    options["confidence"] = spec.quality.confidence
    match analysis:
        case RegressionMean():
            _refuse_other_designs(view, analysis)
            return regression_mean(records, **options)
        case AdaptiveCluster():
            options["selected"] = _as_labels(view, analysis.primary_unit, pd.Series([analysis.selected]))[0]
            return adaptive_cluster(records, seed=spec.seed, **options)
        case PanelRegression():
            if analysis.joint_probabilities:
                pairs = view.table(joint_probabilities(analysis.pairs_role)).to_pandas()
                options["joint_probabilities"] = pairs.assign(
                    **{side: _as_labels(view, analysis.unit, pairs[side]) for side in ("id_a", "id_b")}
                )
            if not analysis.period and spec.census.id:
                with nullcontext() if analysis.contemporaneous else suppress(SpecError):
                    records[_PERIOD], options["period"] = _period_in_id(view, analysis.unit), _PERIOD
            return panel_regression(records, **options)


def _as_labels(view: View, name: str, texts: pd.Series) -> pd.Series:
    """The records carry a category's labels; the spec and the files may use its codes."""
    levels = Levels(labels_of(view, name))
    return texts.map({text: levels.labels.get(levels.code(text) or "", text) for text in texts.unique()})


def _period_in_id(view: View, unit: str) -> pd.Series:
    """With an id, the file's order counts for nothing, so the periods must come from the id's other column."""
    parts = [folded(column) for column in view.spec.census.id]
    column = folded(view.spec.columns.variables[unit].column or unit)
    if len(parts) != 2 or column not in parts:
        raise SpecError(
            "contemporaneous errors are matched by period", remedy='Name its column, as in period = "year".'
        )
    return view.column(RECORDS.id).to_pandas().str.replace(r"^.*\|" if column == parts[0] else r"\|.*$", "", regex=True)


def _refuse_other_designs(view: View, analysis: RegressionMean) -> None:
    design = view.spec.design
    keys = [key for key in ("strata", "clusters", "joint_probabilities", "replicates") if getattr(design, key)]
    keys += ['type = "census"'] * (design.type == "census")
    sizes = records_of(view, [*filter(None, [design.weight]), *design.population_size])
    if design.weight and sizes[design.weight].nunique() > 1:
        keys.append("unequal weights")
    if any((sizes[name] != analysis.population_size).any() for name in design.population_size):
        keys.append("another population size")
    if keys:
        raise MethodError(
            f"it needs a simple random sample, but [design] has {' and '.join(keys)}",
            remedy='For such a design, calibrate to the auxiliaries with method = "linear" and tabulate the mean.',
        )
