"""The same events, saved in every form, give the same result or a message that names the cause."""

import bz2
import csv
import gzip
import io
import json
import lzma
import unicodedata
import zipfile

import geopandas
import openpyxl
import pandas as pd
import pytest

from mstpp import InputError, read_events
from tests.reading.sample import CLEAN, LAT, LON, NODE, SIZE, TEXT, TIME, assert_clean, read, written

HEADER, *LINES = TEXT.splitlines(keepends=True)
BODY = "".join(LINES)
EUROPEAN = CLEAN.assign(time=written("%d.%m.%Y %H:%M")).to_csv(index=False, sep=";", decimal=",")
LAYER = geopandas.GeoDataFrame(CLEAN[["node", "time"]], geometry=geopandas.points_from_xy(LON, LAT), crs=4326)


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def cells(table=CLEAN):
    return [list(table.columns), *table.to_numpy(object).tolist()]


def stata(table=CLEAN, **settings):
    content = io.BytesIO()
    table.to_stata(content, write_index=False, **settings)
    return content.getvalue()


def geojson(**more):
    features = [
        {"type": "Feature", "properties": {"node": n, "time": str(t)}, "geometry": {"type": "Point", "coordinates": xy}}
        for n, t, *xy in zip(NODE, TIME, LON, LAT, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **more}, indent=1, ensure_ascii=False)


SAME = {
    "csv": TEXT,
    "tsv": TEXT.replace(",", "\t"),
    "pipes": TEXT.replace(",", "|"),
    "semicolons": TEXT.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas in tsv": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "stated delimiter": "sep=;\r\n" + EUROPEAN,
    "all quoted": CLEAN.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "padded": TEXT.replace(",", " , "),
    "aligned with spaces": CLEAN.assign(node='"' + NODE + '"', time=written("%FT%T")).to_string(index=False),
    "trailing delimiters": TEXT.replace("\n", ",,\n"),
    "trailing delimiters below the header": HEADER + BODY.replace("\n", ",\n"),
    "an index": CLEAN.to_csv(),
    "row names from R": HEADER + "".join(f'"{k}",{line}' for k, line in enumerate(LINES, 1)),
    "windows line ends": TEXT.replace("\n", "\r\n"),
    "old mac line ends": TEXT.replace("\n", "\r"),
    "doubled line ends": TEXT.replace("\n", "\r\r\n"),
    "no last line end": TEXT.rstrip(),
    "ctrl-z": TEXT + "\x1a",
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "excel's unicode text": EUROPEAN.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "two encodings joined": (HEADER + "".join(LINES[:40])).encode() + "".join(LINES[40:]).encode("cp1252"),
    "accents in two forms": HEADER + "".join(LINES[:40]) + unicodedata.normalize("NFD", "".join(LINES[40:])),
    "no-break spaces": HEADER + "".join(LINES[:40]) + "".join(LINES[40:]).replace("ë K", "ë\u00a0K"),
    "full-width digits": TEXT.replace(",41.", ",\uff14\uff11\uff0e", 1),
    "title rows": "Incidents, by day\nExported,2024-05-01\n\n" + TEXT,
    "padded title rows": "Incidents,,,\n,,,\n" + TEXT,
    "comments": "# Source: the city\n# Rows: 80, columns: 4\n" + TEXT,
    "a comment as header": "#" + TEXT,
    "upper case header": " NODE , TIME ,Latitude (deg),LONGITUDE\n" + BODY,
    "a repeated column": pd.concat([CLEAN, LAT.rename("lat")], axis=1).to_csv(index=False),
    "hemispheres": CLEAN.assign(lat=LAT.astype(str) + "° N", lon=(-LON).astype(str) + "° W"),
    "hemispheres without degree signs": CLEAN.assign(lat=LAT.astype(str) + "N", lon=(-LON).astype(str) + "W"),
    "typographic minus": TEXT.replace(",-", ",\u2212"),
    "formulas that keep text": CLEAN.assign(node='="' + NODE + '"'),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "fast bzip2": bz2.compress(TEXT.encode(), 1),
    "xz": lzma.compress(TEXT.encode()),
    "zip": zipped({"a/e.csv": TEXT, "legal.txt": "Terms", "a.pdf": "%PDF", "__MACOSX/a/._e.csv": "x"}),
    "zip with a data dictionary": zipped({"events.csv": TEXT, "data_dictionary.csv": "column,meaning\nnode,who\n"}),
    "excel": workbook(events=cells()),
    "excel with titles and notes": workbook(notes=[["About"]], events=[["Incidents"], [], *cells()]),
    "excel off the corner": workbook(events=[[], *([None, *row] for row in cells())]),
    "excel with date and time cells": workbook(e=cells(CLEAN.assign(time=TIME.dt.time, date=TIME.dt.date))),
    "zipped excel": zipped({"e.xlsx": workbook(events=cells())}),
    "parquet": CLEAN.to_parquet(),
    "parquet with an index": CLEAN.set_index("time").astype({"node": "category"}).to_parquet(),
    "stata": stata(version=118),
    "old stata with value labels": stata(CLEAN.astype({"node": "category"}), version=114),
    "zipped stata": zipped({"e.dta": stata(version=117), "notes.txt": "About"}),
    "geojson": geojson(),
    "geojson with a mark": geojson().encode("utf-8-sig"),
    "geojson with a system": geojson(crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}),
    "gzipped geojson": gzip.compress(geojson().encode()),
    "json records": CLEAN.to_json(orient="records", date_format="iso"),
    "nested json": json.dumps([{"node": n, "time": str(t), "at": {"lat": y, "lon": x}} for n, t, y, x in cells()[1:]]),
    "json lines": CLEAN.to_json(orient="records", date_format="iso", lines=True),
}


@pytest.mark.parametrize("form", SAME)
def test_same_events(form):
    assert_clean(read(SAME[form]))


@pytest.mark.parametrize(
    ("content", "dropped"),
    [
        (HEADER + "\n" + BODY + "\n\n", {}),
        (HEADER + ",,,\n" + BODY + ",,,\n", {"empty row": 2}),
        (TEXT + "Total,,3344.1,-7012.9\n", {"totals row": 1}),
        (TEXT + "\nGrand Total,80,,\n", {"totals row": 1}),
        (TEXT + "Source: the city\n", {"missing time": 1}),
        (HEADER + "".join(LINES[:9]) + "\ufeff" + HEADER + "".join(LINES[9:]), {"repeated header": 1}),
        (HEADER + HEADER + BODY, {"repeated header": 1}),
        (HEADER + ",UTC,degrees_north,degrees_east\n" + BODY, {"unreadable time": 1}),
        (TEXT + "Smith, J,2024-03-01,41.85,-87.65\n", {"more cells than the header": 1}),
        (workbook(events=[*cells(), [], ["Total", None, 3344.1]]), {"totals row": 1}),
    ],
    ids=lambda value: "" if isinstance(value, str | bytes) else str(value),
)
def test_rows_that_are_not_events(content, dropped):
    assert_clean(read(content), dropped=dropped)


@pytest.mark.parametrize("table", [CLEAN, CLEAN.set_index("time"), LAYER, LAYER.to_crs(26916)])
def test_data_frames(table):
    before = table.copy()
    assert_clean(read_events(table))
    assert table.equals(before)


@pytest.mark.parametrize("name", ["e.gpkg", "e.geojson", "e.parquet", "e.shp", "e.shp.zip"])
def test_layers_in_another_system(name, tmp_path):
    layer = LAYER.assign(time=written("%F %T")).to_crs(26916)
    (layer.to_parquet if name.endswith("parquet") else layer.to_file)(tmp_path / name)
    assert_clean(read_events(tmp_path / name))


def test_no_header():
    assert_clean(read(BODY, node=0, time=1, lat=2, lon=3))


@pytest.mark.parametrize(
    ("content", "message", "settings"),
    [
        (workbook(May=cells(), June=cells()), "May, June.*--sheet", {"sheet": "june"}),
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), r"a\.csv, b\.csv.*--sheet", {"sheet": "b.csv"}),
        (BODY, "--lat and --lon", {"node": "0", "lat": "2", "lon": "3"}),
        (TEXT.replace("lat,lon", "lat,lat"), "--lon", {"lat": 2, "lon": 3}),
    ],
    ids=["sheets", "tables", "no header", "one name twice"],
)
def test_an_option_settles_the_doubt(content, message, settings):
    with pytest.raises(InputError, match=message):
        read(content)
    assert_clean(read(content, **settings))


@pytest.mark.parametrize(("encoding", "label"), [("cp1251", "Кража"), ("gbk", "盗窃"), ("cp932", "ケンカ")])
def test_other_alphabets_need_their_code_page(encoding, label):
    node = NODE.where(NODE == "Ana", label)
    content = CLEAN.assign(node=node).to_csv(index=False).encode(encoding)
    with pytest.raises(InputError, match="--encoding"):
        read(content)
    assert_clean(read(content, encoding=encoding), node=node)


def test_a_guessed_code_page_is_reported():
    assert "--encoding" in read(SAME["cp1252"]).warnings[0]
    assert read(TEXT).warnings == ()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no data rows"),
        (SAME["gzip"][:-200], "cut short"),
        (SAME["zip"][:-200], "cut short"),
        (SAME["excel"][:-200], "cut short"),
        (SAME["parquet"][:-200], "damaged"),
        (geojson()[:-200], "cut short"),
        (TEXT + '"Ana,2024', "never closed"),
        (HEADER + '"' + "".join(LINES[:5]) + 'Ana"' + "".join(LINES[5:])[3:], "quote"),
        (HEADER + BODY.replace(".", ","), "decimal comma"),
        ("<!DOCTYPE html><title>Sign in</title>", "web page"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "Excel"),
        (bytes(range(256)) * 9, "binary"),
        (SAME["stata"][:-900], "damaged Stata"),
        (gzip.compress(b"X\n\0\0\0\3" + bytes(40)), "R data file.*readRDS"),
        (zipped({"e.rda": lzma.compress(b"RDX3\nX\n" + bytes(40))}), "R workspace.*write.csv"),
        (b"$FL2@(#) SPSS DATA FILE" + bytes(200), "SPSS.*read_sav"),
        ('<?xml version="1.0"?>\n<q:quakeml xmlns:q="q"><eventParameters/></q:quakeml>', "QuakeML.*format=text"),
        (zipped({"mimetype": "", "content.xml": ""}), "OpenDocument"),
        (zipped({"a.pdf": "%PDF"}), "holds no CSV"),
        ("node,lat,lon\nAna,41.8,-87.6\nBo,41.9,-87.7\n", "--time"),
    ],
    ids=lambda value: value if len(value) < 15 else "",
)
def test_broken_files_name_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


LABELS = ["007", "7", "7.0", "NA", "null", "nan", "True", "1e3", "1234567890123456789", "1234567890123456788"]
LABELS += ["=1+1", "<script>", 'say "a",\nthen b', "#1", "Total", "2024-03-01", "e\u0301"]


@pytest.mark.parametrize("save", ["csv", "parquet", "excel"])
def test_labels_stay_as_typed(save):
    labels = [label for label in LABELS if save != "excel" or label != "=1+1"]
    table = CLEAN.assign(node=(labels * SIZE)[:SIZE])
    content = {"csv": table, "parquet": table.to_parquet(), "excel": workbook(e=cells(table))}[save]
    assert_clean(read(content), node=table["node"])


@pytest.mark.parametrize("labels", [["007", "7"], ["1.10", "1.1"], ["true", "TRUE"], ["1e3", "1000"]])
def test_labels_that_could_all_be_numbers_stay_as_typed(labels):
    table = CLEAN.assign(node=labels * (SIZE // 2))
    assert_clean(read(table), node=table["node"])


def test_a_number_in_a_cell_too_many():
    assert_clean(read(TEXT + "Ana,2024-03-01,41,85,87\n"), dropped={"more cells than the header": 1})


def test_long_ids_survive_a_blank_among_them():
    ids = pd.array([None, *[2**62 + k % 2 for k in range(SIZE - 1)]], "Int64")
    for content in (CLEAN.assign(node=ids), CLEAN.assign(node=ids).to_parquet()):
        events = read(content)
        assert (events.nodes, events.dropped) == ((str(2**62), str(2**62 + 1)), {"missing node": 1})


def test_ids_that_a_spreadsheet_rounded_are_reported():
    events = read(CLEAN.assign(node=["1.23457E+18", "1.23458E+18"] * (SIZE // 2)))
    assert "lost digits" in events.warnings[0]


@pytest.mark.parametrize("twin", ["ANA", "Ana.", "\uff21na"])
def test_labels_that_look_alike_are_reported(twin):
    events = read(CLEAN.assign(node=NODE.mask(NODE == "NA", twin)))
    assert twin in events.nodes
    assert "look alike" in events.warnings[0]


def test_geojson_is_in_degrees_wherever_it_lies():
    layer = LAYER.assign(time=written("%F %T")).set_geometry(geopandas.points_from_xy(LON + 88, LAT - 41))
    assert read(layer.to_json()).distance_unit == "km"


def test_labels_of_a_data_frame_keep_their_types():
    assert read_events(CLEAN.assign(node=[2, 10, "2", (1, 2)] * (SIZE // 4))).nodes == (2, 10, "2", (1, 2))
