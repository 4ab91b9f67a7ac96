"""A line's zones simulated together: each one's temperature arrives at the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..data.record import Floats, declared_inputs
from ..models.scheduled.path import ScheduledPath
from .changeovers import ERROR_SPAN_S
from .loops import ChainSection, Levels, Signals, ZoneLoop

# A simulation lasts at least this multiple of the sum of the zones' response times.
_RESPONSES = 4
# Its step is the shortest block of the zones' fits, or longer if that needs more steps than this.
_MOST_STEPS = 1500
# Where a zone reads one that comes after it, the line is simulated this often, each time with the
# signals of the time before.
_SWEEPS = 4


@dataclass(frozen=True, eq=False)
class ZonePaths:
    """A zone's paths in one scenario.

    Attributes:
        inputs: The path of each input, by tag. That of a throughput which is no declared input is
            not used; `throughput_effect.py` says why.
        throughput: The parallel paths that are used in its place.
        misfit: Added to the output, as a disturbance that no path explains.
    """

    inputs: Mapping[str, ScheduledPath]
    throughput: Sequence[ScheduledPath] = ()
    misfit: Floats | float = 0.0


def simulation_times(loops: Sequence[ChainSection]) -> Floats:
    """Return the times from 0 at which to simulate a changeover."""
    span_s = max(ERROR_SPAN_S, _RESPONSES * sum(loop.model.response_s for loop in loops))
    step_s = max(min(loop.model.block_s for loop in loops), span_s / _MOST_STEPS)
    return np.arange(round(span_s / step_s), dtype=np.float64) * step_s


def ramp(times_s: Floats, before: float, after: float, ramp_s: float) -> Floats:
    """Return a signal that runs straight from one level to another, from time 0."""
    return before + (after - before) * np.clip(times_s / max(ramp_s, 1e-9), 0.0, 1.0)


def simulate_chain(
    sections: Sequence[ChainSection],
    paths: Mapping[str, ZonePaths],
    start: Levels,
    drives: Signals,
    step_s: float,
    *,
    limited: bool = True,
) -> tuple[Floats, Floats]:
    """Return the loops' outputs and their controllers' demands over (loop, run, time), from rest.

    `drives` has the set points and the throughput, and any other input that moves. A set point may
    have a row for each of several runs.
    """
    length = next(iter(drives.values())).shape[-1]
    signals = {tag: np.full(length, level) for tag, level in start.items()} | dict(drives)
    simulated, outputs, demands = {section.output for section in sections}, {}, {}
    for _ in range(_SWEEPS if _reads_ahead(sections) else 1):
        for section in sections:
            for tag in section.interior.keys() & section.model.input_names:
                if moves := [
                    signals[x] - start[x] for x in section.interior[tag] if x in simulated
                ]:
                    signals[tag] = start[tag] + np.mean(np.broadcast_arrays(*moves), axis=0)
            own, moved = paths[section.name], _valves(section)
            disturbance = np.zeros((1, length)) + own.misfit
            declared = (own.inputs[item.name] for item in declared_inputs(section.model.inputs))
            for path in (*declared, *own.throughput):
                if path.input not in moved and np.ptp(signals[path.input]):
                    disturbance = disturbance + section.open_response(path, signals, step_s)
            if not isinstance(section, ZoneLoop):
                signals[section.output] = start[section.output] + disturbance
                continue
            closed = section.close(own.inputs, start, signals, disturbance, step_s, limited)
            outputs[section.name], demands[section.name] = signals[section.output], _ = closed
            signals |= {valve.tag: valve.position(closed[1]) for valve in section.valves}
    return _stacked(outputs), _stacked(demands)


def _valves(section: ChainSection) -> set[str]:
    return {valve.tag for valve in section.valves} if isinstance(section, ZoneLoop) else set()


def _stacked(by_zone: Mapping[str, Floats]) -> Floats:
    return np.array(np.broadcast_arrays(*by_zone.values()))


def _reads_ahead(sections: Sequence[ChainSection]) -> bool:
    return any(
        earlier.reads(later) or _valves(later) & {*earlier.model.input_names}
        for earlier, later in combinations(sections, 2)
    )
