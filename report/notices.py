"""What a run, `status` and the report all say of a workspace as a whole."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from ..storage.archive.view import manifest_of
from ..storage.results.journal import Failure, read_journal
from ..storage.workspace import Workspace, plant_notice
from .clock import PlantClock, duration
from .throughput import WrongThroughput, wrong_throughputs

# A nightly export may be half a day late before it counts as missing.
STALE_AFTER_S = 36 * 3600
OUTDATED = (
    "Since the zone was run, the plant file has changed it, or some of its throughput has been set "
    "aside. Run it again."
)


@dataclass(frozen=True)
class Notices:
    """Bad files and throughputs, and sentences on stale data, an edited plant and a run cut short.

    None depends on the time of asking, except in whether it is there.
    """

    stale: str | None = None
    plant: str | None = None
    rejected: tuple[Failure, ...] = ()
    aborted: str | None = None
    throughputs: tuple[WrongThroughput, ...] = ()
    schedule: str | None = None
    """Why the job schedule could not be read."""

    @property
    def warnings(self) -> list[str]:
        """The sentences."""
        wrong = (item.sentence for item in self.throughputs)
        return list(filter(None, [self.aborted, self.stale, self.plant, self.schedule, *wrong]))


def read_notices(workspace: Workspace, span: tuple[int, int] | None = None) -> Notices:
    """Return what holds now. Wrong throughputs are those of late, and any within `span`."""
    journal = read_journal(workspace.results_url)
    rejected = tuple(Failure(**item) for item in journal["rejected"])
    wrong = tuple(wrong_throughputs(workspace.plant, archive := workspace.archive, span))
    schedule = manifest_of(archive).schedule.problem
    stale = _stale(workspace, journal["arrival"])
    return Notices(stale, plant_notice(workspace), rejected, throughputs=wrong, schedule=schedule)


def aborted_run(workspace: Workspace) -> str | None:
    """Return a sentence if an error ended the last run early, so that it wrote no report."""
    journal = read_journal(workspace.results_url)
    if journal["last_run"] and journal["last_run"]["failed"]:
        failure = journal["failures"][-1]
        if failure["stage"] == "run":
            return f"The last run did not get to its end. {failure['error']}"
    return None


def is_recent(time: datetime, limit_s: float = STALE_AFTER_S) -> bool:
    """Return whether a time is at most `limit_s` ago."""
    return (datetime.now(UTC) - time).total_seconds() <= limit_s


def _stale(workspace: Workspace, arrival: dict[str, Any] | None) -> str | None:
    """Say that data has stopped coming.

    By default the wait counts from when data last came, and not from its own times. So neither an
    export that is always some days behind nor a study of old history looks broken.
    """
    plant, archive = workspace.plant, workspace.archive
    if archive.span is None:
        return None
    (first, stop), limit_s = archive.span, plant.stale_after_s
    if limit_s:
        if is_recent(archive.grid.time(stop), limit_s):
            return None
        how_long = f"which is more than {duration(limit_s)} ago"
    else:
        awaited = arrival if arrival and arrival["expected"] and arrival["stop"] == stop else None
        if not awaited or is_recent(datetime.fromisoformat(awaited["time"])):
            return None
        how_long = f"and nothing newer has come for more than {duration(STALE_AFTER_S)}"
    end = PlantClock.of(archive.grid, plant.timezone, first).label(stop, year=True)
    return f"The data is stale: it ends at {end}, {how_long}. Check the historian's export."
