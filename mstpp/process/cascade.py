"""The branching construction of a Hawkes process, one whole generation at a time."""

import numpy as np

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.process.genealogy import UNSEEN, Genealogy
from mstpp.process.triggering import Triggering

_CHAINS = 256
_MOST_GENERATIONS = 3000
_NEGLIGIBLE_GENERATION = 1e-4


def check_size(expected: float, most: float) -> None:
    """Refuse a simulation before it allocates more than `most` events."""
    if not expected <= most:
        raise InputError(
            f"This would simulate {expected:.3g} events or more, and the limit is {most:.3g}. "
            "Check the units of the rates, or shorten the window."
        )


def expected_size(triggering: Triggering, counts: Array, duration: float, most: float) -> float:
    """Estimate the size of the families of `counts` founders of each node, giving up beyond `most`.

    Generation n has mean ``counts @ K**n``, less those who would be born after the window. A
    few chains of lags measure that share, so that a K near 1 in a short window is not refused.
    """
    rng, dispersal = np.random.default_rng(0), triggering.dispersal
    clock = (np.arange(_CHAINS) + 0.5) * duration / _CHAINS
    total, transposed = float(counts.sum()), triggering.K.T
    within_support = float(dispersal.mass(np.array(duration), own=False))
    for _ in range(_MOST_GENERATIONS):
        if not 0 < total <= most:
            break
        lag = dispersal.kernels[0].time.sample(rng, _CHAINS)
        clock = clock + np.minimum(lag, dispersal.support.max_lag)
        counts = transposed @ counts * within_support
        born = float(counts.sum() * np.mean(clock <= duration))
        total += born
        if born < _NEGLIGIBLE_GENERATION * total:
            break
    return total


def grow(
    triggering: Triggering,
    rng: np.random.Generator,
    founders: Genealogy,
    window: tuple[float, float],
    most: float,
    past: Genealogy | None = None,
) -> Genealogy:
    """Return `founders` and all that they and the `past` beget in the window, in time order."""
    size = len(founders.t)

    def check(coming: float) -> None:
        check_size(size + coming, most)

    if past is not None:
        # What the past triggered before the window is already part of it.
        late = triggering.children(rng, past, window[1], check)
        late = late.take(np.flatnonzero(late.t > window[0]))
        founders = Genealogy.joined([founders, late._replace(parent=np.full(len(late.t), UNSEEN))])
    generations, size = [founders], len(founders.t)
    while elders := len(generations[-1].t):
        children = triggering.children(rng, generations[-1], window[1], check)
        generations.append(children._replace(parent=children.parent + size - elders))
        size += len(children.t)
    everyone = Genealogy.joined(generations)
    generations.clear()
    # A stable sort keeps a parent before its child even where rounding ties their times.
    return everyone.keep(np.argsort(everyone.t, kind="stable"))
