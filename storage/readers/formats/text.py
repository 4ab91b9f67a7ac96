"""Delimited text, streamed in blocks.

Polars parses a block whose every line is a full row. Any other block goes through Python's csv
module, which is slower but tells exactly what is odd and where.
"""

import codecs
import csv
import io
import re
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import AbstractContextManager, closing, suppress
from itertools import islice
from typing import IO

import numpy as np
import polars as pl

from ....tasks.errors import InputError
from .. import limits
from ..cells import Kind, kind_of
from ..request import NoTableError, Request
from .dialect import find_dialect, find_mender
from .encoding import code_page, is_binary, marked_encoding, mostly_utf8
from .sheet import HEAD_ROWS, Batch, Body, Sheet

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
BLOCK_BYTES = 8 << 20
_SLOW_CELLS = 500_000
_COMMENT_MARKS = ("#", "//", "%", ";")
_SPREADSHEET_ERROR = re.compile(r"#+(?:[A-Z][A-Z/0]+[!?]|N/?[AV]|##)(?:[,;|\t]|\s*$)")


class TextSheet(Sheet):
    """A delimited text file."""

    def __init__(self, name: str, titles: list[str], opener: Opener, request: Request) -> None:
        super().__init__(name, titles, "text", [])
        self._open, self._request = opener, request
        self._mend: Callable[[bytes], bytes] = bytes
        self._lines_read = 0
        lines: list[str] = []
        with closing(self._blocks(1 << 18)) as blocks:
            for block in blocks:
                if not lines and is_binary(block):
                    raise NoTableError(
                        f"{name} is not text, nor any format that can be read. Export it as CSV."
                    )
                lines += islice(_lines(block), HEAD_ROWS - len(lines))
                self._lines_read = len(lines)
                if len(lines) >= HEAD_ROWS or (len(lines) > 40 and len(lines[-1]) > 4000):
                    break
        if mend := find_mender(lines):
            self._mend, lines = mend, list(_lines(mend("".join(lines).encode())))
        self._dialect = find_dialect(lines, request.source.separator)
        self.separator, self.format = self._dialect.separator, self._dialect.description
        self._marks = tuple(mark for mark in _COMMENT_MARKS if mark != self.separator)
        self._lines_before: list[int] = []
        for before, cells in self._rows(lines, 0):
            limits.check_columns(len(cells), name)
            self._lines_before.append(before)
            self.head.append([cell.strip() for cell in cells])
            self._note_comment(lines[before], before + 1)

    def batches(
        self, body: Body, columns: Collection[int], numbers: Collection[int] = (), mark: str = "."
    ) -> Iterator[Batch]:
        """Yield the data rows. Columns among `numbers` may come parsed, with this decimal mark."""
        wanted, line = sorted(columns), 0
        skip = self._lines_before[body.start]
        self._lines_read = 0
        for block in map(self._mend, self._blocks(BLOCK_BYTES)):
            if line < skip:
                skipped = list(islice(_lines(block), skip - line))
                block = block[sum(len(text.encode()) for text in skipped) :]
                line += len(skipped)
            if not block:
                continue
            count = _count(block, "\n") + (not block.endswith(b"\n"))
            frame = self._parse(block, count, body, wanted, numbers, mark)
            if frame is None:
                lines = list(_lines(block))
                count = len(lines)
                yield from self._parse_slowly(lines, line, body, wanted)
            else:
                cells = dict(zip(wanted, frame.get_columns(), strict=True))
                yield Batch(np.arange(line + 1, line + count + 1), cells)
            self._lines_read = line = line + count

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the text of every row, whatever its number of cells."""
        first = 0
        for block in map(self._mend, self._blocks(BLOCK_BYTES)):
            lines = list(_lines(block))
            for before, cells in self._rows(lines, first):
                yield first + before + 1, [cell.strip() for cell in cells]
            first += len(lines)

    def line_of(self, row: int) -> int:
        """Return the number in the file, from 1, of a row of `head`."""
        return self._lines_before[row] + 1

    def _note_comment(self, text: str, line: int) -> bool:
        if found := text.startswith(self._marks) and not _SPREADSHEET_ERROR.match(text):
            self.comments.add(line)
        return found

    def _parse(
        self,
        block: bytes,
        lines: int,
        body: Body,
        wanted: list[int],
        numbers: Collection[int],
        mark: str,
    ) -> pl.DataFrame | None:
        separator = self._dialect.separator
        if separator == " " or wanted[-1] >= body.width or not block[:1].isascii():
            return None
        if _count(block, separator) != (body.width - 1) * lines:
            return None
        for sign in map(str.encode, self._marks if body.has_comments else ()):
            if sign[:1] in block and (block.startswith(sign) or b"\n" + sign in block):
                return None
        # Polars would keep a quote that follows a space. The first search is much the faster.
        if b'"' in block and b' "' in block:
            return None
        # Reading the last column too makes Polars notice a row that is too long.
        names = [f"c{index}" for index in range(body.width)]
        for parsed in [set(numbers), set()] if numbers else [set()]:
            schema = {
                name: pl.Float64 if i in parsed else pl.String for i, name in enumerate(names)
            }
            with suppress(pl.exceptions.PolarsError, OSError):
                frame = pl.read_csv(
                    block,
                    has_header=False,
                    separator=separator,
                    schema=schema,
                    columns=sorted({*wanted, body.width - 1}),
                    decimal_comma=mark == "," and bool(parsed),
                    truncate_ragged_lines=False,
                )
                if len(frame) != lines:
                    return None
                # With a decimal comma Polars would still read 1.234 as a little over one.
                if mark == "." or not parsed or _points(frame) == _count(block, "."):
                    return frame.select(names[index] for index in wanted)
        return None

    def _parse_slowly(
        self, lines: list[str], first: int, body: Body, wanted: list[int]
    ) -> Iterator[Batch]:
        rows = self._full_rows(lines, first, body, max(body.max_width, wanted[-1] + 1))
        while piece := list(islice(rows, _SLOW_CELLS // body.max_width + 1)):
            columns = {
                index: pl.Series([cells[index] for _, cells in piece], dtype=pl.String)
                for index in wanted
            }
            yield Batch(np.array([line for line, _ in piece]), columns)

    def _full_rows(
        self, lines: list[str], first: int, body: Body, width: int
    ) -> Iterator[tuple[int, list[str]]]:
        for before, cells in self._rows(lines, first):
            line = first + before + 1
            if body.has_comments and self._note_comment(lines[before], line):
                # A repeated header keeps its cells, so that a change of columns is noticed.
                if not any(self._request.match(cell) for cell in cells[1:]):
                    cells = [lines[before].strip()]
            elif len(cells) != body.width:
                cut_off = before == len(lines) - 1 and not lines[-1].endswith(("\n", "\r"))
                if not self._keep_odd_row(cells, line, body, cut_off):
                    continue
            yield line, cells + [""] * (width - len(cells))

    def _keep_odd_row(self, cells: list[str], line: int, body: Body, cut_off: bool) -> bool:
        kinds = [kind_of(cell.strip()) for cell in cells[:50] if cell.strip()]
        if not kinds:
            return False
        if kinds.count(Kind.TEXT) >= max(len(kinds) - 1, 1) and Kind.STAMP not in kinds:
            return self.separator != " "
        where, short = self.where(line), len(cells) < body.width
        if short and cut_off:
            self.warnings["cut"] = f"{where}: the last line is incomplete and was left out."
            return False
        problem = f"{where} has {len(cells)} cells where other rows have {body.width}"
        if (short and self.separator == " ") or any(map(str.strip, cells[body.max_width :])):
            if not self._request.source.skip_bad_rows:
                raise InputError(
                    f"{problem}, so its values cannot be matched to columns. Mend the line, or set "
                    "skip_bad_rows = true under [source] in the plant file."
                )
            self.count_rows("ragged", [line], problem, "left out")
            return False
        if short:
            self.count_rows("short", [line], problem, "whose last cells were taken as empty")
        return True

    def _rows(self, lines: list[str], first: int) -> Iterator[tuple[int, list[str]]]:
        """Yield the rows, refusing a stray quote that would swallow the rows after it."""
        separator, line = self._dialect.separator, first + 1
        try:
            for before, cells in self._dialect.rows(lines):
                line = first + before + 1
                if '"' in lines[before] and any(
                    cell.count("\n") > 1 and cell.count(separator) >= cell.count("\n")
                    for cell in cells
                ):
                    raise csv.Error
                yield before, cells
                line += 1
        except csv.Error:
            raise InputError(
                f"{self.where(line)}: a quote is not closed, or a cell is far too long. "
                "Mend the line."
            ) from None

    def _blocks(self, size: int) -> Generator[bytes, None, None]:
        """Yield the text as UTF-8, cut at the ends of rows."""
        with self._open() as stream:
            raw = stream.read(max(size, 400))
            stated = marked_encoding(raw) or self._request.source.encoding
            self.encoding = self.encoding or stated or "utf-8"
            wide = codecs.lookup(self.encoding).name.startswith(("utf-16", "utf-32"))
            decoder = codecs.getincrementaldecoder(self.encoding)("replace") if wide else None
            raw, rest = raw.removeprefix(codecs.BOM_UTF8), b""
            while raw:
                text = decoder.decode(raw).encode() if decoder else raw
                cut = _last_row_end(text)
                if len(rest) + (_first_line_length(text) if cut else len(text)) > limits.LINE_BYTES:
                    raise InputError(
                        f"{self.name}, line {self._lines_read + 1} is longer than "
                        f"{limits.LINE_BYTES >> 20} MB, which is the limit. Check that the file "
                        "is a table with one row a line."
                    )
                if cut:
                    block, rest = b"".join([rest, memoryview(text)[:cut]]), text[cut:]
                    yield self._plain(block, "utf-8" if wide else stated)
                else:
                    rest += text
                raw = stream.read(size)
            if rest := rest.rstrip(b"\0\x1a"):
                yield self._plain(rest, "utf-8" if wide else stated)

    def _plain(self, block: bytes, stated: str | None) -> bytes:
        """Return a block as UTF-8, without the NULs that pad cells or follow a power cut."""
        if b"\n" not in block:
            block = block.replace(b"\r", b"\n")
        if b"\0" in block:
            block = block.replace(b"\0", b"")
        if block.isascii() and not (stated and b"\x1b" in block):  # ISO 2022 has only escapes.
            return block
        text = block.decode(stated, "replace") if stated else mostly_utf8(block)
        if text is None:
            if self.encoding == "utf-8":
                self.encoding = code_page(block, self._request)
            text = block.decode(self.encoding or "cp1252", "replace")
        return text.replace("\ufeff", "").encode()


def _lines(block: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(block), encoding="utf-8", errors="replace", newline="")


def _count(block: bytes, character: str) -> int:
    """Like bytes.count, several times as fast."""
    data, piece = np.frombuffer(block, np.uint8), 1 << 18
    starts = range(0, len(data), piece)
    return sum(int(np.count_nonzero(data[at : at + piece] == ord(character))) for at in starts)


def _points(frame: pl.DataFrame) -> int:
    texts = (cells for cells in frame.iter_columns() if cells.dtype == pl.String)
    return sum(int(cells.str.count_matches(".", literal=True).sum()) for cells in texts)


def _first_line_length(text: bytes) -> int:
    return text.find(b"\n") if b"\n" in text else text.find(b"\r")


def _last_row_end(text: bytes) -> int:
    """Return the position after the last line end that is not inside a quoted cell."""
    cut = text.rfind(b"\n") + 1 or text.rfind(b"\r", 0, -1) + 1
    start = cut
    # A line with an odd number of quotes opens or closes such a cell; stay clear of them.
    for _ in range(20):
        if not start:
            break
        end, start = start, text.rfind(b"\n", 0, start - 1) + 1
        if text.count(b'"', start, end) % 2:
            return start if start and text.count(b'"', 0, cut) % 2 else cut
    return cut
