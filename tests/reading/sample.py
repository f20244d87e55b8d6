"""A few simulated events, ways to write them down, and the check that a reader gave them back."""

import io

import numpy as np
import pandas as pd

from mstpp import read_events

SIZE = 80
_rng = np.random.default_rng(0)
NODE = pd.Series(_rng.choice(["Ana", "José", "007", "NA", "Zoë K"], SIZE), dtype=object)
# The dates cross a leap day, and the clock changes of both America and Europe.
TIME = pd.Series(pd.Timestamp("2024-02-20") + pd.to_timedelta(_rng.choice(50 * 1440, SIZE, replace=False), unit="min"))
TIME[:3] = pd.to_datetime(["2024-03-01 00:05", "2024-03-02 12:05", "2024-03-03 00:00"])
LAT, LON = (pd.Series((start + _rng.random(SIZE) / 10).round(5)) for start in (41.8, -87.7))
CLEAN = pd.DataFrame({"node": NODE, "time": TIME, "lat": LAT, "lon": LON})
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")


def written(form, times=TIME):
    return times.dt.strftime(form)


def read(content, **settings):
    """Read text, bytes, or a table saved as CSV."""
    if isinstance(content, dict | pd.DataFrame):
        content = pd.DataFrame(content).to_csv(index=False)
    return read_events(io.BytesIO(content.encode() if isinstance(content, str) else content), **settings)


def with_times(columns):
    return {"node": NODE, **columns, "lat": LAT, "lon": LON}


def assert_clean(events, node=NODE, time=TIME, dropped=None):
    found = events.to_frame().sort_values("row")
    assert events.dropped == (dropped or {})
    assert found["node"].tolist() == (["all"] * SIZE if node is None else list(node))
    assert found["time"].tolist() == list(time)
    np.testing.assert_allclose(found[["lat", "lon"]], CLEAN[["lat", "lon"]], rtol=0, atol=1e-7)
