"""Each mark stands where the axis says that its value is."""

import re

import numpy as np
import pytest

from crossfoot.reports.charts import histograms, interval_chart, split_chart

UNITS = {"": 1, "millions": 1e6, "billions": 1e9, "trillions": 1e12}


def reading(chart):
    """What a reader makes of a place across the chart, from the labels of its ticks."""
    ticks = re.findall(r'<text x="([-\d.]+)%" y="[\d.]+" text-anchor="middle">([-\d.,]+)(%?)<', chart)
    unit = UNITS["".join(re.findall(r"\((\w+ions)\)", chart)[:1])]
    places, values = zip(
        *((float(x), float(text.replace(",", "")) * (0.01 if sign else unit)) for x, text, sign in ticks), strict=True
    )
    assert 2 <= len(set(values)) == len(values) <= 6
    assert np.allclose(np.diff(values), values[1] - values[0], rtol=1e-3)
    return lambda place: values[0] + (float(place) - places[0]) / (places[-1] - places[0]) * (values[-1] - values[0])


@pytest.mark.parametrize("seed", range(40))
def test_points_and_intervals_are_read_back_from_the_axis(seed):
    generator = np.random.default_rng(seed)
    spread = 10.0 ** generator.uniform(-4, 13)
    values = np.sort(spread * (generator.normal(0, 30) + generator.normal(size=(4, 3))))
    rows = [{"label": str(n), "low": low, "estimate": one, "high": high} for n, (low, one, high) in enumerate(values)]
    chart = interval_chart(rows, "Acres", is_percent=spread < 0.1)
    read, dots = reading(chart), re.findall(r'cx="([-\d.]+)%', chart)
    ends = [(float(x), float(x) + float(width)) for x, width in re.findall(r'<rect x="(.*?)%" width="(.*?)%', chart)]
    found = [[read(low), read(dot), read(high)] for (low, high), dot in zip(ends, dots, strict=True)]
    assert np.allclose(found, values, rtol=0, atol=0.003 * np.ptp(values))
    assert 0 <= np.min(ends) < np.max(ends) <= 100.01


def test_a_chart_of_equal_or_unknown_figures_is_drawn():
    rows = [
        {"label": name, "low": 5.0, "estimate": 5.0, "high": high} for name, high in {"a": 5.0, "b": np.nan}.items()
    ]
    chart = interval_chart(rows, "Acres", is_percent=False)
    assert [reading(chart)(x) for x in re.findall(r'cx="([-\d.]+)%', chart)] == pytest.approx([5, 5])
    assert "nan" not in chart


def test_parts_are_stacked_and_bars_are_as_tall_as_their_records():
    shares = [{"figure": "f", "part": part, "share": share} for part, share in {"A": 0.25, "B": 0, "C": 0.75}.items()]
    assert re.findall(r'<rect x="(.*?)" width="(.*?)"', split_chart(shares, "ABC")) == [
        ("0.00%", "25.00%"),
        ("25.00%", "75.00%"),
    ]
    (chart,) = histograms([{"weight": "Base", "low": n, "high": n + 1, "records": 50 * n} for n in (1, 2)])
    assert re.findall(r'<rect .*? height="(.*?)"', chart) == ["75.0", "150.0"]
