"""Test the motifs of an event network against three nulls."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array, Seed
from mstpp.analysis.event_network import check_threshold, links
from mstpp.analysis.refitting import draw_refits, refit, simulated, slim
from mstpp.errors import InputError, check_count
from mstpp.fitting.attributed import completion
from mstpp.graph.motifs import MOTIFS, against_null, count_motifs, motif_test

if TYPE_CHECKING:
    from mstpp.fitting import Fit

MOTIF_THRESHOLDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5)
_FEWEST_TO_ADJUST = 15


def motifs(
    fit: "Fit",
    *,
    threshold: float | Sequence[float] = 0.1,
    null: Literal["model", "ordered", "degree"] = "model",
    samples: int | None = None,
    seed: Seed = 0,
    client: Any = None,
    progress: Callable[[str, int, int | None], None] | None = None,
) -> pd.DataFrame:
    """Count the three-node motifs of the event network, and say how far each count is from a null's.

    Parameters
    ----------
    fit : Fit
        Of an attributed fit, the `seed` picks one draw.
    threshold : float or sequence of float
        The least probability of an edge. `MOTIF_THRESHOLDS` sweeps from 0.001 to 0.5.
    null : str
        "model" simulates from the fit, refits, and counts again: it asks whether the data hold more than
        the model explains. "degree" (Yuan et al. 2019, section 4.4.2) and "ordered" rewire the network,
        and find feed-forward loops in any Hawkes fit, since close events are all each other's candidates.
    samples : int, optional
        By default 39 for "model", where each costs a fit, and otherwise 99. They are drawn on all cores,
        or on the workers of a Dask `client`.
    progress : callable, optional
        Called with the stage's name, the samples done and their total.

    Returns
    -------
    DataFrame
        `motif`, `count`, `null_mean`, `null_sd`, `z`, `p_value` for a count this high, `p_fewer` for one
        this low, `threshold`, `null`, `samples` and `note`. If every sample has the same count, `note`
        says so, and z is 0 or infinite.
    """
    levels = np.atleast_1d(np.asarray(threshold, float)).ravel().tolist()
    if not levels:
        raise InputError("No threshold was given. A usual value is 0.1.")
    for level in levels:
        check_threshold(level)
    if null not in ("model", "ordered", "degree"):
        raise InputError(f"null must be model, ordered or degree, but it is {null!r}.")
    samples = (39 if null == "model" else 99) if samples is None else samples
    check_count("samples", samples, least=2)
    # A mean of several P has fewer strong links than any one fit, such as those of the null.
    fit = completion(fit, seed)
    if null == "model":
        observed, summary = _measure(fit, levels)
        drawn = draw_refits(partial(_sample, slim(fit), levels), fit, samples, seed, client, progress)
        counts, summaries = (np.array(part) for part in zip(*drawn, strict=True))
        scores = against_null(observed, _adjusted(counts, summaries - summary))
        table = pd.DataFrame({"motif": MOTIFS * len(levels), "count": observed, **scores})
    else:
        test = partial(
            motif_test, null=null, times=fit.events.t, samples=samples, seed=seed, client=client, progress=progress
        )
        table = pd.concat([test(links(fit.P, level)) for level in levels], ignore_index=True)
    return table.drop(columns="note").assign(
        threshold=np.repeat(levels, len(MOTIFS)), null=null, samples=samples, note=table["note"]
    )


def _measure(fit: "Fit", levels: list[float]) -> tuple[Array, Array]:
    """Return the motif counts at each level, and the fitted quantities that they mostly follow."""
    counts = [count for level in levels for count in count_motifs(links(fit.P, level)).values()]
    background = fit.p_background.sum()
    return np.array(counts), np.array(
        [background, len(fit.events) - background, fit.mean_lag, fit.mean_distance or 0.0]
    )


def _sample(fit: "Fit", levels: list[float], memory: int | None, seed: int) -> tuple[Array, Array]:
    events, simulation = simulated(fit, seed)
    if events is None:
        summary = [len(simulation.events), 0, fit.mean_lag, fit.mean_distance or 0.0]
        return np.zeros(len(levels) * len(MOTIFS), int), np.array(summary)
    return _measure(refit(fit, events, memory, warm=True), levels)


def _adjusted(counts: Array, offsets: Array) -> Array:
    """Move each sample's counts to where they would be had its fit equalled the data's, by regression.

    Samples vary in size and in their fitted kernels. The data, whose fit they were drawn from, do not, so
    without this the null is too wide and the test hardly ever rejects.
    """
    if len(counts) < _FEWEST_TO_ADJUST:
        return counts
    spread = offsets.std(axis=0)
    varied = spread > 1e-6 * np.abs(offsets).max(axis=0) + 1e-12
    design = np.column_stack([np.ones(len(counts)), offsets[:, varied] / spread[varied]])
    solve = np.linalg.pinv(design)
    # On the scale of square roots, large and small counts vary more alike.
    roots = np.sqrt(counts)
    leverage = np.einsum("sk,ks->s", design, solve)
    residuals = (roots - design @ (solve @ roots)) / np.sqrt(np.maximum(1 - leverage, 1e-6))[:, None]
    return np.round(np.maximum(solve[0] @ roots + residuals * np.sqrt(1 + solve[0] @ solve[0]), 0) ** 2)
