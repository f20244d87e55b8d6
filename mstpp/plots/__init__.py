"""Figures. Each takes ``ax=`` and returns it; matplotlib loads on first use."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

from mstpp.plots.checks import forecast_map, intensity_path, residual_map, residual_qq
from mstpp.plots.events import cascade_map, cascade_timeline, declustered, motif_scores
from mstpp.plots.knox import near_repeat
from mstpp.plots.networks import kernel, matrix, network, roc
from mstpp.plots.scales import scales

if TYPE_CHECKING:
    report_html: Callable[..., str]

__all__ = [
    "cascade_map",
    "cascade_timeline",
    "declustered",
    "forecast_map",
    "intensity_path",
    "kernel",
    "matrix",
    "motif_scores",
    "near_repeat",
    "network",
    "report_html",
    "residual_map",
    "residual_qq",
    "roc",
    "scales",
]


def __getattr__(name: str) -> Callable[..., str]:
    # The report is built a layer above the figures, and this is its public name.
    if name == "report_html":
        return import_module("mstpp.output.report.html").report_html
    raise AttributeError(f"module 'mstpp.plots' has no attribute {name!r}")
