import pandas as pd

from tests.projects import crossfoot


def test_the_controls_template_can_be_filled_in_and_run(farms):
    template = crossfoot("controls", farms.spec, "--by", "region,size", "--by", "tenure").stdout
    filled = pd.read_csv(farms.write("controls.csv", template).folder / "controls.csv", dtype=str)
    assert filled.columns.tolist() == ["region", "size", "tenure", "total", "current"]
    assert filled["current"].astype(float).sum() == 800
    farms.write("controls.csv", filled.assign(total=filled["current"].astype(float) * 2)).publish()
    assert set(farms.read("internal/weights.parquet")["integer_weight"]) == {2}
