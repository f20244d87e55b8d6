"""Past each limit, a file is refused before it takes much memory."""

import gzip
import tracemalloc

import pandas as pd
import pytest

from mstpp import InputError, read_events
from mstpp.reading.files import limits
from tests.reading.sample import CLEAN, TEXT, read
from tests.reading.test_forms import cells, workbook, zipped

MEGABYTE = 1 << 20


def repeated(start, line, megabytes):
    """Gzip files can be joined, so a huge one needs only one small piece packed."""
    return gzip.compress(start) + gzip.compress(line * (MEGABYTE // len(line))) * megabytes


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: repeated(b"node,time\n", b"a" * 1000 + b",2024-03-01\n", 400), "100 times its size"),
        (lambda: repeated(b"node,time\n", b"\n", 400), "100 times its size|no data rows"),
        (lambda: repeated(b'{"features": [', b" ", 400), "100 times its size"),
        (lambda: repeated(b"node,time\n", b"a", 400), "line longer"),
        (lambda: repeated(TEXT.encode() * 300, b"a", 400), "line longer"),
        (lambda: zipped({"e.csv": bytes(60 * MEGABYTE)}), "100 times its size"),
        (lambda: zipped({"xl/workbook.xml": bytes(60 * MEGABYTE)}), "100 times its size"),
        (lambda: gzip.compress(gzip.compress(gzip.compress(gzip.compress(TEXT.encode())))), "inside archives"),
        (lambda: pd.DataFrame({"t": 0}, range(10_000_000), dtype="int8").to_parquet(), "100 times its size"),
        (lambda: "a," * 30_000 + "\n" + "1," * 30_000, "20,000 columns"),
    ],
)
def test_refusal_takes_little_memory(make, message):
    content = make()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 150 * MEGABYTE
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("limit", "value", "content"),
    [
        ("NODES", 4, TEXT),
        ("NODES", 4, CLEAN.to_parquet()),
        ("ROWS", 79, TEXT),
        ("ROWS", 79, CLEAN.to_parquet()),
        ("UNPACKED_BYTES", len(TEXT.encode()) - 1, gzip.compress(TEXT.encode())),
        ("SHEET_CELLS", 81 * 4 - 1, workbook(events=cells())),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isupper() else "",
)
def test_limits_are_exact(limit, value, content, monkeypatch):
    monkeypatch.setattr(limits, limit, value + 1)
    assert len(read(content)) == 80
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="limit"):
        read(content)


def test_labels_are_joined_across_many_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr("mstpp.reading.files.delimited._CELLS_AT_ONCE", 0)
    labels = [f"person {k // 7}" for k in range(1000)]
    pd.DataFrame({"node": labels, "time": range(1000)}).to_csv(tmp_path / "events.csv", index=False)
    events = read_events(tmp_path / "events.csv")
    assert events.labels[events.node].tolist() == labels
