"""Telling each event once, and keeping a message until every address has taken it.

The record is a file in the workspace's own folder, with a lock of its own: a run that could not
reach the storage, or never got the workspace's lock, must be told of too.
"""

import json
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock
from pydantic import BaseModel

from ...storage import files
from ...storage.grid import iso_time
from ...tasks.errors import InputError
from .events import Events
from .sending import addresses, send

_NAME = "alerts.json"
# Longer than another process takes to give up on a few addresses.
_WAIT_FOR_LOCK_S = 120


class _Unsent(BaseModel):
    """`to` has the places in the list of addresses, since the addresses may not be stored."""

    time: str
    headline: str
    text: str
    to: list[int]


class _Outbox(BaseModel):
    """`told` has, by topic, the keys of the events that were put into a message and still hold."""

    told: dict[str, list[str]] = {}
    unsent: list[_Unsent] = []


def tell(root: Path, plant: str, events: Events, *, whole: bool) -> list[str]:
    """Send the new events, and those that could not be sent before. Return any warnings.

    If the run was not `whole`, the events are only some of their topics', and none has cleared.
    """
    numbers = list(range(1, len(addresses()) + 1))
    if not numbers:
        return []
    with ExitStack() as stack:
        with suppress(OSError):  # With no record, an event is told again rather than never.
            root.mkdir(mode=0o700, exist_ok=True)
            stack.enter_context(FileLock(root / "alerts.lock", timeout=_WAIT_FOR_LOCK_S))
        outbox, now = _load(root), iso_time(datetime.now(UTC).replace(microsecond=0))
        waiting = len(outbox.unsent)
        for topic, found in events.items():
            told, keyed = outbox.told.pop(topic, []), {event.key: event for event in found}
            outbox.unsent += (
                _Unsent(time=now, headline=event.headline, text=event.text, to=list(numbers))
                for key, event in keyed.items()
                if key not in told
            )
            if holding := sorted(keyed if whole else {*keyed, *told}):
                outbox.told[topic] = holding
        _store(root, outbox)
        if not outbox.unsent:
            return []
        warnings = [_deliver(outbox, number, waiting, root, plant) for number in numbers]
        outbox.unsent = [item for item in outbox.unsent if set(item.to) & set(numbers)]
        _store(root, outbox)
    return list(filter(None, warnings))


def _deliver(outbox: _Outbox, number: int, waiting: int, root: Path, plant: str) -> str | None:
    """Send an address all that it lacks in one message. The first `waiting` are of earlier runs."""
    due = [(place, item) for place, item in enumerate(outbox.unsent) if number in item.to]
    if not due:
        return None
    title = f"{plant}: {', '.join(dict.fromkeys(item.headline for _, item in due))}"
    lines = [f"Held over from {item.time}: " * (place < waiting) + item.text for place, item in due]
    try:
        send(number, title, [*lines, "", f"Workspace: {root}"])
    except (InputError, ConnectionError) as error:
        return f"An alert was not sent, and the next run tries again. {error}"
    for _, item in due:
        item.to.remove(number)
    return None


def _load(root: Path) -> _Outbox:
    with suppress(OSError, ValueError):
        return _Outbox.model_validate(json.loads((root / _NAME).read_bytes()))
    return _Outbox()


def _store(root: Path, outbox: _Outbox) -> None:
    with suppress(OSError):
        if root.is_dir() and outbox != _load(root):
            files.publish(str(root / _NAME), json.dumps(outbox.model_dump()).encode())
