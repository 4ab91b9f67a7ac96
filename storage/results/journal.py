"""When the last run ended, the latest failures, and what has been coming in."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from .. import files
from ..grid import iso_time
from .objects import DamagedResultError, read_sealed, write_sealed

_KEPT = 50


@dataclass(frozen=True)
class Failure:
    """A part of a run that was not done. `stage` names where, or is "run" for all of it."""

    stage: str
    error: str
    config: str | None = None
    zone: str | None = None
    file: str | None = None

    def __str__(self) -> str:
        parts = [self.config, self.zone and f"zone {self.zone}"]
        return f"{', '.join([self.stage, *filter(None, parts)])}: {self.error}"


def read_journal(results_url: str) -> dict[str, Any]:
    """Return the journal.

    `failures` has the newest last, each with its `time`, as `last_run` has. `rejected` are the
    failures of files, from the last run that looked for any. `arrival` has the archive's `stop`,
    the `time` at which a run first found it, and whether more data is `expected`. `rewritten`
    adds up the shares of their chunks that runs have computed since the last pruning.
    """
    journal = {"last_run": None, "failures": [], "rejected": [], "arrival": None, "rewritten": 0}
    with suppress(DamagedResultError):  # No result depends on it, and the next run writes it anew.
        journal |= read_sealed(_url(results_url)) or {}
    return journal


def note_intake(
    results_url: str, stop: int, expected: bool, rejected: list[Failure] | None
) -> None:
    """Note where the archive ends now. `rejected` is None if the run looked for no files."""
    before = read_journal(results_url)
    arrival = before["arrival"] or {"stop": None, "expected": False}
    if arrival["stop"] != stop:
        arrival = arrival | {"stop": stop, "time": _now()}
    journal = before | {"arrival": arrival | {"expected": expected or arrival["expected"]}}
    if rejected is not None:
        journal["rejected"] = list(map(asdict, rejected))
    if journal != before:
        write_sealed(_url(results_url), journal)


def note_failures(results_url: str, failures: list[Failure], **entries: Any) -> None:
    """Add failures, and replace any other entries."""
    journal, time = read_journal(results_url), _now()
    listed = journal["failures"] + [{"time": time, **asdict(failure)} for failure in failures]
    write_sealed(_url(results_url), journal | entries | {"failures": listed[-_KEPT:]})


def note_run(results_url: str, computed: int, reused: int, failures: list[Failure]) -> None:
    """Add a run that has just ended."""
    last = {"chunks_computed": computed, "chunks_reused": reused, "failed": len(failures)}
    note_failures(results_url, failures, last_run={"time": _now(), **last})


def note_rewritten(results_url: str, share: float | None) -> None:
    """Add to `rewritten`, or with None begin again."""
    journal = read_journal(results_url)
    total = 0 if share is None else journal["rewritten"] + share
    write_sealed(_url(results_url), journal | {"rewritten": total})


def _now() -> str:
    return iso_time(datetime.now(UTC).replace(microsecond=0))


def _url(results_url: str) -> str:
    return files.join(results_url, "journal.json")
