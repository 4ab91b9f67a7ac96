"""The times that a user types after --from, --to and --at."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

from ..tasks.errors import InputError
from .plant import Plant

Moment = str | datetime | None


def plant_range(
    start: Moment, end: Moment, plant: Plant
) -> tuple[datetime | None, datetime | None]:
    """Read the two ends of a range, either of which may be open."""
    first, last = plant_time(start, plant, "--from"), plant_time(end, plant, "--to")
    if first and last and first.timestamp() >= last.timestamp():
        raise InputError("--from must be earlier than --to.")
    return first, last


def plant_time(moment: Moment, plant: Plant, flag: str) -> datetime | None:
    """Read an ISO 8601 time. One without an offset is in the plant's time zone."""
    if isinstance(moment, str):
        moment = parse_time(moment, flag, "the plant's time zone")
    if moment is None or moment.tzinfo:
        return moment
    local = moment.replace(tzinfo=ZoneInfo(plant.timezone))
    if local.utcoffset() != local.replace(fold=1).utcoffset():
        raise InputError(
            f"{flag} {moment.isoformat()} falls in a clock change in {plant.timezone}. "
            "Add its offset, as in 2026-10-25T02:30+02:00."
        )
    return local


def parse_time(text: str, name: str, zone: str) -> datetime:
    """Read ISO 8601 as it is written. For the message, `zone` is that of a time without one."""
    try:
        if not re.match(r"\s*\d{4}-", text):  # Python would also take 20260302 and weeks.
            raise ValueError(text)
        return datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(
            f"{name} {text!r} is no ISO 8601 time. Write it as 2026-03-02 or "
            f"2026-03-02T06:00, in {zone}, or with an offset such as Z."
        ) from None
