"""Where the parts of a date and a time of day stand in one piece of text."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

# English, then German, French, Spanish, Portuguese, Italian and Dutch where they differ.
_MONTHS = (
    "january janvier enero janeiro gennaio januari",
    "february fevrier febrero fevereiro febbraio februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_ZONES = {
    **{"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8},
    **{"hst": -10, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}

_LEAD = re.compile(r"[\s']*(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?", re.IGNORECASE)
_JOIN = re.compile(r"\s*(?:[t,_:@]|at\b|-\s)?\s*", re.IGNORECASE)
_NAME, _DAY = r"(?P<name>[^\W\d_]{3,})\.?", r"(?P<day>\d\d?)(?:st|nd|rd|th|er|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d(?![:\d]))"
_DATES = [
    re.compile(pattern + r"(?!\d)", re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})[-/.:年 ] ?(?P<month>\d\d?)[-/.:月 ] ?(?P<day>\d\d?)日?",
        r"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?(?P<third>\d{4}|\d\d)",
        rf"{_DAY}[-/\s]*(?:of |de )?{_NAME}[-/,\s]*(?:de )?{_YEAR}",
        rf"{_NAME}[-/\s]*{_DAY}[-/,\s]+{_YEAR}",
        rf"(?P<year>\d{{4}})[-/\s]{_NAME}[-/\s]{_DAY}",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<year>\d{4})[-/](?P<month>\d\d)$",
        rf"{_NAME}[-\s](?P<year>\d{{4}})$",
    )
]
_HALF = r"\s*(?P<half>[ap])\.?\s?m\b\.?"
_ZONE = (
    r"(?:\s*(?P<zone>[a-z]{1,4})(?![a-z]))?(?:\s*(?P<sign>[-+\u2212])(?P<offset>\d\d?)(?::?(?P<offset_minute>\d\d))?)?"
    r"(?:\s*[(\[][^)\]]*[)\]])?"
)
_SECONDS = r"(?P<seconds>\d\d?)(?:[.,:](?P<fraction>\d{1,6})\d*)?"
_CLOCK = rf"(?P<hour>\d\d?)[:h](?P<minute>\d\d?)(?::{_SECONDS})?(?:{_HALF})?{_ZONE}"
_CLOCKS = [re.compile(pattern, re.IGNORECASE) for pattern in (_CLOCK, rf"(?P<hour>\d\d?){_HALF}{_ZONE}")]
# These would be plain numbers without a date before them.
_AFTER_DATE = [
    *_CLOCKS,
    re.compile(rf"(?P<hour>\d\d?)\.(?P<minute>\d\d)(?:\.{_SECONDS})?(?:{_HALF})?{_ZONE}", re.IGNORECASE),
    re.compile(rf"(?P<hour>\d\d)(?:(?P<minute>\d\d)(?:{_SECONDS})?)?{_ZONE}", re.IGNORECASE),
    re.compile(r"(?P<zone>z|utc)?", re.IGNORECASE),
]
_YEAR_LAST = re.compile(rf"{_NAME}\s+(?P<day>\d\d?)\s+{_CLOCK}\s+(?P<year>\d{{4}})", re.IGNORECASE)
_WORDS = ("name", "half", "zone", "sign")


@dataclass(frozen=True)
class Pattern:
    """What all texts have in common that differ from one example only in their digits.

    `spans` locates each numeric part. In 01/02/2024 they are `first`, `second` and `third`, as only
    the whole column can tell day from month. `zone` is in hours, and `sign` is that of a numeric offset.
    """

    spans: dict[str, tuple[int, int]]
    month: int | None
    half: str | None
    zone: int | None
    sign: int

    @property
    def has_date(self) -> bool:
        """Whether the text holds a date."""
        return "year" in self.spans or "third" in self.spans

    @property
    def has_short_year(self) -> bool:
        """Whether the year has only two digits."""
        start, stop = self.spans.get("year") or self.spans.get("third", (0, 0))
        return stop - start == 2


@lru_cache(maxsize=4096)
def find_pattern(text: str) -> Pattern | None:
    """Return the pattern of a date, a time of day or both, or None for any other text."""
    text = text.rstrip().removesuffix(" Uhr").removesuffix(" hrs")
    parts = _match(text, _LEAD.match(text).end()) if len(text) < 80 else []  # type: ignore[union-attr]
    spans = {name: part.span(name) for part in parts for name, value in part.groupdict().items() if value}
    words = {name: text[slice(*spans.pop(name))].lower() for name in _WORDS if name in spans}
    month = month_number(words["name"]) if "name" in words else None
    if not parts or ("name" in words and month is None) or words.get("zone", "z") not in _ZONES:
        return None
    zone = 0 if "sign" in words else _ZONES.get(words.get("zone", ""))
    return Pattern(spans, month, words.get("half"), zone, 1 if words.get("sign", "+") == "+" else -1)


def _match(text: str, start: int) -> list[re.Match[str]]:
    def after(part: re.Match[str]) -> int:
        return _JOIN.match(text, part.end()).end()  # type: ignore[union-attr]

    if whole := _YEAR_LAST.fullmatch(text, start):
        return [whole]
    for date in filter(None, (pattern.match(text, start) for pattern in _DATES)):
        for clock in filter(None, (pattern.fullmatch(text, after(date)) for pattern in _AFTER_DATE)):
            return [date, clock]
    for clock in filter(None, (pattern.match(text, start) for pattern in _CLOCKS)):
        if clock.end() == len(text):
            return [clock]
        for date in filter(None, (pattern.fullmatch(text, after(clock)) for pattern in _DATES)):
            return [clock, date]
    return []


def month_number(name: str) -> int | None:
    """Return 1 to 12 for a month's name or its first three or more letters."""
    name = unicodedata.normalize("NFKD", name.strip(". ").lower()).encode("ascii", "ignore").decode()
    found = [k for k, names in enumerate(_MONTHS, 1) if any(each.startswith(name) for each in names.split())]
    return found[0] if len(found) == 1 and len(name) >= 3 else None
