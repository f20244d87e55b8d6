"""Check a fit, compare models on held-out events, and forecast."""

from mstpp.checks.backtesting import backtest
from mstpp.checks.forecasting import Forecast, forecast
from mstpp.checks.rates import intensity
from mstpp.checks.rescaling import TimeResiduals, time_residuals
from mstpp.checks.scores import HeldOut, compare, held_out, split
from mstpp.checks.shuffled_control import control
from mstpp.checks.thinning import SpaceResiduals, space_residuals

__all__ = [
    "Forecast",
    "HeldOut",
    "SpaceResiduals",
    "TimeResiduals",
    "backtest",
    "compare",
    "control",
    "forecast",
    "held_out",
    "intensity",
    "space_residuals",
    "split",
    "time_residuals",
]
