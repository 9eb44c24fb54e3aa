"""The statistics, on pandas frames and arrays. Nothing here reads a file or needs Prefect or DuckDB.

The names in `__all__` are supported; the modules behind them are not. See docs/python.md.
"""

from importlib import import_module
from typing import Any

# Imported on first use, so that reading a spec does not load pandas and numba.
_MODULES = {
    "adaptive": ["adaptive_cluster", "evaluate_adaptive_cluster"],
    "auxiliary": ["regression_mean"],
    "panel": ["panel_regression"],
    "agreement": ["reinterview_measures"],
    "calibration": ["calibrate"],
    "controls": ["build_controls"],
    "design": ["build_design"],
    "measurement": ["measurement_variance"],
    "nonresponse": ["adjust_for_nonresponse"],
    "random_weights": [
        "estimate_random_weight_variance",
        "random_weight_bias",
        "random_weight_variance",
        "relative_efficiency",
    ],
    "reinterview": ["match_reinterview"],
    "replicates": ["make_replicates", "supply_replicates"],
    "rounding": ["round_balanced", "round_independently"],
    "survey": ["Survey"],
    "tables": ["tabulate"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
