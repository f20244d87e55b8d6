"""A p-value, a q-value and an interval for each edge, and a p-value for there being any triggering.

With the kernels and the background's shape held, each column of K is a concave problem of its own. An edge is tested
by setting it to 0 and refitting its column. Since 0 is a boundary, the ratio is referred to half a chi-square. Its
degrees of freedom are one, plus those of the kernel in proportion to the edge's share of the children that it was
learnt from: a kernel that one edge shaped flatters that edge.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc
from threadpoolctl import threadpool_limits

from mstpp._core.arrays import Array
from mstpp._core.progress import Progress
from mstpp.fitting.edges.overall import pooled_p_value
from mstpp.fitting.edges.ratios import Ratios
from mstpp.fitting.prior import EdgePrior
from mstpp.process.conditional import Process
from mstpp.process.design import Design

# Once the edges alone give a p-value this small, the pooled test could tell a reader nothing more.
_DECISIVE = 1e-6


class Assessment(NamedTuple):
    """The columns of `Fit.edges`, and `Fit.p_triggering`."""

    edges: dict[str, Array]
    p_triggering: float


def assess_edges(
    process: Process,
    design: Design,
    background: Array,
    prior: EdgePrior,
    controlled: bool,
    learnt: bool,
    client: Any,
    progress: Progress,
) -> Assessment:
    """Test the edges of `process`, whose background has these rates at the events.

    With `controlled`, an edge must beat its control for fixed places. `learnt` says that the kernels were fitted.
    """
    edges, weight = process.triggering.edges, process.triggering.weights
    ratios = Ratios(process, design, background, prior, controlled)
    with threadpool_limits(1):
        ratios.fill(client, progress)

    loop, kernels = edges.source == edges.target, process.triggering.dispersal.kernels
    freedom = np.array([kernel.degrees_of_freedom * learnt for kernel in kernels], float)
    # The prior may all but remove an edge that the kernel was shaped by, so the plain estimates count too.
    channel, children = loop * (len(kernels) - 1), np.array([weight, ratios.best]) * ratios.exposure
    shares = [each / np.maximum(np.bincount(channel, each), 1e-300)[channel] for each in children]
    borrowed = freedom[channel] * np.maximum(*shares)
    p_value = np.where(ratios.ratio > 0, _tail(1 + borrowed, ratios.ratio), 1.0)
    lower, upper, distinct = ratios.lower, ratios.upper, np.ones(len(weight), bool)
    if prior.symmetric:
        p_value, lower, upper = _both_ways(ratios, borrowed, loop, p_value)
        distinct = edges.source <= edges.target
    hypotheses = prior.hypotheses(process.events.counts)
    q_value = benjamini_hochberg(p_value, p_value[distinct], hypotheses)

    # The least q-value is Simes's test of all edges. With one edge, the pooled test would be the same test again.
    p_triggering = float(q_value.min(initial=1))
    if hypotheses > 1 and len(weight):
        if p_triggering > _DECISIVE:
            with threadpool_limits(1):
                pooled = pooled_p_value(process, design, background, prior, controlled, freedom.sum())
            p_triggering = min(p_triggering, pooled)
        p_triggering = min(2 * p_triggering, 1.0)
    columns = {
        "source": edges.source,
        "target": edges.target,
        "weight": weight,
        "p_value": p_value,
        # No edge is surer than that there is any triggering.
        "q_value": np.maximum(q_value, p_triggering),
        "lower": np.minimum(lower, weight),
        "upper": np.maximum(upper, weight),
        "refitted": ratios.refitted,
    }
    order = np.lexsort((-weight, p_value))
    return Assessment({name: values[order] for name, values in columns.items()}, p_triggering)


def _tail(freedom: Array, ratio: Array) -> Array:
    """Return the chance of so large a ratio. Half are 0 for a lone weight, and none once the kernel can adapt."""
    return chdtrc(freedom, ratio) * (1 - 0.5**freedom)


def _both_ways(ratios: Ratios, borrowed: Array, loop: Array, p_value: Array) -> tuple[Array, Array, Array]:
    """Test a symmetric edge by the sum of both directions' ratios, and pool their intervals on the root scale."""
    mirror = ratios.edges.mirror
    ratio, borrowed = ratios.ratio + ratios.ratio[mirror], borrowed + borrowed[mirror]
    # Each direction's ratio is 0 up to half of the time, and a kernel that can adapt makes that rarer.
    neither = 0.25 * 0.5**borrowed
    joint = 2 * neither * chdtrc(1 + borrowed, ratio) + (1 - 3 * neither) * chdtrc(2 + borrowed, ratio)
    joint = np.where(ratio > 0, joint, 1.0)
    precision = 1 / np.maximum(np.sqrt(ratios.upper) - np.sqrt(ratios.best), 1e-150) ** 2
    half, root = (precision + precision[mirror]) ** -0.5, np.sqrt(ratios.weights)
    lower = np.where(joint < 0.025, np.maximum(root - half, 0) ** 2, 0.0)
    return (
        np.where(loop, p_value, joint),
        np.where(loop, ratios.lower, lower),
        np.where(loop, ratios.upper, (root + half) ** 2),
    )


def benjamini_hochberg(p_value: Array, distinct: Array, hypotheses: int) -> Array:
    """Return q-values, where the hypotheses that are not in `distinct` have p = 1."""
    ranked = np.sort(distinct)
    q_value = np.minimum.accumulate((ranked * hypotheses / np.arange(1, len(ranked) + 1))[::-1])[::-1]
    return np.minimum(q_value[np.searchsorted(ranked, p_value)], 1.0)
