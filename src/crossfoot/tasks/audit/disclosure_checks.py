"""The audit of the suppression pattern, as it stands in the public files."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from crossfoot.engine.view import View
from crossfoot.errors import listing
from crossfoot.methods.arrays import BoolArray, FloatArray
from crossfoot.methods.cells.vocabulary import TOTAL
from crossfoot.methods.disclosure.proof import imbalances, needs_of, reaches
from crossfoot.release.checks.tables import cell_in_words, places_in
from crossfoot.release.csv_files import numeric
from crossfoot.schemas import sections
from crossfoot.schemas.expectations import Suite, at_least, between
from crossfoot.schemas.sections import Disclosure
from crossfoot.tasks.protect import PROTECTION
from crossfoot.tasks.protect.packing import unpack
from crossfoot.tasks.protect.results import Proof


def disclosure_suites(
    view: View, settings: Disclosure, internal: Mapping[str, pd.DataFrame], public: Mapping[str, pd.DataFrame]
) -> Iterator[Suite]:
    """A cell counts as known if any figure that prints or implies it is shown."""
    tables = {table.name: table for table in view.spec.pieces}
    if any(len(public[name]) != len(internal[name]) for name in tables):
        return  # the comparison of the public with the internal tables fails
    parts, frames = [(table, public[name]) for name, table in tables.items()], []
    for name, table in tables.items():
        needed = {statistic.text: statistic.fewest_records or settings.min_contributors for statistic in table.parsed}
        counts = numeric(internal[name]["n"])
        shown = counts.where((counts > 0) & (public[name]["estimate"] != ""))
        frames.append(pd.DataFrame({"records": shown, "fewest": internal[name]["statistic"].map(needed)}))
    claim = "no figure that rests on too few records is shown"
    yield Suite(
        "small cells", pd.concat(frames), at_least(claim, "records", "fewest", blank_passes=True), places_in(parts)
    )
    proofs = unpack(view.table(PROTECTION), dict[str, Proof], "proofs")
    found = [_checked(measure, proof, tables, public) for measure, proof in proofs.items()]
    if found:
        frame = pd.concat([needs for needs, _ in found], ignore_index=True)
        expectations = [
            *between("no sensitive cell or group can be narrowed down from what is known", "reach", 1 - 1e-5, None),
            *between("no respondent's own answers narrow down another's cell or group", "respondents", 0, 0),
        ]
        yield Suite("hidden cells", frame, expectations, lambda case: _place(frame.iloc[case], proofs, tables, public))
        sums = pd.DataFrame({"imbalance": np.concatenate([witnesses for _, witnesses in found])})
        yield Suite("witnesses", sums, between("each witness keeps every sum", "imbalance", 0, 1e-6))


def _checked(
    measure: str, proof: Proof, tables: Mapping[str, sections.Table], public: Mapping[str, pd.DataFrame]
) -> tuple[pd.DataFrame, FloatArray]:
    """Hold the search's witnesses against the public files. Only what is known already can excuse a node."""
    system, is_known = proof.system, np.append(proof.system.frozen, False)
    for name, texts, nodes in zip(proof.tables, proof.revealing, system.cells, strict=False):
        for statistic in (statistic for statistic in tables[name].parsed if statistic.text in texts):
            cells = public[name][public[name]["statistic"] == statistic.text]
            is_known[nodes[_known(cells, tables[name].by, is_across=statistic.is_across)]] = True
    needs = needs_of(system)
    reach, respondents = reaches(system, needs, proof.pattern.witnesses, is_known[:-1])
    frame = pd.DataFrame({"measure": measure, "node": needs.nodes, "reach": reach, "respondents": respondents})
    is_excused = proof.pattern.given_away[needs.nodes] & (
        system.frozen.any() | (system.sizes[needs.nodes] == 0) | np.isfinite(system.headroom[system.sizes > 0]).any()
    )
    return frame[~is_excused], imbalances(system, proof.pattern.witnesses)


def _place(
    need: pd.Series,
    proofs: Mapping[str, Proof],
    tables: Mapping[str, sections.Table],
    public: Mapping[str, pd.DataFrame],
) -> str:
    proof = proofs[need["measure"]]
    for name, texts, nodes in zip(proof.tables, proof.revealing, proof.system.cells, strict=False):
        for cell in np.flatnonzero(nodes == need["node"]):
            return cell_in_words(tables[name], public[name][public[name]["statistic"] == texts[0]].iloc[cell])
    return f"{need['measure']}: a group that a subtraction would show, in {listing(list(dict.fromkeys(proof.tables)))}"


def _known(cells: pd.DataFrame, by: list[str], *, is_across: bool) -> BoolArray:
    """The cells whose figure is shown. A share also gives away its denominator."""
    shown = cells["estimate"] != ""
    if is_across:
        in_row = shown.groupby([cells[name] for name in by[:-1]] or np.zeros(len(cells))).transform("any")
        shown |= in_row & (cells[by[-1]] == TOTAL)
    known: BoolArray = shown.to_numpy()
    return known
