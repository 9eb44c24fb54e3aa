"""Booleans, dates and signs, as other locales and programs save them."""

from datetime import date

import pandas as pd
import pyreadstat
import pytest

from tests.projects import crossfoot

DAYS = [date(2027, 3, 9), date(2027, 12, 1), date(2027, 3, 9)]
TYPED = pd.DataFrame(
    {"id": ["1", "2", "3"], "g": DAYS, "b": [True, False, True], "x": [1200.5, -30, 7], "i": [1250, 5, 100]}
)
STATISTICS = ["total(b)", "total(x)", "total(i)"]
EXPECTED = {"2027-03-09": [2, 1207.5, 13.5], "2027-12-01": [0, -30, 0.05], "Total": [2, 1177.5, 13.55]}


def survey(project, census, form=None, symbol="$", path="census.csv"):
    variables = {
        "g": f'{{ type = "date", format = "{form}" }}' if form else "date",
        "b": "boolean",
        "x": f'{{ type = "number", symbol = "{symbol}" }}',
        "i": '{ type = "number", implied_decimals = 2 }',
    }
    return project.small(census and census.encode(), variables, statistics=STATISTICS, path=path)


def figures(project):
    project.publish()
    table = project.table("main")["estimate"].astype(float).unstack()
    return {level: row[STATISTICS].tolist() for level, row in table.iterrows()}


@pytest.mark.parametrize(
    ("text", "form", "symbol"),
    [
        (
            'id,g,b,x,i\n1,3/9/2027,Yes,"$1,200.50",1250\n2,12/1/2027,no,($30.00),0005\n3,03/09/2027,Y,7,100',
            "%m/%d/%Y",
            "$",
        ),
        (
            "id;g;b;x;i\n1;09.03.2027;WAHR;1.200,50 €;1250\n2;01.12.2027;FALSCH;-30,00 €;5\n3;9.3.2027;ja;7 €;100",
            "%d.%m.%Y",
            "€",
        ),
        (
            "id;g;b;x;i\n1;09/03/27;oui;1\u202f200,5\u00a0€;1250\n2;01/12/27;FAUX;\u221230 €;5\n3;09/03/27;VRAI;7;100",
            "%d/%m/%y",
            "€",
        ),
        (
            "id,g,b,x,i\n1,09-Mar-2027,1,1200.5%,1250\n2,01-DEC-2027,0,-30 %,5\n3,2027-03-09 14:30:00,TRUE,7%,100",
            "%d-%b-%Y",
            "%",
        ),
    ],
    ids=["American", "German", "French", "database"],
)
def test_text_from_any_locale_gives_the_same_tables(project, text, form, symbol):
    assert figures(survey(project, text + "\n", form, symbol)) == EXPECTED


@pytest.mark.parametrize(
    ("suffix", "save"),
    [
        ("xlsx", lambda path: TYPED.to_excel(path, index=False)),
        ("parquet", TYPED.to_parquet),
        ("sav", lambda path: pyreadstat.write_sav(TYPED, path)),
        ("dta", lambda path: pyreadstat.write_dta(TYPED, path)),
    ],
)
def test_typed_files_give_the_same_tables_whatever_the_format_key_says(project, suffix, save):
    save(project.folder / f"census.{suffix}")
    assert figures(survey(project, None, "%d/%m/%Y", path=f"census.{suffix}")) == EXPECTED


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,03/09/2027,yes,1,1", "format"),
        ("1,2027-03-09,maybe,1,1", "yes"),
        ("1,2027-03-09,yes,€1,1", "number"),
        ("1,2027-03-09,yes,1,12.5", "implied"),
    ],
)
def test_another_spelling_is_a_problem_that_names_the_cause(project, row, cause):
    assert cause in survey(project, f"id,g,b,x,i\n{row}\n").refusal(3)


def test_init_drafts_the_types(project):
    rows = [
        f'{k},{"ab"[k % 2]},{k % 28 + 1}/03/2027,{["yes", "no"][k % 3 > 0]},"${k % 9 + 1},000.50"' for k in range(60)
    ]
    project.write("census.csv", "\n".join(["id,g,seen,insured,sales", *rows, ""]))
    assert crossfoot("init", project.folder / "census.csv", "--dir", project.folder).exit_code == 0
    for drafted in ('type = "date", format = "%d/%m/%Y"', 'type = "boolean"', 'symbol = "$"'):
        assert drafted in project.spec.read_text()
    project.publish()


def test_a_year_of_two_digits_that_lands_in_the_future_is_warned_of(project):
    survey(project, "id,g,b,x,i\n1,12/03/67,yes,1,1\n", "%d/%m/%y").publish()
    assert "future year for 1 record" in project.warnings()
