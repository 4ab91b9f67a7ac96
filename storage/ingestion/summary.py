"""What an ingest understood, what the archive now holds, and what the user should know."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from ...catalog.description.formula import operands_of
from ...catalog.plant import Plant
from ..archive.chunks import DamagedArchiveError
from ..archive.manifest import Manifest, Segment
from ..archive.segments import SegmentReader
from ..quality import Quality
from ..readers import FileReport
from ..readings import Repeats
from .faults.code_warnings import code_warnings
from .faults.sensors import in_whole_degrees
from .gridding import is_valid

_USABLE = (Quality.GOOD, Quality.HELD, Quality.INTERPOLATED)
_STILL_SAMPLES = 20
_MIN_CHANGES = 5


@dataclass(frozen=True)
class TagReport:
    """A tag over the whole archive, and the readings of it that this ingest set aside."""

    tag: str
    coverage: float
    """The share of the archive's span that can be modelled."""
    samples: Mapping[str, int]
    """Samples by the lower-case name of their Quality."""
    words: Mapping[str, int]
    """The status words and rejecting quality codes read, and how often."""
    duplicates: int
    conflicts: int


@dataclass(frozen=True)
class IngestReport:
    """The outcome of an ingest. `start` and `end` are the archive's first and last sample."""

    files: tuple[FileReport, ...]
    unchanged: tuple[str, ...]
    """Files that the archive already held, which were not read again."""
    tags: tuple[TagReport, ...]
    start: datetime | None
    end: datetime | None
    sample_time_s: float
    chunks_written: int
    warnings: tuple[str, ...]
    jobs: Mapping[str, int] = field(default_factory=dict)
    """How many jobs the schedule has of each line."""


def tag_report(
    manifest: Manifest, tag: str, words: Mapping[str, int], repeats: Repeats
) -> TagReport:
    """Sum up a tag from the counts in the manifest."""
    first, stop = manifest.span or (0, 0)
    totals = dict.fromkeys(Quality, 0)
    totals |= {Quality(code): count for code, count in manifest.samples(tag).items() if code}
    totals[Quality.NO_DATA] = stop - first - sum(totals.values())
    return TagReport(
        tag=tag,
        coverage=manifest.plausible_samples(tag) / max(stop - first, 1),
        samples={code.name.lower(): count for code, count in totals.items() if count},
        words=dict(words),
        duplicates=repeats.duplicates,
        conflicts=repeats.conflicts,
    )


def _is_rounded(manifest: Manifest, tag: str) -> bool:
    """Return whether a tag's newest readings are in whole degrees, which explains their rests."""
    for segment in sorted(manifest.segments, key=lambda item: -item.last):
        with suppress(DamagedArchiveError):  # Damage is reported where the readings are needed.
            if readings := SegmentReader(manifest._url, segment).read(tag):
                valid = readings.values[is_valid(readings, manifest.rules[tag])]
                if len(valid):
                    return in_whole_degrees(valid)
    return False


def tag_warnings(
    plant: Plant, manifest: Manifest, reports: list[TagReport], fresh: Iterable[Segment]
) -> Iterator[str]:
    """Yield what would spoil a model although the data was read correctly.

    State codes and implausible throughputs are looked for in the `fresh` segments.
    """
    yield from code_warnings(plant, manifest, fresh := list(fresh))
    times = [time // manifest.grid.step_ns for part in fresh for time in (part.first, part.last)]
    for tag, found in manifest.excursions(min(times), max(times) + 1).items() if times else ():
        if wrong := [item for item in found if item.is_wrong]:
            yield (
                f"{tag} has implausible readings, such as {wrong[-1].reading:.4g} for about "
                f"{wrong[-1].expected:.3g}. They are set aside; `forehearth status` says when."
            )
    modelled = {zone.output for zone in plant.zones.values()}
    modelled |= {item.tag for zone in plant.zones.values() for item in zone.inputs}
    modelled |= operands_of(plant.formulas, modelled)
    best = max((report.coverage for report in reports), default=0)
    for report in reports:
        tag, samples = report.tag, report.samples
        good, held, interpolated = (samples.get(code.name.lower(), 0) for code in _USABLE)
        spacing_s = (good + held + interpolated) / max(good, 1) * plant.sample_time_s
        if (rules := manifest.rules[tag]).formula or rules.scheduled_on:
            if not report.coverage:
                source = "its formula, the tags in braces" if rules.formula else "the jobs' starts"
                yield f"{tag} has no usable value. Check {source} and its range."
            continue
        if not good:
            yield f"{tag} has no usable value. Check its column, its range and its quality codes."
        elif tag in modelled and spacing_s > 4 * plant.sample_time_s:
            remedy = "" if interpolated else ', or set interpolation = "linear" for this tag'
            yield (
                f"{tag} has a reading only every {spacing_s:.4g} s on average. Unless it really "
                f"moves in steps, such compression can bias a delay by about "
                f"{spacing_s / 2:.3g} s. Export it with less compression{remedy}."
            )
        elif tag in modelled and manifest.rules[tag].spikes:
            # An export sampled from a compressed archive repeats each stored value.
            changes = manifest.changes.get(tag, 0)
            still = (good + held + interpolated) / (changes + 1)
            if still > _STILL_SAMPLES and changes > _MIN_CHANGES and not _is_rounded(manifest, tag):
                still_s = still * plant.sample_time_s
                yield (
                    f"{tag} changes only every {still_s:.4g} s on average. If that is compression "
                    f"or a deadband, it can bias a delay by up to {still_s / 2:.3g} s. Export it "
                    "with less compression or more digits."
                )
        empty = samples.get("no_data", 0) / max(sum(samples.values()), 1)
        if held > good and empty > 1 - best + 0.05:
            yield (
                f"{tag} has no data for {empty:.0%} of the time, since a reading is held for at "
                f"most {manifest.rules[tag].max_hold_s:g} s. If it is stored only when it "
                "changes, raise max_hold_s for this tag."
            )
    if conflicts := sum(report.conflicts for report in reports):
        yield (
            f"Conflicting readings, with the same tag and time but another value: {conflicts:,}. "
            "The file modified last won, and within a file the later row."
        )
