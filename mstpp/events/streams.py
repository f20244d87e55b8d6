"""From a path to bytes and text: unpacking, decoding and the limits on both."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from mstpp.errors import InputError
from mstpp.events import limits

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TABLES = (".csv", ".tsv", ".tab", ".xlsx", ".parquet", ".geojson", ".gz", ".shp")
_PIECE = 1 << 18


@dataclass(frozen=True)
class Blob:
    """Bytes that can be read more than once. `packed` is the size of the file that they come from."""

    name: str
    packed: int
    opener: Callable[[], AbstractContextManager[Any]]

    @classmethod
    def of(cls, path: Path) -> "Blob":
        """Return the contents of a file or a pipe."""
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give a file.")
        if not path.exists():
            raise InputError(f"The file {path} does not exist. Check its name and folder.")
        if path.is_file():
            return cls(str(path), path.stat().st_size, lambda: path.open("rb"))
        data = cls(str(path), limits.IN_MEMORY_BYTES, lambda: path.open("rb")).whole()
        return cls(str(path), len(data), lambda: io.BytesIO(data))

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the bytes, with a clear message for an archive that turns out to be damaged."""
        try:
            with self.opener() as file:
                yield file
        except _DAMAGE as error:
            raise InputError(f"{self.name} is cut short or damaged ({error}). Download or save it again.") from error

    def head(self, size: int = 4096) -> bytes:
        """Return the first bytes."""
        with self.open() as file:
            return file.read(size)

    def whole(self) -> bytes:
        """Return all the bytes, within the limit on files that are held in memory."""
        data = io.BytesIO()
        with self.open() as file:
            while piece := file.read(_PIECE):
                data.write(piece)
                limits.check_unpacked(self.name, data.tell(), self.packed, limits.IN_MEMORY_BYTES)
        return data.getvalue()


def unpack(blob: Blob, member: str | None) -> Blob:
    """Open any layers of gzip, bzip2, xz and zip, going by content and not by name. A workbook stays as it is."""
    for _ in range(3):
        head = blob.head(8)
        if packer := next((packer for mark, packer in _PACKERS.items() if head.startswith(mark)), None):
            blob = _decompressed(blob, packer)
        elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with blob.open() as file, zipfile.ZipFile(file) as archive:
                entries = archive.infolist()
            if any(entry.filename == "xl/workbook.xml" for entry in entries):
                unpacked = sum(entry.file_size for entry in entries)
                limits.check_unpacked(blob.name, unpacked, blob.packed, limits.IN_MEMORY_BYTES)
                return blob
            blob = _extracted(blob, _choose(blob.name, entries, member))
        else:
            return blob
    raise InputError(f"{blob.name} is an archive inside archives. Unpack it yourself and give the table.")


def _decompressed(blob: Blob, packer: Any) -> Blob:
    @contextmanager
    def opener() -> Iterator[IO[bytes]]:
        with blob.open() as file, packer.open(file) as inner:
            yield inner

    return Blob(blob.name, blob.packed, opener)


def _extracted(blob: Blob, entry: zipfile.ZipInfo) -> Blob:
    if entry.flag_bits & 1:
        raise InputError(f"{blob.name} needs a password. Unpack it yourself and give the table.")
    limits.check_unpacked(blob.name, entry.file_size, blob.packed)

    @contextmanager
    def opener() -> Iterator[IO[bytes]]:
        with blob.open() as file, zipfile.ZipFile(file) as archive, archive.open(entry) as inner:
            yield inner

    return Blob(f"{entry.filename} in {blob.name}", blob.packed, opener)


def _choose(name: str, entries: list[zipfile.ZipInfo], member: str | None) -> zipfile.ZipInfo:
    files = {PurePosixPath(entry.filename): entry for entry in entries if not entry.is_dir()}
    visible = [path for path in files if not path.name.startswith(".") and "__MACOSX" not in path.parts]
    found = (
        [path for path in visible if member in (str(path), path.name, path.stem)]
        or [path for path in visible if path.suffix.lower() in _TABLES]
        or [path for path in visible if path.suffix.lower() in (".txt", ".json", ".dat", ".zip", "")]
    )
    if len(found) == 1:
        return files[found[0]]
    if found:
        raise InputError(f"{name} holds several tables: {', '.join(map(str, found[:10]))}. Choose one with --sheet.")
    raise InputError(
        f"{name} holds no CSV, TSV, Excel (.xlsx), Parquet or GeoJSON file. Save the events as one of these."
    )


def find_encoding(head: bytes, given: str | None) -> str:
    """Return the encoding that a byte-order mark or the user states, or else the form of Unicode that fits."""
    if given is not None:
        try:
            "a".encode(given)
        except (LookupError, UnicodeError):
            raise InputError(f"--encoding is {given!r}, which is not known. Use a name such as cp1252.") from None
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 4, 10 * min(even, odd)):
        return marked or given or ("utf-16-le" if odd > even else "utf-16-be")
    return marked or given or "utf-8"


def text_pieces(blob: Blob, encoding: str) -> Iterator[str]:
    """Yield the text a piece at a time with plain line ends, enforcing the limits on size and line length."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    size = line = 0
    with blob.open() as file:
        while True:
            data = file.read(_PIECE)
            size += len(data)
            limits.check_unpacked(blob.name, size, blob.packed)
            # Old Windows programs end a file with Ctrl-Z, and joined files have byte-order marks inside.
            text = decoder.decode(data, final=not data).replace("\ufeff", "").rstrip("\x1a")
            if "\0" in text:
                raise InputError(
                    f"{blob.name} is not a text table: it holds binary data. "
                    "Save it as CSV, TSV, Excel (.xlsx), Parquet or GeoJSON."
                )
            first = text.find("\n")
            if line + (len(text) if first < 0 else first) > limits.LINE_CHARACTERS:
                raise InputError(
                    f"{blob.name} has a line longer than the limit of {limits.LINE_CHARACTERS:,} characters. "
                    "It should be a table with one event on each line."
                )
            line = line + len(text) if first < 0 else len(text) - text.rfind("\n") - 1
            if text:
                yield text
            if not data:
                return
