"""Guess which column says who or what an event belongs to. In doubt there is one node, and a note."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from mstpp.reading.files.source import Source
from mstpp.reading.values.cells import words
from mstpp.reading.values.numbers import has_fractions
from mstpp.reading.values.vocabulary import (
    AREA_WORDS,
    BOOKKEEPING_WORDS,
    MAGNITUDE_WORDS,
    NODE_RANK,
    is_vague_node,
    node_rank,
    numbers_records,
)

# Columns that identify events repeat a little, as when one incident has several offences. Distinct values must be
# under this share of the rows for a header such as "user", and at most the second share for one such as "uid".
_DISTINCT_SHARE, _DISTINCT_SHARE_IF_VAGUE = 0.9, 0.5
# Fewer rows than this hold few repeats by chance.
_ENOUGH_ROWS = 50
# The "type" of an earthquake catalogue divides nothing when this share of it is "earthquake".
_ONE_KIND_SHARE = 0.9
_MOST_LISTED = 6


@dataclass(frozen=True)
class NodeGuess:
    """The node's column, if any. A `doubtful` one is given up if it would leave out rows."""

    column: int | None
    doubtful: bool = False


@dataclass(frozen=True)
class NodeGuesser:
    """`kinds` says what each column holds that is free to be the node, and `placed` whether events have places."""

    source: Source
    kinds: Mapping[int, str]
    placed: bool

    def guess(self) -> NodeGuess:
        """Return the column with the best claim, and note what --node could name if there is none."""
        ranks = {c: rank for c in self.kinds if (rank := node_rank(self.source.names[c])) and self._suits(c, rank)}
        best = [c for c, rank in ranks.items() if rank == max(ranks.values())]
        sure = [c for c in best if not self._is_doubtful(c)]
        if sure:
            return NodeGuess(self.source.only(sure, "--node", "Several columns could be the node"))
        if best and self.source.are_copies(best):
            return NodeGuess(best[0], doubtful=True)
        if not best and len(self.kinds) == 1 and self._repeated and self._suits_alone(self._repeated[0]):
            return NodeGuess(self._repeated[0], doubtful=True)
        named = [c for c in self.kinds if node_rank(self.source.names[c]) > 2]
        texts_first = sorted(self._repeated, key=lambda c: self.kinds[c] != "text")
        if others := list(dict.fromkeys([*best, *named, *texts_first]))[:_MOST_LISTED]:
            listed = ", ".join(map(self.source.describe, others))
            self.source.notes.append(
                f"No column is plainly the node, so there is one node. --node could name: {listed}."
            )
        return NodeGuess(None)

    @cached_property
    def _repeated(self) -> list[int]:
        sample = self.source.sample
        labels = [c for c, kind in self.kinds.items() if kind in ("text", "number") and not self._is_measurement(c)]
        return [c for c in labels if 1 < sample[c].astype(str).nunique() <= _DISTINCT_SHARE_IF_VAGUE * len(sample)]

    @cached_property
    def _is_catalogue(self) -> bool:
        """Whether these are earthquakes, whose author or agent is the network that located them."""
        return any(words(name) & MAGNITUDE_WORDS for name in self.source.names)

    def _is_doubtful(self, c: int) -> bool:
        name = self.source.names[c]
        return node_rank(name) < NODE_RANK and (is_vague_node(name) or self._is_catalogue)

    def _suits(self, c: int, rank: float) -> bool:
        """Return whether a column's cells bear out its header."""
        if rank == NODE_RANK:
            return True
        vague = is_vague_node(self.source.names[c])
        if vague and (self._is_measurement(c) or (rank > 2 and self._is_catalogue)):
            return False
        kinds = _filled(self.source.sample[c]).str.lower()
        if kinds.empty or (kinds == "earthquake").mean() >= _ONE_KIND_SHARE:
            return False
        # A description may be free text.
        return c in self._repeated if rank < 1 else not self._identifies_events(c, vague)

    def _suits_alone(self, c: int) -> bool:
        """Return whether the only column left over can be the node, though its header does not say so."""
        if not self.source.named:
            return True
        header = words(self.source.names[c])
        # Without places, districts are the natural nodes. With them, a district only says again where an event was.
        unfit = header & BOOKKEEPING_WORDS or (self.placed and header & AREA_WORDS) or self._is_catalogue
        return self.kinds[c] == "text" and not unfit and not numbers_records(self.source.names[c])

    def _is_measurement(self, c: int) -> bool:
        return self.kinds[c] == "number" and has_fractions(self.source.sample[c])

    def _identifies_events(self, c: int, vague: bool) -> bool:
        def seldom_repeats(column: pd.Series) -> bool:
            cells = _filled(column)
            if len(cells) < _ENOUGH_ROWS:
                return 1 < len(cells) == cells.nunique()
            return cells.nunique() > (_DISTINCT_SHARE_IF_VAGUE if vague else _DISTINCT_SHARE) * len(cells)

        # Where nodes are many, the first rows can all differ, so only the whole column can rule it out.
        return seldom_repeats(self.source.sample[c]) and seldom_repeats(self.source.read({c: "text"})[c])


def _filled(column: pd.Series) -> pd.Series:
    cells = column.dropna().astype(str).str.strip()
    return cells[cells != ""]
