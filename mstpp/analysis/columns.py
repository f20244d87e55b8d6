"""Line up the user's own columns with the events."""

from collections.abc import Hashable
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.events import Events


def own_rows(events: Events, table: pd.DataFrame) -> pd.DataFrame:
    """Return the row of `table` for each event."""
    if len(events) and events.row.max() >= len(table):
        raise InputError(
            f"The events use input row {events.row.max():,}, but only {len(table):,} rows were given. "
            "Give every row of the input, in its order."
        )
    return table.iloc[events.row]


def column(events: Events, wanted: Any, role: str) -> pd.Series:
    """Return each event's value, from a column's name or position, or from one value for each input row."""
    if not isinstance(wanted, str | int):
        return own_rows(events, pd.DataFrame({role: pd.Series(wanted)})).iloc[:, 0]
    if events.table is None:
        raise InputError(
            f"{role} names the column {wanted!r}, but these events do not hold the input's table. "
            "Read them with keep=, or pass the column's values, one for each input row."
        )
    names = [str(name) for name in events.table.columns]
    found = [k for k, name in enumerate(names) if name == str(wanted)]
    found = found or [k for k, name in enumerate(names) if name.strip().casefold() == str(wanted).strip().casefold()]
    found = found or [k for k in range(len(names)) if str(k) == str(wanted)]
    if len(found) != 1:
        raise InputError(
            f"{role} is {wanted!r}, which names {len(found) or 'no'} columns. Give one of {names}, or its position."
        )
    return own_rows(events, events.table.iloc[:, found]).iloc[:, 0]


def node_position(events: Events, label: Hashable, role: str) -> int:
    """Return the position of a node among ``events.nodes``. The text "7" finds the number 7."""
    found = [k for k, node in enumerate(events.nodes) if node == label]
    found = found or [k for k, node in enumerate(events.nodes) if str(node) == str(label)]
    if not found:
        names = [str(node) for node in events.nodes]
        by_case = {name.casefold(): name for name in names}
        close = [by_case[name] for name in get_close_matches(str(label).casefold(), by_case)]
        hint = f"Did you mean {close[0]!r}?" if close else f"The nodes are like {names[:5]}; --node names their column."
        raise InputError(f"{role} is {label!r}, which is not a node. {hint}")
    return found[0]


def coded(values: pd.Series) -> tuple[Array, Array]:
    """Return a code for each value, or -1 where it is blank, and the distinct values in sorted order."""
    blank = values.isna() | (values.astype(str).str.strip() == "")
    codes, distinct = pd.factorize(values.astype(object).mask(blank).to_numpy())
    # Numbers go first and by value, even if typed as text, so that district 2 comes before district 10.
    text = pd.Series(distinct).astype(str)
    order = np.lexsort((text.to_numpy(str), pd.to_numeric(text, errors="coerce").to_numpy(float)))
    return np.append(np.argsort(order), -1)[codes], distinct[order]


def named(labels: Array, positions: Array) -> Any:
    """Return ``labels[positions]`` as a column of the labels' own type."""
    return pd.Series(labels).infer_objects().array.take(positions)
