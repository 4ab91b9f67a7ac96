"""Where `tune` gets its check against the recorded loop: from the archive, or a model's file."""

import json
from datetime import datetime
from pathlib import Path

import numpy as np

from ..catalog.documents import read_text
from ..catalog.zones import zone_signals
from ..storage.archive.records import read_record
from ..storage.workspace import Workspace
from ..tasks.data.record import Record
from ..tasks.errors import InputError
from ..tasks.models.model import Model
from ..tasks.tuning.process import Process
from ..tasks.tuning.recorded_loop import LoopCheck, check_loop

# The most that is read: three days, which hold several trims, and fewer at a step below 1 s.
LOOK_BACK_S, MOST_SAMPLES = 3 * 86400, 3 * 86400
# A throughput within this share of the model's changes gain and lags by about as much.
SAME_THROUGHPUT = 0.1
# With up to four moves, the check goes by the one that fits best. So a model that was learnt from
# the newest is not failed by those from before a change in the plant.
NEWEST_MOVES = 4


def check_on_archive(
    workspace: Workspace, zone: str, model: Model, actuator: str, at: datetime | None
) -> LoopCheck | None:
    """Check a model on the newest set-point moves at its throughput, up to the time `at`."""
    archive, signals = workspace.archive, zone_signals(workspace.plant, zone)
    if not (archive.span and signals.setpoint and {*model.input_names} <= {*signals.tags}):
        return None
    first, last = archive.span
    stop = min(archive.grid.index(at), last) if at else last
    start = max(first, stop - min(round(LOOK_BACK_S / archive.grid.sample_time_s), MOST_SAMPLES))
    if start >= stop:
        return None
    record = read_record(archive.view(start, stop), signals, start, stop)
    stretch = newest_moves(record, model, actuator)
    return None if stretch is None else check_loop(model, stretch, actuator)


def newest_moves(record: Record, model: Model, actuator: str) -> Record | None:
    """Return the newest unbroken stretch with set-point moves at the model's throughput."""
    if record.setpoint is None:
        return None
    same = np.ones(len(record), dtype=bool)
    if record.throughput and model.throughput:
        throughput = record.input_values[record.input_names.index(record.throughput), record.lead :]
        same = ~(np.abs(throughput / model.throughput - 1) > SAME_THROUGHPUT)
    known = np.flatnonzero(np.isfinite(record.setpoint))
    changes = known[1:][np.diff(record.setpoint[known]) != 0]
    settling = record.samples(Process(model.paths_from(actuator)).main_response().settling_s)
    borders = np.flatnonzero(np.diff(same, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in borders[::-1].tolist():
        inside = changes[(changes > start) & (changes < stop)]
        # The changes of a ramp, or of steps in quick succession, are one move.
        moves = inside[np.diff(inside, prepend=-np.inf) > settling][-NEWEST_MOVES - 1 :]
        if len(moves) > NEWEST_MOVES:
            start = int(inside[inside < moves[1]][-1] + moves[1]) // 2
        if len(moves):
            return record.cut(record.start + start, record.start + stop)
    return None


def read_loop_check(path: Path) -> LoopCheck | None:
    """Return the check that `fit --json` stored beside a model, if it did."""
    if not path.is_file():  # A pipe was emptied by reading the model.
        return None
    try:
        stored = json.loads(read_text(path))
        entry = stored.get("loop") if isinstance(stored, dict) else None
        return None if entry is None else LoopCheck.from_dict(entry)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f'The "loop" entry of {path} is damaged ({error}). Write the file again with '
            "`forehearth fit --json`."
        ) from None
