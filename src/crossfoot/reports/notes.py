"""What readers are told about a release's methods and marks, in the workbook and on the web page alike."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from crossfoot.errors import counted
from crossfoot.methods.reinterview.estimators import chosen_estimator
from crossfoot.methods.tables.statistics.quantile import Quantile
from crossfoot.schemas.sections import Table
from crossfoot.schemas.spec import Spec

HIDDEN, NO_FIGURE = "x", ".."
_VAGUE = ("§", "This standard error is rounded or left out, since it would tell of a hidden figure.")
ON_ESTIMATE = {"high_cv": "E", "few_records": "F", "incomplete": "I", "imputed": "M", "imputation_bias": "B"}
ON_ERROR = {
    "no_response_error": "†",
    "part_response_error": "‡",
    "modelled_response_error": "*",
    "coarse_se": "§",
    "withheld_se": "§",
}


@dataclass(frozen=True)
class Edition:
    """What the pages say of a release as a whole: which it is, and which errors its standard errors count.

    `left_out` has the records that each table leaves out for lack of a classifier, and `created` is an ISO time in UTC.
    `overshot` has the tables in which a margin was rounded past the next multiple.
    """

    name: str
    errors: str
    explained: Sequence[tuple[str, str]]
    left_out: Mapping[str, int]
    created: str
    overshot: Collection[str]


def marks(flag: str, symbols: dict[str, str]) -> str:
    return "".join(symbol for name, symbol in symbols.items() if name in flag.split(";"))


def flags_in(cells: pd.DataFrame) -> set[str]:
    found = {name for flag in cells["flag"].unique() for name in flag.split(";")}
    return found | ({"blank"} if ((cells["se"] == "") & (cells["flag"] != "suppressed")).any() else set())


def legend(spec: Spec, flags: Collection[str]) -> list[tuple[str, str]]:
    """The marks that go with these flags, each with its meaning."""
    return list(dict.fromkeys(meaning for flag, meaning in meanings(spec).items() if flag in flags))


def meanings(spec: Spec) -> dict[str, tuple[str, str]]:
    """By flag: its mark, and what it means."""
    quality = spec.quality
    return {
        "suppressed": (HIDDEN, "Hidden to protect respondents."),
        "blank": (NO_FIGURE, "Cannot be estimated, for instance because no record falls in the cell."),
        "high_cv": ("E", f"Imprecise: the standard error is more than {quality.max_cv:.0%} of the estimate."),
        "few_records": ("F", f"Rests on fewer than {quality.min_records} records, so its standard error is uncertain."),
        "incomplete": ("I", f"Incomplete: over {quality.max_missing:.0%} of the values are missing, and are left out."),
        "imputed": ("M", f"More than {quality.max_imputed:.0%} of this figure comes from imputed values."),
        "imputation_bias": (
            "B",
            "The imputed values may be too high or too low here, by more than the standard error allows for.",
        ),
        "no_response_error": ("†", "This standard error leaves response error out."),
        "coarse_se": _VAGUE,
        "withheld_se": _VAGUE,
        "modelled_response_error": ("*", "The response error in this standard error comes from a model of all cells."),
        "part_response_error": ("‡", "This standard error counts response error for only some of the variables."),
    }


def _lacks_correlated_part(spec: Spec) -> bool:
    asked = spec.reinterview
    return asked is not None and chosen_estimator(asked.correlated, asked.enumerator) == "none"


def _is_weighted(spec: Spec) -> bool:
    """A census may be a plain count, in which each record stands for itself."""
    design = spec.design
    return not design.is_census or bool(spec.calibration or spec.nonresponse or design.weight or design.scale_to)


def _is_rounded(spec: Spec) -> bool:
    return _is_weighted(spec) and spec.integer_weights.method != "none"


def sources_of_error(spec: Spec, has_estimated_controls: bool) -> str:
    sources = ["undercoverage made up by weighting" if spec.design.is_census else "sampling"] * _is_weighted(spec)
    sources += ["the rounding of weights"] * _is_rounded(spec)
    if spec.reinterview:
        sources.append("response error" + " (its uncorrelated part only)" * _lacks_correlated_part(spec))
    sources += ["the error in the known totals"] * has_estimated_controls
    sources += ["imputation"] * bool(spec.imputation)
    listed = " and ".join(filter(None, [", ".join(sources[:-1]), *sources[-1:]]))
    exact = " They take the known totals as exact." * bool(spec.calibration and not has_estimated_controls)
    plain = "This is a full count, with no weighting for anyone whom it missed. " * (not _is_weighted(spec))
    counted_in = f"count {listed}" if sources else "are therefore 0"
    return f"{plain}Standard errors {counted_in}.{exact}" + " They do not measure response error." * (
        not spec.reinterview
    )


def errors_explained(spec: Spec, has_estimated_controls: bool) -> list[tuple[str, str]]:
    """For a reader who is no statistician."""
    asked = spec.reinterview
    kinds = {
        "The survey asked only some, and others would have given other figures.": not spec.design.is_census,
        "Those whom the census missed are made up for by weighting those whom it reached.": spec.design.is_census
        and _is_weighted(spec),
        "Weights are rounded at random to whole numbers.": _is_rounded(spec),
        "Asked again, some respondents give another answer.": asked,
        "The totals that the figures are made to agree with are themselves estimates.": has_estimated_controls,
        "Missing and faulty answers are replaced by likely ones, which may be wrong.": spec.imputation,
    }
    others = ["mistakes that respondents make in answering"] * (not asked)
    others += ["mistakes that one interviewer leads many to make"] * _lacks_correlated_part(spec)
    others += ["any error in the known totals"] * bool(spec.calibration and not has_estimated_controls)
    missed = "any way in which those who are missing differ from those who stand in for them"
    others += [missed if _is_weighted(spec) else "how many the census missed"]
    listed = ", or ".join(filter(None, [", ".join(others[:-1]), others[-1]]))
    return [
        (
            "Standard errors",
            "A standard error says how far a figure may be from the truth. About 19 times in 20, the truth lies within "
            "two standard errors of it.",
        ),
        (
            "What they count",
            " ".join(text for text, is_counted in kinds.items() if is_counted)
            or "Nothing, since this is a full count.",
        ),
        ("What they leave out", f"They do not measure {listed}."),
    ]


def rounding(spec: Spec, table: Table, edition: Edition) -> str:
    """How a table's figures were rounded, where that is more than the nearest last digit."""
    sentences = [
        f"{statistic.heading(spec.label, table.by)} is shown in multiples of {unit.normalize():,f}."
        for statistic in table.parsed
        if (unit := table.units.get(statistic.text))
    ]
    is_unrounded = spec.integer_weights.method == "none"
    if table.by and any(
        s.is_across or (s.is_additive and (is_unrounded or s.text in table.units)) for s in table.parsed
    ):
        sentences.append("Figures are rounded up or down so that they add up, and so not always to the nearest.")
    if table.name in edition.overshot:
        sentences.append("For that, some totals had to move further than the next figure up or down.")
    return " ".join(sentences)


def coverage(spec: Spec, table: Table, edition: Edition) -> str:
    """What a table counts. A filter is shown only where no title can describe it, as it is not written for the public.

    With disclosure control, the number of records left out could be that of a hidden cell.
    """
    noun, sentences = table.unit or ("person" if spec.households else "record"), []
    sentences += [f"Counts {noun}s."] * bool(spec.households)
    if table.where:
        sentences.append(
            "Covers only some of the records." if table.title else f"Covers the records where {table.where}."
        )
    if table.missing == "exclude" and table.by:
        count = f"any {noun}" if spec.disclosure else counted(edition.left_out.get(table.name, 0), noun)
        sentences.append(f"Leaves out {count} with no answer for {' or '.join(map(spec.label, table.by))}.")
    for name in spec.select_all(table):
        sentences.append(
            f"Each {noun} can give several answers for {spec.label(name)}, so those do not add up to the total."
        )
    return " ".join(sentences)


def methods_note(spec: Spec, errors: str) -> list[tuple[str, str]]:
    weighting = f"The figures come from a {'census' if spec.design.is_census else 'sample survey'}."
    weighting += " Some missing or inconsistent answers were replaced by imputed values." * bool(spec.imputation)
    weighting += " Weights were adjusted for nonresponse." * bool(spec.nonresponse)
    weighting += " Weights were calibrated so that the estimates agree with known totals." * bool(spec.calibration)
    weighting += " A coverage survey gave the totals, by dual-system estimation." * bool(spec.coverage)
    notes = [("Source", weighting)]
    if spec.integer_weights.method != "none":
        cause = (
            "Each weight was rounded at random to a whole number" if _is_rounded(spec) else "Each record counts once"
        )
        notes.append(
            ("Adding up", f"{cause}, so counts and totals add up exactly, within each table and between tables.")
        )
    statistics = [statistic for table in spec.tables for statistic in table.parsed]
    if any(statistic.variables for statistic in statistics):
        notes.append(("Missing answers", "If a value is missing, figures leave it out, and a total is then too low."))
    if any(isinstance(statistic, Quantile) for statistic in statistics):
        meaning = "A median is the least value that half of the cell is at or below, and not an average of two values."
        notes.append(("Quantiles", f"{meaning} Other quantiles follow the same rule."))
    notes.append(("Precision", f"{errors} Intervals are at the {100 * spec.quality.confidence:g}% level."))
    if spec.disclosure:
        notes.append(
            (
                "Confidentiality",
                "Figures that could reveal a respondent are hidden, "
                "with enough others that they cannot be worked out from the totals.",
            )
        )
    return notes
