"""Charts, as SVG that runs no script.

A place across a chart is a percentage of its width, so a narrow screen squeezes the marks and leaves the text its size.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from markupsafe import Markup

from crossfoot.reports.pages import rendered

_COLOURS = ["#12436D", "#28A197", "#F46A25", "#801650", "#A285D1"]
_LETTER, _LINE, _ROW = 7, 15, 22  # pixels
_BESIDE, _ABOVE = 18, 56  # letters of a label that fit beside its row, and above it
_UNITS = {10**12: "trillions", 10**9: "billions", 10**6: "millions"}


class _Mark(NamedTuple):
    """A bar, or a dot if it has no height. `words` say what it shows."""

    left: float
    right: float
    top: float
    height: float
    colour: str
    words: str = ""


@dataclass(frozen=True)
class _Axis:
    """From one round number to another. A `unit` keeps the labels of large numbers short."""

    low: float
    high: float
    ticks: dict[float, str]
    unit: str

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)


def _axis(low: float, high: float, *, is_percent: bool = False, steps: int = 4) -> _Axis:
    if not high - low > 1e-12 * max(abs(low), abs(high)):
        low, high = low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
    power = math.floor(math.log10((high - low) / steps))
    for digit in (1, 2, 5, 10, 20):
        step = digit * 10.0**power
        first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
        if last - first <= steps + 1:
            break
    size = 0.01 if is_percent else next((size for size in _UNITS if max(-low, high) >= 10 * size), 1)
    decimals = max(-math.floor(math.log10(step / size) + 1e-9), 0)
    ticks = {n * step: f"{n * step / size:z,.{decimals}f}{'%' * is_percent}" for n in range(first, last + 1)}
    every = 2 if max(map(len, ticks.values())) > 6 and len(ticks) > 3 else 1  # or they would touch on a phone
    return _Axis(first * step, last * step, dict(list(ticks.items())[::every]), _UNITS.get(int(size), ""))


def _drawn(
    axis: _Axis,
    title: str,
    labels: Sequence[tuple[float, str]],
    marks: Sequence[_Mark],
    height: float,
    *,
    is_beside: bool = True,
    heading: str = "",
    legend: Sequence[str] = (),
    is_ruled: bool = False,
) -> Markup:
    return Markup(
        rendered(
            "chart.html",
            axis=axis,
            title=title + f" ({axis.unit})" * bool(axis.unit),
            labels=[(top, text if len(text) <= _ABOVE else f"{text[: _ABOVE - 1]}…") for top, text in labels],
            gutter=12 + (_LETTER * max((len(text) for _, text in labels), default=0) if is_beside else 0),
            marks=marks,
            height=height,
            is_beside=is_beside,
            is_ruled=is_ruled,
            heading=heading,
            legend=list(zip(legend, _COLOURS, strict=False)),
        )
    )


def _rows(names: Sequence[str], step: float = _ROW) -> tuple[dict[str, float], float, bool]:
    """The middle of each name's row, the height of them all, and whether the names fit beside their rows."""
    is_beside = max(map(len, names), default=0) <= _BESIDE
    whole = step + _LINE * (not is_beside)
    middles = {name: whole * number - step / 2 for number, name in enumerate(dict.fromkeys(names), 1)}
    return middles, whole * len(middles), is_beside


def _labels(middles: Mapping[str, float], step: float, is_beside: bool) -> list[tuple[float, str]]:
    return [(middle - (step / 2 + 4) * (not is_beside), name) for name, middle in middles.items()]


def interval_chart(rows: Sequence[Mapping[str, Any]], title: str, *, is_percent: bool) -> Markup:
    """A point and an interval for each row: label, estimate, low and high."""
    ends = [row[key] for row in rows for key in ("estimate", "low", "high") if math.isfinite(row[key])]
    axis, (middles, height, is_beside) = (
        _axis(min(ends), max(ends), is_percent=is_percent),
        _rows([row["label"] for row in rows]),
    )
    marks = []
    for row in rows:
        middle = middles[row["label"]]
        marks.append(_Mark(row["low"], row["high"], middle - 1.5, 3, _COLOURS[1]))
        marks.append(_Mark(row["estimate"], row["estimate"], middle, 0, _COLOURS[0]))
    marks = [mark for mark in marks if math.isfinite(mark.left + mark.right)]
    return _drawn(axis, title, _labels(middles, _ROW, is_beside), marks, height, is_beside=is_beside, is_ruled=True)


def histograms(rows: Sequence[Mapping[str, Any]]) -> list[Markup]:
    """One for each set of weights, on one scale, from rows of weight (which set), low, high and records."""
    across, height, charts = _axis(rows[0]["low"], rows[-1]["high"]), 150, []
    for name in dict.fromkeys(row["weight"] for row in rows):
        own = [row for row in rows if row["weight"] == name and row["records"]]
        up = _axis(0, max(4, *(row["records"] for row in own)))
        labels = [(height * (1 - up.share(tick)), text) for tick, text in up.ticks.items()]
        bars = [(row, height * up.share(row["records"])) for row in own]
        marks = [
            _Mark(row["low"], row["high"], height - tall, tall, _COLOURS[0], f"{row['records']:,}")
            for row, tall in bars
        ]
        heading = f"{name}: {f'{up.unit} of ' * bool(up.unit)}records"
        charts.append(_drawn(across, "Weight", labels, marks, height, heading=heading, is_ruled=True))
    return charts


def split_chart(rows: Sequence[Mapping[str, Any]], parts: Sequence[str]) -> Markup:
    """A bar for each figure, divided among the parts: rows of figure, part and share, in the parts' order."""
    middles, height, is_beside = _rows([row["figure"] for row in rows])
    filled, marks = dict.fromkeys(middles, 0.0), []
    for row in (row for row in rows if row["share"] > 0):
        left, words = filled[row["figure"]], f"{row['part']}: {row['share']:.1%}"
        filled[row["figure"]] = right = min(left + row["share"], 1)
        marks.append(_Mark(left, right, middles[row["figure"]] - 8, 16, _COLOURS[parts.index(row["part"])], words))
    axis, labels = _axis(0, 1, is_percent=True), _labels(middles, _ROW, is_beside)
    return _drawn(axis, "Share of the variance", labels, marks, height, is_beside=is_beside, legend=parts)


def shares_chart(rows: Sequence[Mapping[str, Any]], title: str, sets: Sequence[str]) -> Markup:
    """Bars side by side in each class of one variable: rows of class, set and share."""
    thickness = 6
    step = thickness * (len(sets) + 1)
    (middles, height, is_beside), marks = _rows([row["class"] for row in rows], step), []
    for row in rows:
        place = sets.index(row["set"])
        top = middles[row["class"]] + thickness * (place - len(sets) / 2)
        marks.append(_Mark(0, row["share"], top, thickness, _COLOURS[place], f"{row['set']}: {row['share']:.1%}"))
    axis = _axis(0, max(0.01, *(row["share"] for row in rows)), is_percent=True, steps=3)
    labels = _labels(middles, step, is_beside)
    return _drawn(axis, "", labels, marks, height, is_beside=is_beside, heading=title, legend=sets)
