"""Which column plays which role: as named by the user, or guessed from headers and contents."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any

from mstpp.errors import InputError
from mstpp.reading.columns.node_column import NodeGuess, NodeGuesser
from mstpp.reading.columns.time_columns import TimeGuesser
from mstpp.reading.files.geography import GEOMETRY
from mstpp.reading.files.source import Source
from mstpp.reading.places import are_degrees, holds_points
from mstpp.reading.values.cells import kind_of, tokens
from mstpp.reading.values.numbers import has_fractions
from mstpp.reading.values.vocabulary import axis_rank


@dataclass(frozen=True)
class Roles:
    """Column positions. `place` is (x, y), or with `degrees` (longitude, latitude).

    A `doubtful_node` is a guess that must be given up if its column has blanks.
    """

    node: int | None
    time: tuple[int, ...]
    place: tuple[int, int] | None
    degrees: bool
    doubtful_node: bool = False
    mark: int | None = None

    def describe(self, source: Source) -> dict[str, str]:
        """Return the column's name for each role."""
        roles: dict[str, Sequence[int]] = {"node": [] if self.node is None else [self.node], "time": self.time}
        if self.place is not None:
            first, second = self.place
            roles.update({"lat": [second], "lon": [first]} if self.degrees else {"x": [first], "y": [second]})
        roles["mark"] = [] if self.mark is None else [self.mark]
        return {role: ",".join(map(source.describe, columns)) for role, columns in roles.items() if columns}


def find_column(source: Source, wanted: Hashable, flag: str) -> int:
    """Return the position of a column given by name, in any case, or by 0-based position."""
    text = str(wanted).strip()
    if not isinstance(wanted, Integral) or (source.typed and source.named):
        for same in (str, str.casefold, tokens):
            found = [c for c, name in enumerate(source.names) if same(name) == same(text) and same(text)]
            if found and not text.startswith("-"):
                return source.only(found, flag, f"Several columns are called {text!r}")
    # Messages call a column "3 (date)" where its name is not its own.
    text = re.sub(r"^([0-9]+) \(.*\)$", r"\1", text)
    if re.fullmatch(r"[0-9]{1,9}", text) and int(text) < len(source.names):
        return int(text)
    raise InputError(f"{source.name} has no column {text!r} (given for {flag}). {_listing(source)}")


def _listing(source: Source) -> str:
    if source.named:
        return f"Its columns are: {', '.join(name[:40] for name in source.names[:60])}."
    cells = ", ".join(
        f"{c} = {str(cell)[:30]}" for row in source.sample.iloc[:1, :20].to_numpy() for c, cell in enumerate(row)
    )
    return f"It has no header, and its first row is: {cells}."


def find_roles(source: Source, given: Mapping[str, Any], places: bool) -> Roles:
    """Return the roles. `given` holds the user's node, time, x, y, lat, lon and mark. `places` asks for places."""
    if (given["x"] is not None or given["y"] is not None) and (given["lat"] is not None or given["lon"] is not None):
        raise InputError("Both --x/--y and --lat/--lon are given. Give one pair.")
    named = {
        role: find_column(source, wanted, f"--{role}")
        for role, wanted in given.items()
        if wanted is not None and wanted is not False and role != "time"
    }
    time = () if given["time"] is None else _time_columns(source, given["time"])
    # One column of whole points is both coordinates.
    used = [*time, *(c for role, c in named.items() if c != named.get({"lon": "lat", "y": "x"}.get(role, "")))]
    if repeated := [c for c in used if used.count(c) > 1]:
        raise InputError(f"Column {source.describe(repeated[0])!r} is given for two roles. Each needs its own.")
    guesser = _Guesser(source, set(used))
    time = time or guesser.time()
    guesser.taken.update(time)
    place, degrees = guesser.place(named) if places else (None, False)
    guesser.taken.update(place or ())
    free = {c: guesser.kinds[c] for c in guesser.free()}
    leftovers = TimeGuesser(source, {**free, **{c: guesser.kinds[c] for c in time}}).note_leftovers(time)
    if given["node"] is not None:
        node = NodeGuess(named.get("node"))
    else:
        node = NodeGuesser(source, {c: free[c] for c in free if c not in leftovers}, place is not None).guess()
    return Roles(node.column, time, place, degrees, node.doubtful, named.get("mark"))


def _time_columns(source: Source, wanted: Any) -> tuple[int, ...]:
    if isinstance(wanted, str) and wanted.strip().casefold() not in map(str.casefold, source.names):
        wanted = wanted.split(",")
    return tuple(
        find_column(source, part, "--time") for part in (wanted if isinstance(wanted, list | tuple) else [wanted])
    )


@dataclass
class _Guesser:
    source: Source
    taken: set[int] = field(default_factory=set)

    @cached_property
    def kinds(self) -> list[str]:
        return [kind_of(column) for _, column in self.source.sample.items()]

    def free(self, *kinds: str) -> list[int]:
        return [c for c, kind in enumerate(self.kinds) if c not in self.taken and (kind in kinds or not kinds)]

    def time(self) -> tuple[int, ...]:
        guesser = TimeGuesser(self.source, {c: self.kinds[c] for c in self.free()})
        if not (found := guesser.guess()):
            raise InputError(
                f"{self.source.name} has no column that looks like a time: name one with --time. "
                + _listing(self.source)
            )
        return found

    def place(self, named: Mapping[str, int]) -> tuple[tuple[int, int] | None, bool]:
        names, pairs, lone = self.source.names, [], []
        for axes in (("lon", "lat"), ("x", "y")):
            ranks = [
                {named[axis]: 9}
                if axis in named
                else {
                    c: rank + 2 * names[c].startswith(GEOMETRY)
                    for c in self.free()
                    if (rank := axis_rank(names[c], axis)) > (self.kinds[c] != "number")
                }
                for axis in axes
            ]
            if (all(ranks) and set(ranks[0]) != set(ranks[1])) or set(axes) <= set(named):
                top = [max(each.values()) for each in ranks]
                pairs.append((max(top) > 2, axes == ("lon", "lat"), axes, ranks))
            for k in (0, 1):
                if not ranks[1 - k] and max(ranks[k].values(), default=0) >= 2:
                    lone.append((axes[k] in named, max(ranks[k], key=ranks[k].__getitem__), axes[1 - k]))
        if lone and (not pairs or max(lone)[0]):
            _, c, other = max(lone)
            raise InputError(
                f"Column {self.source.describe(c)!r} is one coordinate, but the other is missing: "
                f"name it with --{other}, or use time alone with mstpp fit --no-space. {_listing(self.source)}"
            )
        if pairs:
            _, degrees, axes, ranks = max(pairs, key=lambda pair: (bool(set(pair[2]) & set(named)), *pair[:2]))
            first, second = (self.source.best(each, f"--{axis}", axis) for axis, each in zip(axes, ranks, strict=True))
            return (int(first or 0), int(second or 0)), degrees
        points = [c for c in self.free("text") if holds_points(self.source.sample[c])]
        if (point := self.source.best(dict.fromkeys(points, 0), "--lat and --lon", "place")) is not None:
            return (point, point), are_degrees(self.source.sample[point])
        if not self.source.named and sum(has_fractions(self.source.sample[c]) for c in self.free("number")) >= 2:
            raise InputError(
                f"The place columns of {self.source.name} cannot be guessed: name them with --lat and --lon, or "
                f"--x and --y, and the node with --node; or use time alone with mstpp fit --no-space. "
                + _listing(self.source)
            )
        self.source.notes.append(
            "No columns look like a place, so time alone is used. If some are, name them: --lat and --lon, or "
            "--x and --y."
        )
        return None, False
