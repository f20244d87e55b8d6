"""Speed up a fixed-point iteration that raises an objective, without ever letting the objective fall."""

from collections.abc import Callable

import numpy as np

from mstpp._core.arrays import Array

Step = Callable[[Array], tuple[float, Array]]


def climb(step: Step, x: Array, sweeps: int, enough: float) -> tuple[Array, list[float]]:
    """Take about `sweeps` steps from `x`. Return the last point and the objective at each point accepted, `x` first.

    ``step(x)`` gives the objective at x and EM's next point. EM's move is close to a scaled gradient,
    so L-BFGS can treat it as one (Jamshidian and Jennrich 1997). A move that does not raise the
    objective gives way to EM's own. It stops early once two moves running gain less than `enough`.
    """
    value, following = step(x)
    move, values, used = following - x, [value], 1
    memory: list[tuple[Array, Array, float]] = []
    depth = 8 if len(x) < 1_000_000 else 3
    while used < sweeps:
        quick = _direction(move, memory)
        trials = [(quick, 1.0), (quick, 0.3)] * bool(memory) + [(move, 1.0), (move, 0.3), (move, 0.05)]
        for direction, length in trials:
            trial = x + length * direction
            trial_value, following = step(trial)
            used += 1
            if trial_value >= value:
                break
            if value - trial_value < 1e-3 * enough:
                return x, values
        else:
            return x, values
        if direction is move:
            memory.clear()
        following -= trial
        travelled, change = trial - x, move - following
        if (bend := float(travelled @ change)) > 1e-8 * float(np.sqrt((travelled @ travelled) * (change @ change))):
            memory = [*memory[1 - depth :], (travelled, change, bend)]
        x, value, move = trial, trial_value, following
        values.append(value)
        if len(values) > 2 and value - values[-3] < enough:
            break
    return x, values


def _direction(move: Array, memory: list[tuple[Array, Array, float]]) -> Array:
    """Apply the L-BFGS estimate of the inverse Hessian."""
    direction, amounts = move.copy(), []
    for travelled, change, bend in reversed(memory):
        amounts.append(travelled @ direction / bend)
        direction -= amounts[-1] * change
    if memory:
        _, change, bend = memory[-1]
        direction *= max(1.0, bend / (change @ change))
    for (travelled, change, bend), amount in zip(memory, reversed(amounts), strict=True):
        direction += (amount - change @ direction / bend) * travelled
    return direction
