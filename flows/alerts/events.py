"""What someone should be told about a run."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from ...report.notices import Notices
from ...storage.results.journal import Failure
from ..summary import RunSummary


@dataclass(frozen=True)
class Event:
    """Something that holds now. It is the same event for as long as its `key` is the same.

    `headline` is for a message's title, and `text` for its body.
    """

    key: str
    headline: str
    text: str


# For each topic that a run looked into, all of its events. One that is not listed has cleared.
Events = dict[str, list[Event]]

FAILURES = "failures"
FILES = "files"
DATA = "data"


def failure_events(failures: Iterable[Failure]) -> list[Event]:
    """Return an event for each failure. Ports, times and counts in its text do not make it new."""
    return [
        Event(
            repr(
                (item.stage, item.config, item.zone, item.file, re.sub(r"\S*\d\S*", "", item.error))
            ),
            "a file was rejected" if item.file else "a run failed",
            f"Rejected: {item.error}" if item.file else f"Failed: {item}",
        )
        for item in failures
    ]


def run_events(summary: RunSummary, notices: Notices) -> Events:
    """Return the events of a run that got to its end. Zones count as they stand in its report."""
    stale = [Event("stale", "data has stopped coming", summary.stale)] if summary.stale else []
    wrong = (
        Event(repr((item.tag, item.start)), "a throughput is implausible", item.sentence)
        for item in notices.throughputs
    )
    unread = [Event("schedule", "the job schedule is unreadable", notices.schedule or "")]
    events = {
        FAILURES: failure_events(item for item in summary.failed if not item.file),
        FILES: failure_events(notices.rejected),
        DATA: [*stale, *wrong, *(unread if notices.schedule else [])],
    }
    for run in (run for run in summary.runs if run.config == summary.report_config):
        lines = list(dict.fromkeys(zone.line for zone in run.zones))
        for zone in sorted(run.zones, key=lambda zone: lines.index(zone.line)):
            if zone.state:
                where = f"Line {zone.line}, zone" if len(lines) > 1 else "Zone"
                text = f"{where} {zone.zone}: {zone.state}. {zone.why} {zone.advice}"
                who = f"line {zone.line}" if len(lines) > 1 else "a zone"
                event = Event(f"{zone.state} {zone.changed_at}", f"{who} needs attention", text)
                events[repr((run.config, zone.zone))] = [event] if zone.needs_attention else []
    return events
