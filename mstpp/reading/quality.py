"""What a user should know about events before fitting them."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp.events.table import Events
from mstpp.events.units import format_duration

# What databases and spreadsheets write for "unknown":
# 0001-01-01, 1753-01-01, 1899-12-30 to 1900-01-01, 1970-01-01 and 9999-12-31.
PLACEHOLDER_DAYS = (-719_162, -79_257, -25_569, -25_568, -25_567, 0, 2_932_896)
# 0001-01-01. Files do not say whether they count a year 0, so earlier dates are a year in doubt.
FIRST_DAY = -719_162
_ROUNDED_ID = re.compile(r"\d[.,]\d+[eE]\+[1-9]\d")
_HEAPS = {1: "midnight", 24: "the hour", 48: "the hour or half hour", 96: "a quarter hour"}
# A schedule has this share of a node's gaps within a tenth of their median. Random times have 7%, and at most 41% on a
# coarse clock. It is judged from the first events, and from nodes with enough gaps for a median.
_SCHEDULED_SHARE, _ON_TIME = 0.6, 0.1
_SCHEDULE_EVENTS, _SCHEDULE_GAPS = 100_000, 20


def placeholder_dates(t: Array) -> Array:
    """Return which dates stand for "unknown": a conventional day that lies well outside the rest."""
    suspect = np.isin(np.floor(t), PLACEHOLDER_DAYS)
    rest = t[np.isfinite(t) & ~suspect] if suspect.any() else t[:0]
    if not len(rest):
        return np.zeros(len(t), bool)
    margin = max(float(np.ptp(rest)), 365.0)
    return suspect & ((t < rest.min() - margin) | (t > rest.max() + margin))


def duplicates(events: Events) -> Array:
    """Return which events have the same node, time and place as the one before."""
    same = (np.diff(events.t) == 0) & (np.diff(events.node) == 0)
    if events.xy is not None:
        same &= (events.xy[1:] == events.xy[:-1]).all(axis=1)
    return np.r_[False, same]


def doubts(events: Events) -> Iterator[str]:
    """Yield a warning for each trait of the events that can mislead a fit."""
    size, t = len(events), events.t
    if repeats := int(duplicates(events).sum()):
        traits = "node and time" if events.xy is None else "node, time and place"
        yield (
            f"{repeats:,} of the rows are exact duplicates of another in {traits}. They are kept as separate events; "
            "--drop-duplicates leaves them out."
        )
    yield from _schedule(events)
    yield from _coarse_clock(events)
    if size >= 20:
        edge = max(size // 100, 1)
        bulk = t[-1 - edge] - t[edge]
        if 0 < bulk < events.duration / 3:
            yield (
                f"The window lasts {format_duration(events.duration, events)}, but nearly all events fall within "
                f"{format_duration(bulk, events)}. Empty time passes for clustering: check for stray dates, and set "
                "--from and --to to the period that was observed."
            )
    yield from _doubtful_labels(events)


def _doubtful_labels(events: Events) -> Iterator[str]:
    if rounded := next((label for label in events.nodes if _ROUNDED_ID.fullmatch(str(label))), None):
        yield (
            f"Labels such as {rounded!r} look like long ids that lost digits in a spreadsheet, which can merge nodes. "
            "Use the original export if you have it."
        )
    if len(events) >= 50 and np.count_nonzero(events.counts) > 0.9 * len(events):
        yield "Nearly every event has a node of its own. The node column may identify events: name another with --node."
    spelt: dict[str, str] = {}
    for label in (label for label in events.nodes if isinstance(label, str)):
        plain = " ".join(unicodedata.normalize("NFKC", label).casefold().rstrip(".,;").split())
        if spelt.setdefault(plain, label) != label:
            yield f"Labels such as {spelt[plain]!r} and {label!r} look alike, but are different nodes."
            break


def _schedule(events: Events) -> Iterator[str]:
    node = events.node[:_SCHEDULE_EVENTS]
    gaps = pd.Series(events.t[:_SCHEDULE_EVENTS]).groupby(node).diff()
    usual = gaps.groupby(node).transform("median")
    judged = gaps.notna() & (gaps.groupby(node).transform("count") >= _SCHEDULE_GAPS)
    on_time = judged & ((gaps - usual).abs() < _ON_TIME * usual)
    if on_time.sum() > _SCHEDULED_SHARE * max(judged.sum(), len(node) / 2):
        yield (
            f"The rows follow a schedule: {on_time.sum() / judged.sum():.0%} come about "
            f"{format_duration(usual[on_time].median(), events)} after their node's last. Fixes or readings on a "
            "schedule are not events, and each will seem to trigger the next. Keep only the rows where something "
            "happened, such as an arrival or an encounter."
        )


def _coarse_clock(events: Events) -> Iterator[str]:
    tick, t = events.clock.tick, events.t
    tied = np.diff(t) == 0
    share = float(np.mean(np.r_[tied, False] | np.r_[False, tied]))
    ties = f"{share:.0%} of events share their time with another, and tied events cannot trigger each other."
    if events.dates and tick and not events.clock.lattice:
        per_day = round(1 / tick)
        heaped = np.mean(np.abs(t * per_day - np.round(t * per_day)) < 1e-6)
        yield f"The clock is coarse: {heaped:.0%} of times are exactly on {_HEAPS.get(per_day, 'a round time')}. {ties}"
    elif events.clock.months:
        unit = {1: "months", 3: "quarters", 12: "years"}[events.clock.months]
        yield f"The clock is coarse: times are whole {unit}, so shorter delays cannot be seen. {ties}"
    elif events.dates and abs(tick - 1) < 1e-6:
        yield f"The clock is coarse: times are whole days, so shorter delays cannot be seen. {ties}"
    elif tick and (share > 0.25 or (events.dates and tick > 0.01)):
        yield f"The clock is coarse: times move in steps of {format_duration(tick, events)}. {ties}"
    elif share > 0.25:
        yield f"Many times are tied: {ties}"
