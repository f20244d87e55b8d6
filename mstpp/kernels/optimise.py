"""The numerical side of a parametric kernel's M-step, which moves the logarithms of its parameters."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize

from mstpp._core.arrays import Array

Loss = Callable[[Array], float]

# The statistics describe the pairs well only near the kernel that they were taken at.
_LONGEST_STEP = 1.0
_DIFFERENCE = 1e-4
_LEAST_CURVATURE = 1e-6


def best_step(loss: Loss, low: Array, high: Array) -> Array:
    """Return the step between `low` and `high` that has the least `loss`."""
    low, high = np.clip([low, high], -_LONGEST_STEP, _LONGEST_STEP)
    if len(low) > 1:
        box = list(zip(low, high, strict=True))
        options = {"ftol": 1e-15, "gtol": 1e-9}
        return minimize(loss, np.zeros(len(low)), method="L-BFGS-B", jac="3-point", bounds=box, options=options).x

    # A root of the slope is found to more digits than a minimum of the loss.
    def slope(step: float) -> float:
        return loss(np.array([step + _DIFFERENCE])) - loss(np.array([step - _DIFFERENCE]))

    if slope(low[0]) >= 0:
        return low
    if slope(high[0]) <= 0:
        return high
    return np.array([brentq(slope, low[0], high[0], xtol=1e-11)])


def concave_quadratic(gradient: Array, hessian: Array) -> Loss:
    """Return the quadratic with this gradient and Hessian at 0, bent downward wherever it is not concave."""
    values, vectors = np.linalg.eigh(hessian)
    bowl = vectors * np.maximum(np.abs(values), _LEAST_CURVATURE) @ vectors.T
    return lambda step: float(gradient @ step - step @ bowl @ step / 2)
