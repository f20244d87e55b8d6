"""The result of a Cox-Hawkes fit."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import logsumexp

from mstpp._core.arrays import Array
from mstpp.cox.background import CoxBackground
from mstpp.cox.grid import Grid
from mstpp.cox.likelihood import node_levels, smooth_parts, with_parameters
from mstpp.cox.places import RepeatPlaces
from mstpp.cox.scoring import held_out_log_likelihoods
from mstpp.errors import import_extra
from mstpp.events import Events
from mstpp.fitting.result import Fit
from mstpp.kernels.joint import Product
from mstpp.pairs.support import Support
from mstpp.process.conditional import Process
from mstpp.process.dispersal import Dispersal
from mstpp.process.triggering import Triggering
from mstpp.simulation.hawkes import simulate_process
from mstpp.simulation.result import Simulation, most_events

_FIELDS = ("time_field", "space_field")
_MOST_NODES_LISTED = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxFit(Fit):
    """A `Fit` with a posterior. `K` and `background` are posterior means, and the kernels have the posterior medians.

    `log_likelihood` is the mean over the draws, and `history` the evidence lower bound at each step
    of SVI. In `edges`, `lower` and `upper` bound a 95% credible interval.

    Attributes
    ----------
    method : {"svi", "nuts"}
    draws : dict of (chains, draws, ...) arrays
        In the events' units: `K`; the kernels' parameters, such as `time_rate` and `space_sigma`;
        `triggered_share`, the share of the integrated intensity that is due to triggering; each
        node's `intercept` and mean background `rate`; the covariates' `weights`, and
        `uncovered`, the log of the relative rate where they are missing; `mixture`, the
        background's shares of the smooth part and of each map of repeat places; `time_field` and
        `space_field`, with the `_length` and `_variance` of a Gaussian process; and `log_likelihood`.
        With several nodes, also each one's own `node_mixture` and `node_trend`, and the `trend_spread` and `K_level`
        of their priors.
    parameter_count : int
        How many numbers were sampled, the fields' included.
    r_hat, effective_size : dict of arrays
        The split R-hat and effective sample size of each entry of `draws`. Empty for SVI.
    diverged : (chains, draws) bool array, or None for SVI
    """

    background: CoxBackground
    method: str
    draws: dict[str, Array]
    parameter_count: int
    r_hat: dict[str, Array] = field(default_factory=dict)
    effective_size: dict[str, Array] = field(default_factory=dict)
    diverged: Array | None = None

    def _dispersal(self) -> Dispersal:
        # The likelihood counts only the children that fall in the region, so the others are never born.
        return replace(super()._dispersal(), region=self.background.grid.region)

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The names of the `weights`."""
        covariates = self.background.grid.covariates
        return () if covariates is None else covariates.names

    @property
    def triggered_share(self) -> float:
        """The posterior mean share of the intensity, integrated over window and region, that is due to triggering."""
        return float(np.mean(self.draws.get("triggered_share", 0.0)))

    @property
    def mean_lag(self) -> float:
        """The mean time from parent to child, within `max_lag`, or NaN for a model without triggering."""
        return super().mean_lag if "K" in self.draws else np.nan

    @property
    def mean_distance(self) -> float | None:
        """The mean distance from parent to child, within `max_distance`, or None for a model without triggering."""
        return super().mean_distance if "K" in self.draws else None

    @property
    def expected_aic(self) -> float:
        """The posterior mean of ``2 * parameter_count - 2 * log-likelihood`` (Manring et al. 2025, Equation 10)."""
        return 2 * self.parameter_count - 2 * self.log_likelihood

    def log_expected_likelihood(self, test: Events, *, season: bool | None = None) -> float:
        """Return the log of the posterior mean likelihood of held-out events (Manring et al. 2025, Equation 12).

        It is the whole likelihood over the window of `test`, for intensities per unit of time and
        area of the events. Events outside the fit's region or nodes are left out with a warning.

        Parameters
        ----------
        season : bool, optional
            True: the events repeat the fitted window, so they reuse its temporal field and start
            with no history. Later times are first moved back to its start. False: they follow it,
            the fitted events can trigger them, and the temporal field returns to its mean. By
            default, events that lie mostly within the fitted window are a season.
        """
        logs = held_out_log_likelihoods(self.events, self.background, self._dispersal(), self.draws, test, season)
        return float(logsumexp(logs) - np.log(len(logs)))

    def scalars(self) -> dict[str, Array]:
        """Return the (chains, draws) values of each row of `posterior`."""
        return {label: np.moveaxis(self.draws[name], (0, 1), (-2, -1))[index] for label, name, index in self._rows}

    @cached_property
    def posterior(self) -> pd.DataFrame:
        """Each parameter's `mean`, `sd` and 90% interval (`lower`, `upper`); for NUTS, `r_hat` and `effective_size`.

        The fields are left out, and so is K for more than 10 nodes: see `edges`.
        """
        values = np.array([draws.ravel() for draws in self.scalars().values()])
        lower, upper = np.quantile(values, [0.05, 0.95], axis=1)
        table = {"mean": values.mean(axis=1), "sd": values.std(axis=1), "lower": lower, "upper": upper}
        for column, found in (("r_hat", self.r_hat), ("effective_size", self.effective_size)):
            if found:
                table[column] = [np.asarray(found[name])[index] for _, name, index in self._rows]
        return pd.DataFrame(table, pd.Index(list(self.scalars()), name="parameter"))

    @cached_property
    def _axes(self) -> dict[str, dict[str, list[Any]]]:
        """The name and labels of each axis of the draws that are arrays."""
        places, nodes = self.background.places, [str(label) for label in self.nodes]
        maps = [] if places is None else [f"{spacing:.3g}" for spacing in places.spacings]
        parts = ["smooth", *(f"places {width}" for width in maps), *(f"own places {width}" for width in maps)]
        return {
            "K": {"source": nodes, "target": nodes},
            "rate": {"node": nodes},
            "intercept": {"node": nodes},
            "weights": {"covariate": list(self.covariate_names)},
            "mixture": {"part": parts[: len(self.background.mixture)]},
            "node_mixture": {"node": nodes, "part": parts},
            "K_level": {"kind": ["between nodes", "within a node"]},
        }

    @cached_property
    def _rows(self) -> list[tuple[str, str, tuple[int, ...]]]:
        skipped = {
            *_FIELDS,
            "log_likelihood",
            "node_mixture",
            "node_trend",
            "mixture" * (self.background.places is None),
        }
        skipped |= {"K"} if len(self.nodes) > _MOST_NODES_LISTED else set()
        first = [
            "K",
            "triggered_share",
            *(
                f"{axis}_{name}"
                for axis, kernel in zip(("time", "space"), self.kernels(), strict=True)
                for name in getattr(kernel, "free", ())
            ),
        ]
        rows = []
        for name in dict.fromkeys([*first, "intercept", "rate", "weights", "uncovered", "mixture", *self.draws]):
            if name in self.draws and name not in skipped:
                shape = self.draws[name].shape[2:]
                labels = list(self._axes.get(name, {}).values()) or [list(map(str, range(size))) for size in shape]
                for index in np.ndindex(shape):
                    entry = ", ".join(labels[axis][k] for axis, k in enumerate(index))
                    alone = np.prod(shape) == 1 and name != "weights"
                    rows.append((name if alone else f"{name}[{entry}]", name, index))
        return rows

    @cached_property
    def edge_arrays(self) -> dict[str, Array]:
        """The columns of `edges`, with `source` and `target` as positions in `nodes`."""
        if self.stored_edges is not None:
            return self.stored_edges
        columns = dict(self._assessment.edges)
        if "K" in self.draws:
            weights = self.draws["K"][:, :, columns["source"], columns["target"]]
            columns["lower"], columns["upper"] = np.quantile(weights, [0.025, 0.975], axis=(0, 1))
        return columns

    def simulate(self, *, horizon: float | None = None, seed: int = 0) -> Simulation:
        """Simulate events in the region from one posterior draw, which `seed` picks.

        By default this is a new record of the fitted window. With a `horizon` it continues from the
        observed events for that long. `mstpp.simulation.simulate_fit` uses the posterior mean instead.
        """
        rng = np.random.default_rng(seed)
        chain, draw = (rng.integers(size) for size in self.draws["rate"].shape[:2])
        one = {name: values[chain, draw][None, None] for name, values in self.draws.items()}
        grid, places, support = self.background.grid, self.background.places, self._dispersal().support
        process = point_estimate(self.events, grid, places, self.kernels(), support, one)
        return simulate_process(process, horizon, None, True, most_events(), rng)

    def to_arviz(self) -> Any:
        """Return the draws as ArviZ data, with nodes and covariates as coordinates."""
        arviz = import_extra("arviz", "cox")
        draws = {name: values for name, values in self.draws.items() if values.size and np.ptp(values) > 0}
        axes = {name: labels for name, labels in self._axes.items() if name in draws}
        stats = {"events_log_likelihood": draws.pop("log_likelihood", self.draws["log_likelihood"])}
        groups = {
            "posterior": draws,
            "sample_stats": stats | ({} if self.diverged is None else {"diverging": self.diverged}),
        }
        coords = {axis: labels for named in axes.values() for axis, labels in named.items()}
        dims = {name: list(named) for name, named in axes.items()}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, coords=coords, dims=dims)
        return arviz.from_dict(groups, coords=coords, dims=dims)


def point_estimate(
    events: Events, grid: Grid, places: RepeatPlaces | None, kernels: Any, support: Support, draws: dict[str, Array]
) -> Process:
    """Return the process that stands for some draws."""
    count, nodes = draws["rate"][..., 0].size, draws["rate"].shape[-1]
    flat = {name: values.reshape(count, *values.shape[2:]) for name, values in draws.items()}
    levels, density = np.zeros((nodes, grid.time_cells)), np.zeros(len(grid.piece_area))
    for k in range(count):
        values = {
            name: flat[name][k] for name in (*_FIELDS, "weights", "uncovered", "rate", "node_trend") if name in flat
        }
        level, effect, log_total = smooth_parts(values, grid, np)
        levels += node_levels(values, level, np) / count
        density += np.exp(values["space_field"][grid.piece_cell] + effect[grid.piece_zone] - log_total) / count
    memory = float(np.median(flat.get("time_field_length", grid.duration / 5)))
    rates, mixture = flat["rate"].mean(axis=0), flat["mixture"].mean(axis=0)
    background = CoxBackground(grid, rates, np.average(levels, axis=0, weights=rates), memory, density, mixture, places)
    if "node_mixture" in flat:
        background = replace(background, node_mixture=flat["node_mixture"].mean(axis=0))
    if "node_trend" in flat:
        background = replace(background, node_levels=levels)
    if "K" in draws:
        # A histogram's mass takes the mean, since medians would not sum to 1.
        typical = {
            name: float(np.median(values)) if values.ndim == 1 else values.mean(axis=0) for name, values in flat.items()
        }
        K = sparse.csr_array(typical["K"])
        kernel = Product(with_parameters(kernels[0], "time", typical), with_parameters(kernels[1], "space", typical))
    else:
        K = sparse.csr_array((nodes, nodes))
        kernel = Product(_placeholder(kernels[0], support.max_lag), _placeholder(kernels[1], support.max_distance))
    return Process(events, background, Triggering(K, Dispersal((kernel,), support, grid.region)))


def _placeholder(kernel: Any, limit: Any) -> Any:
    """Give values to a kernel that a model without triggering never uses, since a `Fit` always has kernels."""
    return kernel.laid_out(limit, limit).started(float(limit) / 10)
