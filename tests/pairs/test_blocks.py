"""Shards as Dask sees them."""

import pickle

import numpy as np
import pytest
from dask.sizeof import sizeof

from mstpp.kernels import Exponential
from mstpp.kernels.joint import Product
from mstpp.pairs.blocks import Layout, TimeSlice, build_shard
from mstpp.pairs.support import Support


def shard(on_disk):
    part = TimeSlice(
        np.sort(np.random.default_rng(0).random(2000)), None, *np.zeros((2, 2000), np.int32), np.arange(2000)
    )
    return build_shard(part, Layout(1, (Product(Exponential(1.0), None),), Support(0.1)), on_disk)


def test_dask_is_told_the_bytes_that_a_shard_holds_in_memory():
    held = shard(on_disk=False)
    assert sizeof(held) == pytest.approx(len(pickle.dumps(held)), rel=0.01)
    assert sizeof(shard(on_disk=True)) < sizeof(held) / 100


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_shard_that_moves_keeps_its_types_and_values(on_disk):
    sent = shard(on_disk)
    for before, after in zip(sent.chunks, pickle.loads(pickle.dumps(sent)).chunks, strict=True):
        assert after.arrays["lag"].dtype == np.float64
        for name, array in before.arrays.items():
            np.testing.assert_array_equal(np.asarray(after.arrays[name]), np.asarray(array), strict=True)
