"""One export straight into arrays, without a workspace: the same reader and grid as `ingest`."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...catalog.plant import Source, Tag
from ...catalog.sections import check_timezone
from ...tasks.errors import InputError, suggest
from ..archive.rules import Rules, tag_rules
from ..grid import SECOND_NS, Grid
from ..quality import Quality
from ..readers import Calendar, ExportReader, NoTableError, Request, find_exports, hint_for
from ..readers.limits import TABLE_SAMPLES
from ..readings import Merger, Readings, Times
from .faults.state_codes import SignalKind, StateCodes, describe_codes, example_states
from .gridding import Gridder, sample_of

__all__ = ["Table", "read_table"]


@dataclass(frozen=True)
class Table:
    """Columns on one grid, by the names they were asked for."""

    sample_time_s: float
    values: dict[str, NDArray[np.float64]]
    """NaN where a sample is missing. Frozen samples and spikes keep their values."""
    quality: dict[str, NDArray[np.uint8]]
    warnings: tuple[str, ...] = ()


def read_table(
    path: str | Path,
    columns: Sequence[str],
    *,
    sample_time_s: float | None = None,
    timezone: str = "UTC",
    source: Source | None = None,
    sensors: Sequence[str] | None = None,
    tags: Mapping[str, Tag] | None = None,
) -> Table:
    """Read columns, by name or by number from 1, and put them on a grid.

    Without `sample_time_s` the grid has the usual step between the file's times. With it the file
    needs no time column, and the rows of one that has none are consecutive samples. `sensors` are
    the columns checked for freezing and spikes: by default the first. `tags` gives a column what
    a plant file would, such as its range or its states. State codes, of which `ingest` only warns,
    are left out with a warning, unless their column's tag has `sensor=False`.

    Example:
        >>> from forehearth.storage import read_table
        >>> export = "forehearth-workspace/simulated/exports/simulated-2026-03-02.csv"
        >>> table = read_table(export, ["Z1_T", "Z1_GAS"])
        >>> table.sample_time_s, len(table.values["Z1_T"])
        (1.0, 86400)
    """
    source = source or Source()
    if sample_time_s is not None and not 1e-6 <= sample_time_s <= 1e7:
        raise InputError(f"A sample time of {sample_time_s:g} s is not usable. Give 1e-6 to 1e7.")
    if stray := next((name for name in tags or () if name not in columns), None):
        raise InputError(f"{stray!r} is not among the columns to read. {suggest(stray, columns)}")
    if calculated := next((name for name, tag in (tags or {}).items() if tag.formula), None):
        raise InputError(
            f"{calculated!r} has a formula, and only a workspace calculates those. Ingest the "
            "file, and read what `forehearth export signals` writes."
        )
    tags = dict.fromkeys(columns, Tag()) | dict(tags or {})
    request = Request(tags, check_timezone(timezone), source, dated=False, row_time_s=sample_time_s)
    parts, warnings = _read(path, request)
    merger, signals, conflicts = Merger(), {}, 0
    for name in tags:
        signals[name], repeats = merger.merge(parts[name])
        conflicts += repeats.conflicts
    if conflicts:
        warnings.append(
            f"Readings with the same time but another value: {conflicts:,}. The later won."
        )
    # A footer without a time column shows only as words at the end.
    times = np.unique(np.concatenate([s.times[np.isfinite(s.values)] for s in signals.values()]))
    if sample_time_s is None:
        if len(times) < 2:
            raise InputError(f"{path} has numbers at fewer than two times. Check the export.")
        steps = [usual_step_s(s.times) for s in signals.values() if len(s.times) > 1]
        sample_time_s = min(steps, default=0) or usual_step_s(times)
    elif len(times) > 1 and abs((own := usual_step_s(times)) / sample_time_s - 1) > 0.05:
        warnings.append(
            f"The file's own times are {own:g} s apart, so it was resampled to {sample_time_s:g} s."
        )
    grid = Grid(sample_time_s)
    start, stop = (int(sample_of(grid, time)) for time in times[[0, -1]])
    if (stop - start) * len(tags) > TABLE_SAMPLES:
        raise InputError(
            f"{path} would give {stop - start:,} samples of {sample_time_s:g} s, which is too many "
            "to hold at once. Check its times, give a longer sample time, or use `forehearth run`."
        )
    gridder, checked = Gridder(grid), columns[:1] if sensors is None else sensors
    values, quality = {}, {}
    for name, readings in signals.items():
        rules = tag_rules(tags[name], source, sample_time_s, sensor=name in checked)
        if tags[name].sensor is not False:
            readings = _without_codes(name, readings, rules, int(times[0]), warnings)
        values[name], quality[name] = gridder.samples(readings, rules, start, stop + 1)
    return Table(sample_time_s, values, quality, tuple(warnings))


def usual_step_s(times: Times) -> float:
    """Return the sample time that at least two rising times suggest."""
    steps = np.diff(times)
    lengths, counts = np.unique(steps, return_counts=True)
    # Data stored on change has steps that are all multiples of the scan time.
    shortest = lengths[counts >= max(counts.max() / 10, 1)][0]
    if np.mean(steps % shortest == 0) > 0.9:
        return int(shortest) / SECOND_NS
    return float(f"{np.median(steps) / SECOND_NS:.2g}")


def _without_codes(
    name: str, readings: Readings, rules: Rules, start_ns: int, warnings: list[str]
) -> Readings:
    """Return a column's readings with its state codes as bad ones, and add a warning on those."""
    found = StateCodes()
    rows = found.add(readings, rules, SignalKind.SENSOR if rules.spikes else SignalKind.SET)
    if not len(rows):
        return readings
    first = f"{(readings.times[rows[0]] - start_ns) / SECOND_NS:.10g} s into the file"
    warnings.append(
        f"{describe_codes(name, found, first)} That was taken for a state or error code, and left "
        f"out. If it is real, set {name}.sensor=false through --tag."
    )
    values, codes = readings.values.copy(), readings.codes.copy()
    values[rows], codes[rows] = np.nan, Quality.STATUS_WORD
    return Readings(readings.times, values, codes)


def _read(path: str | Path, request: Request) -> tuple[Mapping[str, list[Readings]], list[str]]:
    calendar = Calendar(request.source.max_gap_days)
    parts: dict[str, list[Readings]] = defaultdict(list)
    warnings: list[str] = []
    others: list[str] = []
    words: dict[str, Counter[str]] = defaultdict(Counter)
    for export in sorted(find_exports([path]), key=lambda export: export.modified_ns):
        reader = ExportReader(export, request, calendar)
        try:
            for batch in reader.batches():
                for name, readings in batch.items():
                    parts[name].append(readings)
        except NoTableError as error:
            if export.named:
                raise
            warnings.append(f"Skipped: {error}")
        warnings += reader.warnings
        others += reader.other_names
        for name, counts in reader.words.items():
            words[name] += counts
    calendar.check_gaps()
    for name in request.tags:
        if name not in parts:
            raise InputError(f"{path} has no column {name!r}. {hint_for(name, others)}")
        if not any(np.isfinite(readings.values).any() for readings in parts[name]):
            remedy = "Choose another."
            if words[name]:
                states = f"'{name}.states={example_states(words[name])}'"
                remedy = f"If its words are states, give their values, as in --tag {states}."
            raise InputError(f"{path}: column {name!r} holds no number. {remedy}")
    return parts, warnings
