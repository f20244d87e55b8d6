"""Simulated events under the column layouts of well-known portals, read with no column named."""

import numpy as np
import pandas as pd
import pytest

from mstpp import InputError
from tests.reading.sample import LAT, LON, NODE, SIZE, TIME, assert_clean, read, written

LATER = TIME + pd.to_timedelta(np.arange(SIZE) * 2000 + 3000, unit="min")
DAY, HOUR = TIME.dt.floor("D"), TIME.dt.floor("h")
HHMM = TIME.dt.hour * 100 + TIME.dt.minute
US, ISO = "%m/%d/%Y %I:%M:%S %p", "%Y-%m-%d %H:%M:%S"
PLACE = {"Latitude": LAT, "Longitude": LON}
POINT = "POINT (" + LON.astype(str) + " " + LAT.astype(str) + ")"
PAIR = "(" + LAT.astype(str) + ", " + LON.astype(str) + ")"
EAST, NORTH = (LON + 88) * 3e6, (LAT - 41) * 2e6
ID = np.arange(SIZE) + 10**8

# fmt: off
LAYOUTS = {
    "New York complaints": (TIME, {
        "CMPLNT_NUM": ID, "CMPLNT_FR_DT": written("%m/%d/%Y"), "CMPLNT_FR_TM": written("%T"),
        "CMPLNT_TO_DT": written("%m/%d/%Y", LATER), "CMPLNT_TO_TM": written("%T", LATER),
        "RPT_DT": written("%m/%d/%Y", LATER), "OFNS_DESC": NODE, "X_COORD_CD": EAST, "Y_COORD_CD": NORTH, **PLACE,
        "Lat_Lon": PAIR}),
    "New York shootings": (TIME, {
        "INCIDENT_KEY": ID, "OCCUR_DATE": written("%m/%d/%Y"), "OCCUR_TIME": written("%T"), "Category": NODE, **PLACE,
        "Lon_Lat": POINT}),
    "New York 311": (TIME, {
        "Unique Key": ID, "Created Date": written(US), "Closed Date": written(US, LATER), "Complaint Type": NODE,
        "Due Date": written(US, LATER), "Resolution Action Updated Date": written(US, LATER), **PLACE}),
    "Los Angeles": (TIME, {
        "DR_NO": ID, "Date Rptd": written("%m/%d/%Y 12:00:00 AM", LATER), "DATE OCC": written("%m/%d/%Y 12:00:00 AM"),
        "TIME OCC": HHMM, "Crm Cd Desc": NODE, "LAT": LAT, "LON": LON}),
    "Los Angeles, newer": (TIME, {
        "Date Rptd": written("%Y %b %d 12:00:00 AM", LATER), "DATE OCC": written("%Y %b %d 12:00:00 AM"),
        "TIME OCC": written("%H%M"), "Crm Cd Desc": NODE, "LAT": LAT, "LON": LON}),
    "San Francisco": (TIME, {
        "Incident Datetime": written("%Y/%m/%d %I:%M:%S %p"), "Incident Date": written("%Y/%m/%d"),
        "Incident Time": written("%H:%M"), "Incident Year": 2024, "Incident Day of Week": written("%A"),
        "Report Datetime": written(US, LATER), "Incident Category": NODE, **PLACE, "Point": POINT}),
    "San Francisco, older": (TIME, {"Dates": TIME, "Category": NODE, "DayOfWeek": written("%A"), "X": LON, "Y": LAT}),
    "Boston": (TIME, {
        "OFFENSE_DESCRIPTION": NODE, "OCCURRED_ON_DATE": written(ISO + "+00"), "YEAR": 2024, "MONTH": TIME.dt.month,
        "DAY_OF_WEEK": written("%A"), "HOUR": TIME.dt.hour, "Lat": LAT, "Long": LON, "Location": PAIR}),
    "Philadelphia": (TIME, {
        "dispatch_date_time": TIME, "dispatch_date": written("%F"), "dispatch_time": written("%T"),
        "hour": TIME.dt.hour, "type": NODE, "point_x": LON, "point_y": LAT, "lat": LAT, "lng": LON}),
    "Toronto": (HOUR, {
        "REPORT_DATE": written("%m/%d/%Y 5:00:00 AM", LATER), "OCC_DATE": written("%m/%d/%Y 5:00:00 AM"),
        "REPORT_YEAR": 2024, "REPORT_MONTH": written("%B", LATER), "REPORT_DAY": LATER.dt.day,
        "REPORT_HOUR": LATER.dt.hour, "OCC_YEAR": 2024, "OCC_MONTH": written("%B"), "OCC_DAY": TIME.dt.day,
        "OCC_DOY": written("%j"), "OCC_HOUR": TIME.dt.hour, "OFFENCE": NODE, "LONG_WGS84": LON, "LAT_WGS84": LAT,
        "x": EAST, "y": NORTH}),
    "Washington": (TIME, {
        "X": LON, "Y": LAT, "REPORT_DAT": written("%Y/%m/%d %T+00", LATER), "OFFENSE": NODE, "XBLOCK": EAST,
        "YBLOCK": NORTH, **PLACE, "START_DATE": written("%Y/%m/%d %T+00"), "END_DATE": LATER}),
    "Baltimore": (TIME, {
        "CrimeDate": written("%m/%d/%Y"), "CrimeTime": written("%T").where(ID % 3 > 0, written("%H%M")),
        "Type": NODE, "Location 1": PAIR}),
    "Denver": (TIME, {
        "offense_type_id": NODE, "first_occurrence_date": written(US), "last_occurrence_date": written(US, LATER),
        "reported_date": written(US, LATER), "geo_x": EAST, "geo_y": NORTH, "geo_lon": LON, "geo_lat": LAT}),
    "British police": (TIME.dt.to_period("M").dt.start_time, {
        "Crime ID": ID, "Month": written("%Y-%m"), "Reported by": "City", **PLACE, "Crime type": NODE, "Context": ""}),
    "British collisions": (TIME, {
        "accident_year": 2024, "location_easting_osgr": EAST, "location_northing_osgr": NORTH, **PLACE, "class": NODE,
        "date": written("%d/%m/%Y"), "day_of_week": written("%w"), "time": written("%H:%M")}),
    "French collisions": (TIME, {
        "Num_Acc": ID, "jour": written("%d"), "mois": written("%m"), "an": 2024, "hrmn": written("%H:%M"),
        "type": NODE, "lat": LAT, "long": LON}),
    "German": (TIME, {
        "Jahr": 2024, "Monat": TIME.dt.month, "Tag": TIME.dt.day, "Stunde": TIME.dt.hour, "Minute": TIME.dt.minute,
        "Delikt": NODE, "Breitengrad": LAT, "Längengrad": LON}),
    "Mexico City": (TIME, {
        "fecha_inicio": written("%F", LATER), "hora_inicio": written("%T", LATER), "fecha_hecho": written("%F"),
        "hora_hecho": written("%T"), "delito": NODE, "latitud": LAT, "longitud": LON}),
    "Brazilian": (TIME, {"Data": written("%d/%m/%Y"), "Hora": HHMM, "Tipo": NODE, **PLACE}),
    "terrorism": (DAY, {
        "eventid": ID, "iyear": 2024, "imonth": TIME.dt.month, "iday": TIME.dt.day, "approxdate": "",
        "resolution": written("%F", LATER).where(ID % 9 == 0), **PLACE, "group": NODE}),
    "armed conflict": (DAY, {
        "event_date": written("%d %B %Y"), "year": 2024, "time_precision": 1, "event_type": NODE, **PLACE}),
    "satellite fires": (TIME, {**PLACE, "acq_date": written("%F"), "acq_time": HHMM, "type": NODE}),
    "storms": (TIME, {
        "BEGIN_YEARMONTH": written("%Y%m"), "BEGIN_DAY": TIME.dt.day, "BEGIN_TIME": HHMM, "END_DAY": LATER.dt.day,
        "YEAR": 2024, "MONTH_NAME": written("%B"), "EVENT_TYPE": NODE,
        "BEGIN_DATE_TIME": written("%d-%b-%y %T").str.upper(), "END_DATE_TIME": written("%d-%b-%y %T", LATER),
        "BEGIN_LAT": LAT, "BEGIN_LON": LON, "END_LAT": LAT + 0.1, "END_LON": LON + 0.1}),
    "check-ins": (TIME, {
        "userId": NODE, "venueId": ID, **PLACE, "timezoneOffset": -240,
        "utcTimestamp": written("%a %b %d %T +0000 %Y")}),
    "bicycles": (TIME, {
        "ride_id": ID, "started_at": TIME, "ended_at": LATER, "start_lat": LAT, "start_lng": LON, "end_lat": LAT + 1,
        "end_lng": LON + 1, "user": NODE}),
    "species": (TIME, {
        "species": NODE, "decimalLatitude": LAT, "decimalLongitude": LON, "eventDate": written("%FT%R"),
        "day": TIME.dt.day, "month": TIME.dt.month, "year": 2024, "dateIdentified": LATER, "lastInterpreted": LATER}),
    "a date and an hour": (HOUR, {"type": NODE, "date": written("%F"), "hour": TIME.dt.hour, **PLACE}),
    "run-together headers": (TIME, {"type": NODE, "occurdate": written("%F"), "occurtime": HHMM, **PLACE}),
}
# fmt: on


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(name):
    time, columns = LAYOUTS[name]
    assert_clean(read(columns), time=time)


def test_rival_times_are_listed():
    with pytest.raises(InputError, match=r"call_date, visit_date.*--time"):
        read({"call_date": TIME, "visit_date": LATER, **PLACE})


def test_a_bare_timestamp_may_be_when_the_row_was_entered():
    with pytest.raises(InputError, match=r"timestamp, event_date.*--time"):
        read({"event_date": written("%F"), "timestamp": 1_720_000_000 + ID % 3 * 604_800, **PLACE})


@pytest.mark.parametrize("length", [{"hours": ID % 9}, {"duration": written("%R")}])
def test_a_length_of_time_is_not_a_time_of_day(length):
    assert_clean(read({"type": NODE, "date": written("%F"), **length, **PLACE}), time=DAY)


def test_rival_nodes_are_listed():
    with pytest.raises(InputError, match=r"user, gang.*--node"):
        read({"user": NODE, "gang": NODE[::-1].to_numpy(), "time": TIME, **PLACE})


def test_other_dates_are_mentioned():
    events = read({"Date": TIME, "Updated On": LATER, **PLACE})
    assert any("Updated On" in note for note in events.notes)


def test_a_time_of_day_that_is_not_used_is_mentioned():
    events = read({"date": written("%F"), "clock": written("%T"), **PLACE}, time="date")
    assert any("--time date,clock" in note for note in events.notes)


@pytest.mark.parametrize("word", ["(null)", "REDACTED", "Unknown", "n/a", "#N/A"])
def test_many_withheld_locations_are_counted(word):
    hidden = ID % 2 == 0
    events = read({"time": TIME, "lat": LAT.astype(str).mask(hidden, word), "lon": LON.astype(str).mask(hidden, word)})
    assert events.dropped == {"missing location": SIZE // 2}
