"""The LSTM that scores padded streams, and its training under a gradient penalty (Gulrajani et al. 2017)."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

from mstpp.arrays import Array

_UNITS = 64
_PENALTY = 10.0
_LAGS = np.array([0.3, 1.0, 3.0], np.float32)
_WIDTHS = np.array([0.6, 1.2, 2.4], np.float32)
_FEATURES = 2 + len(_LAGS) * len(_WIDTHS)
_CHUNK = 256
_ADAM = optax.adam(2e-3, b1=0.5, b2=0.9)


def describe(points: jax.Array, mask: jax.Array) -> jax.Array:
    """Return each event's inputs, with the mask last.

    They are its lag and distance from the previous event, and its earlier neighbours at nine
    scales. An LSTM could learn these from bare coordinates, but only in hours.
    """
    step = points[:, None] - points[None, :]
    lag, squared = jnp.abs(step[..., 0]), jnp.square(step[..., 1:]).sum(axis=-1)
    earlier = jnp.tril(mask[None, :] * mask[:, None], -1)
    in_time = earlier * jnp.exp(-lag / _LAGS[:, None, None])
    in_space = jnp.exp(-0.5 * squared / _WIDTHS[:, None, None] ** 2)
    near = (in_time[:, None] * in_space[None, :]).sum(axis=-1).reshape(-1, len(mask))
    previous = [jnp.pad(jnp.diagonal(gap, -1), (1, 0)) for gap in (lag, jnp.sqrt(squared))]
    inputs = jnp.vstack([0.25 * jnp.log1p(jnp.stack(previous)), jnp.log1p(2 * near)])
    return jnp.vstack([inputs * mask, mask]).T


class Critic(eqx.Module):
    """Sums a read-out of the LSTM's state over a stream's events. Padding adds nothing, so an empty stream scores 0."""

    cell: eqx.nn.LSTMCell
    read: eqx.nn.Linear

    def __init__(self, seed: int) -> None:
        first, second = jax.random.split(jax.random.key(seed))
        self.cell = eqx.nn.LSTMCell(_FEATURES, _UNITS, key=first, dtype=jnp.float32)
        self.read = eqx.nn.Linear(_UNITS, "scalar", key=second, dtype=jnp.float32)

    def __call__(self, stream: jax.Array) -> jax.Array:
        def step(state: Any, event: jax.Array) -> tuple[Any, jax.Array]:
            state = self.cell(event[:-1], state)
            return state, event[-1] * self.read(state[0])

        # Padding comes last, so the state that it leaves behind is never read.
        return jax.lax.scan(step, (jnp.zeros(_UNITS, jnp.float32),) * 2, stream)[1].sum()


def start_training(seed: int) -> tuple[Critic, Any]:
    """Return a new critic and its optimiser's state."""
    critic = Critic(seed)
    return critic, _ADAM.init(critic)


@jax.jit
def train(critic: Critic, state: Any, real: Any, fake: Any, blend: jax.Array) -> tuple[Critic, Any, jax.Array]:
    """Take one step for each leading entry of `real` and `fake`, which are (points, mask) batches.

    The penalty is taken at the mixtures of the first few streams that `blend` gives. Also return the mean
    score of real streams less that of generated ones, which estimates the Wasserstein distance.
    """

    def loss(critic: Critic, real: jax.Array, fake: jax.Array, blend: jax.Array) -> tuple[jax.Array, jax.Array]:
        scores = jax.vmap(critic)(jnp.concatenate([real, fake]))
        distance = scores[: len(real)].mean() - scores[len(real) :].mean()
        between = blend[:, None, None] * real[: len(blend)] + (1 - blend[:, None, None]) * fake[: len(blend)]
        slope = jnp.sqrt(jnp.square(jax.vmap(jax.grad(critic))(between)).sum(axis=(1, 2)) + 1e-12)
        return _PENALTY * jnp.square(jax.nn.relu(slope - 1)).mean() - distance, distance

    def step(carry: Any, batch: Any) -> tuple[Any, jax.Array]:
        (critic, state), (real, fake, blend) = carry, batch
        slopes, distance = jax.grad(loss, has_aux=True)(
            critic, jax.vmap(describe)(*real), jax.vmap(describe)(*fake), blend
        )
        updates, state = _ADAM.update(slopes, state)
        return (eqx.apply_updates(critic, updates), state), distance

    (critic, state), distances = jax.lax.scan(step, (critic, state), (real, fake, blend))
    return critic, state, distances.mean()


@jax.jit
def _scores(critic: Critic, points: jax.Array, mask: jax.Array) -> jax.Array:
    return jax.vmap(critic)(jax.vmap(describe)(points, mask))


def score(critic: Critic, points: Array, mask: Array) -> Array:
    """Score any number of padded streams, in chunks of one shape so that nothing is compiled twice."""
    spare = -len(mask) % _CHUNK
    points, mask = np.pad(points, ((0, spare), (0, 0), (0, 0))), np.pad(mask, ((0, spare), (0, 0)))
    chunks = [_scores(critic, points[k : k + _CHUNK], mask[k : k + _CHUNK]) for k in range(0, len(mask), _CHUNK)]
    return np.concatenate(chunks).astype(float)[: len(mask) - spare]
