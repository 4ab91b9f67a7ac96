"""Laying one configuration document over another, and spreading a sweep into named variants."""

import math
import re
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

from ..tasks.errors import InputError

Document = dict[str, Any]

MOST_VARIANTS = 64
LONGEST_NAME = 200
# TOML has no null, so this word takes an inherited setting away.
UNSET = "unset"


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Document:
    """Return `base` with `changes`, table by table.

    A table that names another `method` inherits nothing, since that method has other keys. Another
    window length drops the inherited limits in samples, which could silently undo it.
    """
    merged = dict(base)
    if changes.get("method", base.get("method")) != base.get("method"):
        merged = {}
    if changes.get("length_s", base.get("length_s")) != base.get("length_s"):
        merged = {key: merged[key] for key in merged if key not in ("min_samples", "max_samples")}
    for key, value in changes.items():
        if value == UNSET:
            merged.pop(key, None)
        elif isinstance(value, dict):
            inherited = merged.get(key)
            merged[key] = overlay(inherited if isinstance(inherited, dict) else {}, value)
        else:
            merged[key] = value
    return merged


def variants(name: str, own: Document, sweep: Any, origin: str) -> dict[str, Document]:
    """Return a file's own settings with each combination of its sweep's values, by name."""
    axes = _axes(sweep, origin)
    if (count := math.prod(map(len, axes.values()))) > MOST_VARIANTS:
        raise InputError(
            f"{origin}: the sweep has {count} variants, and the limit is {MOST_VARIANTS}. "
            "Shorten its lists, or sweep fewer settings at a time."
        )
    labels = [_shortest_label(key, list(axes)) for key in axes]
    found: dict[str, Document] = {}
    for number, values in enumerate(product(*axes.values()), start=1):
        document = own
        for key, value in zip(axes, values, strict=True):
            document = _with_value(document, key, value)
        chosen = ",".join(f"{label}={_text(v)}" for label, v in zip(labels, values, strict=True))
        full = f"{name}:{chosen}"
        found[f"{name}:{number}" if len(full) > LONGEST_NAME or full in found else full] = document
    return found


def values_first(name: str) -> str:
    """Return a variant's name behind its values, for places that show only a name's beginning."""
    values = re.findall(r"=([^,]*)", name.partition(":")[2])
    return f"{','.join(values)} {name}" if values else name


def _axes(sweep: Any, origin: str) -> dict[tuple[str, ...], list[Any]]:
    example = "windows.length_s = [125, 250]"
    if not isinstance(sweep, dict) or not sweep:
        raise InputError(f"{origin}: [sweep] must be a table with lines such as {example}.")
    axes: dict[tuple[str, ...], list[Any]] = {}
    for key, values in _leaves((), sweep):
        where = f"{origin}: sweep.{'.'.join(key)}"
        if not isinstance(values, list) or not values:
            raise InputError(f"{where} must be a list of values to try, as in {example}.")
        if key[0] in ("name", "extends", "sweep"):
            raise InputError(f"{where} is no setting. To compare presets, repeat --config.")
        if any(key[: len(other)] == other[: len(key)] for other in axes):
            raise InputError(f"{where} is swept twice. Remove one of the lines.")
        axes[key] = [value for place, value in enumerate(values) if value not in values[:place]]
    return axes


def _leaves(above: tuple[str, ...], table: Document) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each value under its full key, whether the dots were inside quotes or outside."""
    for key, value in table.items():
        place = (*above, *key.split("."))
        if isinstance(value, dict) and value:
            yield from _leaves(place, value)
        else:
            yield place, value


def _with_value(document: Any, key: tuple[str, ...], value: Any) -> Any:
    if not key:
        return value
    table = document if isinstance(document, dict) else {}
    return table | {key[0]: _with_value(table.get(key[0]), key[1:], value)}


def _shortest_label(key: tuple[str, ...], keys: list[tuple[str, ...]]) -> str:
    for length in range(1, len(key)):
        if sum(other[-length:] == key[-length:] for other in keys) == 1:
            return ".".join(key[-length:])
    return ".".join(key)


def _text(value: Any) -> str:
    """Return a value in characters that need no quotes in a shell."""
    if isinstance(value, dict):
        return _text(list(value.values()))
    if isinstance(value, list):
        return "_".join(map(_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value).removesuffix(".0")
