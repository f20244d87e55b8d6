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
from mstpp.kernels.joint import JointKernel, KernelStatistics
from mstpp.pairs.blocks import DiskArray, Shard, buffer_size

_SMALL_TABLE = 16_384


@dataclass(frozen=True)
class Statistics:
    """Sums over events under the parent probabilities.

    Attributes
    ----------
    log_intensity : the sum of the events' log intensities.
    offspring : the expected number of children along each edge.
    background : each node's expected number of background events.
    kernels : what each kernel's M-step needs.
    intensity : each event's intensity, if it was asked for.
    """

    log_intensity: float
    offspring: Array
    background: Array
    kernels: list[KernelStatistics]
    intensity: Array | None = None


def sweep_shard(
    shard: Shard, shape: Array, K: Array, counts: Array, kernels: tuple[JointKernel, ...], detail: bool
) -> Statistics:
    """Sweep a shard, where `K` follows its keys and a child's background rate is ``counts[node] * shape``."""
    parts, classes = [part for kernel in kernels for part in kernel.parts], len(kernels[0].parts)
    tables = np.array([kernel.table for kernel in kernels]).reshape(len(parts), *parts[0].table.shape)
    # Each size of table is compiled for.
    table, bins = _padded(tables.ravel(), max(_SMALL_TABLE, 1 << (tables.size - 1).bit_length())), tables[0].size
    forms = tuple((_form(kernel.time), _form(kernel.space)) for kernel in parts)
    values = [(_values(kernel.time), _values(kernel.space)) for kernel in parts]
    rate = counts[shard.node] * shape[shard.order]
    intensity, offspring = np.empty(len(rate)), np.zeros(len(K))
    cells = np.zeros(len(table))
    sums: list[list[list[Array]]] = []
    with jax.enable_x64(True):
        # Every chunk is sent before any is awaited, so the device never waits for the host.
        pending = []
        for chunk in shard.chunks:
            window, background = _padded(K[chunk.edges], chunk.window), rate[chunk.children]
            background = _padded(background, buffer_size(len(background)))
            arrays = {name: np.asarray(a) if isinstance(a, DiskArray) else a for name, a in chunk.arrays.items()}
            pending.append(
                _sweep_chunk(
                    forms, bins > 1 or classes > 1, bins, values, window, table, background, arrays, chunk.used
                )
            )
        for chunk, result in zip(shard.chunks, jax.tree.map(np.asarray, pending), strict=True):
            intensity[chunk.children] = result[0][: chunk.children.stop - chunk.children.start]
            offspring[chunk.edges] += result[1][: chunk.edges.stop - chunk.edges.start]
            cells += result[2]
            sums = jax.tree.map(np.add, sums, result[3]) if sums else result[3]

    statistics = [
        KernelStatistics(counted, np.asarray(in_time), np.asarray(in_space))
        for counted, (in_time, in_space) in zip(cells[: tables.size].reshape(tables.shape), sums, strict=True)
    ]
    statistics = [kernel.gathered(statistics[k * classes : (k + 1) * classes]) for k, kernel in enumerate(kernels)]
    background = np.bincount(shard.node, rate / intensity, len(counts))
    in_time_order = None
    if detail:
        in_time_order = np.empty(len(rate))
        in_time_order[shard.order] = intensity
    return Statistics(float(np.log(intensity).sum()), offspring, background, statistics, in_time_order)


def _padded(values: Array, size: int) -> Array:
    buffer = np.zeros(size)
    buffer[: len(values)] = values
    return buffer


def _form(kernel: Kernel | None) -> Kernel | None:
    """Strip a formula of its values, so that new values do not cause a new compilation. A histogram is in the table."""
    if kernel is None or kernel.binned:
        return None
    return replace(kernel, fixed=(), **dict.fromkeys(kernel.powers))


def _values(kernel: Kernel | None) -> dict[str, np.float64]:
    if kernel is None or kernel.binned:
        return {}
    return {name: np.float64(value) for name, value in kernel.parameters.items()}


# Unsigned indices that are known to be in bounds spare XLA its checks on every pair.
def _take(values: jax.Array, index: jax.Array) -> jax.Array:
    return values.at[index.astype(jnp.uint32)].get(mode="promise_in_bounds")


def _add(totals: jax.Array, index: jax.Array, values: jax.Array) -> jax.Array:
    return totals.at[index.astype(jnp.uint32).ravel()].add(values.ravel(), mode="promise_in_bounds")


def _row_sums(values: jax.Array) -> jax.Array:
    # Written out, the sum fuses with the work before it; XLA's own reduction does not.
    return reduce(jnp.add, list(values))


# Shards already run on every core. XLA's own threads would split each small step, and cost more than they gain.
@partial(jax.jit, static_argnums=(0, 1), compiler_options={"xla_disable_hlo_passes": "cpu-parallel-task-assigner"})
def _sweep_chunk(
    forms: tuple[tuple[Kernel | None, Kernel | None], ...],
    binned: bool,
    cells_per_kernel: int,
    values: list[tuple[dict[str, Any], ...]],
    K: jax.Array,
    table: jax.Array,
    background: jax.Array,
    arrays: dict[str, jax.Array],
    used: int,
) -> Any:
    """Return the intensities, the children of each edge and each cell, and the formulas' sums, for one chunk."""
    kernels: list[list[Any]] = [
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
        chosen = [block["cell"] // cells_per_kernel == k for k in range(len(kernels))] if len(kernels) > 1 else []
        for k, reach in enumerate(reaches):
            if kernels[0][k] is not None:
                densities = [channel[k].density(*reach) for channel in kernels]
                weight = lax.optimization_barrier(weight * (jnp.select(chosen, densities) if chosen else densities[0]))

        intensity = _add(intensity, block["slot"], _row_sums(weight))
        share = weight * (1 / _take(intensity, block["slot"]))
        offspring = _add(offspring, block["edge"], share)
        if binned:
            cells = _add(cells, block["cell"], share)
        shares = [jnp.where(those, share, 0.0) for those in chosen] or [share]
        sums = [
            [
                []
                if kernel is None
                else [s + _row_sums(part * f) for s, f in zip(old, [1.0, *kernel.features(reach)], strict=True)]
                for kernel, reach, old in zip(channel, reaches, olds, strict=True)
            ]
            for channel, part, olds in zip(kernels, shares, sums, strict=True)
        ]
        return intensity, offspring, cells, sums

    sums = [[[jnp.zeros(rows)] * _sum_count(kernel) for kernel in channel] for channel in kernels]
    *totals, sums = lax.fori_loop(0, used, sweep_block, (background, jnp.zeros_like(K), jnp.zeros_like(table), sums))
    return *totals, jax.tree.map(jnp.sum, sums)


def _sum_count(kernel: Kernel | None) -> int:
    return 0 if kernel is None else 1 + kernel.feature_count
