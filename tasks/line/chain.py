"""A line's zones simulated together: each one's temperature arrives at the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..data.record import Floats
from .changeovers import ERROR_SPAN_S
from .loops import Levels, Signals, ZoneLoop

# A simulation lasts at least so many times the sum of the zones' response times, in at most so
# many steps.
_RESPONSES, _MOST_STEPS = 4, 1500
# Where a zone reads one that comes after it, the line is simulated this often, each time with the
# signals of the time before.
_SWEEPS = 4


@dataclass(frozen=True, eq=False)
class ZonePaths:
    """One possible truth about a zone: its table of paths, and the rows of the throughput's.

    The throughput's own row in the table is not used; `throughput_effect.py` says why. `misfit` is
    added to the output, as a disturbance that no path explains.
    """

    table: Floats
    throughput_rows: Floats
    misfit: Floats | float = 0.0


def simulation_times(loops: Sequence[ZoneLoop]) -> Floats:
    """Return the times from 0 at which to simulate a changeover."""
    span_s = max(ERROR_SPAN_S, _RESPONSES * sum(loop.model.response_s for loop in loops))
    step_s = max(min(loop.model.frame.block_s for loop in loops), span_s / _MOST_STEPS)
    return np.arange(round(span_s / step_s), dtype=np.float64) * step_s


def ramp(times_s: Floats, before: float, after: float, ramp_s: float) -> Floats:
    """Return a signal that runs straight from one level to another, from time 0."""
    return before + (after - before) * np.clip(times_s / max(ramp_s, 1e-9), 0.0, 1.0)


def simulate_chain(
    loops: Sequence[ZoneLoop],
    paths: Mapping[str, ZonePaths],
    start: Levels,
    drives: Signals,
    step_s: float,
    *,
    limited: bool = True,
) -> tuple[Floats, Floats]:
    """Return the outputs and the controllers' demands over (zone, run, time), from rest.

    `drives` has the set points and the throughput, and any other input that moves. A set point may
    have a row for each of several runs.
    """
    length = drives[loops[0].setpoint].shape[-1]
    signals = {tag: np.full(length, level) for tag, level in start.items()} | dict(drives)
    outputs, demands = {}, {}
    for _ in range(_SWEEPS if _reads_ahead(loops) else 1):
        for loop in loops:
            own, moved = paths[loop.name], {valve.tag for valve in loop.valves}
            disturbance = np.zeros((1, length)) + own.misfit
            for k, item in enumerate(loop.model.inputs):
                rows = own.throughput_rows if item.role == "throughput" else own.table[[k]]
                if item.name not in moved and np.ptp(signals[item.name]):
                    added = loop.open_response(k, rows, signals, step_s)
                    disturbance = disturbance + added.sum(axis=0)
            closed = loop.close(own.table, start, signals, disturbance, step_s, limited)
            outputs[loop.name], demands[loop.name] = signals[loop.output], _ = closed
            signals |= {valve.tag: valve.position(closed[1]) for valve in loop.valves}
    return _stacked(outputs), _stacked(demands)


def _stacked(by_zone: Mapping[str, Floats]) -> Floats:
    return np.array(np.broadcast_arrays(*by_zone.values()))


def _reads_ahead(loops: Sequence[ZoneLoop]) -> bool:
    later: set[str] = set()
    for loop in reversed(loops):
        if any(item.name in later for item in loop.model.inputs):
            return True
        later |= {loop.output, *(valve.tag for valve in loop.valves)}
    return False
