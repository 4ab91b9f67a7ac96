"""The forms in which a table may hold its times, and so wants :start and :end."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from ...grid import to_nanoseconds

_UNITS_NS = {"ms": 10**6, "s": 10**9, "us": 10**3, "ns": 1}
_CLOCK_CHANGE = timedelta(hours=1)
_BUCKET = timedelta(minutes=5)


@dataclass(frozen=True)
class BoundForm:
    """A Unix time in a `unit`, or a wall clock's time in a `zone`, or else a time with its offset.

    A wall clock's time is text if there is a `separator` to put between the date and the time.
    """

    unit: str | None = None
    zone: str | None = None
    separator: str | None = None

    def exactly(self, start: datetime, end: datetime) -> dict[str, object]:
        """Return the query's parameters for a range of whole seconds."""
        return {"start": self._bound(start), "end": self._bound(end)}

    def around(self, start: datetime, end: datetime) -> dict[str, object]:
        """Likewise, but wider: for both passes of a repeated hour, and for rounded times."""
        margin = _BUCKET if self.zone in (None, "UTC") else _CLOCK_CHANGE
        return {"start": self._bound(start, -margin), "end": self._bound(end, margin)}

    def _bound(self, time: datetime, margin: timedelta = timedelta()) -> object:
        if self.unit:
            return to_nanoseconds(time + margin) // _UNITS_NS[self.unit]
        if not self.zone:
            return time + margin
        wall = time.astimezone(ZoneInfo(self.zone)).replace(tzinfo=None) + margin
        return wall.isoformat(self.separator, "seconds") if self.separator else wall


def bound_forms(zone: str, unit: object, *, has_times: bool) -> Iterator[BoundForm]:
    """Yield the forms to try, for a database that `has_times` as a type of their own or not.

    Local time comes before UTC. Where they agree in winter, its margin then covers the summer.
    """
    zones = list(dict.fromkeys([zone, "UTC"]))
    yield from (BoundForm(unit=stated) for stated in _UNITS_NS if stated == unit)
    if has_times:
        yield from (BoundForm(zone=zones[0]), BoundForm(), *(BoundForm(zone=z) for z in zones[1:]))
    yield from (BoundForm(zone=name, separator=mark) for name in zones for mark in " T")
    yield from (BoundForm(unit=other) for other in _UNITS_NS if other != unit)
