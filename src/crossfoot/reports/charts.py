"""Charts, drawn by Vega-Lite when the page is made. The page holds only the SVG, and runs no script."""

from collections.abc import Mapping, Sequence
from typing import Any

from markupsafe import Markup

from crossfoot import sidecar
from crossfoot.errors import printable

_COLOURS = ["#12436D", "#28A197", "#F46A25", "#801650", "#A285D1"]
_LOOK = {
    "font": "Liberation Sans, Arial, Helvetica, sans-serif",
    "view": {"stroke": None},
    "axis": {
        "labelFontSize": 12,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
        "gridColor": "#E5E9EC",
        "domainColor": "#B1B4B6",
        "tickColor": "#B1B4B6",
        "labelLimit": 330,
    },
    "axisY": {"ticks": False, "labelPadding": 8},
    "legend": {"orient": "top", "title": None, "labelFontSize": 12},
    "header": {"labelFontSize": 12, "labelFontWeight": "bold", "title": None},
    "range": {"category": _COLOURS},
    "mark": {"color": _COLOURS[0]},
}


def _drawn(rows: Sequence[Mapping[str, Any]], **chart: Any) -> Markup:
    specification = {"data": {"values": list(rows)}, "config": _LOOK, **chart}
    return Markup(sidecar.call(_as_svg, _printable(specification)))


def _as_svg(specification: dict[str, Any]) -> str:
    import vl_convert

    return vl_convert.vegalite_to_svg(specification, allowed_base_urls=[])


def _warm_up() -> None:
    _as_svg({"data": {"values": [{"x": 1}]}, "mark": "bar", "encoding": {"x": {"field": "x"}}, "config": _LOOK})


def get_ready() -> None:
    """The first chart takes most of a second."""
    sidecar.prepare(_warm_up)


def _printable(part: Any) -> Any:
    """A control character in a label would abort the whole process."""
    if isinstance(part, Mapping):
        return {key: _printable(value) for key, value in part.items()}
    if isinstance(part, list):
        return list(map(_printable, part))
    return printable(part) if isinstance(part, str) else part


def interval_chart(rows: Sequence[Mapping[str, Any]], title: str, *, is_percent: bool) -> Markup:
    """A point and an interval for each row: label, estimate, low and high."""
    axis = {"format": ".0%" if is_percent else ",~r", "tickCount": 5}
    scale = {"type": "quantitative", "title": title, "axis": axis, "scale": {"zero": False}}
    return _drawn(
        rows,
        width=520,
        height={"step": 22},
        encoding={"y": {"field": "label", "type": "nominal", "sort": None, "title": None, "axis": {"grid": True}}},
        layer=[
            {
                "mark": {"type": "rule", "strokeWidth": 3, "color": _COLOURS[1]},
                "encoding": {"x": {"field": "low", **scale}, "x2": {"field": "high"}},
            },
            {"mark": {"type": "circle", "size": 45, "opacity": 1}, "encoding": {"x": {"field": "estimate", **scale}}},
        ],
    )


def histograms(rows: Sequence[Mapping[str, Any]]) -> Markup:
    """Side by side on one scale, from rows of weight (which set), low, high and records."""
    bars = {
        "x": {"field": "low", "type": "quantitative", "title": "Weight", "bin": "binned", "axis": {"tickCount": 5}},
        "x2": {"field": "high"},
        "y": {"field": "records", "type": "quantitative", "title": "Records", "axis": {"tickCount": 4}},
    }
    facet = {"column": {"field": "weight", "type": "nominal", "sort": None}}
    return _drawn(
        rows,
        facet=facet,
        spec={"width": 220, "height": 150, "mark": "bar", "encoding": bars},
        resolve={"scale": {"y": "independent"}},
    )


def split_chart(rows: Sequence[Mapping[str, Any]], parts: Sequence[str]) -> Markup:
    """A bar for each figure, divided among the parts: rows of figure, part, order and share."""
    encoding = {
        "y": {"field": "figure", "type": "nominal", "sort": None, "title": None},
        "x": {
            "field": "share",
            "type": "quantitative",
            "title": "Share of the variance",
            "axis": {"format": ".0%", "tickCount": 5},
            "scale": {"domain": [0, 1]},
        },
        "color": {"field": "part", "type": "nominal", "scale": {"domain": list(parts)}},
        "order": {"field": "order"},
    }
    return _drawn(rows, width=460, height={"step": 22}, mark="bar", encoding=encoding)


def shares_chart(rows: Sequence[Mapping[str, Any]], title: str, sets: Sequence[str]) -> Markup:
    """Bars side by side in each class of one variable: rows of class, set and share."""
    encoding = {
        "y": {"field": "class", "type": "nominal", "sort": None, "title": None, "axis": {"labelLimit": 170}},
        "yOffset": {"field": "set", "sort": list(sets)},
        "x": {"field": "share", "type": "quantitative", "title": None, "axis": {"format": ".0%", "tickCount": 4}},
        "color": {"field": "set", "type": "nominal", "scale": {"domain": list(sets)}},
    }
    heading = {"text": title, "anchor": "start", "fontSize": 13}
    return _drawn(rows, title=heading, width=190, height={"step": 7}, mark="bar", encoding=encoding)
