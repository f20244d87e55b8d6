"""Store the pairs of one slice of time in compact blocks of a fixed shape.

Children are ordered by node, so neighbouring pairs use neighbouring entries of K. A child's pairs
fill whole rows of `LANES`, a block holds whole children, and a chunk holds the blocks of one jitted
call. Fixed shapes mean that one compilation serves every data set.
"""

import math
import tempfile
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from mstpp._core.arrays import Array, batches, ranges
from mstpp.events.projection import Projection
from mstpp.kernels.binning import Binner
from mstpp.kernels.joint import JointKernel
from mstpp.pairs.edge_index import EdgeIndex
from mstpp.pairs.search import Pairs, offsets
from mstpp.pairs.support import Support

LANES = 8
_FIRST_LANES = np.arange(LANES + 1)[:, None] > np.arange(LANES)
_ROWS = 2048
_CHUNK_ROWS = 32 * _ROWS
_SMALL_WINDOW = 1 << 16
_SMALLEST_BUFFER = 1 << 14


@dataclass(frozen=True)
class Layout:
    """What decides which pairs are kept and what is stored of each.

    There is one of `kernels`, or a second for pairs within a node. With `allowed`, only pairs along its edges are kept.
    """

    nodes: int
    kernels: tuple[JointKernel, ...]
    support: Support
    projection: Projection | None = None
    allowed: EdgeIndex | None = None

    @property
    def table_shape(self) -> tuple[int, ...]:
        """The number of kernels, of their classes of marks, and the shape of each class's table."""
        return len(self.kernels), len(self.kernels[0].parts), *self.kernels[0].parts[0].table.shape

    @property
    def columns(self) -> tuple[str, ...]:
        """The real numbers that are stored for each pair; a histogram needs only its bin."""
        time, space = self.kernels[0].parts[0].time, self.kernels[0].parts[0].space
        names = () if time.binned else ("lag",)
        if space is None or space.binned:
            return names
        return (*names, "dx") if space.isotropic else (*names, "dx", "dy")

    @property
    def bytes_per_pair(self) -> float:
        """Storage for a pair, with its share of padding."""
        return 1.1 * ((4 if self.nodes**2 < _SMALL_WINDOW else 6) + 8 * len(self.columns)) + 0.3


@dataclass(frozen=True)
class TimeSlice:
    """Events, of which those at the positions `children` have their pairs found. The others are only parents."""

    t: Array
    xy: Array | None
    node: Array
    classes: Array
    children: Array


@dataclass(frozen=True)
class Chunk:
    """The blocks of one jitted call.

    `arrays` holds `edge`, `cell` and the layout's columns, each (blocks, LANES, rows), and `slot`,
    (blocks, rows), which numbers each row's child from the start of `children`. `edge` counts from the start
    of `edges` in the shard's keys; padding points to the last of the `window` entries, which stays 0.
    """

    arrays: dict[str, Any]
    used: int
    edges: slice
    window: int
    children: slice

    def __reduce__(self) -> tuple[Any, ...]:
        # JAX would unpickle its own arrays as 32-bit ones.
        arrays = {name: np.asarray(array) for name, array in self.arrays.items()}
        return _unpickled_chunk, (arrays, self.used, self.edges, self.window, self.children)


def _unpickled_chunk(arrays: dict[str, Array], used: int, edges: slice, window: int, children: slice) -> Chunk:
    return Chunk(_on_device([arrays])[0], used, edges, window, children)


@dataclass(frozen=True)
class Shard:
    """The pairs of a time slice.

    `paired` marks the `keys` that have pairs. `order` lists the children in the chunks' order, and `node` their nodes.
    """

    chunks: list[Chunk]
    keys: Array
    paired: Array
    order: Array
    node: Array
    pairs: int

    def __sizeof__(self) -> int:
        """Return the bytes in memory, by which Dask decides whether a task goes to its shard or the shard to it."""
        packed = [array for chunk in self.chunks for array in chunk.arrays.values() if not isinstance(array, DiskArray)]
        return sum(array.nbytes for array in (*packed, self.keys, self.paired, self.order, self.node))


def build_shard(part: TimeSlice, layout: Layout, on_disk: bool) -> Shard:
    """Find and pack the pairs of `part`, in memory or in a temporary file."""
    node = part.node[part.children]
    order = np.argsort(node.astype(np.min_scalar_type(layout.nodes)), kind="stable").astype(np.int32)
    t, node = part.t[part.children[order]], node[order]
    xy = None if part.xy is None else part.xy[part.children[order]]
    search = layout.support.search_among(part.t, part.xy, layout.projection, part.t[part.children[0]])
    margins = layout.kernels[0].parts[0].margins
    binners = [None if margin.bin_edges is None else Binner(margin.bin_edges) for margin in margins]
    found = [_describe(pairs, part, node, xy, layout, binners) for pairs in search.pairs(t, xy)]
    counts, key = (np.concatenate([batch.pop(name) for batch in found]) for name in ("counts", "key"))
    values = {name: np.concatenate([batch.pop(name) for batch in found]) for name in list(found[0])}

    if layout.nodes**2 < _SMALL_WINDOW:
        keys, edge = np.arange(layout.nodes**2), key
        paired = np.zeros(len(keys), bool)
        paired[key] = True
    else:
        keys, edge = np.unique(key, return_inverse=True)
        paired = np.ones(len(keys), bool)
    chunks = _pack(counts, edge, values, on_disk)
    return Shard(chunks, keys, paired, order, node, len(edge))


def narrow_shard(shard: Shard, kept: Array) -> Shard:
    """Return `shard` with only the pairs whose keys are `kept`."""
    counts, edges, columns = [], [], []
    for chunk in shard.chunks:
        arrays = {name: np.asarray(array)[: chunk.used] for name, array in chunk.arrays.items()}
        slot, window = arrays.pop("slot"), np.zeros(chunk.window, bool)
        window[: chunk.edges.stop - chunk.edges.start] = kept[chunk.edges]
        block, row, lane = np.nonzero(window[arrays["edge"]].transpose(0, 2, 1))
        counts.append(np.bincount(slot[block, row], minlength=chunk.children.stop - chunk.children.start))
        edges.append(arrays.pop("edge")[block, lane, row].astype(np.int64) + chunk.edges.start)
        columns.append({name: array[block, lane, row] for name, array in arrays.items()})
    edge = (np.cumsum(kept) - 1)[np.concatenate(edges)]
    values = {name: np.concatenate([part[name] for part in columns]) for name in columns[0]}
    chunks = _pack(np.concatenate(counts), edge, values, isinstance(shard.chunks[0].arrays["slot"], DiskArray))
    return Shard(chunks, shard.keys[kept], shard.paired[kept], shard.order, shard.node, len(edge))


def _describe(
    pairs: Pairs, part: TimeSlice, node: Array, xy: Array | None, layout: Layout, binners: list[Binner | None]
) -> dict[str, Array]:
    dtype = np.min_scalar_type(max(layout.nodes**2, 256))
    source, target = part.node.take(pairs.parent), np.repeat(node[pairs.queries].astype(dtype), pairs.counts)
    found = {"key": target * dtype.type(layout.nodes) + source.astype(dtype)}
    if (cells := math.prod(layout.table_shape)) > 1:
        cell = np.zeros(len(source), np.min_scalar_type(max(cells, 256)))
        if len(layout.kernels) > 1:
            cell += source == target
        if layout.table_shape[1] > 1:
            cell *= layout.table_shape[1]
            cell += part.classes.take(pairs.parent)
        for binner, bins, reach in zip(binners, layout.table_shape[2:], (pairs.lag, pairs.distance), strict=False):
            if binner is not None and reach is not None:
                cell *= bins
                cell += binner(reach)
        found["cell"] = cell
    if "lag" in layout.columns:
        found["lag"] = pairs.lag
    if "dy" in layout.columns and part.xy is not None and xy is not None:
        found["dx"], found["dy"] = offsets(pairs, part.xy, xy)
    elif "dx" in layout.columns and pairs.distance is not None:
        found["dx"] = pairs.distance
    if layout.allowed is None:
        return {**found, "counts": pairs.counts}
    keep = layout.allowed.find(source, target) >= 0
    counts = np.bincount(pairs.child[keep] - pairs.queries.start, minlength=len(pairs.counts))
    return {**{name: values[keep] for name, values in found.items()}, "counts": counts}


def _pack(counts: Array, edge: Array, values: dict[str, Array], on_disk: bool) -> list[Chunk]:
    rows = np.maximum(1, -(-counts // LANES))
    height = max(_ROWS, 1 << int(rows.max() - 1).bit_length())
    depth = max(1, _CHUNK_ROWS // height)
    blocks, pair_start = batches(rows, height), np.concatenate([[0], np.cumsum(counts)])
    chunks = []
    for first in range(0, len(blocks), depth):
        members = blocks[first : first + depth]
        children = slice(members[0].start, members[-1].stop)
        sizes = np.array([block.stop - block.start for block in members])
        top = np.cumsum(rows[children]) - rows[children]
        top += np.repeat(np.arange(len(members)) * height - top[np.cumsum(sizes) - sizes], sizes)
        filled, used = np.zeros(depth * height, np.uint8), ranges(top, rows[children])
        filled[used] = LANES
        filled[top + rows[children] - 1] = counts[children] - LANES * (rows[children] - 1)
        place = _FIRST_LANES.take(filled, axis=0).ravel()

        span = slice(pair_start[children.start], pair_start[children.stop])
        low, high = (int(edge[span].min()), int(edge[span].max()) + 1) if span.stop > span.start else (0, 0)
        window = buffer_size(high - low + 1)
        local = (edge[span] - low).astype(np.min_scalar_type(window - 1), copy=False)
        arrays = {"edge": _laid_out(local, place, window - 1, depth, height)}
        for name, column in values.items():
            # Padding has no weight, but its lag and distance must be ones at which any kernel is finite.
            padding = 0 if name == "cell" else column[span].max(initial=0) or 1.0
            arrays[name] = _laid_out(column[span], place, padding, depth, height)
        arrays["slot"] = np.zeros((depth, height), np.min_scalar_type(depth * height - 1))
        arrays["slot"].reshape(-1)[used] = np.repeat(np.arange(len(top)), rows[children])
        chunks.append((arrays, len(members), slice(low, high), window, children))
    stored = _on_disk([chunk[0] for chunk in chunks]) if on_disk else _on_device([chunk[0] for chunk in chunks])
    return [Chunk(arrays, *chunk[1:]) for arrays, chunk in zip(stored, chunks, strict=True)]


def buffer_size(entries: int) -> int:
    """Round up to one of a few sizes, since each size is compiled for."""
    if entries <= _SMALLEST_BUFFER:
        return _SMALLEST_BUFFER
    return max(_SMALL_WINDOW, 1 << (entries - 1).bit_length())


def _laid_out(values: Array, place: Array, padding: float, depth: int, height: int) -> Array:
    flat = np.full(depth * height * LANES, padding, values.dtype)
    flat[place] = values
    # Lanes outermost, so that summing a row is a sum of whole vectors.
    return np.ascontiguousarray(flat.reshape(depth, height, LANES).transpose(0, 2, 1))


def _on_device(chunks: list[dict[str, Array]]) -> list[Any]:
    with jax.enable_x64(True):
        return jax.block_until_ready(jax.device_put(chunks))


class DiskArray:
    """An array in a nameless temporary file, which the system removes however the process ends."""

    def __init__(self, file: Any, array: Array) -> None:
        self._file, self._offset, self.shape, self._dtype = file, file.tell(), array.shape, array.dtype
        file.write(array.data)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(np.memmap(self._file, self._dtype, "r", self._offset, self.shape))

    def __del__(self) -> None:
        self._file.close()


def _on_disk(chunks: list[dict[str, Array]]) -> list[Any]:
    # The arrays of a shard live and die together, so they share one file.
    file = tempfile.TemporaryFile(prefix="mstpp-")  # noqa: SIM115
    stored = [{name: DiskArray(file, array) for name, array in arrays.items()} for arrays in chunks]
    file.flush()
    return stored
