"""A small invented record, ways to write it as an export, and a way to read it back."""

import os
import tempfile
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from forehearth.storage import IngestReport, Quality, Workspace, ingest
from forehearth.storage.archive.view import read_arrays

WARSAW = ZoneInfo("Europe/Warsaw")
START = datetime(2026, 8, 14, 10, 58, tzinfo=UTC)
TAGS = ("Z1_T", "Z1_GAS", "WE_T")
ROWS = 24
TIMES = [(START + timedelta(seconds=10 * row)).astimezone(WARSAW) for row in range(ROWS)]
VALUES = {
    "Z1_T": [round(1185.1 + 0.2 * row, 1) for row in range(ROWS)],
    "Z1_GAS": [round(3.01 + 0.02 * (row % 7), 2) for row in range(ROWS)],
    "WE_T": [round(1210.3 - 0.1 * row, 1) for row in range(ROWS)],
}
FRAME = pl.DataFrame({"time": TIMES, **VALUES})
ISO = "{t:%Y-%m-%d %H:%M:%S}"


def _fields(row):
    time = TIMES[row]
    serial = (time.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(days=1)
    epoch = int(time.timestamp())
    counts = {"e": epoch, "x": serial, "i": row, "s": 10 * row, "d": time - TIMES[0]}
    return {"t": time, "u": time.astimezone(UTC), **counts}


def wide(head, line=ISO + ",{a},{b},{c}", foot=""):
    """A line a time.

    Fields: local time t, UTC u, epoch e, serial x, row i, seconds s, duration d, values a, b, c.
    """
    lines = [
        line.format(
            **_fields(row), **{k: VALUES[tag][row] for k, tag in zip("abc", TAGS, strict=True)}
        )
        for row in range(ROWS)
    ]
    return "".join(f"{text}\n" for text in [head, *lines, foot] if text)


def long(head, line="{tag}," + ISO + ",{v}", foot="", tags=TAGS):
    """A line a reading, tag after tag. Fields: those of `wide`, with tag and v."""
    lines = [
        line.format(**_fields(row), tag=tag, v=VALUES[tag][row])
        for tag in tags
        for row in range(ROWS)
    ]
    return "".join(f"{text}\n" for text in [head, *lines, foot] if text)


def plant_text(extra="", *, sample_time_s=10, timezone="Europe/Warsaw", tags=TAGS):
    inputs = ", ".join(f"{{ tag = '{tag}' }}" for tag in tags[1:])
    return (
        f"name = 'test'\ntimezone = '{timezone}'\nsample_time_s = {sample_time_s}\n{extra}\n"
        f"[zones.Z1]\noutput = '{tags[0]}'\ninputs = [{inputs}]\n"
    )


@dataclass
class Ingested:
    workspace: Workspace
    report: IngestReport

    def __post_init__(self):
        archive = self.workspace.archive
        values, quality = read_arrays(archive.view(*archive.span), archive.tags, *archive.span)
        self.start = archive.grid.time(archive.span[0])
        self.values = dict(zip(archive.tags, values, strict=True))
        self.quality = dict(zip(archive.tags, quality, strict=True))
        self.warnings = "\n".join(self.report.warnings)

    def names(self, tag):
        return [Quality(code).name.lower() for code in self.quality[tag]]

    def assert_record(self, **changed):
        """Check that the archive holds the record, with rows changed as {row: value} by tag."""
        assert self.start == START
        for (tag, got), true in zip(self.values.items(), VALUES.values(), strict=True):
            expected = np.array(true, np.float32)
            for row, value in changed.get(tag, {}).items():
                expected[row] = value
            np.testing.assert_array_equal(got, expected, tag)


def write(path, content, age_s=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    os.utime(path, (1.8e9 - age_s,) * 2)
    return path


def read(folder, content, extra="", **plant):
    """Ingest text, bytes, or a list of paths into a new workspace below `folder`."""
    root = Path(tempfile.mkdtemp(dir=folder))
    paths = content if isinstance(content, list) else [write(root / "export.csv", content)]
    plant_file = write(root / "plant.toml", plant_text(extra, **plant))
    workspace = Workspace.open(root / "workspace", plant_file)
    return Ingested(workspace, ingest(workspace, paths))
