"""Figures of a fitted network: K, the graph, ROC curves and the kernels."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import jax
import numpy as np
from scipy import sparse

from mstpp import graph
from mstpp._core.arrays import Array, Seed
from mstpp.errors import InputError, check_count
from mstpp.fitting.result import Fit
from mstpp.graph.matrices import as_matrix, labels_of
from mstpp.plots.axes import axes_for, colours, legend, literal
from mstpp.plots.shared import BACKGROUND, MUTED, PALETTE, TRIGGERED, by_community, first_nodes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED = 50
_PIXELS = 400
_MOST_ARROWS = 1000


def _communities(network: Any, given: Any, size: int, seed: Seed) -> Array:
    found = graph.communities(network, seed=seed) if given is None else np.asarray(given)
    if found.shape != (size,) or found.dtype.kind not in "iu":
        raise InputError(f"communities must be one whole number for each of the {size:,} nodes.")
    return found


def matrix(
    network: Any,
    *,
    communities: Any = None,
    nodes: Sequence[Hashable] | None = None,
    seed: Seed = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw K with its nodes in order of community. Beyond 400 nodes, each pixel is the mean of a block.

    Parameters
    ----------
    network : Fit, or a square matrix whose row is the source
    communities : (nodes,) int array, optional
        By default, those of `mstpp.graph.communities` with this `seed`.
    nodes : sequence, optional
        Labels for a bare matrix.
    """
    from matplotlib.colors import PowerNorm

    K = as_matrix(network)
    size = K.shape[0]
    labels, community = labels_of(network, nodes, size), _communities(K, communities, size, seed)
    order = by_community(np.arange(size), community, np.zeros(size))
    pixel = np.arange(size) * min(size, _PIXELS) // size
    pool = sparse.csr_array((1 / np.bincount(pixel)[pixel], (pixel, order)))
    values = (pool @ K @ pool.T).toarray()

    ax = axes_for(ax, 6.0, 5.0)
    norm, extent = PowerNorm(0.5, 0, values.max() or 1), (-0.5, size - 0.5, size - 0.5, -0.5)
    ax.figure.colorbar(
        ax.imshow(values, cmap="Oranges", norm=norm, extent=extent, interpolation="nearest"),
        ax=ax,
        label="weight",
        shrink=0.8,
    )
    for cut in np.flatnonzero(np.diff(community[order]))[:30] + 0.5:
        ax.axhline(cut, color=MUTED, linewidth=0.7)
        ax.axvline(cut, color=MUTED, linewidth=0.7)
    named = order if size <= _NAMED else order[:0]
    names, font = [literal(labels[k]) for k in named], min(9, 260 / size)
    ax.set_xticks(range(len(names)), names, rotation=90, fontsize=font)
    ax.set_yticks(range(len(names)), names, fontsize=font)
    ax.set(xlabel="target", ylabel="source")
    ax.spines[:].set_visible(True)
    return ax


def network(
    fit: Fit,
    *,
    q_value: float = 0.05,
    communities: Any = None,
    max_nodes: int = 150,
    seed: Seed = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the edges between different nodes whose q-value is at most `q_value`.

    Width follows weight, area the number of events, and colour the `communities` (by default those of
    `mstpp.graph.communities`). A large network shows its surest 1,000 edges among `max_nodes` nodes.
    """
    import networkx
    from matplotlib.patheffects import withStroke

    check_count("max_nodes", max_nodes, least=2)
    edges, counts = fit.edge_arrays, fit.events.counts
    community = _communities(fit, communities, len(counts), seed)
    sure = np.flatnonzero((edges["q_value"] <= q_value) & (edges["source"] != edges["target"]))
    source, target, weight = (edges[name][sure] for name in ("source", "target", "weight"))
    drawn = first_nodes(source, target, len(counts), max_nodes)
    shown = np.flatnonzero(np.isin(source, drawn) & np.isin(target, drawn))[:_MOST_ARROWS]
    pairs = list(zip(source[shown].tolist(), target[shown].tolist(), strict=True))

    # A faint tie from every node to one hidden hub keeps separate parts from drifting far apart.
    springs = networkx.Graph(pairs)
    springs.add_weighted_edges_from((-1, node, 0.15) for node in drawn.tolist())
    position = networkx.spring_layout(springs, iterations=200, seed=int(np.random.default_rng(seed).integers(2**31)))
    ax = axes_for(ax, 6.5, 5.5)
    areas = 15 + min(250, 5000 / max(len(drawn), 1)) * counts / max(counts[drawn].max(initial=0), 1)
    x, y = np.reshape([position[node] for node in drawn], (-1, 2)).T
    ax.scatter(x, y, areas[drawn], colours(community[drawn]), zorder=3)
    for (u, v), share in zip(pairs, weight[shown] / weight[shown].max(initial=0), strict=True):
        style = {
            "arrowstyle": "-|>",
            "connectionstyle": "arc3,rad=0.12",
            "color": MUTED,
            "linewidth": 0.5 + 2.5 * share,
        }
        style |= {"shrinkA": np.sqrt(areas[u]) / 2, "shrinkB": np.sqrt(areas[v]) / 2 + 1, "alpha": 0.8}
        ax.annotate("", position[v], position[u], arrowprops=style, zorder=2)
    for node in drawn[np.argsort(-counts[drawn], kind="stable")[:_NAMED]]:
        below = (0, -np.sqrt(areas[node]) / 2 - 2)
        name = literal(fit.events.nodes[node])
        text = ax.annotate(name, position[node], below, textcoords="offset points", ha="center", va="top", fontsize=8)
        text.set(zorder=4, path_effects=[withStroke(linewidth=2, foreground="white")])
    part = f"{len(shown):,} of " * (len(shown) < len(sure))
    ax.set_title(f"{part}{len(sure):,} edge{'s' * (len(sure) != 1)} at q \u2264 {q_value:g}", fontsize="medium")
    ax.margins(0.1)
    ax.set_axis_off()
    return ax


def roc(curves: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the ROC curve of a result of `mstpp.graph.edge_recovery`, or of a mapping to such or to (fpr, tpr)."""
    ax, handles, labels = axes_for(ax, 4.8, 4.6), [], []
    ax.plot([0, 1], [0, 1], color=MUTED, linestyle=":", linewidth=1)
    for k, (name, curve) in enumerate((curves if isinstance(curves, Mapping) else {"edges": curves}).items()):
        fpr, tpr = (curve.fpr, curve.tpr) if hasattr(curve, "fpr") else curve
        handles += ax.plot(fpr, tpr, color=PALETTE[k % len(PALETTE)], linestyle=("-", "--", "-.")[k % 3])
        labels.append(f"{literal(name)} (AUC {np.trapezoid(tpr, fpr):.3f})")
    legend(ax, handles, labels, "lower right")
    ax.set(xlabel="false-positive rate", ylabel="true-positive rate", xlim=(-0.01, 1), ylim=(0, 1.01), aspect="equal")
    return ax


def kernel(
    fit: Fit, which: Literal["time", "space"] = "time", *, truth: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the fitted density of lags, or of offsets along x, beside a `truth` kernel if one is given.

    A kernel with a sharp peak and a long tail gets logarithmic axes.
    """
    if which not in ("time", "space") or (which == "space" and fit.space is None):
        raise InputError(f"which must be 'time', or 'space' for a fit with space, but it is {which!r}.")
    part, limit = (0, fit.max_lag) if which == "time" else (1, fit.max_distance or np.inf)
    curves: dict[str, Any] = {"fitted": fit.kernels()[part]}
    if fit.self_time is not None:
        curves = {"between nodes": fit.kernels()[part], "within a node": fit.kernels(own=True)[part]}
    ax = axes_for(ax, 5.5, 3.6)
    with jax.enable_x64(True):
        reach = min(limit, 1.1 * max(curve.quantile(0.999) for curve in curves.values()))
        low = min(reach / 10, *(curve.quantile(0.02) for curve in curves.values()))
        steep = min(curve.quantile(0.5) for curve in curves.values()) < reach / 25
        x = np.geomspace(low, reach, 600) if steep else np.linspace(reach / 1e6, reach, 600)
        for (name, curve), colour in zip(curves.items(), (TRIGGERED, BACKGROUND), strict=False):
            style = "steps-mid" if curve.binned else "default"
            ax.plot(x, np.asarray(curve.density(x)), color=colour, label=name, drawstyle=style)
        if truth is not None:
            ax.plot(x, np.asarray(truth.density(x)), color="black", linestyle="--", linewidth=1, label="true")
    if steep:
        ax.set(xscale="log", yscale="log")
        top = max(np.max(line.get_ydata()) for line in ax.lines)
        ax.set_ylim(max(ax.get_ylim()[0], top * 1e-8), top * 2)
    else:
        ax.set(xlim=(0, reach), ylim=(0, None))
    if len(curves) > 1 or truth is not None:
        ax.legend(frameon=False)
    if which == "time":
        ax.set(xlabel=f"lag ({fit.events.time_unit})", ylabel="density per unit time")
    else:
        ax.set(xlabel=f"distance ({fit.events.distance_unit})", ylabel="density per unit area")
    return ax
