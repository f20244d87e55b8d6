"""The files of other programs: Stata's are read, and the rest are named with the way to convert them."""

import io
import re
import warnings

import pandas as pd

from mstpp.errors import InputError
from mstpp.reading.files.streams import Blob

# From version 13 the file starts with a tag; before, with its format's number, its byte order and a 1.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00")
_SAVE = "Save the events as CSV, Excel (.xlsx), Parquet or GeoJSON."
_IN_R = 'Convert it in R: write.csv({}, "events.csv", row.names = FALSE)'
_XML = rb"(\xef\xbb\xbf)?\s*<"
_OTHERS = (
    (rb"RD[ABX][23]\n", "an R workspace", _IN_R.format('get(load("FILE")[1])')),
    (rb"[XB]\n\0\0\0[\2\3]|A\n[23]\n\d{6}\n", "an R data file", _IN_R.format('readRDS("FILE")')),
    (
        rb"\$FL[23]",
        "an SPSS file",
        _IN_R.format('haven::read_sav("FILE")'),
    ),
    (rb"\0{12}\xc2\xea\x81\x60", "a SAS data set", _IN_R.format('haven::read_sas("FILE")')),
    (rb"HEADER RECORD\*{7}LIB", "a SAS transport file", _IN_R.format('haven::read_xpt("FILE")')),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", 'Convert it in MATLAB: writetable(events, "events.csv")'),
    (rb"ARROW1", "an Arrow or Feather file", _SAVE),
    (rb"\x89HDF|CDF[\1\2\5]", "an HDF5 or NetCDF file", _SAVE),
    (rb"\xd0\xcf\x11\xe0", "an old or password-protected Excel file", _SAVE),
    (rb"\s*%PDF", "a PDF", _SAVE),
    (
        _XML + rb"(.*<)?(\w+:)?quakeml",
        "a QuakeML catalogue",
        "Ask its service for format=text or format=csv, or convert it with ObsPy: "
        'obspy.read_events("FILE").write("events.txt", format="EVENTTXT")',
    ),
    (_XML + rb"(.*<)?(kml|gpx)\b", "a KML or GPX file", 'Convert it with GDAL: ogr2ogr events.geojson "FILE"'),
    (_XML + rb"\s*(?i:\?xml|!doc|html)", "a web page or XML", _SAVE),
)


def is_stata(head: bytes) -> bool:
    """Return whether a file starts as Stata's do."""
    return _STATA.match(head) is not None


def read_stata(blob: Blob) -> pd.DataFrame:
    """Return a Stata file's table, with its formatted dates as dates and its labelled values as their labels."""
    data = blob.whole()
    try:
        with warnings.catch_warnings(action="ignore"):
            try:
                return pd.read_stata(io.BytesIO(data))
            except ValueError:
                # Stata lets two values share a label, and pandas does not.
                return pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    except MemoryError:
        raise
    except Exception as error:
        # pandas passes on whatever a damaged header leads to.
        raise InputError(f"{blob.name} is a damaged Stata file ({error}). Save it again, or as CSV.") from error


def refuse_foreign(head: bytes, name: str) -> None:
    """Refuse a file of a known kind that is not read, with the way to convert it."""
    for start, kind, advice in _OTHERS:
        if re.match(start, head, re.DOTALL):
            raise InputError(f"{name} is {kind}, which mstpp does not read. {advice.replace('FILE', name)}")
