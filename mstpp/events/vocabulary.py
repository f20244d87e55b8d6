"""The headers that people give to who, when and where. A higher rank is a better claim to the role."""

from mstpp.events.cells import tokens

_NODES = {
    4: "node nodes nodeid nodelabel nodename",
    3: "user userid uid username actor actorid gang gangid person personid who agent agentid entity sender mark label "
    "dyad dyadname account accountid author usuario",
    2: "primarytype eventtype crimetype offensetype offencetype incidenttype offensecategory offencecategory",
    1: "type category kind class offense offence crime group tipo typ",
}
_TIMES = {"t", "time", "timestamp", "datetime", "ts", "when", "times", "zeit", "hora", "heure", "epoch", "unixtime"}
_DATES = {"date", "datum", "fecha", "dt"}
_BEGINNING = {
    "start",
    "begin",
    "from",
    "occ",
    "occur",
    "occurred",
    "occurrence",
    "event",
    "incident",
    "origin",
    "checkin",
}
_PAPERWORK = {"end", "to", "updated", "update", "modified", "edited", "closed", "loaded", "exported", "birth", "prec"}
_REPORTING = {"report", "reported", "rptd", "entered"}
_AXES = {
    "lat": {"lat", "latitude", "latitud", "breite", "breitengrad"},
    "lon": {"lon", "lng", "long", "longitude", "longitud", "lange", "langengrad"},
    "x": {"x", "easting", "east", "xcoord", "xcoordinate"},
    "y": {"y", "northing", "north", "ycoord", "ycoordinate"},
}
_FILLERS = {"coord", "coordinate", "coords", "point", "pos", "deg", "degrees", "dd", "wgs", "84", "km", "m", "decimal"}


def node_rank(name: str) -> int:
    """Return 1 or 2 for a kind of event, 3 or 4 for an actor, and 0 for any other header."""
    joined = "".join(tokens(name))
    return next((rank for rank, names in _NODES.items() if joined in names.split()), 0)


def time_rank(name: str) -> int:
    """Return how strongly a header claims to be when the event happened; 0 if it says nothing, and below for paperwork."""
    parts = tokens(name)
    found = set(parts) - {"utc", "local", "gmt"}
    if found & _PAPERWORK:
        return -1
    if found <= _TIMES | _DATES and found:
        return 5 if found & _TIMES else 4
    if not found & ((_TIMES | _DATES | {"at", "occurred"}) - {"t"}):
        return 0
    return 1 if found & _REPORTING else 3 if found & _BEGINNING else 2


def axis_rank(name: str, axis: str) -> int:
    """Return 2 if a header is just that axis ("lat", "lon", "x" or "y"), 1 if it mentions it, and else 0."""
    found = set(tokens(name))
    if not found & _AXES[axis] or found & {"error", "err", "sd", "accuracy"}:
        return 0
    return 2 if found <= _AXES[axis] | _FILLERS else 1


def is_column_name(cell: str) -> bool:
    """Return whether a cell is a usual header for a node, a time or a coordinate."""
    return node_rank(cell) > 0 or time_rank(cell) >= 4 or any(axis_rank(cell, axis) == 2 for axis in _AXES)
