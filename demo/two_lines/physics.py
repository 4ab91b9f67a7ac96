"""One line's heat balance and controllers. Its numbers are plausible, and measured nowhere.

The glass flows through cells that lie in three lanes and three layers, and trade heat with their
neighbours. Gas, cooling air and radiation act on the top layer. The side lanes lose heat to the
walls, and the bottom layer trades it with the channel blocks. After the last section come an
unheated one with the grid at its end, and the spout, in which the glass mixes.
"""

from dataclasses import dataclass

import numpy as np

from ...tasks.compiled import compiled
from ...tasks.data.record import Flags, Floats
from .scenario import Forehearth

STEP_S = 5  # of the simulation, and the controllers' sample time
SETPOINT_RAMP_PER_MIN = 1.5  # °C
SPLIT_AT = 50.0  # %
CELLS = 8  # along a section; the thermocouples are in the top layer of the last
NOMINAL_PULL = 75.0  # t/day
RESIDENCE_S = 360.0  # in one section, at the nominal pull
LAYER_SPEEDS = (1.3, 1.05, 0.65)  # from the top, as shares of the mean speed
VERTICAL_LAG_S = 90.0  # of the heat exchange between two layers
LATERAL_LAG_S = 500.0  # of that between two lanes
BLOCK_EXCHANGE_S = 900.0  # of that between the bottom layer and the blocks
BLOCK_LAG_S = 4800.0  # with which the blocks follow the glass
WALL_LOSSES = (1.6, 0.0, 2.0)  # °C over a section in each lane, from the left
BOTTOM_LOSS = 9.0  # °C over a section, in the bottom layer
GAS_HEAT = 0.55  # °C over a section for each % of gas
AIR_COOLING = 0.3  # °C over a section for each % below the split
LEFT_SHARES = (0.85, 0.5, 0.15)  # of each lane's heat, which come from the left burners
CROWN_LAG_S = 70.0  # from the valve to the heat
THERMOCOUPLE_LAG_S = 20.0  # from the glass to the reading
SPOUT_RESIDENCE_S = 200.0  # at the nominal pull
SPOUT_LOSS = 4.0  # °C at the nominal pull
_WARM_UP_STEPS = 86400 // STEP_S  # the line runs for a day before its history starts


@dataclass(frozen=True, eq=False)
class LineDrive:
    """What acts on a line from outside, with a row for each step.

    Attributes:
        pull: In t/day.
        inlet: The entering glass, in °C.
        targets: Each section's set point as it is typed, to which the working one ramps.
        loads: Each section's unmeasured heat, in °C.
        manual: Whether each section's outputs are held.
        settings: kp, ti_s and td_s for the left and the right loop of each section.
        errors: What each of the line's `thermocouples` reads too much.
    """

    pull: Floats
    inlet: Floats
    targets: Floats
    loads: Floats
    manual: Flags
    settings: Floats
    errors: Floats


def run_line(line: Forehearth, drive: LineDrive) -> tuple[Floats, Floats, Floats]:
    """Return the readings, the working set points, and the left and right outputs, from rest."""
    readings, setpoints = np.empty_like(drive.errors), np.empty_like(drive.targets)
    outputs = np.empty((*drive.targets.shape, 2))
    sections = np.array([[x.loss, x.split_range, x.sides] for x in line.sections])
    outside = (drive.pull, drive.inlet, drive.targets, drive.loads, drive.manual)
    _run(sections, *outside, drive.settings, drive.errors, readings, setpoints, outputs)
    return readings, setpoints, outputs


@compiled
def _run(
    sections: Floats,
    pull: Floats,
    inlet: Floats,
    targets: Floats,
    loads: Floats,
    manual: Flags,
    settings: Floats,
    errors: Floats,
    readings: Floats,
    setpoints: Floats,
    outputs: Floats,
) -> None:
    count = len(sections)
    # By cell, layer and lane. Cell 0 is the entering glass.
    glass = np.full(((count + 1) * CELLS + 1, 3, 3), inlet[0])
    blocks, surface = glass[:, 2].copy(), np.zeros((count + 1, 3))
    sensed = np.full(errors.shape[1], inlet[0])
    working, valves, crowns = targets[0].copy(), np.full((count, 2), SPLIT_AT), np.zeros((count, 2))
    last_errors, smoothed = np.zeros((count, 2)), np.full((count, 2), inlet[0])
    spout, ramp = inlet[0], SETPOINT_RAMP_PER_MIN * STEP_S / 60
    for step in range(-_WARM_UP_STEPS, len(pull)):
        k = max(step, 0)
        for sensor in range(len(sensed)):
            readings[k, sensor] = sensed[sensor] + errors[k, sensor]
            section, lane = divmod(sensor - 1, 3)
            if sensor == 0:
                felt = inlet[k]
            elif section < count:
                felt = glass[(section + 1) * CELLS, 0, lane]
            else:
                felt = glass[-1, section - count, lane] if section < count + 3 else spout
            sensed[sensor] += (felt - sensed[sensor]) * STEP_S / THERMOCOUPLE_LAG_S

        for section in range(count):
            loss, split, sides = sections[section, 0], sections[section, 1], sections[section, 2]
            working[section] += min(max(targets[k, section] - working[section], -ramp), ramp)
            setpoints[k, section] = working[section]
            for side in range(2):
                # The velocity form, so that neither a retune nor a change of mode bumps the output.
                kp, ti_s = settings[k, section, side, 0], settings[k, section, side, 1]
                td_s = settings[k, section, side, 2]
                reading = readings[k, 1 + 3 * section + (2 * side if sides else 1)]
                slope = (reading - smoothed[section, side]) / (STEP_S + td_s / 10)
                smoothed[section, side] += slope * STEP_S
                error = working[section] - reading
                change = error - td_s * slope - last_errors[section, side] + error * STEP_S / ti_s
                last_errors[section, side] = error - td_s * slope
                if not manual[k, section]:
                    valves[section, side] = min(max(valves[section, side] + kp * change, 0), 100)
                outputs[k, section, side] = valves[section, side]
                opening = valves[section, side] - split * SPLIT_AT
                heat = opening * (GAS_HEAT if opening > 0 else AIR_COOLING)
                crowns[section, side] += (heat - crowns[section, side]) * STEP_S / CROWN_LAG_S
            for lane in range(3):
                left = LEFT_SHARES[lane]
                radiated = loss * ((glass[section * CELLS + 4, 0, lane] + 273.15) / 1473.15) ** 4
                fired = left * crowns[section, 0] + (1 - left) * crowns[section, 1]
                surface[section, lane] = fired - radiated + loads[k, section]

        flow, mixed = pull[k] / NOMINAL_PULL, 0.0
        glass[0] = inlet[k]
        for cell in range(len(glass) - 1, 0, -1):
            for layer in range(3):
                speed = LAYER_SPEEDS[layer] * flow * CELLS / RESIDENCE_S
                for lane in range(3):
                    here = glass[cell, layer, lane]
                    above = glass[cell, max(layer - 1, 0), lane]
                    below = glass[cell, min(layer + 1, 2), lane]
                    beside = glass[cell, layer, max(lane - 1, 0)]
                    beside += glass[cell, layer, min(lane + 1, 2)]
                    rate = speed * (glass[cell - 1, layer, lane] - here)
                    rate += (above + below - 2 * here) / VERTICAL_LAG_S
                    rate += (beside - 2 * here) / LATERAL_LAG_S - WALL_LOSSES[lane] / RESIDENCE_S
                    if layer == 0:
                        rate += 3 * surface[(cell - 1) // CELLS, lane] / RESIDENCE_S
                    elif layer == 2:
                        rate += (blocks[cell, lane] - here) / BLOCK_EXCHANGE_S
                        rate -= BOTTOM_LOSS / RESIDENCE_S
                        blocks[cell, lane] += (here - blocks[cell, lane]) * STEP_S / BLOCK_LAG_S
                    glass[cell, layer, lane] += rate * STEP_S
                    if cell == len(glass) - 1:
                        mixed += here * LAYER_SPEEDS[layer] / 9
        spout += (flow * (mixed - spout) - SPOUT_LOSS) * STEP_S / SPOUT_RESIDENCE_S
