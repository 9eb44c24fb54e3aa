"""The reinterview matched to the census, as the methods take it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from crossfoot.engine.view import View
from crossfoot.methods.reinterview.matching import Reinterview, match_reinterview
from crossfoot.methods.variance.survey import Survey
from crossfoot.tasks.impute.results import changed_in, records_of
from crossfoot.tasks.measure import partners, reinterview_design
from crossfoot.tasks.validate import RECORDS, REINTERVIEWS
from crossfoot.tasks.validate.results import condition_column, values_of


def reinterview_of(
    view: View, survey: Survey, names: Iterable[str], conditions: Iterable[str] = (), *, reconciled: bool = False
) -> Reinterview | None:
    """The reinterview, as far as it bears on these variables and conditions."""
    spec, asked, names, conditions = view.spec, view.spec.reinterview, list(names), list(conditions)
    if asked is None:
        return None
    uses = {name: [name] for name in names} | {
        condition_column(text): list(spec.columns.used_by(text)) for text in conditions
    }
    sources = {name: spec.reasked(used) for name, used in uses.items()}
    variables = [name for name in asked.variables if any(name in roots for roots in sources.values())]
    changing = [*(name for name in names if sources[name]), *variables]
    records = records_of(view, [*changing, *reinterview_design(asked)], conditions)
    second = records_of(view, changing, conditions, REINTERVIEWS)
    agreed = {name: REINTERVIEWS.reconciled(name) for name in asked.reconciled if reconciled}
    for name, column in agreed.items():
        second[column.name] = values_of(view, column, name)
    reinterviewer = REINTERVIEWS.reinterviewer.name if asked.reinterviewer else None
    if reinterviewer:
        second[reinterviewer] = values_of(view, REINTERVIEWS.reinterviewer, reinterviewer)
    # Both tables are in order of id, so the matches come in the reinterview's order.
    positions = np.flatnonzero(view.among(RECORDS.id, REINTERVIEWS.id))
    others = {name: records_of(view, [name])[name].array.take(positions) for name in names if name not in records}
    for name in variables if spec.imputation else ():
        # An imputed value is nobody's first answer, so the second counts as not given.
        is_imputed = changed_in(view, partners(spec, name))[positions]
        for own in (one for one in second.columns if one == name or name in sources.get(one, ())):
            first = records[own].to_numpy()[positions] if second[own].dtype == bool else np.nan
            second[own] = second[own].mask(is_imputed, first)
    matched = match_reinterview(
        records.rename_axis(RECORDS.id.name),
        second.assign(**{RECORDS.id.name: positions}),
        survey,
        id=RECORDS.id.name,
        variables=variables,
        strata=asked.strata,
        clusters=asked.clusters,
        enumerator=asked.enumerator,
        reinterviewer=reinterviewer,
        reconciled={name: column.name for name, column in agreed.items()},
        correlated=asked.correlated,
        derived={name: roots for name, roots in sources.items() if roots},
    )
    return replace(matched, others=pd.DataFrame(others, index=second.index))
