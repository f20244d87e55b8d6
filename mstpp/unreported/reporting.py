"""The probability that an event is reported: one number, a table of labels, or a map of districts."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from mstpp._core.arrays import Array, Seed, spread
from mstpp.errors import InputError
from mstpp.events import Events, Region
from mstpp.events.zones import find_zones

_NEIGHBOURS = 24
_MOST_DONORS = 200_000


def check_rate(rate: Any, whose: str = "The reporting rate") -> float:
    """Return a reporting rate as a number in (0, 1], or refuse it."""
    try:
        value = float(rate)
    except (TypeError, ValueError):
        value = np.nan
    if not 0 < value <= 1:
        hint = f"For {value:g}%, write {value / 100:g}." if 1 < value <= 100 else "It is the share that is reported."
        raise InputError(f"{whose} is {rate}, but it must be above 0 and at most 1. {hint}")
    return value


@dataclass(frozen=True, eq=False, repr=False)
class Districts:
    """Shapely `polygons` in the events' plane, each with one of `rates`. Nothing outside them is reported.

    Where polygons overlap or touch, the first one counts. `names` default to 0, 1, ...
    """

    polygons: Sequence[Any]
    rates: Any
    names: Sequence[Hashable] | None = None

    def __post_init__(self) -> None:
        polygons = list(self.polygons)
        names = tuple(range(len(polygons)) if self.names is None else self.names)
        if not polygons or np.shape(self.rates) != (len(polygons),) or len(names) != len(polygons):
            raise InputError(
                f"Districts needs one rate and one name for each polygon, of which it has {len(polygons)}."
            )
        rates = [check_rate(r, f"The rate of district {name!r}") for name, r in zip(names, self.rates, strict=True)]
        shapes = [Region.polygon(polygon).shape for polygon in polygons]
        for name, value in (("polygons", tuple(shapes)), ("rates", np.array(rates)), ("names", names)):
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"Districts({len(self.rates)} polygons, rates {self.rates.min():.3g} to {self.rates.max():.3g})"

    def locate(self, xy: Array) -> Array:
        """Return the position of each place's district, or -1."""
        return find_zones(self.polygons, xy)


class RateRule(Protocol):
    """Gives reporting rates to simulated events."""

    def __call__(self, rng: np.random.Generator, size: int, xy: Array | None) -> Array: ...


@dataclass(frozen=True, eq=False)
class Reporting:
    """Each observed event's `group`, each group's name and rate, and the `rule` for simulated events."""

    group: Array
    names: Sequence[Hashable]
    rates: Array
    rule: RateRule

    @property
    def weights(self) -> Array:
        """How many events each observed one stands for."""
        return 1 / self.rates[self.group]


def resolve(events: Events, reporting: Any, by: Any = None) -> Reporting:
    """Return the rates of `events` under any form of `reporting`."""
    if isinstance(reporting, Mapping | pd.Series):
        group, names, rates = _look_up(events, reporting, by)
        return Reporting(group, names, rates, _Borrowed(events.xy, rates[group]))
    if by is not None:
        raise InputError("by names the column that a table of rates refers to, but the rates are not a table.")
    if isinstance(reporting, Districts):
        group = reporting.locate(_places(events))
        if (outside := np.flatnonzero(group < 0)).size:
            raise InputError(
                f"{len(outside):,} of {len(events):,} events lie in no district (the first is row "
                f"{events.row[outside].min()}), so they have no reporting rate. Check that events and districts use "
                "the same coordinates, or leave these events out by giving the districts as the region (--region)."
            )
        by_place = np.append(reporting.rates, 0)
        names = list(reporting.names or ())
        return Reporting(group, names, reporting.rates, lambda rng, size, xy: by_place[reporting.locate(xy)])
    if not isinstance(reporting, Real):
        raise InputError(f"reporting must be a rate, a mapping from labels to rates, or Districts, not {reporting!r}.")
    rate = check_rate(reporting)
    return Reporting(np.zeros(len(events), int), ("all",), np.array([rate]), lambda rng, size, xy: np.full(size, rate))


def thin(events: Events, reporting: Any, *, by: Any = None, seed: Seed = 0) -> Events:
    """Keep each event with its reporting rate, and count the rest as "not reported".

    `reporting` and `by` are as in `correct`. An event outside all `Districts` is never kept.
    """
    if isinstance(reporting, Districts):
        rate = np.append(reporting.rates, 0)[reporting.locate(_places(events))]
    elif isinstance(reporting, Mapping | pd.Series):
        group, _, rates = _look_up(events, reporting, by)
        rate = rates[group]
    else:
        rate = 1 / resolve(events, reporting, by).weights
    # A stream of its own, so that sharing a seed with the simulation cannot tie reporting to time or place.
    rng = np.random.default_rng(seed).spawn(1)[0]
    return events.select(rng.random(len(events)) < rate, "not reported")


def _places(events: Events) -> Array:
    if events.xy is None:
        raise InputError("Rates by district need places, but the events have none. Name their columns, or use a table.")
    return events.xy


def _look_up(events: Events, table: Any, by: Any) -> tuple[Array, list[Hashable], Array]:
    if by is None:
        labels, what = events.labels[events.node], "node"
    elif np.ndim(by) == 1 and len(by) == len(events):
        labels, what = np.asarray(by, object), "label"
    elif np.ndim(by) == 0 and events.table is not None and by in events.table:
        labels, what = events.table[by].to_numpy(object)[events.row], str(by)
    else:
        raise InputError("by must name a column of the events' file, or hold one label for each event.")
    known: dict[str, float] = {}
    for label, rate in table.items():
        value = check_rate(rate, f"The rate of {label!r}")
        if known.setdefault(_spelling(label), value) != value:
            raise InputError(f"The table gives {label!r} two different rates. Keep one row for it.")
    group, distinct = pd.factorize(labels, use_na_sentinel=False)
    names = list(distinct)
    if missing := [k for k, name in enumerate(names) if _spelling(name) not in known]:
        shown = ", ".join(repr(names[k]) for k in missing[:5]) + (", ..." if len(missing) > 5 else "")
        raise InputError(
            f"{np.isin(group, missing).sum():,} events have no reporting rate: the table lacks {what} {shown}. "
            "Add those rows, or name the column that the table refers to (--by)."
        )
    return group, names, np.array([known[_spelling(name)] for name in names])


def _spelling(label: Any) -> str:
    """Let 7, 7.0 and "07" match, since two files seldom type a code alike."""
    text = str(label).strip()
    whole = text.removesuffix(".0")
    return str(int(whole)) if whole.isdecimal() else text


class _Borrowed:
    """Give a simulated event the rate of a real one nearby, drawn as if none had gone unreported.

    Where labels are districts that is the local rate; where they are mixed in space, it is their mix.
    """

    def __init__(self, xy: Array | None, rates: Array) -> None:
        some = spread(len(rates), _MOST_DONORS)
        self.rates = rates[some]
        self.tree = None if xy is None else KDTree(xy[some])
        if self.tree is not None:
            self.near = self.rates[self.tree.query(self.tree.data, range(1, min(_NEIGHBOURS, len(some)) + 1))[1]]
            self.running = np.cumsum(1 / self.near, axis=1)

    def __call__(self, rng: np.random.Generator, size: int, xy: Array | None) -> Array:
        if self.tree is None:
            return rng.choice(self.rates, size, p=1 / self.rates / np.sum(1 / self.rates))
        home = self.tree.query(xy)[1]
        level = rng.random(size) * self.running[home, -1]
        return self.near[home, (self.running[home, :-1] < level[:, None]).sum(axis=1)]
