"""Gaps in a record: which can be bridged, and where and how long ago something held."""

from dataclasses import replace

import numpy as np

from .record import Flags, Indices, Record


def bridged(record: Record, limit: int) -> Record:
    """Hold each input over gaps of up to `limit` samples, and mark longer ones as not active.

    Inside a longer gap an input takes its next known value: a delayed path that starts after the
    gap then finds a steady past. The replacement of a sensor is a gap that is never bridged, so
    that no unbroken run of data holds the step in its offset.
    """
    values = record.input_values.copy()
    known = np.ones(values.shape[1], dtype=bool)
    for row in values:
        missing = np.isnan(row)
        if missing.any():
            since = samples_since(~missing)
            near = since <= limit
            positions = np.arange(len(row))
            following = np.minimum(positions + samples_since(~missing[::-1])[::-1], len(row) - 1)
            row[:] = row[np.where(near, positions - since, following)]
            known &= near
    known = known[record.lead :]
    active = known if record.active is None else known & record.active
    output = record.output
    if record.replaced is not None:
        active, output = active & ~record.replaced, np.where(record.replaced, np.nan, output)
    return replace(record, output=output, input_values=values, active=active)


def stretches(flags: Flags) -> Indices:
    """Return a row for each run of true values: its first index, and the index after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def samples_since(flags: Flags) -> Indices:
    """Return how long ago each sample's last true flag was; very long before the first."""
    positions = np.arange(len(flags))
    return positions - np.maximum.accumulate(np.where(flags, positions, -(2**40)))
