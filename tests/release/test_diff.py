from tests.projects import WEIGHTED, crossfoot

CENSUS = "id,g,h,w 1,A,x,2 2,A,y,3 3,A,x,4 4,A,y,5 5,B,x,2 6,B,y,7 7,B,x,3 8,C,y,4 9,B,y,2"


def changes(project):
    project.publish()
    return crossfoot("diff", *project.releases[-2:]).output


def test_a_new_design_shows_in_the_standard_errors(project):
    project.small(CENSUS, {"h": "category"}, f'{WEIGHTED}strata = ["h"]').publish()
    said = changes(project.edit("survey.toml", 'strata = ["h"]', ""))
    assert "main: 0 of 4 figures changed; 3 unchanged figures got a new standard error or interval" in said  # not C's


def test_hiding_cells_is_a_change(project):
    project.small(CENSUS, {}).publish()
    said = changes(project.extend("[disclosure]\n"))
    assert "The spec changed: disclosure" in said
    assert "main: 2 figures newly hidden" in said


def test_a_table_is_compared_though_its_classifiers_changed_places(project):
    project.small(CENSUS, {"h": "category"}).edit("survey.toml", '["g"]', '["g", "h"]').publish()
    project.correct("1,g,A,B,recount").edit("survey.toml", '["g", "h"]', '["h", "g"]')
    assert "main: 4 of 12 figures changed" in changes(project)


def test_ids_that_differ_are_told_from_ids_that_do_not(project):
    project.small(CENSUS, {}, WEIGHTED).publish()
    assert "added" not in changes(project.edit("census.csv", "A,x,2", "A,x,6"))
    said = changes(project.edit("census.csv", "9,B,y,2", "0,B,y,2"))
    assert "1 record added, 1 removed" in said
    assert "0 of 8 calibrated weights changed" in said


def test_an_overall_figure_is_named_as_a_total(project):
    project.small(CENSUS, {}, WEIGHTED).edit("survey.toml", '["g"]', "[]").publish()
    assert "main: count Total 32 33" in " ".join(changes(project.correct("1,w,2,3,recount")).split())


def test_a_move_from_zero_is_listed(project):
    project.small("id,g,x 1,A,0 2,B,5", {"x": "integer"}, statistics=["total(x)"]).publish()
    assert "main: total(x) A 0 70 from 0" in " ".join(changes(project.correct("1,x,0,70,recount")).split())


def test_statistics_are_compared_in_any_spelling_and_cells_that_come_or_go_are_named(project):
    project.small("id,g,x 1,A,4 2,B,5", {"x": "integer"}, statistics=["total(x)", "median(x)"]).publish()
    project.small("id,g,x 1,A,8 2,C,6", {"x": "integer"}, statistics=['total( "x" )', "quantile(x,.50)"])
    output = " ".join(changes(project).split())
    assert "4 of 4 figures changed" in output
    for row in ("A 4 8 +100.00%", "C 6 new", "B 5 gone"):
        assert f'main: total( "x" ) {row}' in output


LABELLED = {"g": '{ type = "category", levels = { A = "North", B = "South", C = "East" } }', "h": "category"}


def test_cells_are_followed_under_a_new_label_and_in_another_order(project):
    project.small(CENSUS, LABELLED).edit("survey.toml", '["g"]', '["g", "h"]').publish()
    project.edit("survey.toml", '["g", "h"]', '["h", "g"]').extend("[disclosure]\n")
    said = changes(project.edit("survey.toml", "East", "Coast"))
    assert "g: East is now called Coast\n  main: 0 of 12 figures changed\n" in said
    assert f"main: {(project.table('main', 'public')['flag'] == 'suppressed').sum()} figures newly hidden" in said


def test_a_label_that_passes_to_another_code_is_compared_as_a_reader_would(project):
    project.small(CENSUS, LABELLED, WEIGHTED).publish()
    said = changes(project.edit("survey.toml", '"South", C = "East"', '"East", C = "South"'))
    assert "main: 2 of 4 figures changed" in said
    assert ["South", "14", "4"] in [line.split()[2:5] for line in said.splitlines()]
    project.write("census.csv", CENSUS.translate(str.maketrans("BC ", "CB\n"))).correct("1,w,2,3,recount")
    said = changes(project.edit("survey.toml", '"East", C = "South"', '"South", C = "East"'))
    assert "main: 2 of 4 figures changed" in said  # North and the total


def test_other_statistics_intervals_and_printed_figures_are_each_named(project):
    project.small(CENSUS, {"w": "integer"}, WEIGHTED, statistics=["count", "mean(w)"]).publish()
    project.edit("survey.toml", '"mean(w)"]', '"total(w)"]\nround_to = { count = 5 }')
    said = changes(project.extend("[quality]\nconfidence = 0.9\n"))
    assert "main: 0 of 4 figures changed, 4 added, 4 removed; 3 unchanged figures got a new interval\n" in said
    assert "main: 4 figures rounded differently for print" in said
