"""A model run on the inputs alone, and the share of the output that this explains."""

from dataclasses import replace

import numpy as np

from ..data.gaps import bridged
from ..data.record import Floats, Record
from .backlash import through_backlash
from .model import Model
from .simulation import simulate, simulate_from_rest


def free_run(model: Model, record: Record, fitted: int | None = None) -> Floats:
    """Simulate on the inputs alone, holding them over their gaps.

    The run starts at rest, at the first inputs or at the model's own offsets: whichever suits the
    first `fitted` outputs better. It is NaN where an input is missing or the zone stopped.
    """
    held = bridged(replace(record, active=None), record.input_values.shape[1])
    rows, whole = held.input_values.copy(), np.array([0, held.input_values.shape[1]])
    for path in model.paths:
        if path.backlash and path.input in held.input_names:
            row = held.input_names.index(path.input)
            rows[row] = through_backlash(held.input_values[row], path.backlash, whole)[0]
    held = replace(held, input_values=rows)
    shown = np.isfinite(record.input_values[:, record.lead :]).all(axis=0)
    if record.active is not None:
        shown &= record.active
    with np.errstate(all="ignore"):
        outputs = [start(model, held).output for start in (simulate_from_rest, simulate)]
    # An unstable model runs away; a finite stand-in keeps that from passing as a gap.
    runs = np.where(shown, np.clip(np.nan_to_num(outputs, nan=1e100), -1e100, 1e100), np.nan)
    return max(runs, key=lambda run: fit_percent(record.output[:fitted], run[:fitted]) or 0.0)


def fit_percent(measured: Floats, simulated: Floats) -> float | None:
    """Return 100 (1 - std(error) / std(measured)), or None where nothing measured varies."""
    known = np.isfinite(measured) & np.isfinite(simulated)
    if known.sum() < 2 or not np.ptp(measured[known]) > 0:
        return None
    return float(100 * (1 - np.std((measured - simulated)[known]) / np.std(measured[known])))
