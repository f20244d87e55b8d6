"""Slow, obvious formulas that share no code with the package's fast paths."""

import math

import numpy as np
from scipy.integrate import quad


def histogram_height(kernel, reach, ring):
    for low, high, mass in zip(kernel.edges[:-1], kernel.edges[1:], kernel.mass, strict=True):
        if low < reach <= high or reach == low == 0:
            return mass / (math.pi * (high**2 - low**2) if ring else high - low)
    return 0.0


def time_density(kernel, lag):
    match type(kernel).__name__:
        case "Exponential":
            return kernel.rate * math.exp(-kernel.rate * lag)
        case "PowerLaw":
            return kernel.tail * kernel.scale**kernel.tail / (kernel.scale + lag) ** (kernel.tail + 1)
    return histogram_height(kernel, lag, ring=False)


def space_density(kernel, dx, dy):
    r = math.hypot(dx, dy)
    match type(kernel).__name__:
        case "NoneType":
            return 1.0
        case "Gaussian":
            return math.exp(-(r**2) / (2 * kernel.sigma**2)) / (2 * math.pi * kernel.sigma**2)
        case "AxisGaussian":
            sx, sy = kernel.sigma_x, kernel.sigma_y
            return math.exp(-(dx**2) / (2 * sx**2) - dy**2 / (2 * sy**2)) / (2 * math.pi * sx * sy)
        case "Laplace":
            return math.exp(-r / kernel.scale) / (2 * math.pi * kernel.scale**2)
        case "RadialPowerLaw":
            return (
                kernel.tail
                * kernel.scale ** (2 * kernel.tail)
                / math.pi
                / (kernel.scale**2 + r**2) ** (kernel.tail + 1)
            )
    return histogram_height(kernel, r, ring=True)


def _quadrature(function, limit, kernel):
    breaks = [edge for edge in getattr(kernel, "edges", limit * 0.1 ** np.arange(1, 4)) if 0 < edge < limit]
    return (
        quad(function, 0, limit, points=breaks or None, limit=400, epsabs=1e-13, epsrel=1e-12)[0] if limit > 0 else 0.0
    )


def time_mass(kernel, limit):
    return _quadrature(lambda lag: time_density(kernel, lag), limit, kernel)


def space_mass(kernel, limit):
    if kernel is None:
        return 1.0
    angles = [0.0] if kernel.isotropic else np.arange(64) * math.pi / 64

    def ring(r):
        return 2 * math.pi * r * np.mean([space_density(kernel, r * math.cos(a), r * math.sin(a)) for a in angles])

    return _quadrature(ring, limit, kernel)


def kernel_matrix(fit):
    """G[i, j]: the kernels' density from event i to event j, by a loop over all pairs."""
    events = fit.events
    G = np.zeros((len(events), len(events)))
    for j in range(len(events)):
        for i in range(j):
            lag = events.t[j] - events.t[i]
            dx, dy = (0, 0) if fit.space is None else events.xy[j] - events.xy[i]
            if 0 < lag <= fit.max_lag and math.hypot(dx, dy) <= (fit.max_distance or math.inf):
                time, space = fit.kernels(events.node[i] == events.node[j])
                G[i, j] = time_density(time, lag) * space_density(space, dx, dy)
    return G


def exposure(fit):
    """E[u, v]: the expected number of children along each edge at weight 1, by quadrature."""
    events, size = fit.events, len(fit.nodes)
    totals = []
    for time, space in (fit.kernels(False), fit.kernels(True)):
        masses = [time_mass(time, min(events.window[1] - t, fit.max_lag)) for t in events.t]
        totals.append(np.bincount(events.node, masses, size) * space_mass(space, fit.max_distance))
    return np.where(np.eye(size, dtype=bool), totals[1][:, None], totals[0][:, None])


def likelihood_and_P(fit):
    """The log-likelihood and P of a fit with a uniform background."""
    events, K = fit.events, fit.K.toarray()
    area = 1.0 if fit.space is None else events.region.area
    terms = kernel_matrix(fit) * K[np.ix_(events.node, events.node)] + np.diag(fit.background.rates[events.node] / area)
    intensity = terms.sum(axis=0)
    expected = fit.background.rates.sum() * events.duration + (K * exposure(fit)).sum()
    return np.log(intensity).sum() - expected, terms / intensity
