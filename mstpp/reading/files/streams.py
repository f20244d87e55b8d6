"""From a path to bytes: unpacking, and its limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from mstpp.errors import InputError
from mstpp.reading.files import limits

_PACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY": bz2, rb"\xfd7zXZ": lzma}
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
_TABLES = (".csv", ".tsv", ".tab", ".xlsx", ".parquet", ".dta", ".geojson", ".gz", ".shp")
# These are refused once they are opened, with the way to convert them.
_OF_OTHER_PROGRAMS = (".rds", ".rda", ".rdata", ".sav", ".zsav", ".sas7bdat", ".xpt", ".xls", ".xml", ".quakeml")
_ABOUT_THE_DATA = re.compile(r"read_?me|dictionary|metadata|codebook|licen[cs]e|schema|disclaimer", re.IGNORECASE)
PIECE = 1 << 18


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
            while piece := file.read(PIECE):
                data.write(piece)
                limits.check_unpacked(self.name, data.tell(), self.packed, limits.IN_MEMORY_BYTES)
        return data.getvalue()


def unpack(blob: Blob, member: str | None) -> Blob:
    """Open any layers of gzip, bzip2, xz and zip, going by content and not by name. A workbook stays as it is."""
    for _ in range(3):
        head = blob.head(8)
        if packer := next((packer for mark, packer in _PACKERS.items() if re.match(mark, head)), None):
            blob = _decompressed(blob, packer)
        elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with blob.open() as file, zipfile.ZipFile(file) as archive:
                entries = archive.infolist()
            if any(entry.filename == "xl/workbook.xml" for entry in entries):
                unpacked = sum(entry.file_size for entry in entries)
                limits.check_unpacked(blob.name, unpacked, blob.packed, limits.IN_MEMORY_BYTES)
                return blob
            if any(entry.filename in ("content.xml", "Index/Document.iwa") for entry in entries):
                raise InputError(f"{blob.name} is an OpenDocument or Numbers file. Save it as CSV or Excel (.xlsx).")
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
        with blob.open() as file, zipfile.ZipFile(file) as archive:
            try:
                inner = archive.open(entry)
            except (ValueError, OSError, RuntimeError) as error:
                raise zipfile.BadZipFile(error) from error
            with inner:
                yield inner

    return Blob(f"{entry.filename} in {blob.name}", blob.packed, opener)


def _choose(name: str, entries: list[zipfile.ZipInfo], member: str | None) -> zipfile.ZipInfo:
    files = {PurePosixPath(entry.filename): entry for entry in entries if not entry.is_dir()}
    visible = [path for path in files if not path.name.startswith(".") and "__MACOSX" not in path.parts]
    found = (
        [path for path in visible if member in (str(path), path.name, path.stem)]
        or [path for path in visible if path.suffix.lower() in _TABLES]
        or [path for path in visible if path.suffix.lower() in (".txt", ".json", ".dat", ".zip", "")]
        or [path for path in visible if path.suffix.lower() in _OF_OTHER_PROGRAMS]
    )
    found = [path for path in found if not _ABOUT_THE_DATA.search(path.name)] or found
    if len(found) == 1:
        return files[found[0]]
    if found:
        raise InputError(f"{name} holds several tables: {', '.join(map(str, found[:10]))}. Choose one with --sheet.")
    raise InputError(
        f"{name} holds no CSV, TSV, Excel (.xlsx), Parquet or GeoJSON file. Save the events as one of these."
    )
