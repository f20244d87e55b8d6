"""Lengths of time and distances as people write them: 7d, 90min, 300m."""

import math
import re
from typing import overload

from mstpp.errors import InputError
from mstpp.events.resolution import MONTH
from mstpp.events.table import Events

_DAYS = {
    "ms": 1 / 86_400_000,
    **dict.fromkeys(("s", "sec", "second"), 1 / 86_400),
    **dict.fromkeys(("min", "minute"), 1 / 1440),
    **dict.fromkeys(("h", "hr", "hour"), 1 / 24),
    **dict.fromkeys(("d", "day"), 1.0),
    **dict.fromkeys(("w", "wk", "week"), 7.0),
    **dict.fromkeys(("mo", "month"), MONTH),
    **dict.fromkeys(("y", "yr", "year"), 365.25),
}
_KM = {
    **dict.fromkeys(("m", "metre", "meter"), 0.001),
    **dict.fromkeys(("km", "kilometre", "kilometer"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet"), 0.0003048),
    **dict.fromkeys(("mi", "mile"), 1.609344),
}


@overload
def parse_duration(text: str | float, events: Events, name: str) -> float: ...
@overload
def parse_duration(text: None, events: Events, name: str) -> None: ...
def parse_duration(text: str | float | None, events: Events, name: str) -> float | None:
    """Return a length of time in the events' units. `name` is the setting, for messages."""
    unitless = None if events.dates else "the times are plain numbers, whose unit is unknown"
    return None if text is None else _parse(str(text), name, _DAYS, "s, min, h, d, w, mo or y", unitless)


@overload
def parse_distance(text: str | float, events: Events, name: str) -> float: ...
@overload
def parse_distance(text: None, events: Events, name: str) -> None: ...
def parse_distance(text: str | float | None, events: Events, name: str) -> float | None:
    """Return a distance in the events' units. `name` is the setting, for messages."""
    if text is not None and events.xy is None:
        raise InputError(f"{name} is {text}, but no places are used. Drop it, or fit a model with space.")
    unitless = None if events.projection else "x and y are plain numbers, whose unit is unknown without --crs"
    return None if text is None else _parse(str(text), name, _KM, "m, km, ft or mi", unitless)


def _parse(text: str, name: str, units: dict[str, float], known: str, unitless: str | None) -> float:
    found = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]*)\s*", text.lower())
    if found is None or not 0 < float(found[1]) < math.inf:
        raise InputError(f"{name} must be a positive number, with or without a unit ({known}), but it is {text!r}.")
    number, unit = float(found[1]), found[2]
    if not unit:
        return number
    size = units.get(unit) or units.get(unit.removesuffix("s"))
    if size is None:
        raise InputError(f"{name} is {text!r}, but {unit!r} is not one of its units. Use {known}.")
    if unitless:
        raise InputError(f"{name} is {text!r}, but {unitless}. Give a plain number in the file's own units.")
    return number * size


def format_duration(value: float, events: Events, digits: int = 3) -> str:
    """Return a length of time in a unit that suits its size, and is no finer than a calendar clock."""
    if not events.dates:
        return f"{value:.4g} (the file's units)"
    if events.clock.months:
        unit = "year" if events.clock.months == 12 else "month"
        # The shortest month is over nine tenths of the mean one.
        if value < 0.9 * _DAYS[unit]:
            return f"under a {unit}"
        value = max(value, _DAYS[unit])
    else:
        unit = next((unit for unit in ("day", "hour", "minute") if value >= 1.5 * _DAYS[unit]), "second")
    amount = float(f"{value / _DAYS[unit]:.{digits}g}")
    return f"{amount:,g} {unit}{'s' * (amount != 1)}"


def format_distance(value: float, events: Events) -> str:
    """Return a distance in a unit that suits its size."""
    if events.projection is None:
        return f"{value:.4g} (the file's units)"
    return f"{value:.4g} km" if value >= 1 else f"{1000 * value:.3g} m"
