"""Guess which columns say when an event happened, among the several dates that exports have."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mstpp.reading.files.source import Source
from mstpp.reading.quality import PLACEHOLDER_DAYS
from mstpp.reading.times.clocks import is_half
from mstpp.reading.times.counts import EPOCHS, size_says
from mstpp.reading.times.dates import DAY, parse_dates
from mstpp.reading.times.digits import read_year_first
from mstpp.reading.times.periods import written_period
from mstpp.reading.values.cells import tokens, words
from mstpp.reading.values.numbers import parse_numbers
from mstpp.reading.values.vocabulary import (
    CLOCK_WORDS,
    DATE_WORDS,
    PART_ABBREVIATIONS,
    PART_NAMES,
    WEEK_WORDS,
    YEAR_MONTH_WORDS,
    Part,
    Period,
    is_bare_day,
    period_named,
    says_when_it_happened,
    time_rank,
)

_ELAPSED = {"day", "days", "seconds", "hours"}
_FRACTIONS = {"ms", "msec", "millisecond", "milliseconds", "microsecond", "microseconds"}
_ZONES = {"tz", "timezone", "utcoffset", "gmtoffset", "tzoffset", "timezoneoffset"}
_WEEKDAYS = {"day", "weekday", "dayofweek", "dow"}
# Numbers can be dates from these sizes up: as days since a program's origin, and as digits such as 240315.
_LEAST_DAY_COUNT, _LEAST_DIGITS_DATE = 10_000, 100_000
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
            ranks = dict.fromkeys(self._last_resorts(), 0)
        if not ranks and (counted := self._year_and_period(Period.DAY) or self._year_and_period(Period.WEEK)):
            return counted
        if not ranks and len(months := self._parts(Part.YEAR, set())) == 2:
            return months
        if not ranks and (counted := self._year_and_period(Period.QUARTER)):
            return counted
        if (chosen := self.source.best(ranks, "--time", "time")) is None:
            return ()
        found = columns.get(chosen, (chosen,))
        if len(found) == 1 and self._whole_months(chosen):
            found = (chosen, *self._from_the_day(chosen))
        if time_rank(names[chosen]) >= 4 and len(found) == 1:
            # Beside an "event_date", a bare "timestamp" may be when the row was entered.
            rivals = [c for c in ranks if self.kinds[c] == "date" and says_when_it_happened(names[c])]
            self.source.only([chosen, *rivals], "--time", "Several columns could be the time")
        if others := [self.source.describe(c) for c in ranks if c != chosen and self.kinds[c] == "date"]:
            self.source.notes.append(f"--time could also name: {', '.join(others[:6])}.")
        return found

    def note_leftovers(self, time: Sequence[int]) -> list[int]:
        """Return the unused columns that look like a finer part of `time`, and mention them."""
        describe = self.source.describe
        if finer := self._finer(time):
            whole = shlex.quote(",".join(map(describe, (*time, *finer))))
            listed = ", ".join(map(describe, finer))
            self.source.notes.append(f"The times leave out {listed}. If that is part of the time: --time {whole}")
        free = [c for c in self.kinds if c not in (*time, *finer)]
        if stray := [c for c in free if self._is_stray_part(c, (*time, *finer))]:
            listed = ", ".join(map(describe, stray))
            self.source.notes.append(
                f"The times leave out {listed}. If that is part of the time, join the parts in one column, "
                "as 2024-03-15 14:05:30.25-05:00."
            )
        return [*finer, *stray]

    def _finer(self, time: Sequence[int]) -> tuple[int, ...]:
        """Return the columns that --time could list after `time`, to make it more exact."""
        first, last, qualifiers = time[0], time[-1], words(self.source.names[time[0]]) - DATE_WORDS
        if len(time) == 1 and self._whole_months(first) and (days := self._from_the_day(first)):
            return days
        part = self._last_part(time)
        if part is None or part is Part.SECOND:
            return ()
        if part is Part.DAY and (clocks := self._clocks(qualifiers, time) or self._of("clock")):
            return clocks[0], *self._half()
        found = self._parts(Part(part + 1), qualifiers, last, used=time)
        # A number from 0 to 59 right after the hour or the minute is suspect under any header.
        if not found and part >= Part.HOUR and len(time) > 3 and self._fits_minutes(last + 1):
            found = (last + 1,)
        return (*found, *(c for c in self._half() if c not in time and (found or part >= Part.HOUR)))

    def _last_part(self, time: Sequence[int]) -> Part | None:
        """Return the finest part that `time` gives, or None if it is a full time or a plain number."""
        parts = [c for c in time if c not in self._half()]
        if len(parts) == 1:
            return Part.DAY if self._is_day(parts[0]) else None
        if any(self.kinds[c] != "number" or words(self.source.names[c]) & CLOCK_WORDS for c in parts[2:]):
            return None
        second = self.source.names[parts[1]]
        if period_named(second) or is_bare_day(second):
            whole_days = period_named(second) in (Period.DAY, None)
            return Part(min(len(parts), Part.SECOND)) if whole_days else None
        if self.kinds[parts[0]] != "date" and not self._is_day(parts[0]):
            return Part(min(len(parts) - 1, Part.SECOND))
        hourly = words(self.source.names[parts[1]]) & PART_NAMES[Part.HOUR]
        return Part(min(len(parts) + 1, Part.SECOND)) if hourly else None

    def _is_stray_part(self, c: int, time: Sequence[int]) -> bool:
        """Return whether a column is named as a part of the time, but one that --time cannot add to `time`."""
        header, part = words(self.source.names[c]), self._last_part(time)
        if "".join(tokens(self.source.names[c])) in _ZONES:
            # One zone for all rows shifts every time alike.
            return self.source.sample[c].nunique() > 1
        if self.kinds[c] != "number" or not header:
            return False
        if len(time) == 1 and self._is_plain_count(time[0]):
            # The count may start anew in each year, month or day.
            coarser = YEAR_MONTH_WORDS.union(*PART_NAMES[: Part.HOUR]) - {"period"}
            return bool(header & coarser) and header <= coarser | words(self.source.names[time[0]])
        if len(time) == 2 and period_named(self.source.names[time[1]]) is Period.WEEK:
            return "".join(tokens(self.source.names[c])) in _WEEKDAYS
        finer = PART_NAMES[max(Part.HOUR, part + 1) :] if part is not None else ()
        return header <= _FRACTIONS.union(*finer) - _ELAPSED

    def _is_plain_count(self, c: int) -> bool:
        """Return whether a column holds numbers that are too small to be dates, such as the seconds of a day."""
        if self.kinds[c] != "number":
            return False
        values = parse_numbers(self.source.sample[c], ".")
        limit = _LEAST_DAY_COUNT if words(self.source.names[c]) & DATE_WORDS else _LEAST_DIGITS_DATE
        return bool(np.nanmedian(values) < limit) and size_says(values) is None

    def _fits_minutes(self, c: int) -> bool:
        if self.kinds.get(c) != "number":
            return False
        values = parse_numbers(self.source.sample[c], ".")
        return bool(np.nanmin(values) >= 0 and 45 < np.nanmax(values) < 61)

    def _of(self, kind: str) -> list[int]:
        return [c for c, found in self.kinds.items() if found == kind]

    def _last_resorts(self) -> list[int]:
        """Return the columns that can be the time where no header says time or date, and no cell is a date."""
        header = {c: words(self.source.names[c]) for c in self.kinds}
        numbers = {c: parse_numbers(self.source.sample[c], ".") for c in self._of("number")}
        periods = PART_NAMES[Part.MONTH] | YEAR_MONTH_WORDS | WEEK_WORDS
        return (
            [c for c in self._of("text") if written_period(self.source.sample[c])]
            or [c for c in numbers if header[c] & periods and read_year_first(numbers[c], self.source.names[c])]
            or [c for c in numbers if len(header[c] - {"t"}) == 1 and header[c] & (_ELAPSED | {"mjd"})]
            # Under a header, numbers of this size are more likely ids.
            or [c for c in numbers if not self.source.named and size_says(numbers[c]) in EPOCHS]
            # A time of day alone is refused later, with the reason.
            or [c for c in self._of("clock") if header[c] & CLOCK_WORDS]
        )

    def _parts(
        self, first: Part, qualifiers: set[str], after: int | None = None, used: Sequence[int] = ()
    ) -> tuple[int, ...]:
        """Return the columns named for each part from `first` down, as far as there is exactly one.

        An abbreviation counts only in the column that follows the part before, which at first is `after`.
        """
        names = self.source.names
        header = {c: words(names[c]) for c in self.kinds if time_rank(names[c]) >= 0 and c not in used}
        parts: list[int] = []
        for level, abbreviations in zip(PART_NAMES[first:], PART_ABBREVIATIONS[first:], strict=True):
            found = [c for c in header if header[c] & level and not header[c] & {"week", "weekday"}]
            if len(found) > 1:
                found = [c for c in found if header[c] - level == qualifiers] or [
                    c for c in found if header[c] <= level
                ]
            short = [c for c in header if len(header[c] - qualifiers) == 1 and header[c] & abbreviations]
            found = found or [c for c in short if self.kinds[c] == "number" and after in (None, c - 1)]
            if len(found) != 1 or found[0] in parts:
                break
            parts.append(after := found[0])
        return tuple(parts)

    def _split(self) -> tuple[int, ...]:
        parts = self._parts(Part.YEAR, set())
        if len(parts) >= 3 and self.kinds[parts[2]] == "number":
            return self._with_clock(parts, 3, self._qualifiers(parts[0]))
        months = [c for c in self.kinds if words(self.source.names[c]) & YEAR_MONTH_WORDS and self._whole_months(c)]
        months = [c for c in months if time_rank(self.source.names[c]) >= 0]
        return (months[0], *days) if len(months) == 1 and (days := self._from_the_day(months[0])) else ()

    def _year_and_period(self, period: Period) -> tuple[int, ...]:
        """Return a year and the column that counts `period` within it, and after a day any finer parts."""
        year = self._parts(Part.YEAR, set())[:1]
        counts = [c for c in self._of("number") if period_named(self.source.names[c]) is period and c not in year]
        if not year or len(counts) != 1:
            return ()
        parts = (*year, *counts)
        if period is not Period.DAY:
            return parts
        return self._with_clock((*parts, *self._parts(Part.HOUR, set(), counts[0])), 2, self._qualifiers(year[0]))

    def _qualifiers(self, year: int) -> set[str]:
        """Return the words, such as "begin", that a year's header shares with the other parts of its time."""
        return words(self.source.names[year]) - PART_NAMES[Part.YEAR] - YEAR_MONTH_WORDS

    def _with_clock(self, parts: tuple[int, ...], dated: int, qualifiers: set[str]) -> tuple[int, ...]:
        """Complete parts, of which the first `dated` give the date, with a time of day and its AM or PM."""
        parts = parts if len(parts) > dated else (*parts, *self._clocks(qualifiers, parts)[:1])
        return (*parts, *self._half()) if len(parts) > dated else parts

    def _from_the_day(self, month: int) -> tuple[int, ...]:
        """Return the day and any finer parts that go with a column of years and months."""
        parts = self._parts(Part.DAY, self._qualifiers(month), month, used=(month,))
        return self._with_clock(parts, 1, self._qualifiers(month)) if parts and self.kinds[parts[0]] == "number" else ()

    def _whole_months(self, c: int) -> bool:
        cells = self.source.sample[c].astype(str)
        return bool(cells.str.fullmatch(r"\s*(19|20)\d\d[-/]?(0[1-9]|1[0-2])\s*").mean() > 0.5)

    def _is_day(self, c: int) -> bool:
        """Return whether a column holds days with no time of day: by its dates, or for numbers by its header."""
        name = words(self.source.names[c])
        return self._whole_days(c) if self.kinds[c] == "date" else bool(name & DATE_WORDS) and not name & CLOCK_WORDS

    def _half(self) -> list[int]:
        return [c for c in self._of("text") if is_half(self.source.sample[c])][:1]

    def _whole_days(self, date: int) -> bool:
        """Local midnight is often given in UTC, which makes two times of day in a year."""
        return len(np.unique(np.nan_to_num(parse_dates(self.source.sample[date].astype(str), "dmy").clock))) <= 2

    def _time_of_day(self, date: int) -> tuple[int, ...]:
        """Return the columns that give the time of day, if `date` holds only days."""
        name = words(self.source.names[date])
        if not self._is_day(date) or self._whole_months(date):
            return ()
        if found := self._clocks(name - DATE_WORDS, (date,)):
            clock = self.source.only(found, "--time DATE,TIME", "Several columns could be the time of day")
            return clock, *self._half()
        parts = [c for c in self._parts(Part.HOUR, name - DATE_WORDS, date) if self.kinds[c] == "number"]
        # "hours" or "minutes_waited" is a length of time, and not a time of day.
        hourly = PART_NAMES[Part.HOUR] - {"hours"} | {"of", "day"}
        if not parts or not words(self.source.names[parts[0]]) - name <= hourly:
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
