"""The log-likelihood of a Cox-Hawkes process, as a pure function of its parameters.

It restates `Triggering` so that JAX can differentiate it, and is tested against it.
The parameters are a dict: `rate` (each node's mean background events per unit time), `time_field`, any `node_trend`,
`space_field`, `weights`, `uncovered`, `mixture` (or for each node, `node_mixture`), `K`, and the kernels' own as
`time_rate`, `space_sigma` and so on.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mstpp.cox.design import BackgroundDesign, TriggerDesign
from mstpp.kernels import SpaceKernel, TimeKernel
from mstpp.process.border import piece_masses

Parameters = dict[str, Any]
_UNBLOCKED_PAIRS, _BLOCK = 65_536, 16_384


class Terms(NamedTuple):
    """The log-likelihood, the two parts of each event's intensity, and the integrals of those parts."""

    log_likelihood: Any
    background: Any
    triggered: Any
    background_count: Any
    triggered_count: Any


def smooth_parts(parameters: Parameters, design: Any, xp: Any = jnp) -> tuple[Any, Any, Any]:
    """Return the time field's levels, each zone's covariate effect, and the log of the space fields' integral.

    Dividing the fields by their integrals leaves the total to `rate` alone. The model is the same,
    but its intercept does not trade off against the fields, which makes it far easier to fit.
    """
    levels = xp.exp(parameters["time_field"] - parameters["time_field"].max())
    zones = np.arange(len(design.zone_values))
    effect = design.zone_values @ parameters["weights"] + parameters.get("uncovered", 0.0) * (zones == zones[-1])
    height = xp.where(
        design.piece_area > 0, parameters["space_field"][design.piece_cell] + effect[design.piece_zone], -1e9
    )
    top = height.max()
    return levels / levels.mean(), effect, top + xp.log(design.piece_area @ xp.exp(height - top))


def node_levels(parameters: Parameters, levels: Any, xp: Any = jnp) -> Any:
    """Return the (nodes, steps) levels, each row with the mean 1. `node_trend` weighs cosines that bend their logs."""
    if "node_trend" not in parameters:
        return xp.broadcast_to(levels, (len(parameters["rate"]), len(levels)))
    waves, centres = np.arange(parameters["node_trend"].shape[1]) + 1, (np.arange(len(levels)) + 0.5) / len(levels)
    bent = levels * xp.exp(parameters["node_trend"] @ np.cos(np.pi * np.outer(waves, centres)))
    return bent / bent.mean(axis=1, keepdims=True)


def total_rates(draws: Parameters) -> Any:
    """Return the (draws, steps) rate of the background, over all nodes and places."""
    rates = []
    for index in np.ndindex(draws["rate"].shape[:2]):
        one: Parameters = {name: draws[name][index] for name in ("rate", "node_trend") if name in draws}
        levels = np.exp(draws["time_field"][index])
        rates.append(one["rate"] @ node_levels(one, levels / levels.mean(), np))
    return np.array(rates)


def terms(kernels: Any, parameters: Parameters, design: BackgroundDesign, trigger: TriggerDesign | None) -> Terms:
    """Evaluate the model. `kernels` holds the time and space kernels, whose free parameters are replaced."""
    levels, effect, log_total = smooth_parts(parameters, design)
    smooth = jnp.exp(
        jnp.where(design.real > 0, parameters["space_field"][design.cell] + effect[design.zone] - log_total, 0)
    )
    mixture = parameters["node_mixture"][design.node] if "node_mixture" in parameters else parameters["mixture"]
    density = mixture[..., 0] * smooth + (design.repeats * mixture[..., 1:]).sum(axis=1)
    levels = node_levels(parameters, levels)
    background = parameters["rate"][design.node] * (1 + design.held * (levels[design.node, design.step] - 1)) * density
    background_count = parameters["rate"] @ (levels @ design.step_exposure + design.other_exposure)

    triggered, triggered_count = jnp.zeros_like(background), jnp.zeros(())
    if trigger is not None:
        time, space = (
            with_parameters(kernel, axis, parameters) for kernel, axis in zip(kernels, ("time", "space"), strict=True)
        )
        triggered = _triggered(time, space, parameters["K"], trigger, triggered)
        triggered_count = parameters["K"].sum(axis=1) @ exposure(time, space, trigger)
    logs = design.real @ jnp.log(jnp.where(design.real > 0, background + triggered + 1e-300, 1))
    return Terms(logs - background_count - triggered_count, background, triggered, background_count, triggered_count)


def _triggered(time: TimeKernel, space: SpaceKernel, K: Any, trigger: TriggerDesign, total: Any) -> Any:
    """Add each pair's intensity to its child's `total`."""

    def add(total: Any, pairs: Any) -> tuple[Any, None]:
        child, edge, lag, dx, dy = pairs
        weight = K[0, 0] * (edge == 0) if K.size == 1 else jnp.append(K.ravel(), 0)[edge]
        return total.at[child].add(weight * time.density(lag) * space.density(dx, dy), indices_are_sorted=True), None

    pairs, size = (trigger.child, trigger.edge, trigger.lag, trigger.dx, trigger.dy), len(trigger.lag)
    if size <= _UNBLOCKED_PAIRS:
        return add(total, pairs)[0]
    # Working a block out again for the gradient is quicker than keeping its terms, once they outgrow the cache.
    blocks = [values.reshape(-1, np.gcd(size, _BLOCK)) for values in pairs]
    return jax.lax.scan(jax.checkpoint(add, prevent_cse=False), total, blocks)[0]


def exposure(time: TimeKernel, space: SpaceKernel, trigger: TriggerDesign) -> Any:
    """Return each node's offspring in the window, the support and the region, along an edge of weight 1."""
    nodes, sectors = len(trigger.outside), trigger.outside.shape[2] // len(trigger.rings)
    in_time = time.positive_integral(trigger.latest) - time.positive_integral(trigger.earliest)
    lost = trigger.outside @ piece_masses(space, trigger.rings, sectors) @ time.positive_integral(trigger.knots)
    return jax.ops.segment_sum(in_time, trigger.parent_node, nodes) * space.integral(trigger.rings[-1]) - lost


def with_parameters(kernel: Any, axis: str, parameters: Parameters) -> Any:
    """Return `kernel` with its free parameters taken from `parameters`."""
    return replace(kernel, **{name: parameters[f"{axis}_{name}"] for name in kernel.free})


@partial(jax.jit, static_argnums=0)
def over_draws(kernels: Any, draws: Parameters, design: BackgroundDesign, trigger: TriggerDesign | None) -> Any:
    """Return the log-likelihood of each draw, one at a time so that memory stays that of one."""
    return jax.lax.map(lambda parameters: terms(kernels, parameters, design, trigger).log_likelihood, draws)
