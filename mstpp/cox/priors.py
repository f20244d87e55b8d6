"""The parameters of a model and their priors. Every default is relative to the data, so none depends on its units."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from mstpp.cox.fields import VAE, Field, GaussianProcess, colour, decode
from mstpp.errors import InputError

AXES = ("time", "space")
HYPERPARAMETERS = tuple(f"{axis}_field_{name}" for axis in AXES for name in ("length", "variance"))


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
    if structure.maps:
        found["mixture"] = dist.Dirichlet(np.append(structure.maps / 2, np.full(structure.maps, 0.5)))
    if structure.kernels:
        # A node's own events are likelier to trigger it than those of any one other node.
        median = np.where(np.eye(nodes), 0.1, 0.05 / nodes)
        (found if nodes <= 30 else vectors)["K"] = dist.LogNormal(np.log(median), 1.5)
    found |= vectors
    for name, prior in structure.chosen:
        found[name] = _checked(name, prior, found)
    return found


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
        known = ", ".join(name for name in defaults if not name.endswith("_noise"))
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
