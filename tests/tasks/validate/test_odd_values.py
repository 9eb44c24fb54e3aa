import pandas as pd
import pytest

from tests.projects import WEIGHTED


def warned(project, census, variables, more=""):
    project.small(census.assign(id=range(len(census))), variables, more).publish("--until", "validate")
    return sorted(map(tuple, project.problems()[["variable", "value"]].to_numpy()))


def test_numbers_that_look_like_codes_for_a_missing_value_draw_a_warning(project):
    plain = list(range(10, 50))
    columns = {
        "coded": [*plain, -9, -1, 99998, 99999],
        "cents": [*plain, 50, 51, 52, 9999],
        "declared": [*plain, -9, -9, 999, 999],
        "limited": [*plain, -9, -9, 999, 999],
        "age": [*plain, 80, 91, 98, 99],
        "change": [*plain[4:], -9, -8, -7, -5, -4, -3, -2, -1],
        "profit": [*plain, -120, -7, 0, -9999],
        "tenths": [*plain, 50.5, 51, 52, 999.9],
        "slipped": [*plain, -1500, -9, 999, 1985],
        "cold": [*plain, -12, -9, -3, 0],
        "blank": None,
    }
    variables = dict.fromkeys(columns, "integer") | {
        "tenths": "number",
        "cents": '{ type = "number", implied_decimals = 2 }',
        "declared": '{ type = "integer", missing = ["-9", "999"] }',
        "limited": '{ type = "integer", min = -20, max = 1000 }',
    }
    found = warned(project, pd.DataFrame(columns).assign(g="A"), variables)
    assert found == [
        ("cents", "99.99"),
        *(("coded", code) for code in ("-1", "-9", "99998", "99999")),
        ("profit", "-9999"),
        ("slipped", "-9"),
        ("slipped", "999"),
        ("tenths", "999.9"),
    ]
    assert "99999" not in project.run().output


def test_a_weight_that_is_far_from_all_the_others_in_its_stratum_draws_a_warning(project):
    strata = {
        "slipped": [32.5] * 30 + [325, 3.25],
        "set aside": [32.5] * 30 + [1, 0],
        "subsampled": [10] * 60 + [80] * 4,
        "unequal": list(range(2, 60)),
    }
    census = pd.DataFrame(
        [(name, weight) for name, weights in strata.items() for weight in weights], columns=["g", "w"]
    )
    assert warned(project, census, {}, f'{WEIGHTED}strata = ["g"]') == [("w", "3.25"), ("w", "325")]


@pytest.mark.parametrize("blank", ["\v\f", "\x85\u200b\ufeff"])
@pytest.mark.every_case
def test_an_invisible_character_makes_neither_a_new_id_nor_a_new_level(project, blank):
    census = pd.DataFrame({"id": ["1", f"2{blank}", f"{blank}3"], "g": ["A", f"A{blank}", f"{blank}A"]})
    project.small(census, {}).publish()
    assert project.figures() == {"A": "3", "Total": "3"}
    assert project.read("internal/weights.parquet")["id"].tolist() == ["1", "2", "3"]


def test_a_households_odd_value_is_found_once_however_many_members_it_has(project):
    homes = pd.DataFrame({"home": range(20), "w": [200] + [20] * 19, "rent": [500, -9, *range(400, 418)]})
    members = pd.DataFrame({"id": range(38), "home": [0] * 9 + [1] * 11 + list(range(2, 20)), "g": "A"})
    more = f'{WEIGHTED}[households]\npath = "homes.csv"\nid = "home"'
    project.write("homes.csv", homes).small(members, {"rent": '{ type = "integer", unit = "household" }'}, more)
    project.publish("--until", "validate")
    found = project.problems()[["file", "row", "variable", "value"]].to_numpy().tolist()
    assert found == [["homes.csv", "3", "rent", "-9"], ["census.csv", "2", "w", "200"]]
    assert "put households in a column named file" in project.correct("0,w,200,20,slip").refusal(3)
    project.correct("0,w,200,20,slip,households", "id,variable,old,new,reason,file").publish("--until", "validate")
