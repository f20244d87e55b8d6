"""Numbers, units and labels as the report says them."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from mstpp.events import Events
from mstpp.events.units import format_distance, format_duration
from mstpp.plots.shared import label_text

SURE = 0.05


def number(value: Any) -> str:
    """Return a number to three digits, or to the unit if it is large. Anything else is a label."""
    if not isinstance(value, Real):
        return label_text(value)
    if not np.isfinite(float(value)):
        return "n/a"
    return f"{value:,.0f}" if isinstance(value, Integral) or 999.5 <= abs(float(value)) < 1e15 else f"{value:.3g}"


def two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _amount(value: float, unit: str) -> str:
    return f"{number(two_digits(value))} {unit.removesuffix('s') if two_digits(value) == 1 else unit}"


def duration_text(value: float, events: Events) -> str:
    """Return a length of time to two digits, with its unit."""
    return format_duration(value, events, digits=2) if events.dates else _amount(value, "time units")


def distance_text(value: float, events: Events) -> str:
    """Return a distance to two digits, with its unit."""
    return format_distance(two_digits(value), events) if events.projection else _amount(value, "map units")


def many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def quoted(label: Any) -> str:
    """Return a label in quotes. The isolates keep a right-to-left one from reordering the sentence around it."""
    return f"\u201c\u2068{label_text(label, 70)}\u2069\u201d"


def p_text(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"
