"""Each message in the catalogue of errors, with an input that draws it, and its remedy followed."""

import re
from collections.abc import Callable
from typing import NamedTuple

import pytest

from tests.projects import WEIGHTED, crossfoot
from tests.readers.test_disguises import xlsx
from tests.tasks.calibrate.test_left_out import MARGINS, SEX, TEN
from tests.tasks.calibrate.test_supplied import FACTORS, halves, supplied
from tests.test_docs import catalogue


class Case(NamedTuple):
    says: str
    make: Callable
    mend: Callable


def small(*arguments, **options):
    return lambda project: project.small(*arguments, **options)


def edit(old, new, name="survey.toml"):
    return lambda project: project.edit(name, old, new)


def add(text):
    return lambda project: project.extend(text)


def two_files(project):
    project.write("a.csv", "id,g\n1,A\n2,B\n").write("b.csv", "id,x\n1,5\n2,6\n")
    project.small(None, {"x": "number"}, path=["a.csv", "b.csv"])


def fill_weights(project):
    """With the very lines that the message gives."""
    (line,) = re.findall(r"filled = \{.*?\}", project.run().output)
    project.edit("survey.toml", "[variables]", f'[variables]\nw = {{ type = "number" }}\n{line}')
    project.edit("survey.toml", 'weight = "w"', 'weight = "filled"')


def take_bounds(project):
    project.extend(re.search(r"would work are (.*?\])", project.run().output)[1])


def with_formula(value):
    def save(project):
        xlsx(project.folder / "c.xlsx", [["id", "g", "x"], [1, "A", value]])
        project.small(None, {"x": "number"}, path="c.xlsx")

    return save


def thin_reinterview(project):
    project.write("again.csv", "id,x\n1,2\n2,2\n3,4\n")
    keys = '[reinterview]\npath = "again.csv"\nvariables = "x"\nstrata = "g"\ncorrelated = "falorsi"'
    project.small("id,g,x 1,A,1 2,A,2 3,B,3 4,B,4 5,B,5", {"x": "number"}, keys)


def thin_coverage(project):
    project.write("pes.csv", "g,all,e_sample,correct,p_sample,matched\n" + "A,x,1,1,1,1\n" * 3 + "B,x,1,1,1,1\n")
    project.small("id,g,all 1,A,x 2,B,x", {}, '[coverage]\npath = "pes.csv"\npost_strata = "g"')


def shrunk(project):
    project.small("id,g 1,A 2,A", {}).publish()
    project.small("id,g 1,A", {}, "[checks]\nmax_record_change = 0.02")


def withdrawn(project):
    project.small("id,g 1,A", {}).publish()
    crossfoot("withdraw", project.spec, 1, "--reason", "too early")


def to_mend(census, check, more=""):
    keys = f'[[imputation]]\nvariables = ["x", "y"]\n[[rules]]\nname = "r"\ncheck = "{check}"\nseverity = "impute"\n'
    return small(f"id,g,x,y {census}", {"x": "integer", "y": "integer"}, keys + more)


def housed(persons, homes, more=""):
    def make(project):
        project.write("homes.csv", f"home,g\n{homes}\n")
        project.small(f"id,home,g {persons}", {}, f'{more}\n[households]\npath = "homes.csv"\nid = "home"')

    return make


X, LEVELS = {"x": "number"}, {"g": '{ type = "category", levels = { 1 = "Own", 2 = "Rent" } }'}
PAIRS = "id,g,h,w 1,A,1,2 2,A,1,2 3,A,2,2 4,A,2,2"
STRATA = "id,g,w,ok 1,A,5,1 2,A,5,1 3,B,5,0"
CASES = [
    Case("is not a key here", small("id,g 1,A", {}, "[quality]\nmax_vc = 1"), edit("max_vc", "max_cv")),
    Case("tests for a label", small("id,g 1,1", LEVELS, "where = \"g = 'Own'\""), edit("'Own'", "'1'")),
    Case("is not a number", small("id,g,x 1,A,dk", X), edit('"number"', '"number", missing = ["dk"]')),
    Case("is not one of its levels", small("id,g 1,9", LEVELS), edit("levels =", 'missing = ["9"], levels =')),
    Case("is a spreadsheet's error", small("id,g 1,#N/A 2,A", {}), edit('"category"', '"category", missing = "#N/A"')),
    Case("has a formula without a value", with_formula("=2+2"), with_formula(4)),
    Case("more of the header", small("id,g #id,#adm1 1,A", {}), edit("[variables]", "first_row = 3\n[variables]")),
    Case(
        "holds the sum of the records above it",
        small("id,g,x 1,A,1 2,A,2 3,A,3 4,A,4.5 5,,10.5", X),
        edit("[variables]", "last_row = 5\n[variables]"),
    ),
    Case("is missing", small("id,g,w 1,A,2 2,A, 3,A,2", {}, WEIGHTED), fill_weights),
    Case("is repeated", small("id,g 1,A 1,B", {}), edit('id = "id"', 'id = ["id", "g"]')),
    Case("is repeated", small("id,g 1,A 1,B", {}), lambda project: project.correct("1,3,drop", "id,row,action")),
    Case("join them into one file", two_files, small("id,g,x 1,A,5 2,B,6", X)),
    Case(
        "lies in more than one",
        small("id,g,c 1,A,1 2,B,1", {"c": '{ type = "category", within = "g" }'}),
        small(
            "id,g,c 1,A,1 2,B,1",
            {"c": "category", "d": """{ type = "category", within = "g", expression = "g || '-' || c" }"""},
        ),
    ),
    Case("a quote stands alone", small('id,g 1,A 2," 3," 4,B', {}), edit('"\n3,"', "A\n3,A", "census.csv")),
    Case("the header again", small("id,g 1,A 2,B ID,G 3,C", {}), edit("ID,G\n", "", "census.csv")),
    Case(
        "and another in row",
        small("id,g,y 1,A,5 id,g,x 2,B,6 3,C,7", {"x": "number"}),
        edit('id = "id"', 'id = "id"\nheader_row = 3'),
    ),
    Case("not a record of the", small("id,g 1,A,B 2,C 3,C", {}), edit("A,B", '"A,B"', "census.csv")),
    Case(
        "has lost its leading zeros",
        small("id,g 1,01", {}, controls="g,total 1,2"),
        edit("1,2", "01,2", "controls.csv"),
    ),
    Case(
        "names several records",
        lambda project: project.small("id,g 1,A 1,B", {}).correct("1,drop", "id,action"),
        lambda project: project.correct("1,drop,3", "id,action,row"),
    ),
    Case(
        "has an old value that is not",
        lambda project: project.small("id,g,x 1,A,5", X).correct("1,x,4,6,"),
        lambda project: project.correct(f"1,x,{project.problems()['value'][0]},6,"),
    ),
    Case(
        "A controls file has one row for each control",
        small(TEN.format("F"), SEX, WEIGHTED, controls="g,F,M Y,30,20 O,30,20"),
        small(TEN.format("F"), SEX, WEIGHTED, controls="g,sex,total Y,F,30 Y,M,20 O,F,30 O,M,20"),
    ),
    Case(
        "The controls contradict each other",
        small(TEN.format("F"), SEX, WEIGHTED, controls="sex,g,total,tolerance F,,60, M,,41, ,Y,46, ,O,54,"),
        edit("41,", "41,1", "controls.csv"),
    ),
    Case(
        "No record can carry",
        small("id,g 1,North", {}, controls="g,total Nrth,2"),
        edit("Nrth", "North", "controls.csv"),
    ),
    *(
        Case("The controls leave no weight for", small(TEN.format(""), SEX, WEIGHTED, controls=MARGINS), mend)
        for mend in (
            edit("F,,52\nM,,48", "F,,42\nM,,38\nMissing,,20", "controls.csv"),
            edit("F,,52", "F,,52\nMissing,,0", "controls.csv"),
            edit("F,,52\nM,,48\n", "", "controls.csv"),
        )
    ),
    Case(
        "look like shares",
        small(STRATA, {}, controls="g,total A,0.6 B,0.4"),
        small(STRATA, {}, controls="g,total A,3 B,2"),
    ),
    Case(
        "standard errors contradict each other",
        small(STRATA, {}, controls="g,total,se A,4, B,3, ,7,1"),
        edit(",7,1", "", "controls.csv"),
    ),
    Case("The coverage survey is too thin", thin_coverage, edit('post_strata = "g"', 'post_strata = "all"')),
    Case("No weights within the bounds", small(PAIRS, {}, controls="g,total A,3"), take_bounds),
    Case(
        "No integer weights",
        small(PAIRS, {}, WEIGHTED + 'same_weight = "h"', controls="g,total,tolerance A,9,"),
        edit("9,", "9,1", "controls.csv"),
    ),
    Case("Only one unit was drawn", small(STRATA, {}, WEIGHTED + 'strata = "g"'), add('lonely_psu = "center"')),
    Case(
        "Nobody responded",
        small(STRATA, {"ok": "integer"}, '[nonresponse]\nresponded = "ok = 1"\nclasses = "g"'),
        edit('classes = "g"', ""),
    ),
    Case(
        "cannot be weighted like the full sample",
        small(STRATA, {}, WEIGHTED + 'replicates = { method = "jackknife" }', controls="g,total A,10 B,6"),
        edit('replicates = { method = "jackknife" }', ""),
    ),
    Case(
        "for a replicate, beside the series",
        lambda project: supplied(project, halves().assign(rflag=1)),
        edit('"r*"', '"r[0-9]*"'),
    ),
    Case(
        "The replicates are factors", lambda project: supplied(project, FACTORS), edit('"r*"', '"r*", factors = true')
    ),
    Case(
        "so they are not its replicates",
        lambda project: supplied(project, halves().assign(v=halves()["w"], w=100)),
        edit('weight = "w"', 'weight = "v"'),
    ),
    Case(
        "needs more than max_changes",
        to_mend("1,A,1,1 2,A,9,9", "x < 5 AND y < 5", "[editing]\nmax_changes = 1"),
        edit("max_changes = 1", "max_changes = 2"),
    ),
    Case("has no donor", to_mend("1,A,1, 2,A,,2", "x < 5"), edit('["x", "y"]', '"x"\n[[imputation]]\nvariables = "y"')),
    Case(
        "whichever donors and fields are tried",
        to_mend("1,A,1,1 2,B,1,1", "g = 'A' OR sqrt(x) + sqrt(y) > 50"),
        edit("sqrt(x) + sqrt(y)", "x + y"),
    ),
    Case("No record could meet all these rules", to_mend("1,A,1,1", "x < 5 AND x > 7"), edit("x > 7", "x > 0")),
    Case(
        "With population, controls are shares",
        lambda project: project.small(STRATA, {}, controls="g,total A,3 B,2").extend("population = 5"),
        edit("population = 5", ""),
    ),
    Case(
        "has no household in the households' file", housed("1,1,A 2,2,A", "1,A"), edit("2,2,A", "2,1,A", "census.csv")
    ),
    Case(
        "has no member in the census",
        housed("1,1,A", "1,A\n2,A"),
        lambda project: project.correct("households,2,drop", "file,id,action"),
    ),
    Case(
        "belongs to their members",
        housed("1,1,A", "1,A", 'unit = "household"'),
        edit('"category"', '"category", unit = "household"'),
    ),
    Case("as max_record_change says", shrunk, edit("= 0.02", "= 0.5")),
    Case("which was withdrawn", withdrawn, add("[release]\nreissue = 1")),
    Case("estimator cannot be used", thin_reinterview, edit("falorsi", "none")),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.says)
def test_following_the_remedy_mends_the_input(project, case):
    case.make(project)
    refused = project.run()
    assert refused.exit_code in (2, 3, 4, 5)
    assert case.says in refused.output
    case.mend(project)
    assert project.publish()


def test_a_damaged_release_is_mended_from_a_backup(project):
    table = project.small("id,g 1,A", {}).publish() / "public/tables/main.csv"
    backup = table.read_bytes()
    table.chmod(0o600)
    table.write_bytes(b"")
    assert "is not as it was published" in crossfoot("verify", project.releases[0]).output
    table.write_bytes(backup)
    assert crossfoot("verify", project.releases[0]).exit_code == 0


def test_every_message_in_the_catalogue_has_a_case():
    assert set(catalogue()) == {case.says for case in CASES} | {"is not as it was published"}
