"""Figures and the HTML report. Each figure takes ``ax=`` and returns it; matplotlib loads on first use."""

from mstpp.plots.checks import forecast_map, intensity_path, residual_map, residual_qq
from mstpp.plots.events import cascade_map, cascade_timeline, declustered, motif_scores
from mstpp.plots.networks import kernel, matrix, network, roc
from mstpp.plots.report import report_html

__all__ = [
    "cascade_map",
    "cascade_timeline",
    "declustered",
    "forecast_map",
    "intensity_path",
    "kernel",
    "matrix",
    "motif_scores",
    "network",
    "report_html",
    "residual_map",
    "residual_qq",
    "roc",
]
