"""Turn columns into lines of text on all cores, without making a Python object of each cell."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from mstpp._core.arrays import Array, runs
from mstpp._core.compiled import compiled
from mstpp._core.machine import thread_map
from mstpp.output.decimals import LONGEST, put_float, put_integer

_ROWS_AT_ONCE = 16_384


class Column(NamedTuple):
    """A cell is ``words[word[k]]``; or where that code is negative, ``numbers[k]``, an int64 or a finite float64."""

    words: Sequence[str]
    word: Array
    numbers: Array | None = None


def float_column(values: Array, nan: str, infinity: str) -> Column:
    """Return the column of any floats, given how to spell those that are not finite."""
    word = np.full(len(values), -1, np.int8)
    odd = np.flatnonzero(~np.isfinite(values))
    word[odd] = (values[odd] > 0) + 2 * (values[odd] < 0)
    return Column([nan, infinity, f"-{infinity}"], word, values.astype(np.float64, copy=False))


def integer_column(values: Array, missing: Array | None = None) -> Column:
    """Return the column of whole numbers, which is blank where they are `missing`."""
    word = np.full(len(values), -1, np.int8) if missing is None else missing.astype(np.int8) - 1
    return Column([""], word, values.astype(np.int64, copy=False))


def lines(columns: Sequence[Column], around: Sequence[str]) -> Iterator[memoryview]:
    """Yield the rows as UTF-8 bytes, a run at a time. `around` is the text before each cell, and after the last."""
    groups = [around, *(column.words for column in columns)]
    words = [word.encode("utf-8", "backslashreplace") for word in chain(*groups)]
    text, lengths = np.frombuffer(b"".join(words), np.uint8), np.fromiter(map(len, words), np.int64)
    starts, first_word = np.append(0, np.cumsum(lengths)), np.cumsum([len(group) for group in groups])
    floats = np.array([column.numbers is not None and column.numbers.dtype.kind == "f" for column in columns])

    def written(run: slice) -> memoryview:
        word, bits = np.zeros((2, len(columns), run.stop - run.start), np.int64)
        for k, column in enumerate(columns):
            word[k] = np.where(column.word[run] < 0, -1, column.word[run] + first_word[k])
            if column.numbers is not None:
                bits[k] = column.numbers[run].view(np.int64)
        room = lengths[word[word >= 0]].sum() + word.shape[1] * (starts[len(around)] + LONGEST * len(columns))
        out = np.empty(room, np.uint8)
        return out[: _fill(out, text, starts, word, bits, floats)].data

    return thread_map(written, runs(len(columns[0].word), _ROWS_AT_ONCE))


@compiled
def _fill(out: Array, text: Array, starts: Array, word: Array, bits: Array, floats: Array) -> int:
    """Write (columns, rows) cells, and return their length. The first words of `text` go around the cells."""
    at = 0
    for row in range(word.shape[1]):
        for piece in range(2 * len(word) + 1):
            column = piece // 2
            chosen = word[column, row] if piece % 2 else column
            if chosen >= 0:
                for position in range(starts[chosen], starts[chosen + 1]):
                    out[at] = text[position]
                    at += 1
            elif floats[column]:
                at = put_float(out, at, bits[column, row])
            else:
                at = put_integer(out, at, bits[column, row])
    return at
