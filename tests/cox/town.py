"""A small town with a lake and an island, a simulator for it, and a slow likelihood. None shares code with mstpp."""

import geopandas
import numpy as np
import shapely

from mstpp import Events, Region

LAKE = shapely.Point(3, 3).buffer(0.8)
SHAPE = shapely.MultiPolygon(
    [shapely.Polygon([(0, 0), (7, 0), (7.97, 4.13), (5.07, 8), (0, 6.91)]).difference(LAKE), shapely.box(8.5, 5, 10, 8)]
)
REGION = Region.polygon(SHAPE)
DURATION = 200.0
K, RATE, SIGMA, WEIGHT = np.array([[0.3, 0.3], [0.0, 0.2]]), 1.5, 0.12, 0.5
# Wards are 2 by 2 squares, five across and four up. Their income has the mean 50 and the standard deviation 10.
_NOISE = np.random.default_rng(0).normal(size=(5, 4))
INCOME = 50 + 10 * (_NOISE - _NOISE.mean()) / _NOISE.std()


def wards():
    column, row = 2 * np.indices(INCOME.shape).reshape(2, -1)
    table = {"name": [f"ward {k}" for k in range(INCOME.size)], "income": INCOME.ravel()}
    return geopandas.GeoDataFrame(table, geometry=shapely.box(column, row, column + 2, row + 2))


def income(xy):
    return INCOME[(xy[:, 0] // 2).astype(int), (xy[:, 1] // 2).astype(int)]


def season(t):
    return 0.7 * np.sin(2 * np.pi * t / DURATION)


def hill(xy):
    return 1.5 * np.exp(-((xy - [5.5, 2.5]) ** 2).sum(axis=1) / 8)


def draw(seed, background=600, K=K, window=(0.0, DURATION)):
    """Simulate `background` events by weighted choice, then their offspring. Those outside the town are lost."""
    rng, K = np.random.default_rng(seed), np.atleast_2d(K)
    t, xy = rng.uniform(*window, 100_000), rng.uniform(0, [10, 8], (100_000, 2))
    weight = np.exp(season(t) + hill(xy) + WEIGHT * income(xy) / 10) * shapely.contains_xy(SHAPE, *xy.T)
    chosen = rng.choice(len(t), background, replace=False, p=weight / weight.sum())
    found = [(t[k], *xy[k], rng.integers(len(K))) for k in chosen]
    for time, x, y, node in found:
        for target in np.repeat(np.arange(len(K)), rng.poisson(K[node])):
            child = (time + rng.exponential(1 / RATE), *rng.normal([x, y], SIGMA), target)
            if child[0] < window[1] and shapely.contains_xy(SHAPE, *child[1:3]):
                found.append(child)
    rows = np.array(found)
    nodes = ("north", "south")[: len(K)]
    return Events.from_arrays(
        rows[:, 0], rows[:, 1:3], rows[:, 3].astype(int), nodes=nodes, window=window, region=REGION
    )


def raster(step):
    """Return the centres of the squares of side `step` that lie in the town."""
    x, y = np.meshgrid(np.arange(step / 2, 10, step), np.arange(step / 2, 8, step))
    inside = shapely.contains_xy(SHAPE, x, y)
    return np.column_stack([x[inside], y[inside]])


def slow_log_likelihood(events, in_time, in_space, K, time, space, limits, history=None, step=0.02):
    """Loop over all pairs, and integrate by quadrature.

    The background of node v is ``in_time(t)[:, v] * in_space(xy)``. `time` and `space` are the kernels' densities.
    """
    points, (start, end), (max_lag, max_distance) = raster(step), events.window, limits
    times = start + (np.arange(20_000) + 0.5) / 20_000 * (end - start)
    total = -in_time(times).mean(axis=0).sum() * (end - start) * in_space(points).sum() * step**2
    intensity = in_time(events.t)[np.arange(len(events)), events.node] * in_space(events.xy)
    abscissae, weights = np.polynomial.legendre.leggauss(60)
    for parents in (events,) if history is None else (history, events):
        for t, xy, node in zip(parents.t, parents.xy, parents.node, strict=True):
            for j in range(len(events)):
                lag, offset = events.t[j] - t, events.xy[j] - xy
                if 0 < lag <= max_lag and np.hypot(*offset) <= max_distance:
                    intensity[j] += K[node, events.node[j]] * time(lag) * space(*offset)
            first, last = np.clip([start - t, end - t], 0, max_lag)
            if last > first:
                in_window = weights @ time(first + (abscissae + 1) / 2 * (last - first)) * (last - first) / 2
                rows = slice(*np.searchsorted(points[:, 1], [xy[1] - max_distance, xy[1] + max_distance]))
                dx, dy = (points[rows] - xy).T
                near = dx**2 + dy**2 <= max_distance**2
                total -= K[node].sum() * in_window * space(dx[near], dy[near]).sum() * step**2
    return total + np.log(intensity).sum()


def exponential(rate):
    return lambda lag: rate * np.exp(-rate * lag)


def gaussian(x, y):
    return lambda dx, dy: np.exp(-((dx / x) ** 2 + (dy / y) ** 2) / 2) / (2 * np.pi * x * y)


def on_cells(field, xy):
    """Look up a flat field that covers the town's bounding box."""
    side = round(len(field) ** 0.5)
    return field.reshape(side, side)[(xy[:, 0] / 10 * side).astype(int), (xy[:, 1] / 8 * side).astype(int)]
