"""Guess which columns say when an event happened, among the several dates that exports have."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mstpp.reading.files.source import Source
from mstpp.reading.quality import PLACEHOLDER_DAYS
from mstpp.reading.times.clocks import is_half
from mstpp.reading.times.dates import DAY, parse_dates
from mstpp.reading.values.cells import tokens, words
from mstpp.reading.values.vocabulary import CLOCK_WORDS, DATE_WORDS, PART_NAMES, says_when_it_happened, time_rank

_ELAPSED = (("day",), ("days",), ("seconds",), ("hours",))
_LENGTHS = {"duration", "elapsed", "length", "response", "wait", "delay"}


@dataclass(frozen=True)
class TimeGuesser:
    """`kinds` says what each column holds that is free to be a time."""

    source: Source
    kinds: Mapping[int, str]

    def guess(self) -> tuple[int, ...]:
        """Return a time, a date with its time of day, or the parts from the year down; or nothing."""
        names, ranks, columns = self.source.names, {}, {}
        for c, kind in self.kinds.items():
            rank = time_rank(names[c])
            if kind == "date" or (kind == "number" and rank >= 2) or (rank >= 4 and kind != "clock"):
                columns[c] = (c, *self._time_of_day(c))
                bonus = 0.5 * (len(columns[c]) > 1) + {"date": 0.25, "number": 0.0}.get(kind, -4.5)
                ranks[c] = rank + bonus
        for parts in columns.values():
            for c in parts[1:]:
                ranks.pop(c, None)
        # Year, month and day apart lose only to a column that is plainly the event's date.
        if (split := self._split()) and max((rank for c, rank in ranks.items() if c not in split), default=0) < 2:
            return split
        if not ranks:
            ranks = {c: 0 for c in self._of("number") if tokens(names[c]) in _ELAPSED}
            # A time of day alone is refused later, with the reason.
            ranks = ranks or {c: 0 for c in self._of("clock") if words(names[c]) & CLOCK_WORDS}
        if (chosen := self.source.best(ranks, "--time", "time")) is None:
            return ()
        found = columns.get(chosen, (chosen,))
        if time_rank(names[chosen]) >= 4 and len(found) == 1:
            # Beside an "event_date", a bare "timestamp" may be when the row was entered.
            rivals = [c for c in ranks if self.kinds[c] == "date" and says_when_it_happened(names[c])]
            self.source.only([chosen, *rivals], "--time", "Several columns could be the time")
        if others := [self.source.describe(c) for c in ranks if c != chosen and self.kinds[c] == "date"]:
            self.source.notes.append(f"--time could also name: {', '.join(others[:6])}.")
        self.note_unused_clock(found)
        return found

    def note_unused_clock(self, time: Sequence[int]) -> None:
        """Mention a time of day that would go with a lone column of whole days."""
        if len(time) == 1 and self.kinds[time[0]] == "date" and self._whole_days(time[0]):
            for c in (self._clocks(words(self.source.names[time[0]]) - DATE_WORDS, time) or self._of("clock"))[:1]:
                both = shlex.quote(f"{self.source.describe(time[0])},{self.source.describe(c)}")
                self.source.notes.append(f"The times are whole days. To add the time of day: --time {both}")

    def _of(self, kind: str) -> list[int]:
        return [c for c, found in self.kinds.items() if found == kind]

    def _parts(self, levels: Sequence[set[str]], qualifiers: set[str]) -> tuple[int, ...]:
        """Return the columns named for each level in turn, as far as there is exactly one."""
        header = {c: words(self.source.names[c]) for c in self.kinds if time_rank(self.source.names[c]) >= 0}
        parts: list[int] = []
        for level in levels:
            found = [c for c in header if header[c] & level and not header[c] & {"week", "weekday"}]
            if len(found) > 1:
                found = [c for c in found if header[c] - level == qualifiers] or [
                    c for c in found if header[c] <= level
                ]
            if len(found) != 1 or found[0] in parts:
                break
            parts.append(found[0])
        return tuple(parts)

    def _split(self) -> tuple[int, ...]:
        parts = self._parts(PART_NAMES, set())
        if len(parts) < 3 or self.kinds[parts[2]] != "number":
            return ()
        parts = parts if len(parts) > 3 else (*parts, *self._clocks(set(), parts)[:1])
        return (*parts, *self._half()) if len(parts) > 3 else parts

    def _half(self) -> list[int]:
        return [c for c in self._of("text") if is_half(self.source.sample[c])][:1]

    def _whole_days(self, date: int) -> bool:
        """Local midnight is often given in UTC, which makes two times of day in a year."""
        return len(np.unique(np.nan_to_num(parse_dates(self.source.sample[date].astype(str), "dmy").clock))) <= 2

    def _time_of_day(self, date: int) -> tuple[int, ...]:
        """Return the columns that give the time of day, if `date` holds only days."""
        name = words(self.source.names[date])
        if not (self._whole_days(date) if self.kinds[date] == "date" else name & DATE_WORDS and not name & CLOCK_WORDS):
            return ()
        if found := self._clocks(name - DATE_WORDS, (date,)):
            clock = self.source.only(found, "--time DATE,TIME", "Several columns could be the time of day")
            return clock, *self._half()
        parts = [c for c in self._parts(PART_NAMES[3:], name - DATE_WORDS) if self.kinds[c] == "number"]
        # "hours" or "minutes_waited" is a length of time, and not a time of day.
        if not parts or not words(self.source.names[parts[0]]) - name <= PART_NAMES[3] - {"hours"} | {"of", "day"}:
            return ()
        return *parts, *self._half()

    def _clocks(self, qualifiers: set[str], used: Sequence[int]) -> list[int]:
        """Return the time-of-day columns that go with a date: "TIME OCC" for "DATE OCC", or else an unqualified one."""
        header = {c: words(self.source.names[c]) for c in self.kinds if c not in used}
        clocks = [c for c in header if self.kinds[c] == "clock" or (header[c] & CLOCK_WORDS and self._fits_clock(c))]
        matching = [c for c in clocks if header[c] - CLOCK_WORDS - {"of", "day"} == qualifiers]
        lone = len(self._of("date")) <= 1
        return matching or [
            c
            for c in clocks
            if header[c] <= CLOCK_WORDS or (lone and self.kinds[c] == "clock" and not header[c] & _LENGTHS)
        ]

    def _fits_clock(self, c: int) -> bool:
        column = self.source.sample[c]
        if self.kinds[c] == "date":
            # Spreadsheets and databases give a bare time the date 1899-12-30, 1970-01-01 or the like.
            days = parse_dates(column.astype(str), "dmy").date
            return bool(np.isin(days[np.isfinite(days)] / DAY, PLACEHOLDER_DAYS).all())
        cells = [str(cell).strip() for cell in column.dropna() if str(cell).strip()]
        fitting = sum(bool(re.fullmatch(r"\d{1,6}(\.0)?|0[.,]\d+|\d\d?[.,:]\d\d?(:\d\d)?", cell)) for cell in cells)
        return column.dtype.kind == "m" or (self.kinds[c] == "number" and fitting >= 0.8 * len(cells))
