"""Reading one day with the OPC UA driver, as rows that a test can compare."""

from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from forehearth.catalog.historian import Historian
from forehearth.catalog.plant import Source, Tag
from forehearth.storage import Quality
from forehearth.storage.grid import from_nanoseconds
from forehearth.storage.readers import Request
from forehearth.storage.readers.historians import (
    Findings,
    open_historian,
)

START = datetime(2026, 3, 28, tzinfo=UTC)
END = START + timedelta(days=1)


def at(seconds):
    return START + timedelta(seconds=seconds)


def ramp(seconds):
    return [(at(second), float(second)) for second in seconds]


def connect(url, tags=("T",), *, source=None, folder=Path(), **keys):
    """Return a driver. `tags` may map to columns or whole entries, and None asks for everything."""
    entries = tags if isinstance(tags, dict) else dict.fromkeys(tags or ())
    entries = {n: tag if isinstance(tag, Tag) else Tag(column=tag) for n, tag in entries.items()}
    request = Request(entries, "Europe/Warsaw", source or Source(), everything=tags is None)
    return closing(open_historian(Historian(url=url, **keys), request, folder))


def rows_of(readings):
    """Return (seconds, value), with the quality's name in place of a value that is not good."""
    return [
        (
            (from_nanoseconds(time) - START).total_seconds(),
            Quality(code).name if code != 1 else value,
        )
        for time, value, code in zip(readings.times, readings.values, readings.codes, strict=True)
    ]


def pull(url, *args, **kwargs):
    found, findings = {}, Findings()
    with connect(url, *args, **kwargs) as driver:
        for batch in driver.read(START, END, findings):
            for tag, readings in batch.items():
                assert np.isnan(readings.values[readings.codes != Quality.GOOD]).all()
                found.setdefault(tag, []).extend(rows_of(readings))
    return {tag: sorted(rows, key=lambda row: row[0]) for tag, rows in found.items()}, findings
