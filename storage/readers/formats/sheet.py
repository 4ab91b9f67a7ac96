"""A table of cells, whatever kind of file it came from."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

HEAD_ROWS = 400


@dataclass(frozen=True)
class Batch:
    """Some rows: their numbers in the file, from 1, and the columns asked for by position."""

    lines: NDArray[np.int64]
    columns: dict[int, pl.Series]

    def select(self, columns: Iterable[int]) -> "Batch":
        """Return only these columns."""
        return Batch(self.lines, {index: self.columns[index] for index in columns})

    def filter(self, keep: NDArray[np.bool_]) -> "Batch":
        """Return the rows where `keep` is true."""
        if keep.all():
            return self
        mask = pl.Series(keep)
        columns = {index: cells.filter(mask) for index, cells in self.columns.items()}
        return Batch(self.lines[keep], columns)


@dataclass(frozen=True)
class Body:
    """Where the data rows of a sheet begin, how many cells most have, and how many they may.

    Unless its first column holds text, a line that begins with a mark such as # is a comment.
    """

    start: int
    width: int
    max_width: int
    has_comments: bool = False


@dataclass
class Sheet(ABC):
    """A table whose first rows are at hand as text, and which can be read again and again."""

    name: str
    titles: list[str]
    """The names of its sheet, file and folder, one of which may be that of its only tag."""
    format: str
    head: list[list[str]]
    encoding: str | None = None
    separator: str | None = None
    """For text; a space stands for any white space."""
    typed: bool = False
    """Whether the format itself names the columns, in the first row of `head`."""
    timezone: str | None = None
    """The zone of its times, if the format fixes one."""
    warnings: dict[str, str] = field(default_factory=dict)
    """The first warning of each kind."""
    comments: set[int] = field(default_factory=set)
    """The lines read so far that begin as a comment does."""
    _tallies: dict[str, tuple[str, int, int]] = field(default_factory=dict, init=False)

    @abstractmethod
    def batches(
        self, body: Body, columns: Collection[int], numbers: Collection[int] = (), mark: str = "."
    ) -> Iterator[Batch]:
        """Yield the data rows. Columns among `numbers` may come parsed, with this decimal mark."""

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the text of every row, headings too. It suits small tables."""
        yield from ((0, names) for names in self.head[: self.typed])
        width = max(map(len, self.head), default=0)
        for batch in self.batches(Body(self.typed, width, width), range(width)) if width else ():
            columns = (cells.cast(pl.String).fill_null("") for cells in batch.columns.values())
            yield from zip(batch.lines.tolist(), map(list, zip(*columns, strict=True)), strict=True)

    def line_of(self, row: int) -> int:
        """Return the number in the file, from 1, of a row of `head`."""
        return row + (not self.typed)

    def where(self, line: int) -> str:
        """Name a row for a message."""
        return f"{self.name}, {'line' if self.separator else 'row'} {line}"

    def count_rows(self, kind: str, lines: Iterable[int], problem: str, outcome: str) -> None:
        """Warn of the first `problem` of a kind, and of how many rows met the same `outcome`.

        `lines` rise. A row counts once, however often the table is read.
        """
        problem, count, last = self._tallies.get(kind, (problem, 0, 0))
        if new := [int(line) for line in lines if line > last]:
            count, last = count + len(new), new[-1]
            self._tallies[kind] = problem, count, last
            until = f", the last at {'line' if self.separator else 'row'} {last}" * (count > 1)
            self.warnings[kind] = f"{problem}. Such rows {outcome}: {count:,}{until}."
