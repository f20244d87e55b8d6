"""The result of a Bayesian fit, and the summaries of the chains that fill it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from mstpp._core.arrays import Array, batches
from mstpp.fitting.bayesian.design import Design
from mstpp.fitting.result import Fit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BayesianFit(Fit):
    """A `Fit` whose `K`, `P`, kernel parameters and background rates are posterior means.

    In `edges`, `probability` is the posterior probability that the edge exists, and `lower` and `upper`
    bound a central 95% credible interval for its weight. `p_value` is no frequentist p-value: it is
    ``1 - probability``. `q_value` is the mean of that over the edges at least as sure, which is the
    expected share of false edges among them. `r_hat` compares the halves of the chains on the weight.

    Attributes
    ----------
    trace : dict
        The (chains, draws) values of the log-likelihood, the number of edges, the branching ratio
        and the kernels' parameters. `history` is empty, since no objective is climbed.
    """

    trace: dict[str, Array]

    @cached_property
    def posterior(self) -> pd.DataFrame:
        """The `mean`, 95% interval, split `r_hat` and `effective_draws` of each quantity in `trace`."""
        rows = [
            (name, draws.mean(), *np.quantile(draws, [0.025, 0.975]), float(split_r_hat(draws)), effective_draws(draws))
            for name, draws in self.trace.items()
        ]
        return pd.DataFrame(rows, columns=["parameter", "mean", "lower", "upper", "r_hat", "effective_draws"])


def _halves(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def split_r_hat(draws: Array) -> Array:
    """Return the square root of pooled over within-half variance, for draws of shape (chains, draws, ...)."""
    halves = _halves(draws)
    within, between = halves.var(axis=1, ddof=1).mean(axis=0), halves.mean(axis=1).var(axis=0, ddof=1)
    return np.sqrt(np.maximum(1 - 1 / halves.shape[1] + between / np.maximum(within, 1e-30), 1))


def effective_draws(draws: Array) -> float:
    """Return the number of independent draws that are worth as much, by Geyer's initial monotone sequence."""
    halves = _halves(draws)
    length = halves.shape[1]
    spectrum = np.abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariance = np.fft.irfft(spectrum)[:, :length].mean(axis=0) / length
    pooled = covariance[0] + halves.mean(axis=1).var(ddof=1)
    if pooled <= 0:
        return float(draws.size)
    correlation = 1 - (covariance[0] - covariance) / pooled
    sums = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    return float(draws.size / max(2 * np.minimum.accumulate(sums).clip(0).sum() - 1, 1))


def summarise_edges(design: Design, draws: sparse.csc_array, probability: Array, chains: int) -> dict[str, Array]:
    """Return the columns of `edges` for every listed entry, from the (chains * draws, weights) sampled weights."""
    mean, lower, upper, r_hat = np.zeros((4, draws.shape[1]))
    for run in batches(np.full(draws.shape[1], draws.shape[0]), 4e6):
        block = draws[:, run].toarray().astype(float)
        mean[run], (lower[run], upper[run]) = block.mean(axis=0), np.quantile(block, [0.025, 0.975], axis=0)
        r_hat[run] = split_r_hat(block.reshape(chains, -1, block.shape[1]))
    probability = np.clip(probability, 0, 1)
    absent = 1 - probability
    ranked = np.sort(absent)
    q_value = (np.cumsum(ranked) / np.arange(1, len(ranked) + 1))[np.searchsorted(ranked, absent, side="right") - 1]
    columns = {"weight": mean, "p_value": absent, "q_value": q_value, "lower": lower, "upper": upper}
    columns |= {"probability": probability, "r_hat": r_hat}
    ends = {"source": design.edges.source, "target": design.edges.target}
    return ends | {name: values[design.variable] for name, values in columns.items()}
