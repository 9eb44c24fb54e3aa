import pytest

from crossfoot import SpecError
from crossfoot.schemas.spec import Spec, load_spec
from tests.projects import FARMS

MISTAKES = [
    ('id = "id"', 'id = "id"\nencodng = "utf-8"', 'census: "encodng" is not a key here. Did you mean "encoding"?'),
    ('id = "id"', 'id = "id"\nseed = 3', "belongs at the top"),
    ('name = "farms"', "", '"name" is required'),
    ('name = "farms"', "name = farms", "not valid TOML"),
    ('name = "land"', 'name = "../land"', "names a file"),
    ('name = "land"', 'name = "LABOUR"', "are one name"),
    ('"number", min = 0', '"float"', "variables.acres.type: should be 'category', 'integer', 'number'"),
    ('within = "region"', 'within = "county"', "lies within itself"),
    ('within = "region"', "min = 1", "min is for an integer or a number"),
    ('["North", "South"]', '["North", "Total"]', "tables reserve"),
    ('["Small", "Large"]', '["Small"]', "1 breaks need 2"),
    ('"total(acres)"', '"sum(acres)"', "is not a statistic"),
    ('"total(acres)"', '"total(acers)"', 'Did you mean "acres"'),
    ('"total(acres)"', '"total(region)"', "region must be an integer or a number"),
    ('"total(acres)"', '"quantile(acres, 50)"', "between 0 and 1"),
    ('["region", "tenure"]', '["region", "workers"]', '{ from = "workers", breaks'),
    ('["region", "tenure"]', '["county", "region"]', "Swap them"),
    ('["region", "tenure"]', '["estimate"]', 'column = "estimate"'),
    ("[calibration]", '[design]\nstrata = "region"\n[calibration]', "a sample needs weight or population_size"),
    ("[calibration]", '[design]\ntype = "census"\nclusters = "county"\n[calibration]', "clusters is for a sample"),
    ("[calibration]", '[calibration]\nmethod = "logit"', "logit needs an upper bound"),
    ("[calibration]", "[calibration]\nfactor_bounds = [3, 1]", "lower < upper"),
    (
        "[calibration]",
        'a = { type = "number", expression = "b" }\nb = { type = "number", expression = "a" }\n[calibration]',
        "circle",
    ),
    ("[calibration]", '[rules]\nname = "r"\ncheck = "true"\n[calibration]', "[[rules]]"),
]


@pytest.mark.parametrize(("old", "new", "words"), MISTAKES)
def test_a_mistake_is_named_with_its_place(project, old, new, words):
    project.write("survey.toml", FARMS).edit("survey.toml", old, new)
    assert words in project.refusal(2)
    assert not (project.folder / "warehouse").exists()


@pytest.mark.parametrize(
    "check",
    [
        "acres > (SELECT max(acres) FROM units)",
        "EXISTS (FROM read_csv('census.csv'))",
        "acres > 0; DROP TABLE units",
        "acres > 0) FROM units WHERE (true",
        "acres > 0 FROM units",
        "acres > avg(acres)",
        "acres > lag(acres) OVER ()",
        "acres > random()",
        "year(now()) > 0",
        "current_date IS NULL",
        "getvariable('x') IS NULL",
        "COLUMNS(*) IS NULL",
        "units.acres > 0",
        '"#row" > 0',
        "acres + 1",
        "region = North",
    ],
)
def test_sql_is_a_condition_on_one_record_and_nothing_else(project, check):
    project.write("survey.toml", FARMS).extend(f"[[rules]]\nname = \"r\"\ncheck = '''{check}'''\n")
    with pytest.raises(SpecError, match=r'rules\["r"\]'):
        load_spec(project.spec)


@pytest.mark.parametrize(
    "check",
    [
        "nullif(workers, 0) // 2 BETWEEN 1 AND abs(ACRES)",
        "county LIKE '0%' OR region IN ('North')",
        "if(acres > 1, round(acres), 0) = coalesce(try_cast(county AS INT), 2)",
    ],
)
def test_ordinary_sql_is_welcome(project, check):
    project.write("survey.toml", FARMS).extend(f'[[rules]]\nname = "r"\ncheck = "{check}"\n')
    assert load_spec(project.spec).columns.expressions[check].columns


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spec_saved_on_windows_reads_the_same(project, encoding):
    plain = load_spec(project.write("survey.toml", FARMS).spec)
    project.write("survey.toml", FARMS.replace("\n", "\r\n").encode(encoding))
    assert load_spec(project.spec).settings() == plain.settings() == Spec.model_validate(plain.settings()).settings()
