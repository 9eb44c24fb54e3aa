"""Protecting each count and total that the tables print or imply, and saying what that cost."""

from collections.abc import Iterator, Mapping

import numpy as np

from crossfoot.engine.context import Context
from crossfoot.engine.report import Report, Row
from crossfoot.errors import ReleaseError, counted, listing
from crossfoot.methods.disclosure.revisions import revealing_changes
from crossfoot.methods.tables.statistics.statistic import Statistic
from crossfoot.release.ledger import read_ledger
from crossfoot.schemas.sections import Disclosure
from crossfoot.schemas.spec import Spec
from crossfoot.sql.warehouse import digest_of
from crossfoot.tasks.protect import PROTECTION, own_reads, protected_columns
from crossfoot.tasks.protect.editions import Editor
from crossfoot.tasks.protect.figures import figures_of
from crossfoot.tasks.protect.history import History, earlier_folders, history_of, measure_name, stored_in
from crossfoot.tasks.protect.household_sizes import refuse_known_sizes
from crossfoot.tasks.protect.packing import pack, unpack
from crossfoot.tasks.protect.patterns import Solved, solve_all
from crossfoot.tasks.protect.results import REASONS, Figures, Proof, Protection
from crossfoot.tasks.tabulate import cells_of


def run(context: Context) -> Report:
    spec, settings, ledger = context.spec, context.spec.disclosure or Disclosure(), read_ledger(context.folders)
    reads = context.fingerprinter.of(own_reads(context.situation))
    basis = digest_of({name: digest for name, digest in reads.items() if name != "the software"})
    # The same figures again show nothing new, so they are protected as before, and make no new release.
    same = (
        stored
        for folder in earlier_folders(ledger)
        if (stored := stored_in(folder)) and unpack(stored, str, "basis") == basis
    )
    warnings: list[str] = []
    if (packed := next(same, None)) is None:
        editor = Editor(context.view, settings, protected_columns(context.situation))
        history = history_of(ledger, editor)
        solved = solve_all(editor, history, context.progress)
        warnings = [*history.warnings, *_check_revisions(editor, history, solved)]
        figures = {
            one.table.name: figures_of(editor, one, context.view.table(cells_of(one.table.name)).to_pandas(), solved)
            for one in editor.placed
        }
        refuse_known_sizes(editor, figures)
        warnings += _hidden_by_gaps(editor, figures)
        if history.last:
            warnings += _hidden_by_history(editor, figures)
        editions = {measure_name(variable): found.edition for variable, found in solved.items()}
        packed = pack(
            Protection(
                basis, editions, {measure_name(variable): found.proof for variable, found in solved.items()}, figures
            )
        )
    context.write_table(PROTECTION, [packed])
    return _report(
        spec, unpack(packed, dict[str, Proof], "proofs"), unpack(packed, dict[str, Figures], "figures"), warnings
    )


def _overall(editor: Editor, figures: Mapping[str, Figures]) -> Iterator[tuple[str, Statistic, set[str]]]:
    """Each table's statistics, in words too, with the reasons for which the figure over all its records is hidden."""
    wholes = {piece.name: table.name for table in editor.spec.tables for piece in editor.spec.pieces_of(table)}
    for one in editor.placed:
        overall = (one.layout.codes == one.layout.totals).all(axis=1)
        reasons = figures[one.table.name].reasons.reshape(-1, len(one.layout))[:, overall]
        for statistic, own in zip(one.table.parsed, reasons, strict=True):
            yield f"{statistic.text} in {wholes[one.table.name]}", statistic, {REASONS[code] for code in own if code}


def _hidden_by_history(editor: Editor, figures: Mapping[str, Figures]) -> list[str]:
    """A correction in a hidden cell can cost a later release its headline figure."""
    lost = {words: one for words, one, reasons in _overall(editor, figures) if reasons & {"cover", "hidden before"}}
    if all(not one.is_additive and editor.with_gaps & set(one.variables) for one in lost.values()):
        return []  # missing values explain it
    return [
        f"Even the overall figure is hidden for {listing(list(lost))}. Beside the other figures and an earlier "
        "release, it could reveal a hidden cell in which a record has changed. It may be shown if several records of "
        "such a cell change in one release. With approval = true in [release], you can decide before publication."
    ]


def _hidden_by_gaps(editor: Editor, figures: Mapping[str, Figures]) -> list[str]:
    """Nobody expects a mean to be hidden even over all records, so its likely cause is named."""
    lost = {  # each statistic's variables that have gaps
        words: lacking
        for words, one, reasons in _overall(editor, figures)
        if reasons - {"dominated"} and not one.is_additive and (lacking := editor.with_gaps & set(one.variables))
    }
    gaps = sorted({name for names in lost.values() for name in names})
    warning = (
        f"Even the overall figure is hidden for {listing(list(lost))}. Beside the counts and totals, it could reveal "
        f"the few records that lack {listing(gaps)}. Imputing those values may let it be shown."
    )
    return [warning] * bool(lost)


def _check_revisions(editor: Editor, history: History, solved: Mapping[str | None, Solved]) -> list[str]:
    """Hiding cannot help: a corrected total less the old one is the correction."""
    lines = []
    for variable, found in solved.items():
        if last := history.last.get(measure_name(variable)):
            changes = revealing_changes(found.edition, last, editor.rules)
            for one, cells in zip(found.origins, changes, strict=False):
                if cells.any():
                    table, first = one.placed.table, one.placed.layout.frame().iloc[int(np.argmax(cells))]
                    place = ", ".join(f"{name} = {first[name]}" for name in table.by)
                    count = counted(int(cells.sum()), "cell")
                    example = f", such as {place}" if place else ""
                    lines.append(f"{measure_name(variable)} in {count} of {table.name}{example}")
    if not (lines := list(dict.fromkeys(lines))):
        return []
    problem, remedy = (
        "The change since the last release would show a respondent's own correction, or a record added or removed",
        "Collect more corrections into one release.",
    )
    if editor.settings.revisions == "stop":
        raise ReleaseError(problem, lines, f'{remedy} Or accept that, with revisions = "warn" in [disclosure].')
    return [f'{problem}: {"; ".join(lines)}. {remedy} revisions = "stop" in [disclosure] would prevent it.']


def _given_away(proofs: Mapping[str, Proof]) -> Iterator[str]:
    for is_cell, noun, remedy in (
        (True, "sensitive cell", "The report lists them."),
        (
            False,
            "small group",
            "Such a group is no cell, and may be plain only to a respondent who shares a cell with it.",
        ),
    ):
        lost = {
            measure: int((proof.pattern.given_away & (proof.system.published == is_cell)).sum())
            for measure, proof in proofs.items()
        }
        if measures := [measure for measure, count in lost.items() if count]:
            yield (
                f"No hiding can protect {counted(sum(lost.values()), noun)} of {listing(measures)}. The controls, an "
                f"earlier release, the limits of a class or a total of 0 give away what is there. {remedy}"
            )


def _report(spec: Spec, proofs: Mapping[str, Proof], figures: Mapping[str, Figures], warnings: list[str]) -> Report:
    counts = {
        measure: {
            "occupied cells": int(proof.system.published.sum()),
            "sensitive": int((proof.system.sensitive & proof.system.published).sum()),
            "covering": int((proof.pattern.hidden & ~proof.system.sensitive).sum()),
            "other sensitive groups": int((proof.system.sensitive & ~proof.system.published).sum()),
            "given away": int(proof.pattern.given_away.sum()),
        }
        for measure, proof in proofs.items()
    }
    sensitive, groups, covering = (
        sum(row[key] for row in counts.values()) for key in ("sensitive", "other sensitive groups", "covering")
    )
    warnings += _given_away(proofs)
    losses: list[Row] = [
        {
            "table": table.name,
            "figures": len(own.reasons),
            "hidden": int(np.count_nonzero(own.reasons)),
            "hidden (%)": round(100 * np.count_nonzero(own.reasons) / len(own.reasons), 1),
            "vague standard errors": int(own.is_vague.sum()),
        }
        for table, own in ((table, figures[table.name]) for table in spec.pieces)
    ]
    hidden = counted(sum(int(np.count_nonzero(own.reasons)) for own in figures.values()), "figure")
    others = f", {counted(groups, 'small group')} that a subtraction would show," * bool(groups)
    text = f"{counted(sensitive, 'sensitive cell')}{others} and {covering:,} to cover them; {hidden} hidden"
    rows: list[Row] = [{"measure": measure, **row} for measure, row in counts.items()]
    return Report(text, warnings, {"Suppression": rows, "Figures lost": losses})
