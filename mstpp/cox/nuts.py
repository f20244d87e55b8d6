"""NUTS, in coordinates where the variational guide is a standard normal."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

from mstpp._core.arrays import Array
from mstpp.cox.svi import Guide
from mstpp.cox.target import Target, potential


def sample(
    target: Target,
    guide: Guide,
    rng: np.random.Generator,
    sizes: tuple[int, int, int],
    report: Callable[[int], None],
) -> tuple[Array, Array]:
    """Return (chains, draws, entries) positions and which draws diverged. `sizes` is chains, warm-up and draws."""
    (chains, warmup, draws), size = sizes, len(guide.factor)

    def whitened(data: Any, factor: Any) -> Callable[[Any], Any]:
        def energy(noise: Any) -> Any:
            offset = guide.stretch * noise
            return potential(target.structure, guide.mean + offset.at[:size].set(factor @ offset[:size]), data)[0]

        return energy

    start, advance = hmc(potential_fn_gen=whitened, algo="NUTS")
    arrays = (target.data, jnp.asarray(guide.factor))

    @jax.jit
    def begin(noise: Any, key: Any, arrays: Any) -> Any:
        return start(
            noise, warmup, step_size=0.1, target_accept_prob=0.85, max_tree_depth=8, model_args=arrays, rng_key=key
        )

    step = jax.jit(advance)
    positions, diverged = np.empty((chains, draws, len(guide.mean))), np.empty((chains, draws), bool)
    for chain in range(chains):
        state = begin(rng.normal(size=len(guide.mean)), jax.random.key(rng.integers(2**31)), arrays)
        for k in range(-warmup, draws):
            state = step(state, arrays)
            if k >= 0:
                positions[chain, k], diverged[chain, k] = np.asarray(state.z), bool(state.diverging)
            report(chain * (warmup + draws) + warmup + k + 1)
    return guide.mean + guide.spread(positions), diverged
