"""Which names in a plant file make `ingest` read the very columns that a survey saw.

A survey takes each column under the file's own name, whereas `ingest` looks for the plant's names.
The two can differ, as when two files spell one name differently. So the names are tried out.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, count

import numpy as np

from ....catalog.plant import Tag
from ....tasks.errors import InputError
from ...readers import Calendar, Export, ExportReader, NoTableError, Request
from ...readers.request import bare
from ...readings import Readings
from .guesses import is_unit


@dataclass
class Contents:
    """What an export gave: a checksum of the numbers of each tag that has any."""

    export: Export
    request: Request
    checksums: Counter[str] = field(default_factory=Counter)
    labels: Mapping[str, list[str]] = field(default_factory=dict)
    """What stands above each tag's column."""

    def __post_init__(self) -> None:
        self.calendar = Calendar(self.request.source.max_gap_days)

    def add(self, batch: Mapping[str, Readings]) -> None:
        """Take the next readings."""
        for name, readings in batch.items():
            values = readings.values[np.isfinite(readings.values)].astype(np.float64)
            if len(values):
                bits = values.view(np.uint32).sum(dtype=np.uint64)
                self.checksums[name] += len(values) + int(bits)


@dataclass(frozen=True)
class Entry:
    """A way to write a tag into the plant file."""

    name: str
    column: str | int | list[str] | None = None


def working_entries(surveyed: Sequence[Contents], keys: Sequence[str]) -> dict[str, Entry]:
    """Return an entry that gives what was surveyed, for each tag of a survey that has one."""
    # Of the exports with the same tags under the same header, one stands for all.
    alike = {(frozenset(seen.checksums), repr(seen.labels)): seen for seen in surveyed}
    surveyed = list(alike.values())
    taken = {*keys, "time"}
    left = {key: _choices(key, surveyed, taken) for key in keys}
    while True:
        chosen = {key: entries[0] for key, entries in left.items() if entries}
        if not (misread := set(_misread(surveyed, chosen))):
            return chosen
        # A number takes that column from every file, whatever is in it, so it is the first suspect.
        for key in {key for key in misread if isinstance(chosen[key].column, int)} or misread:
            del left[key][0]


def _choices(key: str, surveyed: Sequence[Contents], taken: set[str]) -> list[Entry]:
    """Return the ways to write a tag, the plainest first. A new name is added to `taken`."""
    headings = [seen.labels[key] for seen in surveyed if key in seen.labels]
    if key.isdecimal() and any(key not in map(bare, labels) for labels in headings):
        names = {_name_from(labels) or f"column_{key}" for labels in headings}
        # Under another heading in another file, that column holds another signal.
        return [Entry(unused_name(min(names), taken), int(key))] if len(names) == 1 else []
    # The archive keeps that name for its times.
    plain = Entry(unused_name(key, taken), key) if key == "time" else Entry(key)
    exact = sorted({label for labels in headings for label in labels if key in label})
    return [plain, Entry(plain.name, exact if len(exact) > 1 else exact[0])] if exact else [plain]


def _name_from(labels: list[str]) -> str:
    """Return `0011 Low` for a column under 0011, °C and Low."""
    return bare(" ".join(bare(label) for label in reversed(labels) if not is_unit(label)))[:60]


def unused_name(name: str, taken: set[str]) -> str:
    """Return a name, numbered if it is in `taken`, and add it to those."""
    numbered = (f"{name}_{number}" for number in count(2))
    taken.add(name := next(other for other in chain([name], numbered) if other not in taken))
    return name


def _misread(surveyed: Sequence[Contents], entries: Mapping[str, Entry]) -> Iterator[str]:
    """Yield the tags that some export now gives otherwise than in the survey."""
    tags = {entry.name: Tag(column=entry.column) for entry in entries.values()}
    for seen in surveyed:
        request = replace(seen.request, tags=tags, everything=False)
        again = Contents(seen.export, request)
        try:
            for batch in ExportReader(seen.export, request, again.calendar).batches():
                again.add(batch)
        except NoTableError:
            pass
        except InputError as error:
            blamed = [key for key, entry in entries.items() if f"tag {entry.name!r}" in str(error)]
            if not blamed:
                raise
            yield from blamed
            continue
        for key, entry in entries.items():
            if again.checksums[entry.name] != seen.checksums[key]:
                yield key
