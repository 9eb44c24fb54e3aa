"""The statistics, on pandas frames and arrays. Nothing here reads a file or needs Prefect or DuckDB.

The names in `__all__` are supported; the modules behind them are not. See docs/python.md.
"""

from importlib import import_module
from typing import Any

# Imported on first use, so that reading a spec does not load pandas and numba.
_MODULES = {
    "analyses.adaptive_cluster": ["adaptive_cluster", "evaluate_adaptive_cluster"],
    "analyses.regression_mean": ["regression_mean"],
    "analyses.panel_regression": ["panel_regression"],
    "editing.frames": ["impute", "localise"],
    "reinterview.agreement": ["reinterview_measures"],
    "weighting.calibration": ["calibrate"],
    "weighting.controls": ["build_controls"],
    "variance.design": ["build_design"],
    "reinterview.measurement": ["measurement_variance"],
    "weighting.nonresponse": ["adjust_for_nonresponse"],
    "rounding.random_weights": [
        "estimate_random_weight_variance",
        "random_weight_bias",
        "random_weight_variance",
        "relative_efficiency",
    ],
    "reinterview.matching": ["match_reinterview"],
    "variance.replicates": ["make_replicates", "supply_replicates"],
    "rounding.integer_weights": ["round_balanced", "round_independently"],
    "variance.survey": ["Survey"],
    "tables.balance": ["table_totals"],
    "weighting.dual_system": ["dual_system"],
    "tables.tabulation": ["tabulate"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
