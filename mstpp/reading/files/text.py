"""From bytes to text: encodings, line ends and the limit on a line's length."""

import codecs
import io
import re
from collections.abc import Generator
from dataclasses import dataclass

from mstpp.errors import InputError
from mstpp.reading.files import limits
from mstpp.reading.files.streams import PIECE, Blob

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Python holds a byte that is not UTF-8 as one of these surrogates.
_STRAY = re.compile("[\udc80-\udcff]")
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_FOREIGN_WORD = re.compile(r"[^\x00-\x7f]{3,}")
# In cp1252 these bytes are unused or rare symbols. Japanese and DOS code pages are full of them.
_UNLIKELY = re.compile("[\udc81-\udc83\udc86-\udc89\udc8b\udc8d\udc8f\udc90\udc98\udc9b\udc9d]")


def find_encoding(head: bytes, given: str | None) -> str | None:
    """Return the encoding that the user, a byte-order mark or the bytes of UTF-16 state, if any does."""
    if given is not None:
        try:
            "a".encode(given)
        except (LookupError, UnicodeError):
            raise InputError(f"--encoding is {given!r}, which is not known. Use a name such as cp1252.") from None
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 4, 10 * min(even, odd)):
        return marked or given or ("utf-16-le" if odd > even else "utf-16-be")
    return marked or given


@dataclass
class Text:
    """A file's text. With no `encoding` it is UTF-8, and `western` notes that some bytes had to be read as cp1252."""

    blob: Blob
    encoding: str | None
    western: bool = False

    def pieces(self) -> Generator[str, None, None]:
        """Yield the text a piece at a time with plain line ends, enforcing the limits on size and line length."""
        name, line = self.blob.name, 0
        for text in self._decoded():
            if "\0" in text:
                raise InputError(
                    f"{name} holds NUL characters, so it is binary data or a damaged text table. "
                    "Export it again from its program, as CSV, TSV, Excel (.xlsx), Parquet or GeoJSON."
                )
            first = text.find("\n")
            if line + (len(text) if first < 0 else first) > limits.LINE_CHARACTERS:
                raise InputError(
                    f"{name} has a line longer than the limit of {limits.LINE_CHARACTERS:,} characters. "
                    "It should be a table with one event on each line."
                )
            line = line + len(text) if first < 0 else len(text) - text.rfind("\n") - 1
            yield text if self.encoding or text.isascii() else self._mended(text)

    def _decoded(self) -> Generator[str, None, None]:
        letters = codecs.getincrementaldecoder(self.encoding or "utf-8")(
            "strict" if self.encoding else "surrogateescape"
        )
        decoder, size, data = io.IncrementalNewlineDecoder(letters, translate=True), 0, b" "
        with self.blob.open() as file:
            while data:
                data = file.read(PIECE)
                size += len(data)
                limits.check_unpacked(self.blob.name, size, self.blob.packed)
                try:
                    text = decoder.decode(data, final=not data)
                except UnicodeError as error:
                    raise InputError(
                        f"{self.blob.name} is not valid {self.encoding} ({error}). "
                        "It may be cut short, or in another code page: see --encoding."
                    ) from error
                # Old Windows programs end a file with Ctrl-Z, and joined files have byte-order marks inside.
                if text := text.replace("\ufeff", "").rstrip("\x1a"):
                    yield text

    def _mended(self, text: str) -> str:
        """Read stray bytes as cp1252, unless they make whole words, as they do in other alphabets."""
        if not (strays := len(_STRAY.findall(text))):
            return text
        in_words = len(_STRAY.findall("".join(_FOREIGN_WORD.findall(text))))
        if in_words > strays / 2 or len(_UNLIKELY.findall(text)) > strays / 4:
            raise InputError(
                f"{self.blob.name} is neither UTF-8 nor Western European text. Name its code page with --encoding, "
                "such as cp1251 (Cyrillic), gbk (Chinese), cp932 (Japanese) or cp850 (DOS)."
            )
        self.western = True
        return text.translate(_WESTERN)
