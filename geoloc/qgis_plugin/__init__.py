"""geoloc's Processing plugin. It runs in QGIS's own Python, from 3.9, and never imports geoloc.

Each algorithm copies its layers, describes a study, and has a child process run it.
"""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """QGIS's entry point."""
    from .provider import Plugin

    return Plugin()
