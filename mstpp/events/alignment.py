"""Bring events that were read apart onto one list of nodes and one plane."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.events.table import Events


def node_positions(labels: Collection[Hashable], nodes: Sequence[Hashable]) -> Array:
    """Return each label's position in `nodes`, or -1.

    A label that is no node is matched as text, since a file gives "7" where an array gives 7.
    """
    exact = {label: k for k, label in enumerate(nodes)}
    as_text = {str(label): k for k, label in enumerate(nodes)}
    codes, distinct = pd.factorize(np.fromiter(labels, object, len(labels)), use_na_sentinel=False)
    return np.array([exact.get(label, as_text.get(str(label), -1)) for label in distinct], np.int32)[codes]


def aligned(later: Events, fitted: Events, spatial: bool) -> Events:
    """Return `later` with the nodes, the plane and the region of `fitted`. An event of an unknown node gets node -1.

    Unless `spatial`, places are dropped.
    """
    if later.dates != fitted.dates or (spatial and later.distance_unit != fitted.distance_unit):
        raise InputError(
            f"The events have other units than the fit's, or lack places: they are in {_units(later)}, and the fit is "
            f"in {_units(fitted)}. Read both files in the same way."
        )
    xy = later.xy if spatial else None
    if xy is not None and later.projection and fitted.projection and later.projection != fitted.projection:
        xy = np.column_stack(fitted.projection.to_plane(*later.projection.to_degrees(*xy.T)))
    node = node_positions(later.nodes, fitted.nodes)[later.node]
    return replace(later, xy=xy, node=node, nodes=fitted.nodes, region=fitted.region, projection=fitted.projection)


def _units(events: Events) -> str:
    return f"{events.time_unit} and {events.distance_unit or 'no places'}"
