"""Subtractions that go round the cells: through class limits, expressions, new ids and new names."""

import numpy as np
import pandas as pd
import pytest

from tests.tasks.protect.test_protection import hidden


def table(name, by, statistics, where=None):
    return f'[[tables]]\nname = "{name}"\nby = {by}\nstatistics = {statistics}\n' + (
        f'where = "{where}"\n' if where else ""
    )


def survey(project, census, variables, tables, rules="p_percent = 10"):
    head = 'name = "s"\n[census]\npath = "census.csv"\n' + 'id = "id"\n' * ("id" in census)
    spec = f'{head}[variables]\ng = {{ type = "category" }}\n{variables}\n[disclosure]\n{rules}\n{tables}'
    return project.write("census.csv", census).write("survey.toml", spec)


def numbers(*names):
    return "".join(f'{name} = {{ type = "integer" }}\n' for name in names)


def test_the_records_between_two_cuts_are_too_alike_to_cover_a_large_one(project):
    values = [*range(30, 70), 101, 102, 104, 105, 107, 108, *range(120, 400, 8), 623]
    classes = 'size = { from = "x", breaks = [100, 500], labels = ["s", "m", "l"] }\n'
    classes += 'band = { from = "x", breaks = [110], labels = ["low", "high"] }'
    tables = "".join(table(name, [name], ["count", "total(x)"]) for name in ("size", "band"))
    survey(project, pd.DataFrame({"g": "a", "x": values}), numbers("x") + classes, tables).publish()
    assert "m" in hidden(project, "size", "total(x)") or "high" in hidden(project, "band", "total(x)")
    assert "give away" not in project.warnings()


def test_a_part_that_is_not_printed_does_not_follow_from_the_whole(project):
    census = pd.DataFrame({"g": np.repeat(list("abc"), 10), "a": range(100, 130), "z": [77] + [0] * 9 + [9] * 20})
    variables = numbers("a", "z") + 'whole = { type = "integer", expression = "a + z" }'
    survey(project, census, variables, table("t", ["g"], ["total(whole)", "total(a)"])).publish()
    assert hidden(project, "t", "total(whole)") == hidden(project, "t", "total(a)") > {"a"}


@pytest.mark.parametrize("change", ["nothing", "ids", "order", "name"])
def test_an_earlier_release_is_known_again(project, change):
    census = pd.DataFrame({"id": range(30), "g": np.repeat(list("abc"), 10), "x": range(100, 130), "y": range(30)})
    census, name = census.drop(columns="id") if change == "order" else census, "sales" if change == "name" else "x"
    survey(project, census, numbers("x", "y"), table("all", ["g"], ["total(x)"])).publish()
    census = {"ids": census.assign(id=range(1000, 1030)), "order": census[::-1]}.get(change, census)
    most = table("most", ["g"], [f"total({name})"], "y > 0")
    survey(project, census.rename(columns={"x": name}), numbers(name, "y"), most).publish()
    assert hidden(project, "most", f"total({name})") == {"a", "Total"}


def test_an_owner_of_two_cells_in_a_row_may_know_their_sum(project):
    census = pd.DataFrame(
        {"g": list("aabbbbbbcccccc"), "k": list("xy") * 7, "x": range(100, 114), "owner": [0, 0, *range(1, 13)]}
    )
    variables = numbers("x") + 'k = { type = "category" }'
    census = pd.concat(
        [census, pd.DataFrame({"g": np.repeat(list("abc"), 4), "k": "z", "x": 50, "owner": range(20, 32)})]
    )
    survey(project, census, variables, table("t", ["g", "k"], ["total(x)"]), 'contributor = "owner"').publish()
    assert hidden(project, "t", "total(x)") > {("a", "x"), ("a", "y"), ("a", "z")}


def test_a_few_zeros_that_a_ratio_leaves_out_do_not_stop_the_release(project):
    census = pd.DataFrame({"g": list("ab") * 15, "x": pd.array([None] * 3 + [5] * 27), "z": [0] * 3 + [7] * 27})
    survey(project, census, numbers("x", "z"), table("t", ["g"], ["total(z)", "ratio(x, z)"])).publish()
    assert not hidden(project, "t", "total(z)")


def test_giving_up_disclosure_control_draws_a_warning(project):
    census = pd.DataFrame({"g": list("abbbbcccc"), "x": 1})
    survey(project, census, numbers("x"), table("t", ["g"], ["count"]), "").publish()
    project.edit("survey.toml", "[disclosure]", "").publish()
    assert "shows what that one hid" in project.warnings()
