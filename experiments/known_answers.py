"""Events whose right answer is known: noise, and edits of a real file that keep its places and habits."""

from collections.abc import Callable

import numpy as np

import mstpp
from experiments.common import data_path
from mstpp import Events
from mstpp._core.arrays import Array
from mstpp.events.shuffling import shuffled
from mstpp.kernels import Exponential, Gaussian

__all__ = ["PLANTED_EDGES", "PLANTED_WEIGHT", "REAL", "noise", "planted", "shifted", "shootings", "shuffled", "weak"]

PLANTED_WEIGHT, PLANTED_EDGES = 0.04, 6
_PLANTED_LAG, _PLANTED_SPREAD = 2.0, 0.1


def _read(name: str, **options: object) -> Events:
    return mstpp.read_events(data_path(name), **options)


def _since(events: Events, date: str) -> Events:
    return mstpp.checks.split(events, date)[1]


def _new_york() -> Events:
    from experiments.new_york import subset

    return subset(160)[0]


def shootings(year: int = 2022) -> Events:
    """A year of Chicago's shootings: one small node, with strong rhythms and a season."""
    return _read(f"chicago-shootings/{year}.csv", time="T", lon="X", lat="Y")


REAL: dict[str, Callable[[], Events]] = {
    "Vancouver": lambda: _read("vancouver-crime-2020/crimes.zip", crs="EPSG:26910"),
    "Assaults": lambda: _since(_read("chicago-assaults/assaults.csv.gz", node="loc_cat"), "2018-01-01"),
    "Chicago 2014": lambda: _read("chicago-crime-2014/crimes.csv"),
    "Mexico": lambda: _read("mexico-conflict/events.csv", node="dyad_name"),
    "NYC-160": _new_york,
}


def _rebuilt(events: Events, t: Array, xy: Array | None, node: Array) -> Events:
    settings = {"nodes": events.nodes, "window": events.window, "region": events.region, "dates": events.dates}
    return Events.from_arrays(t, xy, node, projection=events.projection, **settings)


def noise(seed: int) -> Events:
    """Uniform, independent events: 200 to 15,000 of them, of 1 to 30 nodes. Odd seeds have whole-day times."""
    rng = np.random.default_rng(seed)
    size, nodes = (round(np.exp(rng.uniform(np.log(low), np.log(high)))) for low, high in ((200, 15_000), (1, 30)))
    t = 19_000 + rng.uniform(0, 365, size)
    xy, node = rng.uniform(0, 10, (size, 2)), rng.integers(nodes, size=size)
    return Events.from_arrays(np.floor(t) if seed % 2 else t, xy, node, nodes=range(nodes), dates=True)


def weak(seed: int) -> tuple[Array, Events]:
    """Return K and 3,000 events of ten nodes, of which three edges trigger 5%."""
    rng, K = np.random.default_rng(seed), np.zeros((10, 10))
    K.flat[rng.choice(np.flatnonzero(1 - np.eye(10)), 3, replace=False)] = 0.17
    simulation = mstpp.simulate(K, 285 / 365, Exponential(0.5), Gaussian(0.02), duration=365, confine=True, seed=rng)
    return K, simulation.events


def shifted(events: Events) -> tuple[Events, Array]:
    """Move every other node, by size, by half the window in whole weeks. No edge joins the moved nodes to the rest.

    Returns the events and which nodes were moved. The window is first cut to whole weeks, so that it wraps round.
    """
    start, weeks = events.window[0], events.duration // 7
    events = events.select(events.t < start + 7 * weeks, window=(start, start + 7 * weeks))
    moved = np.zeros(len(events.nodes), bool)
    moved[np.argsort(-events.counts, kind="stable")[1::2]] = True
    t = events.t + 7 * (weeks // 2) * moved[events.node]
    return _rebuilt(events, np.where(t >= events.window[1], t - 7 * weeks, t), events.xy, events.node), moved


def planted(events: Events, seed: int) -> tuple[Events, list[tuple[int, int]]]:
    """In the shifted events, give 4% of a source's events a child in the other group, along six edges.

    The edges join the three largest nodes of each group. Lags have a mean of 2 days, and offsets a spread of 100 m.
    """
    rng, (events, moved) = np.random.default_rng(seed), shifted(events)
    largest = np.argsort(-events.counts, kind="stable")[:6].tolist()
    across = [(u, v) for u in largest for v in largest if moved[u] != moved[v]]
    edges = [across[k] for k in rng.choice(len(across), PLANTED_EDGES, replace=False)]
    t, xy, node = [events.t], [np.asarray(events.xy)], [events.node]
    for source, target in edges:
        parents = np.flatnonzero((events.node == source) & (rng.random(len(events)) < PLANTED_WEIGHT))
        lag = rng.exponential(_PLANTED_LAG, len(parents))
        if events.clock.lattice:
            lag = np.ceil(lag / events.clock.tick) * events.clock.tick
        place = rng.normal(xy[0][parents], _PLANTED_SPREAD)
        seen = (t[0][parents] + lag < events.window[1]) & events.region.contains(*place.T)
        t.append((t[0][parents] + lag)[seen])
        xy.append(place[seen])
        node.append(np.full(seen.sum(), target))
    return _rebuilt(events, *map(np.concatenate, (t, xy, node))), edges
