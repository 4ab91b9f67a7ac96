"""Reading a zone's latest signals and results, for its assessment and for the report's charts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

import numpy as np
from numpy.typing import NDArray

from ...catalog.zones import Gate, ZoneSignals
from ...tasks.assessment.data_faults import RecentData, find_data_faults
from ...tasks.assessment.loop_faults import find_loop_fault
from ...tasks.assessment.state import ZoneFacts, day_samples, samples_needed
from ...tasks.data.gaps import stretches
from ...tasks.data.record import Flags, Record
from ...tasks.models.change import Diagnosis
from ...tasks.windows.outcome import ModelChange, Status, Window
from ..archive.records import as_record, gate_signal, line_stopped
from ..archive.view import Archive, DamagedArchiveError, manifest_of, read_arrays
from ..line.throughput import is_outdated
from ..quality import usable
from ..results.chunk import change_from_dict
from ..results.timeline import ZoneTimeline

Values = NDArray[np.float32]
Codes = NDArray[np.uint8]

# A gap within a stop is part of that stop up to this share of a day (16 hours), since a logger may
# be switched off with the line. A longer gap could hide a day's production.
_LONGEST_GAP_SHARE = 2 / 3
# A gap of up to this share of a window is no fault, since the presets' window loop bridges it.
_BRIDGED_SHARE = 0.1


@dataclass(frozen=True)
class ResultsInSpan:
    """A zone's results over a span.

    Attributes:
        timeline: The timeline, without the chunks after the span. It is None if it begins later.
        changes: The changes of model, from the one in force at the span's start.
        windows: The windows that touch the span, each with the never-updated model's error.
        diagnoses: The change detector's diagnoses that end within the span.
    """

    timeline: ZoneTimeline | None = None
    changes: Sequence[ModelChange] = ()
    windows: Sequence[tuple[Window, float | None]] = ()
    diagnoses: Sequence[Diagnosis] = ()


def read_facts(
    archive: Archive,
    zone: ZoneSignals,
    timeline: ZoneTimeline | None,
    stop: int,
    window: int,
    band: float,
    damaged: list[str] | None,
) -> ZoneFacts:
    """Return what a zone is assessed on as at grid index `stop`. `window` is in samples.

    Given a list `damaged`, a damaged chunk is named there, and its samples count as missing.
    """
    step_s = archive.grid.sample_time_s
    day = day_samples(step_s, window)
    since = stop - samples_needed(day)
    data, record = read_last_day(archive, zone, stop, window, damaged)
    results = read_results(timeline, since, stop)
    timeline = results.timeline or timeline
    return ZoneFacts(
        step_s,
        day,
        data,
        results.changes,
        [item for item, _ in results.windows if item.start >= since],
        results.timeline and results.timeline.stop,
        results.diagnoses,
        timeline is not None and is_outdated(timeline, zone, archive),
        find_loop_fault(record, day, band),
        band,
    )


def read_last_day(
    archive: Archive, zone: ZoneSignals, stop: int, window: int, damaged: list[str] | None
) -> tuple[RecentData, Record]:
    """Return the faults in a zone's last day of data, and its record, as for `read_facts`."""
    step_s = archive.grid.sample_time_s
    day = day_samples(step_s, window)
    start = max(stop - day, (archive.span or (0, 0))[0])
    borders = pairwise(archive.borders(start, stop))
    parts = [read_past_damage(archive, zone.tags, *span, damaged) for span in borders]
    values, quality = (np.hstack(arrays) for arrays in zip(*parts, strict=True))
    stops = line_stopped(zone, manifest_of(archive).excursions(start, stop), values, start)
    stopped = stops | gate_shut(zone, values, quality, int(_LONGEST_GAP_SHARE * day))
    tags = needed_tags(zone)
    codes = quality[[zone.tags.index(tag) for tag in tags]]
    bridged = int(_BRIDGED_SHARE * window)
    record = as_record(zone, values, quality, stops, start, step_s)
    # What a thermocouple reads while it is being replaced is no fault.
    good = usable(codes) if record.replaced is None else usable(codes) | record.replaced
    return find_data_faults(tags, codes, good, stopped, start, bridged), record


def needed_tags(zone: ZoneSignals) -> list[str]:
    """Return the tags without which a zone cannot be modelled."""
    gate = [zone.gate.tag] if zone.gate else []
    return list(dict.fromkeys([zone.output, *(item.name for item in zone.inputs), *gate]))


def read_past_damage(
    archive: Archive, tags: list[str], start: int, stop: int, damaged: list[str] | None
) -> tuple[Values, Codes]:
    """Read one chunk's span. Given a list `damaged`, damage is named there, and read as a gap."""
    try:
        return read_arrays(archive.view(start, stop), tags, start, stop)
    except DamagedArchiveError as error:
        if damaged is None:
            raise
        if len(tags) == 1:
            damaged.append(str(error))
            shape = 1, stop - start
            return np.full(shape, np.nan, np.float32), np.zeros(shape, np.uint8)
    rows = [read_past_damage(archive, [tag], start, stop, damaged) for tag in tags]
    return np.concatenate([row[0] for row in rows]), np.concatenate([row[1] for row in rows])


def gate_shut(zone: ZoneSignals, values: Values, quality: Codes, longest_gap: int = 0) -> Flags:
    """Return where a zone's `active_when` tag shows a stop. There is a row for each of its tags."""
    if not (gate := zone.gate):
        return np.zeros(values.shape[1], bool)
    return stopped_by(gate, gate_signal(zone, gate, values, quality), longest_gap)


def stopped_by(gate: Gate, values: Values, longest_gap: int = 0) -> Flags:
    """Return where a gate's tag shows a stop, with any gap of up to `longest_gap` within one."""
    known, shut = np.isfinite(values), np.zeros(len(values), bool)
    if gate.above is not None:
        shut |= values <= np.float32(gate.above)
    if gate.below is not None:
        shut |= values >= np.float32(gate.below)
    if known.all() or not (longest_gap and shut.any()):
        return shut
    for begin, end in stretches(~known):
        if end < len(values) and end - begin <= longest_gap:
            shut[begin:end] = shut[end] and (begin == 0 or shut[begin - 1])
    return shut


def read_results(timeline: ZoneTimeline | None, start: int, stop: int) -> ResultsInSpan:
    """Return a zone's results from grid index `start` up to `stop`."""
    if timeline is None or timeline.start >= stop:
        return ResultsInSpan()
    if later := len(list(takewhile(lambda c: c.start >= stop, reversed(timeline.chunks)))):
        timeline = replace(timeline, chunks=timeline.chunks[: len(timeline.chunks) - later])
    windows = []
    for row in timeline.windows(start - timeline.window + 1).iter_rows(named=True):
        if row["start"] < stop:
            never_updated = row.pop("rmse_never_updated")
            row["status"] = Status(row["status"])
            windows.append((Window(**row), never_updated))
    diagnoses = [item for item in timeline.diagnoses(start) if item.stop <= stop]
    changes = in_force(_changes(timeline, start, stop), start)
    return ResultsInSpan(timeline, changes, windows, diagnoses)


def in_force(changes: Sequence[ModelChange], start: int) -> Sequence[ModelChange]:
    """Return the changes from the one that is in force at grid index `start`."""
    return changes[max(0, sum(change.index <= start for change in changes) - 1) :]


def _changes(timeline: ZoneTimeline, start: int, stop: int) -> list[ModelChange]:
    """Return the changes up to `stop`, from the one in force at `start`."""
    changes = [change for change in timeline.changes(start) if change.index <= stop]
    for chunk in reversed(timeline.chunks):
        if chunk.learnt.first >= start:
            continue
        if chunk.learnt.position < start:  # Its carry has the latest change, however long ago.
            stored = filter(None, [timeline.objects.get_json(chunk.learnt.carry)["latest"]])
            return [*map(change_from_dict, stored), *changes]
        stored = timeline.objects.get_json(chunk.learnt.models)
        if earlier := [item for item in stored if item["index"] < start]:
            return [change_from_dict(earlier[-1]), *changes]
    return changes
