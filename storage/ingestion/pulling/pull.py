"""A pull from a historian: a day at a time, into a draft of the manifest."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

from ....catalog.environment import without_credentials
from ....catalog.historian import Historian, historian_password
from ....catalog.plant import Plant
from ....tasks.errors import InputError
from ...archive.chunks import digest_of
from ...archive.manifest import Manifest, PulledDay, Span
from ...grid import DAY_NS, SECOND_NS, from_nanoseconds, iso_time, to_nanoseconds
from ...readers.historians import Driver, HistorianError, OutageError, open_historian
from ...readings import Readings
from ..reading import ExportStore
from .days import DayKeeper
from .gaps import LOOK_BACK_NS, filled_gaps
from .piece import Piece
from .ranges import (
    EARLIEST_NS,
    HOUR_NS,
    due_ranges,
    joined,
    newest_reading,
    overlap_start,
    skip_empty,
)

T = TypeVar("T")

# The pauses before the second and the third try.
RETRY_PAUSES_S = (2, 6)
# Pieces are published after about this long, so that a kill costs little more.
STEP_S = 3
# Two clocks that are in the same time zone differ by less.
_CLOCK_SLACK = timedelta(minutes=10)


class Pull:
    """What is left of a pull. Call `advance` and publish, until it has `ended`.

    With a `start` it reads that range, whatever is stored. Without one it reads what is due, and
    an empty archive begins at `first`. `folder` is where the section's relative paths start.
    `anew` neither resumes nor stops at damaged readings. With `allow_loss`, the historian's answer
    takes the place of the stored readings.
    """

    def __init__(
        self,
        plant: Plant,
        folder: Path,
        start: datetime | None = None,
        end: datetime | None = None,
        first: datetime | None = None,
        *,
        anew: bool = False,
        allow_loss: bool = False,
    ) -> None:
        if plant.historian is None:
            raise InputError(
                "--from and --to pull from a historian, and the plant file has no [historian] "
                "section. Add one, or name the export files in their place."
            )
        self._plant, self._settings, self._folder = plant, plant.historian, folder
        self._start, self._end, self._first = (
            to_nanoseconds(given) if given else None for given in (start, end, first)
        )
        self._anew, self._allow_loss = anew, allow_loss
        day, zone = self._settings.since, ZoneInfo(plant.timezone)
        self._since = day and to_nanoseconds(datetime(day.year, day.month, day.day, tzinfo=zone))
        self._now = to_nanoseconds(datetime.now(UTC).replace(microsecond=0))
        self._zone = self._settings.timezone or plant.timezone
        self._asked_with = digest_of([self._settings.query, self._settings.root, self._zone])[:16]
        self._driver: Driver | None = None
        self._left: list[Span] | None = None
        self._passed: list[Span] = []
        self._found, self._empty, self._zone_assumed = False, True, False
        self._latest = 0
        self._look_back_at: int | None = None
        self._keeper: DayKeeper | None = None
        self.error: InputError | None = None
        """What ended it early. The pieces before that are in the draft."""

    @property
    def ended(self) -> bool:
        """Whether nothing is left, or it has failed."""
        return self._left == [] or self.error is not None

    def advance(self, store: ExportStore, progress: Callable[[str], None]) -> None:
        """Add the next few pieces to the store's manifest, which is a draft."""
        draft, until = store.manifest, time.monotonic() + STEP_S
        try:
            with naming(self._settings):
                self._driver = self._driver or open_historian(
                    self._settings, store.request, self._folder
                )
                if self._left is None:
                    self._left = self._plan(store, draft)
                    self._keeper = self._keeper_for(self._left, draft)
                if self._left:
                    self._skip_empty(draft)
                    progress(self._position())
                while self._left:
                    self._add_piece(store, draft)
                    # A first day is stored with the second, which shows if its times are stray.
                    # Damaged days are stored together, since they may share a chunk.
                    if time.monotonic() > until and len(draft.exports) > 1 and not self._anew:
                        break
                    self._skip_empty(draft)
        except InputError as error:
            self.error = error
        if self._start is not None:
            draft.unfinished = (self._start, self._end, self._left[0][0]) if self._left else None
        # Cut short, so that a pull which finds nothing new leaves the manifest as it was.
        newest = max((item.span[1] for item in draft.exports.values() if item.pulled), default=0)
        covered = [*draft.covered, *self._passed]
        draft.covered = joined((start, min(end, newest)) for start, end in covered)

    def close(self) -> None:
        """Drop the connection."""
        if self._driver:
            self._driver.close()

    def warnings(self) -> Iterator[str]:
        """Yield what the user should know, once it has ended."""
        if not self._found:
            span = "" if self._start is None else f" from {iso_time(from_nanoseconds(self._start))}"
            span += "" if self._end is None else f" up to {iso_time(from_nanoseconds(self._end))}"
            yield f"The historian gave no readings of the plant's tags{span}."
        if self._keeper:
            yield from self._keeper.warnings()
        if self._zone_assumed and not self._settings.timezone:
            yield from _doubt_about_zone(self._zone, self._latest, self._now)

    def _plan(self, store: ExportStore, draft: Manifest) -> list[Span]:
        if self._start is not None:
            start, end = self._start, self._end or self._now
            if draft.unfinished and draft.unfinished[:2] == (start, self._end) and not self._anew:
                start = draft.unfinished[2]
            return joined([(start, end)])
        stale = [
            item.pulled.day + beside
            for item in draft.exports.values()
            if item.pulled
            and (item.read_with, item.pulled.asked_with) != (store.read_with, self._asked_with)
            for beside in ((0,) if item.pulled.zone == self._zone else (-1, 0, 1))
        ]
        since, overlap_s = self._since, self._settings.overlap_s
        first, end = since or self._first or EARLIEST_NS, min(self._end or self._now, self._now)
        due = due_ranges(draft, since, first, end, overlap_s, stale)
        if not draft.covered or not (newest := min(newest_reading(draft) or 0, end)):
            return due
        due = joined([*due, *self._first_hour_again(store.url, draft)])
        begun = max(draft.covered[0][0], since or 0, newest - LOOK_BACK_NS)
        tags, again = self._plant.source_tags, overlap_start(newest, overlap_s)
        tags = [tag for tag in tags if not draft.rules[tag].scheduled_on]
        gaps = filled_gaps(store.url, draft, tags, (begun, newest), again, self._look_at)
        return joined([*due, *((max(low, begun), min(high, end)) for low, high in gaps)])

    def _first_hour_again(self, url: str, draft: Manifest) -> list[Span]:
        """Return the first hour pulled, if a tag is now held longer, so that older values count."""
        old = stored.rules if (stored := Manifest.load(url)) else {}
        longer = (x.max_hold_s > old.get(tag, x).max_hold_s for tag, x in draft.rules.items())
        if not (any(longer) and (days := [item.day for item in _pulled_days(draft)])):
            return []
        self._look_back_at = start = max(min(days) * DAY_NS, draft.covered[0][0], self._since or 0)
        return [(start, start + HOUR_NS)]

    def _keeper_for(self, ranges: list[Span], draft: Manifest) -> DayKeeper:
        zone_changed = any(
            day.zone != self._zone and start // DAY_NS <= day.day <= (end - 1) // DAY_NS
            for day in _pulled_days(draft)
            for start, end in ranges
        )
        return DayKeeper(
            self._plant.source_tags,
            self._since or 0,
            allow_loss=self._allow_loss,
            mend=self._anew,
            zone_changed=zone_changed,
        )

    def _look_at(self, start: int, end: int) -> list[Mapping[str, Readings]]:
        """Return a range's readings without storing them, or none if they cannot be read."""
        assert self._driver
        driver = self._driver
        try:
            return retried(driver, lambda: list(Piece(driver, start, end, {}).fresh()))
        except OutageError:
            raise
        except InputError:  # Such as quality codes that an hour of bad readings leaves unclear.
            return []

    def _position(self) -> str:
        if not self._left:
            return "Pulling from the historian"
        days = sum(-(-(end - start) // DAY_NS) for start, end in self._left)
        left = f", with {days:,} days to go" if days > 1 else ""
        return f"Pulling {from_nanoseconds(self._left[0][0]):%Y-%m-%d} from the historian{left}"

    def _skip_empty(self, draft: Manifest) -> None:
        """At the start and after a day without readings, go on to the next day that has some."""
        if self._left and self._empty:
            start, end = self._left[0]
            # A stored day is never skipped, so that it is marked as asked even if it is empty now.
            stored = (day.day for day in _pulled_days(draft))
            end = min([end, *(day * DAY_NS for day in stored if day >= start // DAY_NS)])
            if end - start > DAY_NS:
                self._pass(skip_empty(start, end, self._has_readings))

    def _has_readings(self, start: int, end: int) -> bool:
        assert self._driver
        span = map(from_nanoseconds, (start, end))
        return retried(self._driver, partial(self._driver.has_readings, *span))

    def _add_piece(self, store: ExportStore, draft: Manifest) -> None:
        assert self._driver and self._keeper and self._left
        driver, keeper, (start, end) = self._driver, self._keeper, self._left[0]
        day = PulledDay(day=start // DAY_NS, asked_with=self._asked_with, zone=self._zone)
        end, last = min(end, (day.day + 1) * DAY_NS), min(end, (day.day + 2) * DAY_NS)
        driver.upcoming = (from_nanoseconds(end), from_nanoseconds(last)) if end < last else None
        # Only where history begins is the value before it not in the archive already.
        spans = (item.span for item in draft.exports.values() if item.pulled)
        follows = any(low < start <= high + DAY_NS for low, high in spans)
        follows &= start != self._look_back_at
        read = ((tag, item) for tag, item in draft.rules.items() if not item.formula)
        held_ns = {tag: round(item.max_hold_s * SECOND_NS) for tag, item in read}

        def add() -> Piece:
            piece = Piece(driver, start, end, {} if follows else held_ns)
            keeper.add(piece, day, store)
            return piece

        piece = retried(driver, add)
        self._empty = not piece.firsts
        self._found |= bool(piece.firsts)
        self._latest = max(self._latest, piece.latest)
        self._zone_assumed |= any(report.zone_assumed for report in piece.findings.reports)
        self._pass(end)

    def _pass(self, reached: int) -> None:
        assert self._left
        start, end = self._left[0]
        self._passed = joined([*self._passed, (start, reached)])
        self._left[:1] = joined([(reached, end)])


def _pulled_days(manifest: Manifest) -> Iterator[PulledDay]:
    return (item.pulled for item in manifest.exports.values() if item.pulled)


def _doubt_about_zone(zone: str, latest: int, now: int) -> Iterator[str]:
    """Yield a warning if a live historian's newest time suggests that it keeps another zone."""
    offset = from_nanoseconds(now).astimezone(ZoneInfo(zone)).utcoffset() or timedelta()
    age = from_nanoseconds(now) - from_nanoseconds(latest)
    if age < -_CLOCK_SLACK or (offset and abs(age - offset) < _CLOCK_SLACK):
        lies = "lies in the future" if age < timedelta() else "would be the present time in UTC"
        yield (
            f"The historian's times name no zone and were read in {zone}, but the newest {lies}. "
            'Give their zone under [historian], as in timezone = "UTC".'
        )


def retried(driver: Driver, request: Callable[[], T]) -> T:
    """Make a request of a historian, and again on a new connection after an outage."""
    for pause_s in RETRY_PAUSES_S:
        try:
            return request()
        except OutageError:
            driver.close()
            time.sleep(pause_s)
    return request()


@contextmanager
def naming(settings: Historian) -> Iterator[None]:
    """Name the historian in every error about it, and keep its password out."""
    try:
        yield
    except InputError as error:
        said = str(error).replace(historian_password() or "\0", "***")
        if isinstance(error, OutageError):
            said += " What was pulled before is kept, and the next pull goes on from there."
        url = without_credentials(settings.url)
        raise HistorianError(f"Cannot pull from the historian at {url}. {said}") from None
