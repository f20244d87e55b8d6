"""The numpyro model, and its posterior as a function of one unconstrained vector.

The value and gradient are compiled once, with the data as arguments. The search for the mode, the
Hessian, SVI and the summaries of the draws all call that one function.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.distributions import biject_to
from numpyro.infer.util import log_density

from mstpp._core.arrays import Array
from mstpp.cox.design import BackgroundDesign, TriggerDesign
from mstpp.cox.likelihood import Parameters, Terms, terms
from mstpp.cox.priors import Scales, Structure, parameters, priors


class Data(NamedTuple):
    """All the arrays of one fit."""

    scales: Scales
    background: BackgroundDesign
    trigger: TriggerDesign | None


def model(structure: Structure, data: Data) -> None:
    """The generative model, in numpyro's terms. The likelihood is its only factor."""
    sampled = {name: numpyro.sample(name, prior) for name, prior in priors(structure, data.scales).items()}
    values = parameters(structure, data.scales, sampled)
    found = terms(structure.kernels, values, data.background, data.trigger)
    numpyro.factor("events", found.log_likelihood)
    numpyro.deterministic("details", ({**sampled, **values}, found))


def potential(structure: Structure, x: Any, data: Data) -> tuple[Any, tuple[Parameters, Terms]]:
    """Return minus the log posterior density of `x`, with the parameters and terms that it stands for."""
    sampled, log_jacobian, used = {}, 0.0, 0
    for name, prior in priors(structure, data.scales).items():
        transform = biject_to(prior.support)
        shape = transform.inverse_shape(prior.shape())
        free = x[used : used + int(np.prod(shape))].reshape(shape)
        sampled[name], used = transform(free), used + free.size
        log_jacobian += transform.log_abs_det_jacobian(free, sampled[name]).sum()
    density, trace = log_density(model, (structure, data), {}, sampled)
    return -density - log_jacobian, trace["details"]["value"]


_evaluate = jax.jit(jax.value_and_grad(potential, argnums=1, has_aux=True), static_argnums=0)


@partial(jax.jit, static_argnums=0)
def _unconstrained(structure: Structure, scales: Scales, values: Parameters) -> Any:
    found = priors(structure, scales).items()
    return [
        {name: biject_to(prior.support).inv(jnp.broadcast_to(values.get(name, 0.0), prior.shape())).ravel()}
        for name, prior in found
    ]


class Target:
    """The posterior of one structure on one set of data. Use it only while 64-bit JAX is on."""

    def __init__(self, structure: Structure, data: Data) -> None:
        self.structure, self.data = structure, jax.device_put(data)
        self.names = np.empty(0, str)

    def position(self, values: Parameters) -> Array:
        """Return the vector for some parameters, and set `names` to the parameter that each entry belongs to."""
        values = {name: np.asarray(value, float) for name, value in values.items()}
        parts = [item for part in _unconstrained(self.structure, self.data.scales, values) for item in part.items()]
        self.names = np.repeat([name for name, _ in parts], [len(part) for _, part in parts])
        x = np.concatenate([np.asarray(part) for _, part in parts])
        # A start outside a prior's range begins in the middle of it.
        return np.where(np.abs(x) < 30, x, 0.0)

    def gradient(self, x: Array) -> tuple[float, Array]:
        """Return the potential and its gradient, or infinity and zeros where they cannot be computed."""
        (value, _), gradient = _evaluate(self.structure, x, self.data)
        value, gradient = float(value), np.asarray(gradient)
        return (value, gradient) if np.isfinite(value + gradient.sum()) else (np.inf, np.zeros(len(x)))

    def details(self, x: Array) -> tuple[Parameters, Terms]:
        """Return the parameters at `x`, and the terms of the likelihood there."""
        return jax.tree.map(np.asarray, _evaluate(self.structure, x, self.data)[0][1])
