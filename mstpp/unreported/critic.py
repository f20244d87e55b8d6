"""The LSTM that scores padded streams, and its training under a gradient penalty (Gulrajani et al. 2017)."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

from mstpp._core.arrays import Array

STEPS = 3
BATCH = 128
_PENALISED = 16
_UNITS = 64
_PENALTY = 10.0
_DAMPING = 0.1
_LAGS = np.array([0.3, 1.0, 3.0], np.float32)
_WIDTHS = np.array([0.6, 1.2, 2.4], np.float32)
_FEATURES = 2 + len(_LAGS) * len(_WIDTHS)
_CHUNK = 128
_SHORT = (6, 12)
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
    centre: jax.Array
    whiten: jax.Array

    def __init__(self, seed: int, points: Array, mask: Array) -> None:
        first, second = jax.random.split(jax.random.key(seed))
        self.cell = eqx.nn.LSTMCell(_FEATURES, _UNITS, key=first, dtype=jnp.float32)
        self.read = eqx.nn.Linear(_UNITS, "scalar", key=second, dtype=jnp.float32)
        # The inputs rise and fall together, and the kernels' shapes show only in their small differences.
        inputs = np.asarray(_describe_all(points, mask))[mask > 0, :-1]
        variances, axes = np.linalg.eigh(np.cov(inputs.T, bias=True))
        self.centre = jnp.asarray(inputs.mean(axis=0), jnp.float32)
        self.whiten = jnp.asarray(axes / np.sqrt(variances + 2e-3 * variances.max() + 1e-6), jnp.float32)

    def inputs(self, points: jax.Array, mask: jax.Array) -> jax.Array:
        """Return one stream's whitened inputs, with the mask last."""
        centre, whiten = jax.lax.stop_gradient((self.centre, self.whiten))
        return jnp.column_stack([(describe(points, mask)[:, :-1] - centre) @ whiten * mask[:, None], mask])

    def __call__(self, stream: jax.Array) -> jax.Array:
        def step(state: Any, event: jax.Array) -> tuple[Any, jax.Array]:
            state = self.cell(event[:-1], state)
            return state, event[-1] * self.read(state[0])

        # Padding comes last, so the state that it leaves behind is never read.
        return jax.lax.scan(step, (jnp.zeros(_UNITS, jnp.float32),) * 2, stream)[1].sum()


_describe_all = jax.jit(jax.vmap(describe))


def start_training(seed: int, points: Array, mask: Array) -> tuple[Critic, Any]:
    """Return a new critic, with inputs scaled to suit these padded streams, and its optimiser's state."""
    critic = Critic(seed, points, mask)
    return critic, _ADAM.init(critic)


def train(critic: Critic, state: Any, real: Any, fake: Any, rng: np.random.Generator) -> tuple[Critic, Any, float]:
    """Take one step for each leading entry of `real` and `fake`, which are (points, mask) batches.

    Also return the mean score of real streams less that of generated ones, which estimates the Wasserstein distance.
    """
    critic, state, distance = _train(critic, state, real, fake, rng.random((STEPS, _PENALISED), np.float32))
    return critic, state, float(distance)


@jax.jit
def _train(critic: Critic, state: Any, real: Any, fake: Any, blend: jax.Array) -> tuple[Critic, Any, jax.Array]:
    def loss(critic: Critic, real: jax.Array, fake: jax.Array, blend: jax.Array) -> tuple[jax.Array, jax.Array]:
        scores = jax.vmap(critic)(jnp.concatenate([real, fake]))
        distance = scores[: len(real)].mean() - scores[len(real) :].mean()
        between = blend[:, None, None] * real[: len(blend)] + (1 - blend[:, None, None]) * fake[: len(blend)]
        slope = jnp.sqrt(jnp.square(jax.vmap(jax.grad(critic))(between)).sum(axis=(1, 2)) + 1e-12)
        penalty = _PENALTY * jnp.square(jax.nn.relu(slope - 1)).mean()
        # Without a cost on its spread, the critic keeps what it learnt of earlier generators, and the two circle.
        return penalty + _DAMPING * scores.var() - distance, distance

    def step(carry: Any, batch: Any) -> tuple[Any, jax.Array]:
        (critic, state), (real, fake, blend) = carry, batch
        inputs = jax.vmap(critic.inputs)
        slopes, distance = jax.grad(loss, has_aux=True)(critic, inputs(*real), inputs(*fake), blend)
        updates, state = _ADAM.update(slopes, state)
        return (eqx.apply_updates(critic, updates), state), distance

    (critic, state), distances = jax.lax.scan(step, (critic, state), (real, fake, blend))
    return critic, state, distances.mean()


@jax.jit
def _scores(critic: Critic, points: jax.Array, mask: jax.Array) -> jax.Array:
    return jax.vmap(critic)(jax.vmap(critic.inputs)(points, mask))


def score(critic: Critic, points: Array, mask: Array) -> Array:
    """Score any number of padded streams. Chunks have few shapes, and those of short streams skip most padding."""
    sizes, scores = mask.sum(axis=1), np.zeros(len(mask))
    order = np.argsort(-sizes)[: np.count_nonzero(sizes)]
    for start in range(0, len(order), _CHUNK):
        chunk = np.resize(order[start : start + _CHUNK], _CHUNK)
        length = next(length for length in (*_SHORT, mask.shape[1]) if length >= sizes[chunk[0]])
        scores[chunk] = _scores(critic, points[chunk, :length], mask[chunk, :length])
    return scores
