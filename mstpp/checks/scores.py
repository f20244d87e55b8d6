"""The log-likelihood of events that came after a fit's own, and a table that compares models by it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array, groups
from mstpp.checks.rates import as_times
from mstpp.errors import DataWarning, InputError
from mstpp.events import Events
from mstpp.events.alignment import aligned
from mstpp.fitting.result import Fit

_BLOCKS = 20


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The score of later events, each given all the events before it.

    Attributes
    ----------
    log_likelihood : float
        The whole log-likelihood: the sum of the log intensities, less `expected`.
    units : str
        The units of those intensities. Scores in different units cannot be compared.
    events : DataFrame
        The `row`, `node`, `t` and `log_intensity` of each event that was scored.
    expected : float
        The integral of the intensity over `window`, all nodes and all places.
    left_out : dict
        The number of events that were not scored, for each reason.
    """

    log_likelihood: float
    units: str
    events: pd.DataFrame
    expected: float
    window: tuple[float, float]
    left_out: dict[str, int]

    @property
    def per_event(self) -> float:
        """The log-likelihood divided by the number of events scored."""
        return self.log_likelihood / len(self.events)


def split(events: Events, at: Any = None) -> tuple[Events, Events]:
    """Return the events before a time or date, and the rest. By default the rest are the last fifth of the window.

    Both parts keep all the nodes, and the region.
    """
    cut = events.window[0] + 0.8 * events.duration if at is None else float(as_times(events, at)[0])
    if events.clock.lattice:
        ticks = np.ceil((cut - events.t[0] - events.clock.slack) / events.clock.tick)
        cut = float(events.clock.snap(events.t[0] + ticks * events.clock.tick, events.t[0]))
    early = events.t < cut - 1e-6 * events.clock.tick
    if early.all() or not early.any():
        raise InputError(
            f"Splitting at {cut if at is None else at} leaves one part with no events. Choose a time within the data."
        )
    cut = float(min(cut, events.t[~early][0]))
    return events.select(early, "held out", (events.window[0], cut)), events.select(
        ~early, "fitted", (cut, events.window[1])
    )


def held_out(fit: Fit, events: Events, *, frozen: bool = False) -> HeldOut:
    """Score the `events` that follow the fit's window: ``sum_j log lambda(t_j, s_j) - integral of lambda``.

    The parameters stay as fitted, while the history grows with each event. Unless `frozen`, a learnt background's maps
    absorb each twentieth of the later window once it is scored. Frozen maps would reward false triggering, as the only
    way to learn a new address.

    Events of unknown nodes, events within the fit's window, and events outside its region that it gives no chance
    are left out and counted.
    """
    scored = _Scored(fit, events, frozen)
    keep = ~scored.beyond
    later, logs, expected = scored.later.select(keep), scored.logs[keep], float(scored.expected.sum())
    _check_scored(logs)
    table = pd.DataFrame({"row": later.row, "node": later.labels[later.node], "t": later.t, "log_intensity": logs})
    left_out = scored.left_out | {"outside the fit's region": int(scored.beyond.sum())}
    left_out = {reason: count for reason, count in left_out.items() if count}
    units = _units(fit.events, fit.space is not None)
    return HeldOut(float(logs.sum() - expected), units, table.infer_objects(), expected, later.window, left_out)


def compare(fits: Mapping[str, Fit], events: Events, *, frozen: bool = False) -> pd.DataFrame:
    """Score several fits of the same data on the same later `events`, best first.

    Beside a model with space, one without it spreads its events evenly over the region. `frozen` is as in `held_out`.

    Returns
    -------
    DataFrame
        `model`, `log_likelihood`, `per_event`, and `behind`: the gap per event to the best model. Its
        `standard_error` comes from 20 stretches of time. `events`, `left_out` and `units` are the same in each row.

    Examples
    --------
    >>> earlier, later = mstpp.checks.split(events)
    >>> models = {"with places": mstpp.Hawkes.parametric(), "time alone": mstpp.Hawkes.temporal()}
    >>> fits = {name: model.fit(earlier) for name, model in models.items()}
    >>> mstpp.checks.compare(fits, later)["model"].tolist()
    ['with places', 'time alone']
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('compare needs named fits, such as {"parametric": fit, "temporal": other}.')
    first = next(iter(fits.values())).events
    if any((fit.events.window, set(fit.events.nodes)) != (first.window, set(first.nodes)) for fit in fits.values()):
        raise InputError(
            "The fits have different windows or nodes, so their scores cannot be compared. Fit them to the same events."
        )
    scores = [_Scored(fit, events, frozen) for fit in fits.values()]
    keep = ~np.any([score.beyond for score in scores], axis=0)
    region = next((fit.events.region for fit in fits.values() if fit.space is not None), None)
    blocks = np.empty((len(fits), _BLOCKS))
    for k, (fit, score) in enumerate(zip(fits.values(), scores, strict=True)):
        logs = score.logs[keep] - (np.log(region.area) if region is not None and fit.space is None else 0)
        _check_scored(logs)
        blocks[k] = np.bincount(score.block[keep], logs, _BLOCKS) - score.expected
    totals, count = blocks.sum(axis=1), int(keep.sum())
    with np.errstate(invalid="ignore"):
        behind = blocks[totals.argmax()] - blocks
        error = behind.std(axis=1, ddof=1) * np.sqrt(_BLOCKS) / count
    table = pd.DataFrame({"model": list(fits), "log_likelihood": totals, "per_event": totals / count})
    table = table.assign(
        behind=behind.sum(axis=1) / count, standard_error=error, events=count, left_out=len(events) - count
    )
    return table.assign(units=_units(first, region is not None)).sort_values(
        "log_likelihood", ascending=False, ignore_index=True
    )


class _Scored:
    """Later events on the fit's own nodes and plane, with their log intensities and each stretch's integral."""

    def __init__(self, fit: Fit, events: Events, frozen: bool) -> None:
        past, events = fit.events, aligned(events, fit.events, fit.process.spatial)
        if past.mark is not None and events.mark is None:
            raise InputError("The fit has marks, but the later events have none. Read them with the same mark column.")
        node = events.node
        early = (events.t < past.window[1] - 1e-6 * past.clock.tick) | (events.t <= past.t[-1])
        self.left_out = {"within the fit's window": int(early.sum()), "unknown node": int((~early & (node < 0)).sum())}
        window = max(past.window[1], events.window[0]), events.window[1]
        if (early | (node < 0)).all() or window[0] >= window[1]:
            raise InputError(
                "No event of the fit's nodes comes after its window, so none is held out. "
                "Divide the data with mstpp.checks.split, and fit the first part."
            )
        later = self.later = events.select(~early & (node >= 0), window=window)
        whole = fit.process.continued(later)
        edges = np.linspace(*window, _BLOCKS + 1)
        self.block = np.searchsorted(edges[1:-1], later.t, side="right")
        self.expected = np.array([whole.integral(*ends) for ends in pairwise(edges)])
        rate = np.empty(len(later))
        for _, members in groups(self.block):
            found = whole.at_later(stretch := later.take(members))
            rate[members] = found.total
            whole = whole if frozen else whole.absorbed(stretch, found.p_background)
        self.beyond = np.zeros(len(rate), bool)
        if later.xy is not None and past.region is not None:
            self.beyond = (rate <= 0) & ~past.region.contains(*later.xy.T)
        with np.errstate(divide="ignore"):
            self.logs = np.log(rate)


def _check_scored(logs: Array) -> None:
    if not len(logs):
        raise InputError(
            "Every held-out event lies outside the fit's region. Check that the files cover the same area."
        )
    if impossible := int(np.isinf(logs).sum()):
        warnings.warn(
            f"A model gives {impossible:,} held-out events no chance at all, so its log-likelihood is minus infinity. "
            "Their nodes probably had few events to learn from; leave those nodes out.",
            DataWarning,
            stacklevel=3,
        )


def _units(events: Events, spatial: bool) -> str:
    time, area = "day" if events.dates else "time unit", "km" if events.projection else "distance unit"
    return f"events per {time}" + (f" per square {area}" if spatial else "")
