"""The plant file's [source] settings, for commands that run without a plant file."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ..tasks.errors import InputError

if TYPE_CHECKING:
    from ..catalog.plant import Source

_OPTION = "through --source KEY=VALUE"


@contextmanager
def source_settings(pairs: list[str] | None) -> Iterator["Source"]:
    """Give the settings of --source, and point errors that name a setting to that option."""
    from ..catalog.documents import validate
    from ..catalog.plant import Source

    settings = {}
    for pair in pairs or []:
        key, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"--source needs KEY=VALUE, as in date_order=dmy, not {pair!r}.")
        settings[key.strip()] = text if key.strip() == "sheet" else _value(text)
    source = validate(Source, settings, "--source")
    try:
        yield source
    except InputError as error:
        raise InputError(_for_option(str(error))) from error


def _for_option(message: str) -> str:
    """Reword a message of the reader for a command that has no plant file."""
    before, place, after = message.partition("under [source] in the plant file")
    after = re.sub(r"\bthere(?=[.,])", "in the same way", after)
    return f"{before}{place}{after}".replace(place, _OPTION) if place else message


def _value(text: str) -> Any:
    """Read a value as the plant file would, where text needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return "\t" if text == "\\t" else text
