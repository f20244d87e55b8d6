"""The headers that people give to who, when and where. A higher rank is a better claim to the role."""

from enum import IntEnum, StrEnum

from mstpp.reading.values.cells import tokens


def _set(words: str) -> set[str]:
    return set(words.split())


class Part(IntEnum):
    """The parts of a time, from the largest to the smallest."""

    YEAR, MONTH, DAY, HOUR, MINUTE, SECOND = range(6)


class Period(StrEnum):
    """What can be counted from the start of a year in place of its months."""

    QUARTER = "quarters"
    WEEK = "ISO weeks"
    DAY = "days of the year"


NODE_RANK = 4
_NODES = {
    NODE_RANK: "node nodes nodeid nodelabel nodename",
    3: "user userid uid username actor actorid gang gangid person personid who agent agentid entity sender mark label "
    "dyad dyadname account accountid author usuario individual individualid individuallocalidentifier animalid",
    2: "primarytype eventtype crimetype offensetype offencetype incidenttype offensecategory offencecategory species",
    1: "type category kind class offense offence crime group tipo typ delito delikt taglocalidentifier tagid collarid",
}
# These headers name the node in some files, and in others an event's id, its source or a measurement.
_VAGUE_NODES = _set("uid agent entity mark label account author type category kind class group tipo typ")
MAGNITUDE_WORDS = _set("mag magnitude magtype mw")
BOOKKEEPING_WORDS = _set(
    "agency author source contributor catalog catalogue net network provider reported status quality precision "
    "accuracy sensor version zip zipcode postcode postal fips geoid lsoa msoa"
)
AREA_WORDS = _set(
    "area district beat ward precinct tract block zone sector region borough county city town state province country "
    "municipality neighborhood neighbourhood address street location place"
)
_RECORDS = _set("incident event case report record call complaint crime offense offence object row")
_NUMBERS = _set("id no nr num number ref reference key")
_SUBJECTS = _set("primary event crime crm offense offence ofns incident complaint call cd id")
_TIMES = _set("t time timestamp datetime ts when times zeit hora heure epoch unixtime")
_DATES = _set("date dates datum fecha dt")
_HAPPENING = _set("occ occur occurred occurrence event incident hecho")
_BEGINNING = _HAPPENING | _set("start started begin from fr first origin checkin onset symptom symptoms")
_PAPERWORK = _set("end ended to last due updated update modified modification edited closed loaded exported birth prec")
_REPORTING = _set(
    "report reported rpt rptd entered creation sample tested confirmation confirmed notification notified"
)
CLOCK_WORDS = _set("time tm hhmm hrmn hora heure zeit uhrzeit")
DATE_WORDS = _DATES | {"day", "data"}
WEEK_WORDS = _set("week wk epiweek yearweek yyyyww isoweek")
_PERIODS = {
    Period.QUARTER: _set("quarter qtr quartal trimestre"),
    Period.WEEK: WEEK_WORDS | _set("weekofyear weeknumber weekno weeknum woy mmwrweek woche kw semaine semana"),
    Period.DAY: _set("doy yday jday dayofyear julianday julday ordinalday"),
}
YEAR_MONTH_WORDS = _set("yyyymm yearmonth ym period")
PART_NAMES = (
    _set("year yr yyyy iyear jahr an annee ano anio"),
    _set("month mon mo imonth monat mois mes"),
    _set("day dd dy iday tag jour dia"),
    _set("hour hr hh hours stunde"),
    _set("minute min mi minutes mins minuto"),
    _set("second sec ss seconds secs sekunde segundo"),
)
# These are too short to mean much, unless their column follows that of the part before: "mm" is a month or a minute.
PART_ABBREVIATIONS = (
    _set("yy ye"),
    _set("m mm mn mth mnth"),
    _set("d da"),
    _set("h ho hrs hora heure"),
    _set("m mm mn"),
    _set("s se sc"),
)
_AXES = {
    "lat": {"lat", "latitude", "latitud", "breite", "breitengrad"},
    "lon": {"lon", "lng", "long", "longitude", "longitud", "lange", "langengrad"},
    "x": {"x", "easting", "east", "xcoord", "xcoordinate"},
    "y": {"y", "northing", "north", "ycoord", "ycoordinate"},
}
_FILLERS = {"coord", "coordinate", "coords", "point", "pos", "deg", "degrees", "dd", "wgs", "84", "km", "m", "decimal"}


def node_rank(name: str) -> float:
    """Return up to 2 for a kind of event, 3 or 4 for an actor, and 0 for any other header."""
    parts = tokens(name)
    rest = set(parts) - _SUBJECTS
    kind = 2 if rest in ({"type"}, {"category"}) else 0.5 if rest in ({"desc"}, {"description"}) else 0
    return next((rank for rank, names in _NODES.items() if "".join(parts) in names.split()), kind * (len(parts) > 1))


def is_vague_node(name: str) -> bool:
    """Return whether a header that can name the node often names something else."""
    return "".join(tokens(name)) in _VAGUE_NODES or node_rank(name) < 1


def part_named(name: str) -> Part | None:
    """Return the largest part of a time that a header names."""
    return next((part for part in Part if PART_NAMES[part] & set(tokens(name))), None)


def period_named(name: str) -> Period | None:
    """Return the period that a header counts within a year."""
    joined = "".join(word for word in tokens(name) if word not in _BEGINNING)
    return next((period for period, names in _PERIODS.items() if joined in names), None)


def is_bare_day(name: str) -> bool:
    """Return whether a header says "day", and not of what. "Time of day" is no day."""
    found = set(tokens(name)) - _BEGINNING
    return bool(found) and found <= PART_NAMES[Part.DAY]


def numbers_records(name: str) -> bool:
    """Return whether a header, such as "incident_number", says that its column identifies events."""
    found = set(tokens(name))
    return bool(found & _RECORDS and found & _NUMBERS)


def says_when_it_happened(name: str) -> bool:
    """Return whether a time's header says that it is the event's own."""
    return bool(set(tokens(name)) & _HAPPENING) and time_rank(name) == 3


def time_rank(name: str) -> int:
    """Return how strongly a header claims to be the event's time: 0 if it says nothing, and less for paperwork."""
    parts = tokens(name)
    found = set(parts) - {"utc", "local", "gmt"}
    if found & _PAPERWORK:
        return -1
    if found <= _TIMES | _DATES and found:
        return 5 if found & _TIMES else 4
    if not found & ((_TIMES | _DATES | {"at", "occurred"}) - {"t"}):
        return 0
    return 1 if found & _REPORTING else 3 if found & _BEGINNING else 2


def axis_rank(name: str, axis: str) -> float:
    """Return 2 if a header is just that axis ("lat", "lon", "x" or "y"), less if it mentions it, and else 0."""
    found = set(tokens(name))
    if not found & _AXES[axis] or found & {"error", "err", "sd", "accuracy"}:
        return 0
    return 2 if found <= _AXES[axis] | _FILLERS else 1 - 0.5 * bool(found & _PAPERWORK)


def is_column_name(cell: str) -> bool:
    """Return whether a cell is a usual header for a node, a time or a coordinate."""
    return node_rank(cell) > 0 or time_rank(cell) >= 4 or any(axis_rank(cell, axis) == 2 for axis in _AXES)
