"""Which column of a wide table holds which tag."""

import re
from collections import Counter
from itertools import pairwise

from ....tasks.errors import InputError
from .. import vocabulary as words
from ..cells import Kind, kind_of
from ..formats.sheet import Sheet
from ..request import Request, bare, unqualified
from .header import Header

_TAG_DETAIL = re.compile(r"(?i)\W*(?:tag|point|signal|variable)(?: ?name)?\s*[:=]\s*(\S.*)")


def match_columns(header: Header, request: Request, free: list[int]) -> dict[str, list[int]]:
    """Return each tag's columns: by number, or by the header row that names the most tags.

    A tag has a column for each of its names that the table has, in the order of those names.
    """
    joined = [_joined(above, below) for below, above in pairwise(header.rows[:3])]
    matches = (_match_row(row, request, free) for row in [*header.rows, *joined])
    columns = max(matches, key=len, default={})
    for name, number in request.numbered.items():
        # Under a header, a tag that is merely called 3 is not the third column.
        meant = request.tags[name].column is not None or not header.rows or not request.dated
        if meant and (name, 0) not in columns and number - 1 in header.columns:
            columns[name, 0] = [number - 1]
    chosen: dict[str, list[int]] = {tag: [] for tag, _ in columns}
    for (tag, _), found in sorted(columns.items()):
        if len({tuple(header.cells(column)) for column in found}) > 1:
            raise InputError(
                f"{header.name}: both {header.describe(found[0])} and "
                f"{header.describe(found[1])} match the tag {tag!r}. Rename one, or give the "
                "number of the right one as `column` in the tag's [tags] entry."
            )
        chosen[tag].append(found[0])
    return chosen


def name_columns(
    sheet: Sheet, header: Header, free: list[int], values: list[int]
) -> dict[str, int]:
    """Return these columns by the names that the file gives them, or else by their numbers."""

    def names(row: list[str]) -> list[str]:
        own = [row[c] or (row[c - 1] if c and c - 1 not in free else "") for c in values]
        shorter = [bare(unqualified(name)) for name in own]
        return [
            short if shorter.count(short) == 1 else name
            for name, short in zip(own, shorter, strict=True)
        ]

    def merit(row: list[str]) -> tuple[int, int, int]:
        """Tags differ from each other, have no spaces, and are longer than units."""
        # A long title line also stands above columns that hold nothing.
        filled = (name for name, c in zip(names(row), values, strict=True) if header.cells(c))
        found = {name for name in filled if kind_of(name) is Kind.TEXT}
        plain = sum(" " not in name and name[0].isalnum() for name in found)
        return len(found), plain, sum(map(len, found))

    row = max(header.rows, key=merit, default=[""] * len(header.columns))
    labels = names(row)
    if len(values) == 1 and words.rank(labels, words.VALUE) is not None:
        labels = titles(sheet, header)[:1] or labels
    columns: dict[str, int] = {}
    # A name above columns that differ is the name of neither.
    below = Counter(name for name, _ in {(row[c], tuple(header.cells(c))) for c in free} if name)
    for label, column in zip(labels, values, strict=True):
        own = label and label not in columns and below[row[column]] < 2
        columns[label if own else str(column + 1)] = column
    return columns


def titles(sheet: Sheet, header: Header) -> list[str]:
    """Return what may name the tag of a table with a single series, the likeliest first."""
    details = (_TAG_DETAIL.match(line) for line in header.details)
    return [found[1] for found in details if found] or sheet.titles


def _match_row(
    row: list[str], request: Request, free: list[int]
) -> dict[tuple[str, int], list[int]]:
    """Return the columns that match best, by tag and by which of its names they have."""
    matches: dict[tuple[str, int], dict[int, list[int]]] = {}
    for column, label in enumerate(row):
        if not label or not (match := request.match(label)):
            continue
        if column not in free:
            # A tag's name may stand above the time of its pair.
            column = next((c for c in free if c > column), -1)
            if column < 0 or row[column]:
                continue
        matches.setdefault(match[1:], {}).setdefault(match[0], []).append(column)
    return {name: found[min(found)] for name, found in matches.items()}


def _joined(above: list[str], below: list[str]) -> list[str]:
    """Return the labels of a row with the group above each, which a merged cell gives only once."""
    group, labels = "", []
    for upper, lower in zip(above, below, strict=True):
        group = upper or group
        labels.append(f"{group} {lower}".strip() if lower else "")
    return labels
