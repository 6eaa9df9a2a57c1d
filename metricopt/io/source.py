"""A file as numbered lines of text, however it was compressed and encoded."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import unicodedata
import warnings
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, islice
from pathlib import Path
from typing import IO, Any

from metricopt.graphs.cells import shorten
from metricopt.io.limits import MAX_DEPTH, MAX_DOCUMENT, MAX_LINE, MAX_PIPED, unpacked_limit

Line = tuple[int, str]

_BLOCK = 1 << 18  # characters read at a time
_FIRST_BLOCK = 1 << 14  # enough for the first lines, which are read many times to tell the format
_HEAD_LINES = 200
_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
# UTF-32 comes first, as one of its marks begins with one of UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BRACKET = re.compile(r'"[^"\n]*"|[\[\]{}]')
_PADDING = "\ufeff\x00\x1a"


class FileFormatError(ValueError):
    """A file is damaged or ambiguous. The message gives the place, the cause and the remedy."""


@dataclass(frozen=True)
class Source:
    """A file and the user's word on how to read it. `read_graph` describes the options.

    Attributes:
        wants_matrix: the caller needs a value for each pair, and takes NaN for one that is left out.
        sheet: the cells of a workbook as tab-separated text, which is then read in place of the file.
        notes: what the readers chose, such as the format and the columns, for the command's summary.
    """

    path: Path
    format: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    header: bool | None = None
    comments: bool | None = None
    columns: Sequence[str | int] | None = None
    layer: str | None = None
    weighted: bool = True
    wants_matrix: bool = False
    sheet: bytes | None = None
    notes: dict[str, Any] = field(default_factory=dict)

    def error(self, message: str, line: int | None = None) -> FileFormatError:
        return FileFormatError(f"{self.path}{f', line {line}' if line else ''}: {message}")

    def warn(self, message: str, line: int | None = None) -> None:
        warnings.warn(str(self.error(message, line)), stacklevel=3)

    def choose_layer(self, names: Sequence[str], what: str = "matrices") -> int:
        """Which of a file's matrices, graphs or sheets to read."""
        folded = [name.casefold() for name in names]
        if self.layer is None and len(names) == 1:
            return 0
        if self.layer is not None and self.layer.casefold() in folded:
            return names.index(self.layer) if self.layer in names else folded.index(self.layer.casefold())
        cause = f"holds {len(names)} {what}" if self.layer is None else f"has no layer {self.layer!r}"
        raise self.error(f'the file {cause}. Choose one of {", ".join(names[:20])}, as in layer="{names[0]}".')

    def check_unpacked(self, size: int) -> None:
        if size > self._unpacked_limit:
            raise self.error(
                f"it unpacks to more than {self._unpacked_limit:,} bytes, the limit for a file of its size. "
                "If the data is sound, unpack it first or save it as plain CSV."
            )

    def check_depth(self, text: str) -> None:
        """Refuse brackets that nest too deeply, before a parser recurses into them."""
        depth = 0
        for found in _BRACKET.finditer(text):
            depth += (found[0] in "[{") - (found[0] in "]}")
            if depth > MAX_DEPTH:
                line = text.count("\n", 0, found.start()) + 1
                raise self.error(f"brackets are nested deeper than the limit of {MAX_DEPTH}.", line)

    def size(self, text: str, what: str, limit: int, line: int | None = None) -> int:
        """A count from a header, refused before anything of that size is built."""
        if not re.fullmatch(r"[0-9]+", text):
            raise self.error(f"expected the number of {what}; found {shorten(text)}.", line)
        if len(text) > 30 or int(text) > limit:
            raise self.error(f"the header claims {text[:30]} {what}; the limit is {limit:,}. Check the header.", line)
        return int(text)

    @property
    def suffix(self) -> str:
        return Path(re.sub(r"\.(gz|bz2|xz)$", "", self.path.name.lower())).suffix

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The bytes of the file, decompressed."""
        with self.path.open("rb") if self._held is None else io.BytesIO(self._held) as raw:
            start = raw.read(8)
            raw.seek(0)
            codec = next((codec for magic, codec in _COMPRESSIONS.items() if re.match(magic, start)), None)
            if codec is None:
                yield raw
                return
            try:
                with codec.open(raw) as stream:
                    yield stream
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                raise self.error(f"the compressed data is damaged or cut short ({error}). Fetch it again.") from None

    def chunks(self) -> Iterator[bytes]:
        """The bytes of the file, up to the limit on its unpacked size."""
        size = 0
        with self.open() as stream:
            while chunk := stream.read(_BLOCK):
                size += len(chunk)
                self.check_unpacked(size)
                yield chunk

    @cached_property
    def start(self) -> bytes:
        with self.open() as stream:
            return stream.read(4096)

    def pieces(self) -> Iterator[str]:
        """The text, cut anywhere, with every line ending made a line feed. Every call reads the file anew."""
        encoding = self._encoding
        with self.open() as stream, io.TextIOWrapper(stream, encoding) as text:
            try:
                size = _FIRST_BLOCK
                while piece := text.read(size):
                    size = _BLOCK
                    for mark in _PADDING:
                        piece = piece.replace(mark, "")
                    yield piece
            except UnicodeError as error:
                raise self.error(f"the text is not {encoding} ({error}). Name its encoding with encoding=.") from None

    def blocks(self) -> Iterator[Line]:
        """The text in runs of whole lines, each with the number of its first line."""
        number = 1
        length = 0
        begun = list[str]()
        for piece in self.pieces():
            whole, ending, rest = piece.rpartition("\n")
            length += piece.find("\n") if ending else len(piece)
            if length > MAX_LINE:
                raise self.error(
                    f"the line is longer than the limit of {MAX_LINE:,} characters. Check the line endings.", number
                )
            if ending:
                yield number, unicodedata.normalize("NFC", "".join([*begun, whole, ending]))
                number = number + whole.count("\n") + 1
                length = len(rest)
                begun = []
            begun.append(rest)
        if last := "".join(begun):
            yield number, unicodedata.normalize("NFC", last + "\n")

    def lines(self) -> Iterator[Line]:
        """Each line that is not blank, with its number from 1."""
        for block in self.blocks():
            yield from split_lines(*block)

    def document(self) -> str:
        """The whole text, for a format that may put all of it on one line."""
        if any(length > MAX_DOCUMENT for length in accumulate(map(len, self.pieces()))):
            raise self.error(f"the limit for this format is {MAX_DOCUMENT:,} characters. Save the data as CSV.")
        return unicodedata.normalize("NFC", "".join(self.pieces()))

    @cached_property
    def opening(self) -> str:
        """The first text, however long its lines are."""
        return next((piece.lstrip() for piece in self.pieces() if piece.strip()), "")

    @cached_property
    def head(self) -> list[Line]:
        """The start of the first lines, stripped: enough to tell the format."""
        return [(number, line[:1000].strip()) for number, line in islice(self.lines(), _HEAD_LINES)]

    @cached_property
    def _held(self) -> bytes | None:
        """The content of a sheet, or of a pipe, which cannot be read twice. None for an ordinary file."""
        if self.sheet is not None or os.path.isfile(self.path) or os.path.isdir(self.path):
            return self.sheet
        with self.path.open("rb") as pipe, io.BytesIO() as held:
            while chunk := pipe.read(_BLOCK):
                held.write(chunk)
                if held.tell() > MAX_PIPED:
                    raise self.error(f"the limit for a pipe is {MAX_PIPED:,} bytes. Save the data in a file.")
            return held.getvalue()

    @cached_property
    def _unpacked_limit(self) -> int:
        if self.sheet is None and self.path.is_dir():
            return unpacked_limit(sum(part.stat().st_size for part in self.path.rglob("*")))
        return unpacked_limit(os.path.getsize(self.path) if self._held is None else len(self._held))

    @cached_property
    def _encoding(self) -> str:
        start = self.start
        is_utf8 = self._scan()
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        if stated := self.encoding or marked:
            return stated
        for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
            if start[offset::2].count(0) > len(start) / 4 and start[1 - offset :: 2].count(0) < len(start) / 20:
                return name
        if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > len(start) / 20:
            raise self.error("this is not a text file. Save it as CSV, .xlsx, Parquet, .npy or .npz.")
        declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", start)
        if declared and is_encoding(declared[1].decode()) and not declared[1].lower().startswith(b"utf"):
            return declared[1].decode()
        return "utf-8" if is_utf8 else self._code_page()

    def _scan(self) -> bool:
        """Whether the file is UTF-8. This goes to its end, so one that unpacks too far is refused at once."""
        decoder = codecs.getincrementaldecoder("utf-8")()
        chunks = self.chunks()
        try:
            for chunk in chunks:
                decoder.decode(chunk)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            deque(chunks, maxlen=0)
            return False
        return True

    def _code_page(self) -> str:
        """Windows-1252, if the text looks Western: accents stand alone or in pairs, among plain letters."""
        foreign = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[\xc2-\xc5][\x80-\xbf]")
        first = words = accents = 0
        with self.open() as stream:
            for number, line in enumerate(iter(lambda: stream.readline(_BLOCK), b""), 1):
                if line.isascii() or re.match(rb"[#%]+\s|%", line):
                    continue
                first = first or number
                for word in re.findall(rb"[A-Za-z\x80-\xff]+", line):
                    if word.isascii():
                        continue
                    words += len(word)
                    accents += sum(byte >= 0x80 for byte in word)
                if foreign.search(line):
                    break
            else:
                if not first:
                    return "latin-1"  # Only comments are affected, and this decodes any byte.
                if accents <= 0.6 * words + 1:
                    message = "is not UTF-8 and was read as Windows-1252. If names look wrong, pass encoding=."
                    warnings.warn(f"{self.path} {message}", UnicodeWarning, stacklevel=2)
                    return "cp1252"
        raise self.error(
            'the text is not UTF-8 throughout, and its code page is unclear. Name it, as in encoding="cp1251".', first
        )


def is_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, TypeError, ValueError):
        return False
    return True


def split_lines(first: int, block: str) -> list[Line]:
    """The lines of a block that are not blank, each with its number and its ending."""
    if block.isspace():
        return []
    return [(number, f"{line}\n") for number, line in enumerate(block.split("\n"), first) if line.strip()]
