"""The city of Das et al. (2025), and the errors that both experiments on unreported events measure."""

from dataclasses import asdict

import numpy as np

from mstpp import Events, Region
from mstpp.unreported import Centres, Parameters

# Fourteen equal Gaussians, in km about the centre of Bogota.
CENTRES = Centres([(x, y) for x in (-6, 6) for y in range(-30, 31, 10)], 4.5)
MEAN_OVER_SIGMA = float(np.sqrt(np.pi / 2))


def parameters(background_rate: float, branching_ratio: float, decay: float, sigma: float) -> Parameters:
    """Convert from the paper's decay rate and Gaussian spread."""
    return Parameters(background_rate, branching_ratio, 1 / decay, sigma * MEAN_OVER_SIGMA)


def city(truth: Parameters, days: float, region: Region, seed: int, centres: Centres | None = CENTRES) -> Events:
    """Simulate from an empty start and keep what falls in `region`. Without `centres` the background is uniform.

    This shares no code with the generator that the estimators use.
    """
    rng = np.random.default_rng(seed)
    t = rng.uniform(0, days, rng.poisson(truth.background_rate * days))
    if centres is None:
        xy = region.sample(rng, len(t))
    else:
        home = rng.integers(len(centres.xy), size=len(t))
        xy = rng.normal(centres.xy[home], centres.sigma[home, None])
    generations = []
    while len(t):
        generations.append((t, xy))
        parent = np.repeat(np.arange(len(t)), rng.poisson(truth.branching_ratio, len(t)))
        t = t[parent] + rng.exponential(truth.mean_lag, len(parent))
        xy = rng.normal(xy[parent], truth.mean_distance / MEAN_OVER_SIGMA)
        t, xy = t[t < days], xy[t < days]
    t, xy = (np.concatenate(part) for part in zip(*generations, strict=True))
    inside = region.contains(*xy.T)
    return Events.from_arrays(t[inside], xy[inside], window=(0, days), region=region)


def errors(found: Parameters, truth: Parameters) -> dict[str, str]:
    """Return each estimate with its relative error."""
    true = asdict(truth)
    return {name: f"{value:.3g} ({value / true[name] - 1:+.1%})" for name, value in asdict(found).items()}
