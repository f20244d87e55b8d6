"""What the figures and the report share: colours, labels, and the choice of nodes to show."""

import re
from typing import Any

import numpy as np
import shapely

from mstpp._core.arrays import Array
from mstpp.events import Region

BACKGROUND, TRIGGERED, MUTED = "#3b6fb6", "#d9622b", "#8a919c"
PALETTE = ("#3b6fb6", "#d9622b", "#2f9c7c", "#a560b5", "#c9a019", "#4fb0d4", "#cf5580", "#7d8a33")

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_MOST_VERTICES = 4000


def label_text(label: Any, most: int = 120) -> str:
    """Return a label on one line of at most `most` characters, with control characters spelt out."""
    text = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(label)[: most + 1])
    return text if len(text) <= most else text[: most - 1] + "\u2026"


def first_nodes(source: Array, target: Array, nodes: int, most: int) -> Array:
    """Return all nodes if there are at most `most`, or else those that the leading edges join."""
    if nodes <= most:
        return np.arange(nodes)
    ends = np.column_stack([source, target]).ravel()
    first = np.sort(np.unique(ends, return_index=True)[1])
    return np.unique(ends if len(first) <= most else ends[: first[most] // 2 * 2])


def by_community(chosen: Array, community: Array, size: Array) -> Array:
    """Order the `chosen` nodes by community, with those in none last, and within each by falling `size`."""
    return chosen[np.lexsort((-size[chosen], community[chosen], community[chosen] < 0))]


def outline(region: Region) -> list[Array]:
    """Return the region's rings as (n, 2) arrays, simplified to what a small map can show."""
    shape = shapely.simplify(region.shape, np.sqrt(region.area) / 400)
    rings = sorted(shapely.get_rings(shapely.get_parts(shape)), key=lambda ring: -ring.length)
    points = [shapely.get_coordinates(ring) for ring in rings[:200]]
    return points[: int(np.searchsorted(np.cumsum([len(ring) for ring in points]), _MOST_VERTICES))]
