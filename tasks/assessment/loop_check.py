"""The check of a model against the newest recorded set-point moves at its throughput."""

import numpy as np

from ..data.gaps import stretches
from ..data.record import Record
from ..models.model import Model
from ..tuning.process import Process
from ..tuning.recorded_loop import LoopCheck, check_loop

# A throughput within this share of the model's changes the gain and the lags by about as much.
SAME_THROUGHPUT_SHARE = 0.1
# With up to four moves, the check goes by the one that fits best. So a model that was identified
# from the newest move is not rejected because of moves from before a change in the plant.
NEWEST_MOVES = 4


def check_newest_moves(record: Record | None, model: Model, actuator: str) -> LoopCheck | None:
    """Check a model on a zone's recent record, or return None if that has no suitable move."""
    if record is None or not {*model.input_names} <= {*record.input_names}:
        return None
    stretch = newest_moves(record, model, actuator)
    return None if stretch is None else check_loop(model, stretch, actuator)


def newest_moves(record: Record, model: Model, actuator: str) -> Record | None:
    """Return the newest unbroken stretch with set-point moves at the model's throughput."""
    if record.setpoint is None:
        return None
    same = np.ones(len(record), dtype=bool)
    if record.throughput and model.throughput:
        throughput = record.input_values[record.input_names.index(record.throughput), record.lead :]
        same = ~(np.abs(throughput / model.throughput - 1) > SAME_THROUGHPUT_SHARE)
    known = np.flatnonzero(np.isfinite(record.setpoint))
    changes = known[1:][np.diff(record.setpoint[known]) != 0]
    settling = record.samples(Process(model.paths_from(actuator)).main_response().settling_s)
    for start, stop in stretches(same)[::-1].tolist():
        inside = changes[(changes > start) & (changes < stop)]
        # The changes of a ramp, or of steps in quick succession, are one move.
        moves = inside[np.diff(inside, prepend=-np.inf) > settling][-NEWEST_MOVES - 1 :]
        if len(moves) > NEWEST_MOVES:
            start = int(inside[inside < moves[1]][-1] + moves[1]) // 2
        if len(moves):
            return record.cut(record.start + start, record.start + stop)
    return None
