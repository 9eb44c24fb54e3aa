"""Switches that keep our dependencies from reporting to their makers."""

import os

_SWITCHES = {
    "DO_NOT_TRACK": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}


def stay_offline() -> None:
    """Set the switches for this process and its children. Call before importing Prefect."""
    for name, value in _SWITCHES.items():
        os.environ.setdefault(name, value)
