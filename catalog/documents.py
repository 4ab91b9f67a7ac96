"""Reading the TOML that users type, with errors that point at the key to mend."""

import json
import tomllib
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from ..tasks.errors import InputError, suggest

T = TypeVar("T")


def read_text(path: Path) -> str:
    """Return the text of a settings file, as any common editor saves it."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """Parse TOML; `origin` names the file in errors."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{origin} is not valid TOML: {error}. Mend that line.") from None


def toml_value(value: Any) -> str:
    """Write a value so that text from a file stays text, and cannot reach a terminal raw."""
    if isinstance(value, str):
        escaped = (
            letter if letter.isprintable() else f"\\U{ord(letter):08X}"
            for letter in value.replace("\\", "\\\\").replace('"', '\\"')
        )
        return f'"{"".join(escaped)}"'
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    return value.isoformat() if isinstance(value, date) else json.dumps(value)


def validate(kind: type[T], document: dict[str, Any], origin: str) -> T:
    """Build `kind` from a parsed document, or raise an InputError with a line per fault."""
    adapter = TypeAdapter(kind)
    try:
        return adapter.validate_python(document)
    except ValidationError as error:
        schema = adapter.json_schema()
        faults = [_describe(fault, schema) for fault in error.errors()]
        raise InputError("\n".join(f"{origin}: {fault}" for fault in faults)) from None


def _describe(fault: ErrorDetails, schema: dict[str, Any]) -> str:
    location = fault["loc"]
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    where = "".join(parts).removeprefix(".")
    match fault["type"]:
        case "extra_forbidden" | "unexpected_keyword_argument":
            known = _keys_at(schema, schema, location[:-1])
            hint = suggest(str(location[-1]), known)
            if location[1:] and location[-1] in schema.get("properties", ()):
                hint += " If it is meant for the whole file, move it above the first table."
            return f"unknown key {where}. {hint}"
        case "missing":
            return f"{where} is missing. Add it."
        case "value_error":
            message = fault["msg"].removeprefix("Value error, ")
            return f"{where}: {message}" if where else message
        case _:
            return f"{where}: {fault['msg']}, not {fault['input']!r}."


def _keys_at(
    node: dict[str, Any], schema: dict[str, Any], location: tuple[int | str, ...]
) -> Iterator[str]:
    """Yield the keys that a JSON schema allows at a location."""
    if "$ref" in node:
        node = schema["$defs"][node["$ref"].rpartition("/")[2]]
    for option in node.get("anyOf", []):
        yield from _keys_at(option, schema, location)
    if not location:
        yield from node.get("properties", {})
        return
    step = location[0]
    child = (
        node.get("properties", {}).get(step)
        or node.get("items")
        or node.get("additionalProperties")
    )
    if isinstance(child, dict):
        yield from _keys_at(child, schema, location[1:])
    elif variant := node.get("discriminator", {}).get("mapping", {}).get(step):
        yield from _keys_at({"$ref": variant}, schema, location[1:])
