"""The two output streams, and how text, tables and numbers go to them."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text


def console(*, stderr: bool = False) -> Console:
    """Return a console on which users' text stays text, and paths are not broken in two."""
    terminal = Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)
    if not terminal.is_terminal:
        terminal.width = 160
    return terminal


def printable(text: str) -> str:
    """Keep control characters in a user's text from reaching the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def print_table(output: Console, heads: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print plain columns; those whose head starts with ">" are aligned right."""
    table = Table(box=None, pad_edge=False)
    for head in heads:
        side = "right" if head.startswith(">") else "left"
        table.add_column(Text(head.removeprefix(">")), justify=side, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    output.print(table)


def print_zones(
    output: Console, heads: Sequence[str], rows: Iterable[Sequence[str]], lines: Mapping[str, str]
) -> None:
    """Print rows that begin with a zone, by line if there are several. `lines` is by zone."""
    rows, names = list(rows), list(dict.fromkeys(lines.values()))
    if len(names) > 1:
        heads, groups = ["Line", *heads], [[x for x in rows if lines[x[0]] == n] for n in names]
        rows = [[lines[x[0]] * (not k), *x] for group in groups for k, x in enumerate(group)]
    print_table(output, heads, rows)


def print_json(value: Any) -> None:
    """Write one strict JSON value to standard output."""
    print(json.dumps(value, indent=2, allow_nan=False))


def short(value: float | None, otherwise: str = "none") -> str:
    """Return a number to three digits, written out in full up to a million."""
    if value is None:
        return otherwise
    return f"{value:.0f}" if 1000 <= abs(float(f"{value:.3g}")) < 1e6 else f"{value:.3g}"
