"""Whether pairs within a node need a kernel of their own."""

import numpy as np
from scipy.special import rel_entr

from mstpp.kernels.joint import KernelStatistics

# Akaike's penalty is too lenient for a histogram of a few bins.
_LEAST_PENALTY = 10


def worth_separating(statistics: list[KernelStatistics], margin: float) -> bool:
    """Say whether two kinds of pair differ in their bins by more than Akaike's penalty, plus `margin` for each pair."""
    cells = np.array([each.cells.reshape(-1, *each.cells.shape[-2:]).sum(axis=0) for each in statistics])
    children, gain, penalty = cells.sum(), 0.0, 0
    if children < 1:
        return False
    for table in (cells.sum(axis=2)[:, 1:-1], cells.sum(axis=1)[:, 1:-1]):
        if table.size:
            gain += rel_entr(table, np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()).sum()
            penalty += table.shape[1] - 1
    return bool(gain > max(_LEAST_PENALTY, penalty) + margin * children)
