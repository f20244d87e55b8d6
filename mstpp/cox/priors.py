"""The parameters of a model and their priors. Every default is relative to the data, so none depends on its units."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from mstpp.cox.fields import VAE, Field, GaussianProcess, colour, decode
from mstpp.errors import InputError

AXES = ("time", "space")
HYPERPARAMETERS = (*(f"{axis}_field_{name}" for axis in AXES for name in ("length", "variance")), "trend_spread")
# A node's own trend is a sum of this many cosines, the quickest with as many half-waves in the window.
_TREND_WAVES = 6
# The log sd of K's entries about their level, of that level, and of a node's mixture about the common one.
_K_SPREAD, _LEVEL_SPREAD, _MIXTURE_SPREAD = 1.5, 1.5, 1.0


@dataclass(frozen=True)
class Structure:
    """What decides the shape of the computation. Fits with equal structures share a compilation."""

    kernels: Any
    fields: tuple[Field | None, Field | None]
    covariates: int
    uncovered: bool
    maps: int
    chosen: tuple[tuple[str, Any], ...]


class Scales(NamedTuple):
    """Each node's observed rate, the sides of the window and the box, and the range of each kernel's width."""

    rates: Any
    duration: Any
    sides: Any
    widths: Any


def priors(structure: Structure, scales: Scales) -> dict[str, Any]:
    """Return the prior of each parameter that is sampled, with the long vectors last."""
    nodes, found, vectors = len(scales.rates), {}, {}
    for k, (axis, field) in enumerate(zip(AXES, structure.fields, strict=True)):
        if isinstance(field, GaussianProcess):
            side = scales.sides.max() if k else scales.duration
            found[f"{axis}_field_length"] = dist.LogNormal(jnp.log(side / 10), 0.8)
            found[f"{axis}_field_variance"] = dist.LogNormal(0.0 if k else -1.0, 1.5)
        if field is not None:
            shape = (field.latents,) if isinstance(field, VAE) else (field.cells,) * (k + 1)
            vectors[f"{axis}_noise"] = dist.Normal().expand(shape)
    for k, kernel in enumerate(structure.kernels or ()):
        found |= {f"{AXES[k]}_{name}": _kernel_prior(kernel, name, scales.widths[k]) for name in kernel.free}
    found["rate"] = dist.LogNormal(jnp.log(0.7 * scales.rates), 1.5)
    if structure.covariates:
        found["weights"] = dist.Normal().expand((structure.covariates,))
    if structure.uncovered:
        # Places with no covariates get a level of their own, so that they do not bend the weights.
        found["uncovered"] = dist.Normal(0.0, 3.0)
    by_node = found if nodes <= 30 else vectors
    if structure.maps:
        found["mixture"] = dist.Dirichlet(np.append(structure.maps / 2, np.full(structure.maps, 0.5)))
    if structure.kernels and (nodes == 1 or "K" in dict(structure.chosen)):
        by_node["K"] = dist.LogNormal(np.log(_usual_K(nodes)), _K_SPREAD)
    elif structure.kernels:
        # Each of many entries has little data, so under a fixed prior their sum would be the prior's.
        found["K_level"] = dist.LogNormal(0.0, _LEVEL_SPREAD).expand((2,))
        by_node["K_noise"] = dist.Normal().expand((nodes, nodes))
    if structure.maps and nodes > 1:
        # A node that keeps to its places more than the others do would otherwise seem to trigger itself.
        by_node["mixture_noise"] = dist.Normal().expand((nodes, structure.maps + 1))
    if structure.fields[0] is not None and nodes > 1:
        # So would one that grows busier than the others do.
        found["trend_spread"] = dist.LogNormal(np.log(0.1), 1.0)
        by_node["trend_noise"] = dist.Normal().expand((nodes, _TREND_WAVES))
    found |= vectors
    for name, prior in structure.chosen:
        found[name] = _checked(name, prior, found)
    return found


def _usual_K(nodes: int) -> Any:
    # A node's own events are likelier to trigger it than those of any one other node.
    return np.where(np.eye(nodes), 0.1, 0.05 / nodes)


def _kernel_prior(kernel: Any, name: str, widths: Any) -> Any:
    if kernel.binned:
        return dist.Dirichlet(np.full(kernel.bins, 0.5))
    if (power := kernel.powers[name]) == 0:
        return dist.LogNormal()
    # A kernel much wider than the support would hide its mass there, and leave K undetermined.
    ends = jnp.sort(widths**power)
    return dist.LogUniform(ends[0], ends[1])


def _checked(name: str, prior: Any, defaults: dict[str, Any]) -> Any:
    if name not in defaults or name.endswith("_noise"):
        known = ", ".join(
            name.replace("K_noise", "K") for name in defaults if name == "K_noise" or "_noise" not in name
        )
        raise InputError(f"This model has no parameter {name!r} to set a prior on. It has {known}.")
    if not isinstance(prior, dist.Distribution) or prior.is_discrete:
        raise InputError(f"The prior of {name} is {prior!r}. Give a continuous numpyro distribution.")
    shape = defaults[name].shape()
    if isinstance(defaults[name], dist.Dirichlet):
        if prior.support is not dist.constraints.simplex or prior.shape() != shape:
            raise InputError(f"The prior of {name} must be on {shape[0]} shares that sum to 1. Use a Dirichlet.")
    elif name not in ("weights", "uncovered") and np.any(np.asarray(getattr(prior.support, "lower_bound", -1)) < 0):
        raise InputError(f"The prior of {name} allows negative values. Use a positive one, such as LogNormal.")
    try:
        return prior.expand(shape[: len(shape) - prior.event_dim])
    except ValueError as error:
        raise InputError(f"The prior of {name} has shape {prior.shape()}. It must broadcast to {shape}.") from error


def parameters(structure: Structure, scales: Scales, sampled: dict[str, Any]) -> dict[str, Any]:
    """Turn sampled values into the likelihood's parameters: build the fields, and fill in parts that are absent."""
    result = {"weights": jnp.zeros(0), "mixture": jnp.ones(1), **sampled}
    if "K_noise" in sampled:
        nodes, (between, within) = len(scales.rates), sampled["K_level"]
        level = _usual_K(nodes) * jnp.where(np.eye(nodes), within, between)
        result["K"] = level * jnp.exp(_K_SPREAD * result.pop("K_noise"))
    if "trend_noise" in sampled:
        result["node_trend"] = sampled["trend_spread"] * result.pop("trend_noise")
    if "mixture_noise" in sampled:
        result["node_mixture"] = jax.nn.softmax(
            jnp.log(sampled["mixture"]) + _MIXTURE_SPREAD * result.pop("mixture_noise")
        )
    for axis, field, sides in zip(AXES, structure.fields, (scales.duration[None], scales.sides), strict=True):
        name = f"{axis}_field"
        if field is None:
            result[name] = jnp.zeros(1)
        elif isinstance(field, VAE):
            result[name] = decode(field.weights, result.pop(f"{axis}_noise"))
        else:
            lengths = sampled[f"{name}_length"] / sides
            result[name] = colour(result.pop(f"{axis}_noise"), lengths, sampled[f"{name}_variance"])
    return result
