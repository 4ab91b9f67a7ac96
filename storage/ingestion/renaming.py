"""Whose the stored readings are after an edit of the plant file.

They belong to the tag that reads their column. If no tag does, they stay under the name that they
have, even if the plant file no longer names it, so that nothing is lost by an edit.
"""

from collections import Counter
from collections.abc import Iterable, Mapping

from ...catalog.plant import Tag
from ...tasks.errors import InputError
from ..readers.request import columns_of, fold


def find_renamed(before: Mapping[str, Tag], now: Mapping[str, Tag]) -> dict[str, str]:
    """Return for each tag of `before` the other tag of `now` that reads its column, if any."""
    exact: dict[str | int, str] = {}
    for name, tag in now.items():
        for column in columns_of(name, tag):
            if (other := exact.setdefault(column, name)) != name and isinstance(column, str):
                raise InputError(
                    f"The tags {other!r} and {name!r} both read the column {column!r}. Use one "
                    "of them throughout the plant file, or give the other its own `column`."
                )
    readers = {column: name for name in now for column in _columns(name, now[name])}
    renamed = {}
    for name, tag in before.items():
        own = _columns(name, now[name]) if name in now else []
        for column in () if {*own} & {*_columns(name, tag)} else _columns(name, tag):
            # Numbers shift when an export gains a column, so they show only a plain change of name.
            plain = name not in now and readers.get(column) not in before
            if column in readers and (plain or isinstance(column, str)):
                renamed.setdefault(name, readers[column])
    return renamed


def new_names(tags: Iterable[str], renamed: Mapping[str, str]) -> dict[str, str]:
    """Return what each of an export's tags is to be called. Where two would meet, neither moves."""
    names = {tag: renamed.get(tag, tag) for tag in tags}
    while met := {name for name, count in Counter(names.values()).items() if count > 1}:
        names = {tag: tag if name in met else name for tag, name in names.items()}
    return names


def read_alike(before: Mapping[str, Tag], now: Mapping[str, Tag], names: Mapping[str, str]) -> bool:
    """Return whether two sets of tags differ in nothing but `names`, from the old to the new."""
    old, new = (
        {called.get(name, name): (columns_of(name, tag), tag.states) for name, tag in tags.items()}
        for tags, called in ((before, names), (now, {}))
    )
    return old == new


def _columns(name: str, tag: Tag) -> list[str | int]:
    return [fold(item) if isinstance(item, str) else item for item in columns_of(name, tag)]
