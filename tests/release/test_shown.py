"""Figures add up as they are printed."""

from decimal import Decimal
from itertools import combinations, product

import numpy as np
import openpyxl
import pandas as pd
import pytest

from crossfoot.release import shown as shown_module
from crossfoot.release.shown import overshot, shown_figures
from crossfoot.schemas.spec import Spec
from crossfoot.tasks.audit import data_files
from tests.projects import UNROUNDED, WEIGHTED, crossfoot

PARENTS = {"b": {f"b{k}": f"a{k // 3}" for k in range(99)}}


def records_for(generator, sizes, count):
    frame = pd.DataFrame({n: [f"{n}{k}" for k in generator.integers(size, size=count)] for n, size in sizes.items()})
    return frame.assign(a=frame["b"].map(PARENTS["b"]), x=generator.integers(-200, 3000, count))


def spec_for(tables, unit, method="balanced"):
    variables = {name: {"type": "category"} for name in "acdef"} | {"b": {"type": "category", "within": "a"}}
    entries = [
        {
            "name": "".join(by),
            "by": list(by),
            "statistics": ["total(x)"],
            "round_to": {"total(x)": unit} if unit else {},
        }
        for by in tables
    ]
    settings = {"variables": variables | {"x": {"type": "number"}}, "integer_weights": {"method": method}}
    return Spec.model_validate({"name": "s", "census": {"path": "c"}, "tables": entries, **settings})


def plain_table(records, by):
    parts = [
        records.assign(**dict.fromkeys(gone, "Total")).groupby(by, as_index=False)["x"].sum()
        for size in range(len(by) + 1)
        for gone in combinations(by, size)
        if not ("a" in gone and "b" in by and "b" not in gone)
    ]
    cells = pd.concat(parts, ignore_index=True)
    return cells.assign(statistic="total(x)", estimate=cells.pop("x").astype("str"))


def rounded(records, tables, unit, hide=None, **options):
    spec = spec_for(tables, unit, **options)
    public = {table.name: plain_table(records, table.by) for table in spec.tables}
    for cells in public.values() if hide else ():
        cells.loc[hide(cells), "estimate"] = ""
    found = shown_figures(spec, public, PARENTS)
    return spec, {name: cells.assign(shown=found[name]) for name, cells in public.items()}


def check_sums(cells, by):
    """Each margin is the sum of the inner cells under it."""
    inner = cells[(cells[by] != "Total").all(axis=1)].assign(x=lambda rows: rows["shown"].map(Decimal))
    due = plain_table(inner, by).merge(cells, on=by, suffixes=("_due", ""))
    assert len(due) == len(cells)
    assert (due["estimate_due"].map(Decimal) == due["shown"].map(Decimal)).all()


def gaps(cells):
    return (cells["shown"].map(Decimal) - cells["estimate"].map(Decimal)).abs()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "tables", [["c"], ["ab"], ["cd"], ["abc"], ["cde"], ["abcd"], ["bc", "ac", "cd", "d"]], ids="+".join
)
def test_random_tables_add_up_within_one_unit(seed, tables):
    generator = np.random.default_rng(seed)
    records = records_for(generator, dict(zip("bcde", generator.integers(2, 12, 4), strict=True)), 30 * 4**seed)
    unit = [5, 1000, 2.5, 100][seed]
    _, public = rounded(records, tables, unit)
    for name, cells in public.items():
        check_sums(cells, list(name))
        assert (gaps(cells) < unit).all()
        assert (cells["shown"].map(Decimal) % Decimal(str(unit)) == 0).all()
    if len(tables) > 1:
        counties = public["bc"].query("b != 'Total'").assign(a=lambda rows: rows["b"].map(PARENTS["b"]))
        regions = counties["shown"].map(Decimal).groupby([counties["a"], counties["c"]]).sum()
        assert regions.to_dict().items() <= public["ac"].set_index(["a", "c"])["shown"].map(Decimal).to_dict().items()
        assert public["d"]["shown"].tolist() == public["cd"].query("c == 'Total'")["shown"].tolist()


@pytest.mark.parametrize("seed", range(3))
def test_two_classifiers_get_the_nearest_of_all_roundings(seed):
    values = np.random.default_rng(seed).integers(1, 50, (3, 3))
    records = pd.DataFrame([(f"c{i}", f"d{j}", values[i, j]) for i, j in np.ndindex(3, 3)], columns=list("cdx"))

    def bordered(table):
        return np.concatenate([table, table.sum(axis=0), table.sum(axis=1), table.sum()], axis=None)

    options = (
        np.abs(bordered((values // 10 + np.reshape(up, (3, 3))) * 10 - values)) for up in product((0, 1), repeat=9)
    )
    assert gaps(rounded(records, ["cd"], 10)[1]["cd"]).sum() == min(int(gap.sum()) for gap in options if gap.max() < 10)


def test_where_no_rounding_exists_a_margin_moves_a_second_unit():
    """Half a unit in every other cell of a cube: each face must come to 1, which no choice of cells gives."""
    cube = [(f"c{i}", f"d{j}", f"e{k}", 5 * ((i + j + k) % 2)) for i, j, k in np.ndindex(2, 2, 2)]
    spec, public = rounded(pd.DataFrame(cube, columns=list("cdex")), ["cde"], 10)
    check_sums(public["cde"], list("cde"))
    assert overshot(spec, public)["cde"] == (gaps(public["cde"]) >= 10).sum() > 0
    assert gaps(public["cde"]).max() < 20


def test_five_classifiers_still_add_up():
    _, public = rounded(records_for(np.random.default_rng(0), dict.fromkeys("bcdef", 4), 9000), ["bcdef"], 1000)
    check_sums(public["bcdef"], list("bcdef"))


def test_unrounded_weights_give_figures_that_add_up_too():
    records = records_for(np.random.default_rng(0), {"b": 9, "c": 4}, 300)
    _, public = rounded(records.assign(x=records["x"] / 777), ["abc"], None, method="none")
    check_sums(public["abc"], list("abc"))
    assert gaps(public["abc"]).max() < Decimal("0.1")


def test_totals_too_long_for_a_float_keep_every_digit():
    records = pd.DataFrame({"c": ["c0", "c1"], "x": pd.Series([10**24 + 4, 10**24 + 14], dtype=object)})
    assert rounded(records, ["c"], 10)[1]["c"]["shown"].map(int).sum() == 2 * (2 * 10**24 + 20)


def test_the_shown_parts_of_a_margin_never_exceed_it_when_the_rest_are_hidden():
    records = pd.DataFrame({"c": [f"c{k}" for k in range(12)], "x": [3] * 10 + [1, 1]})
    cells = rounded(records, ["c"], 5, hide=lambda cells: cells["estimate"] == "1")[1]["c"]
    assert (cells["shown"] == "").sum() == 2
    assert cells["shown"].iloc[:-1].replace("", "0").map(int).sum() <= int(cells["shown"].iloc[-1])


THIRDS = "id,g,x,w 1,a,1,1.5 2,b,1,1.5 3,c,2,1.5"


@pytest.mark.parametrize(
    ("more", "due"), [("", ["33.4", "33.3", "33.3", "100.0"]), ("round_to = { share = 1 }", ["34", "33", "33", "100"])]
)
def test_shares_add_up_to_100_on_the_terminal_and_in_every_file(project, more, due):
    printed = project.small(THIRDS, {}, more, statistics=["share"]).run().output
    assert project.read("public/tables/main.csv")["shown"].tolist() == due
    assert all(figure in printed for figure in due)
    assert f"<td>{due[0]}<" in (project.releases[0] / "public/index.html").read_text()
    sheet = openpyxl.load_workbook(project.releases[0] / "public/tables.xlsx")["1 main"]
    assert [100 * sheet.cell(row, 2).value for row in range(6, 10)] == pytest.approx(list(map(float, due)))


def test_a_new_unit_reruns_no_estimate_and_the_release_verifies(project):
    project.small(THIRDS, {"x": "number"}, WEIGHTED + UNROUNDED, statistics=["count", "mean(x)"]).publish()
    project.edit("survey.toml", "statistics =", 'round_to = { count = 1, "mean( x )" = 0.5 }\nstatistics =').publish()
    assert project.ran() == ["audit", "publish"]
    shown = project.table("main", "public")["shown"].unstack()
    assert shown["count"].drop("Total").astype(int).sum() == int(shown["count"]["Total"])
    assert shown["mean(x)"]["Total"] == "1.5"
    assert crossfoot("verify", project.releases[-1]).exit_code == 0


def test_the_audit_stops_figures_that_were_only_rounded_to_the_nearest(project, monkeypatch):
    monkeypatch.setattr(
        shown_module, "round_together", lambda figures, *_, **__: figures.wholes + (figures.fractions > 0.5)
    )
    assert "shown cells add up" in project.small("id,g 1,a 2,b 3,c", {}, "round_to = { count = 3 }").refusal(5)


def test_the_audit_stops_shares_that_miss_100(project, monkeypatch):
    monkeypatch.setattr(data_files, "shown_figures", lambda *_: {"main": pd.Series(["33.3"] * 3 + ["100.0"])})
    assert "add up to 100" in project.small(THIRDS, {}, statistics=["share"]).refusal(5)


@pytest.mark.parametrize("entry", ["counts = 5", "share = 3", "count = 0", "count = 'five'"])
def test_a_unit_that_cannot_be_used_is_refused(project, entry):
    assert "round_to" in project.small(THIRDS, {}, f"round_to = {{ {entry} }}", statistics=["count", "share"]).refusal(
        2
    )


def test_the_workbook_keeps_a_figure_of_over_15_digits_as_text(project):
    project.small(
        "id,g,x,w 1,a,1234567890123457,101", {"x": "integer"}, WEIGHTED + 'type = "census"', statistics=["total(x)"]
    )
    sheet = openpyxl.load_workbook(project.publish() / "public/tables.xlsx")["1 main"]
    assert sheet["B6"].value.split()[0] == f"{1234567890123457 * 101:,}"
    assert any("stored as text" in str(cell.value) for cell in sheet["A"])


def test_unrounded_tables_show_one_figure_for_a_cell_even_if_one_leaves_out_the_missing(project):
    generator = np.random.default_rng(0)
    census = pd.DataFrame(
        {"id": range(300), "g": generator.choice([*"abcdefghijkl", ""], 300), "w": generator.uniform(1, 3, 300)}
    )
    more = '[[tables]]\nname = "known"\nby = ["g"]\nmissing = "exclude"\n[[tables]]\nname = "all"\nby = []\n'
    project.small(census, {}, more + WEIGHTED + UNROUNDED).publish()
    main, known, overall = (
        project.read(f"public/tables/{name}.csv")["shown"].tolist() for name in ("main", "known", "all")
    )
    assert (known[:-1], overall) == (main[:-2], main[-1:])
    assert sum(map(Decimal, known[:-1])) == Decimal(known[-1])
