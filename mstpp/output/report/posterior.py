"""What a Bayesian fit adds to the report: its parameters, and for a Cox model what shapes the background."""

from typing import Any

import numpy as np
import pandas as pd

from mstpp.checks.grid import Grid
from mstpp.fitting.result import Fit
from mstpp.output.report.data import frame, rounded
from mstpp.output.report.words import number, quoted
from mstpp.plots.shared import label_text

_MOST_ROWS, _MOST_COVARIATES, _MOST_NAMED, _CELLS = 60, 40, 3, 2500
_MEANINGS = {
    "K": "events that one event triggers",
    "K_level": "typical weight, as a multiple of the usual",
    "triggered_share": "share of the intensity due to triggering",
    "time_rate": "how fast triggering fades, per unit of time",
    "space_sigma": "spread of triggered events on each axis",
    "intercept": "log of the baseline intensity",
    "rate": "background events per unit of time",
    "weights": "log rate ratio per standard deviation",
    "uncovered": "log rate ratio where covariates are missing",
    "mixture": "share of the background",
    "space_field_length": "size of the hot spots",
    "space_field_variance": "strength of the hot spots",
    "trend_spread": "how far the nodes' trends differ",
    "time_field_length": "length of the seasons",
    "time_field_variance": "strength of the seasons",
}


def parameters(fit: Fit) -> dict[str, Any] | None:
    """Return the table of the posterior, if the fit has one."""
    table = getattr(fit, "posterior", None)
    if not isinstance(table, pd.DataFrame):
        return None
    table = table if isinstance(table.index, pd.RangeIndex) else table.reset_index()
    low, high = ("5%", "95%") if _is_cox(fit) else ("2.5%", "97.5%")
    titles = {"lower": low, "upper": high, "r_hat": "R-hat", "sd": "SD"}
    return {
        "columns": [titles.get(name) or name.replace("_", " ").capitalize() for name in table.columns],
        "rows": [
            (name, _MEANINGS.get(name.split("[")[0], ""), values)
            for name, *values in table.head(_MOST_ROWS).itertuples(index=False)
        ],
        "total": len(table),
        "approximate": getattr(fit, "method", None) == "svi",
    }


def _is_cox(fit: Fit) -> bool:
    # Asking for the class would import the Cox model for every report.
    return hasattr(fit, "covariate_names")


def background(fit: Any) -> dict[str, Any] | None:
    """Return a Cox fit's smooth background over the map and over time, as multiples of its mean, and its covariates."""
    if not _is_cox(fit):
        return None
    fitted = fit.background
    region, grid = fitted.grid.region, Grid.over(fitted.grid.region, None, _CELLS)
    cells = np.flatnonzero(region.contains(*grid.centres.T))
    ratios = fitted.grid.look_up(fitted.density, grid.centres[cells]) * region.area
    found = {
        "map": frame(grid, fit.events) | {"cells": cells.tolist(), "ratios": rounded(ratios, 2)},
        "levels": rounded(fitted.levels, 3),
        "covariates": _covariates(fit)[:_MOST_COVARIATES],
    }
    varies = {"map": len(cells) and np.ptp(ratios) > 1e-6, "levels": np.ptp(fitted.levels) > 1e-6}
    return {name: value for name, value in found.items() if varies.get(name, value)}


def _covariates(fit: Any) -> list[dict[str, Any]]:
    """Return the factor by which one standard deviation of each covariate multiplies the rate, largest first."""
    if not fit.covariate_names:
        return []
    factors = np.exp(np.quantile(fit.draws["weights"], [0.05, 0.5, 0.95], axis=(0, 1)))
    rows = [
        {"name": label_text(name), **dict(zip(("lower", "factor", "upper"), rounded(values, 3), strict=True))}
        for name, values in zip(fit.covariate_names, np.clip(factors.T, 1e-6, 1e6), strict=True)
    ]
    return sorted(rows, key=lambda row: -row["factor"])


def findings(fit: Any) -> list[str]:
    """Return a paragraph on what explains a Cox fit's background, if anything does."""
    if not _is_cox(fit):
        return []
    said, covariates = [], _covariates(fit)
    if (repeats := 1 - float(fit.background.mixture[0])) >= 0.005:
        said.append(f"About {repeats:.0%} of the background gathers at or near places where other events happen.")
    clear = [row for row in covariates if row["lower"] > 1 or row["upper"] < 1]
    if clear:
        clear.sort(key=lambda row: -abs(np.log(row["factor"])))
        named = ", ".join(f"{quoted(row['name'])} (\u00d7{number(row['factor'])})" for row in clear[:_MOST_NAMED])
        more = f" and {len(clear) - _MOST_NAMED} more" * (len(clear) > _MOST_NAMED)
        said.append(f"The smooth background's rate changes clearly with each standard deviation of {named}{more}.")
    elif covariates:
        said.append("No covariate clearly raises or lowers the background.")
    return [" ".join(said)] if said else []
