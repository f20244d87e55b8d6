from collections import Counter

import numpy as np
import pytest

from mstpp.analysis.squares import cells, crowded_side, mostly_repeated


def crowd_of(labels):
    counts = Counter(labels)
    return np.median([counts[label] for label in labels])


@pytest.mark.parametrize("seed", range(6))
def test_squares_are_those_of_the_finest_grid_that_is_crowded_enough(seed):
    rng = np.random.default_rng(seed)
    xy = rng.standard_t(2, (300 + seed, 2)).round(seed + 1)
    side = 1.001 * np.ptp(xy, axis=0).max()
    grids = [list(map(tuple, np.floor((xy - xy.min(axis=0)) / (side / 2**k)))) for k in range(31)]
    wanted = [grid for grid in grids if crowd_of(grid) >= 5][-1]
    found = cells(xy, crowded_side(xy, 5))
    assert len(set(zip(found, wanted, strict=True))) == len(set(wanted)) == found.max() + 1


def test_points_repeat_only_if_both_coordinates_do():
    column = np.column_stack([np.zeros(9), np.arange(9.0)])
    assert not mostly_repeated(column)
    assert not mostly_repeated(column[[0, 0, 1, 2, 3]])
    assert mostly_repeated(column[[0, 0, 0, 1, 2]])
    assert cells(np.ones((4, 2)), crowded_side(np.ones((4, 2)), 10)).tolist() == [0] * 4
