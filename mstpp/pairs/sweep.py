"""The E-step: one jitted pass that turns pairs into statistics which add up."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mstpp._core.arrays import Array
from mstpp.kernels.base import Kernel
from mstpp.kernels.histogram import Histogram
from mstpp.pairs.blocks import Channel, DiskArray, Layout, Shard, buffer_size

_SMALL_TABLE = 2048


@dataclass(frozen=True)
class Statistics:
    """Sums over events under the parent probabilities.

    Attributes
    ----------
    log_intensity : the sum of the events' log intensities.
    offspring : the expected number of children along each edge.
    background : each node's expected number of background events.
    kernels : for each channel, the time and space kernels' statistics. They are a histogram's count
        in each bin, or else the total followed by the sums of `features`.
    intensity : each event's intensity, if it was asked for.
    """

    log_intensity: float
    offspring: Array
    background: Array
    kernels: list[list[Array]]
    intensity: Array | None = None


def sweep_shard(
    shard: Shard, layout: Layout, shape: Array, K: Array, counts: Array, channels: tuple[Channel, ...], detail: bool
) -> Statistics:
    """Sweep a shard, where `K` follows its keys and a child's background rate is ``counts[node] * shape``."""
    table, bins = _table(channels), layout.table_shape[1] * layout.table_shape[2]
    forms = tuple(tuple(_form(kernel) for kernel in channel) for channel in channels)
    values = [
        [{} if form is None else _floats(k) for form, k in zip(f, c, strict=True)]
        for f, c in zip(forms, channels, strict=True)
    ]
    rate = counts[shard.node] * shape[shard.order]
    intensity, offspring = np.empty(len(rate)), np.zeros(len(K))
    cells, sums = np.zeros(len(table)), None
    with jax.enable_x64(True):
        # Every chunk is sent before any is awaited, so the device never waits for the host.
        pending = []
        for chunk in shard.chunks:
            window, background = _padded(K[chunk.edges], chunk.window), rate[chunk.children]
            background = _padded(background, buffer_size(len(background)))
            arrays = {name: np.asarray(a) if isinstance(a, DiskArray) else a for name, a in chunk.arrays.items()}
            pending.append(_sweep_chunk(forms, bins > 1, bins, values, window, table, background, arrays, chunk.used))
        for chunk, result in zip(shard.chunks, jax.tree.map(np.asarray, pending), strict=True):
            intensity[chunk.children] = result[0][: chunk.children.stop - chunk.children.start]
            offspring[chunk.edges] += result[1][: chunk.edges.stop - chunk.edges.start]
            cells += result[2]
            sums = result[3] if sums is None else jax.tree.map(np.add, sums, result[3])

    cells = cells[: np.prod(layout.table_shape)].reshape(layout.table_shape)
    kernels = [
        [
            cells[c].sum(axis=1 - k)[1:-1] if isinstance(kernel, Histogram) else np.asarray(sums[c][k])  # type: ignore[index]
            for k, kernel in enumerate(channel)
        ]
        for c, channel in enumerate(channels)
    ]
    background = np.bincount(shard.node, rate / intensity, len(counts))
    in_time_order = None
    if detail:
        in_time_order = np.empty(len(rate))
        in_time_order[shard.order] = intensity
    return Statistics(float(np.log(intensity).sum()), offspring, background, kernels, in_time_order)


def features(kernel: Kernel, reach: tuple[Any, ...]) -> list[Any]:
    """Return the functions of a pair whose expected sums the M-step of a parametric kernel needs.

    One power of the lag or distance is enough for some kernels. For the rest they are the gradient
    and Hessian of the log density in the log parameters.
    """
    if kernel.sufficient_power:
        return [reach[0] ** kernel.sufficient_power]

    def log_density(logs: Any) -> Any:
        trial = replace(kernel, **dict(zip(kernel.powers, jnp.exp(logs), strict=True)))
        return jnp.log(trial.density(*reach))  # type: ignore[attr-defined]

    logs = jnp.log(jnp.array(list(kernel.parameters.values())))
    axes = jnp.eye(len(logs))

    def slope(at: Any, axis: Any) -> Any:
        return jax.jvp(log_density, (at,), (axis,))[1]

    hessian = [jax.jvp(partial(slope, axis=a), (logs,), (b,))[1] for a in axes for b in axes]
    return [jnp.where(jnp.isfinite(value), value, 0.0) for value in [slope(logs, a) for a in axes] + hessian]


def _padded(values: Array, size: int) -> Array:
    buffer = np.zeros(size)
    buffer[: len(values)] = values
    return buffer


def _form(kernel: Kernel | None) -> Kernel | None:
    """Strip a parametric kernel of its values, so that new values do not cause a new compilation."""
    if kernel is None or isinstance(kernel, Histogram):
        return None
    return replace(kernel, fixed=(), **dict.fromkeys(kernel.powers))


def _floats(kernel: Any) -> dict[str, Any]:
    return {name: np.float64(value) for name, value in kernel.parameters.items()}


def _table(channels: tuple[Channel, ...]) -> Array:
    """Return the product of the histogram densities in each cell."""

    def heights(kernel: Kernel | None) -> Array:
        return np.concatenate([[0], kernel.mass / kernel.sizes, [0]]) if isinstance(kernel, Histogram) else np.ones(1)

    table = np.ravel([np.outer(heights(time), heights(space)) for time, space in channels])
    return _padded(table, max(_SMALL_TABLE, len(table)))


# Unsigned indices that are known to be in bounds spare XLA its checks on every pair.
def _take(values: Any, index: Any) -> Any:
    return values.at[index.astype(jnp.uint32)].get(mode="promise_in_bounds")


def _add(totals: Any, index: Any, values: Any) -> Any:
    return totals.at[index.astype(jnp.uint32).ravel()].add(values.ravel(), mode="promise_in_bounds")


def _row_sums(values: Any) -> Any:
    # Written out, the sum fuses with the work before it; XLA's own reduction does not.
    return reduce(jnp.add, list(values))


# Shards already run on every core. XLA's own threads would split each small step, and cost more than they gain.
@partial(jax.jit, static_argnums=(0, 1), compiler_options={"xla_disable_hlo_passes": "cpu-parallel-task-assigner"})
def _sweep_chunk(
    forms: Any,
    binned: bool,
    first_own_cell: Any,
    values: Any,
    K: Any,
    table: Any,
    background: Any,
    arrays: Any,
    used: Any,
) -> Any:
    kernels = [
        [form and replace(form, **value) for form, value in zip(*channel, strict=True)]
        for channel in zip(forms, values, strict=True)
    ]
    rows = arrays["slot"].shape[1]

    def sweep_block(index: Any, carry: Any) -> Any:
        intensity, offspring, cells, sums = carry
        block = {name: array[index] for name, array in arrays.items()}
        reaches = [tuple(block[name] for name in names if name in block) for names in (["lag"], ["dx", "dy"])]
        weight = _take(K, block["edge"])
        if binned:
            weight *= _take(table, block["cell"])
        own = block["cell"] >= first_own_cell if len(kernels) > 1 else None
        for k, reach in enumerate(reaches):
            if kernels[0][k] is not None:
                densities = [channel[k].density(*reach) for channel in kernels]
                weight = lax.optimization_barrier(
                    weight * (densities[0] if own is None else jnp.where(own, *densities[::-1]))
                )

        intensity = _add(intensity, block["slot"], _row_sums(weight))
        share = weight * (1 / _take(intensity, block["slot"]))
        offspring = _add(offspring, block["edge"], share)
        if binned:
            cells = _add(cells, block["cell"], share)
        shares = [share] if own is None else [jnp.where(own, 0.0, share), jnp.where(own, share, 0.0)]
        sums = [
            [
                []
                if kernel is None
                else [s + _row_sums(part * f) for s, f in zip(old, [1.0, *features(kernel, reach)], strict=True)]
                for kernel, reach, old in zip(channel, reaches, olds, strict=True)
            ]
            for channel, part, olds in zip(kernels, shares, sums, strict=True)
        ]
        return intensity, offspring, cells, sums

    sums = [[[jnp.zeros(rows)] * _statistics(kernel) for kernel in channel] for channel in kernels]
    *totals, sums = lax.fori_loop(0, used, sweep_block, (background, jnp.zeros_like(K), jnp.zeros_like(table), sums))
    return *totals, jax.tree.map(jnp.sum, sums)


def _statistics(kernel: Kernel | None) -> int:
    if kernel is None:
        return 0
    return 2 if kernel.sufficient_power else 1 + len(kernel.powers) + len(kernel.powers) ** 2
