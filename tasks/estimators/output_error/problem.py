"""The output-error problem: the data, what is known beforehand, and the error of a candidate."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from ...data.blocks import Blocks, stuck_rows
from ...data.record import Floats, Hold, Input
from ...errors import InputError
from ..noise import noise_sensitivities, remove_free_starts, whiten
from ..solver import Bounds, Residuals
from .parametric import LEAST_RATIO, MOST_RATIO, ParametricPath
from .sensitivities import write_sensitivities
from .signals.movement import Movement, echo_sign, movements, moves_in_leaps, regulates
from .signals.smoothing import without_noise

# These were chosen on simulated plants.
# In blocks: the least data to fit, and the shortest lag, below which it passes for a delay.
FEWEST_ROWS, LEAST_LAG = 30, 0.1
# A gain against the expected sign must lower the cost by this much more than one with it.
SIGN_PENALTY = 40.0
# An input is taken for pure feedback if a PID law explains this share of its changes: where the
# zone has a set point, and where the input only follows the output's noise.
FEEDBACK_SHARE_IN_LOOP, FEEDBACK_SHARE_WITH_ECHO = 0.2, 0.3
# A step below this share of an input's range may come from coarse recording.
COARSE_STEP = 0.4
_STEP, _STEP_BORDERS = np.array([0.0, 1.0]), np.array([0, 2], dtype=np.int64)


@dataclass(frozen=True)
class Frame:
    """How a zone's signals were averaged, and the limits on its delays."""

    inputs: tuple[Input, ...]
    sample_time_s: float
    block: int
    max_delay_s: float

    @property
    def block_s(self) -> float:
        """The length of a block."""
        return self.block * self.sample_time_s

    def hold(self, k: int) -> Hold:
        """Return how input k runs between blocks: any block mean glides."""
        return self.inputs[k].hold if self.block == 1 else "linear"

    def head_start_s(self, k: int) -> float:
        """Return how far input k's block means lead the output's: a held sample acts for longer."""
        return self.sample_time_s / 2 if self.hold(k) != self.inputs[k].hold else 0.0

    def delay_range(self, k: int) -> tuple[float, float]:
        """Return input k's least and greatest delay in blocks; a stated delay is both."""
        low, high = self.inputs[k].delay_range_s(self.max_delay_s)
        head = self.head_start_s(k)
        return (low + head) / self.block_s, (high + head) / self.block_s

    @property
    def longest_delay(self) -> int:
        """The greatest delay of any input, in whole blocks."""
        return int(max(self.delay_range(k)[1] for k in range(len(self.inputs)))) + 1


@dataclass(frozen=True, eq=False)
class Candidate:
    """A path per input, None for one that is left out, and the noise model's weights."""

    paths: tuple[ParametricPath | None, ...]
    noise: Floats

    @cached_property
    def values(self) -> Floats:
        """All parameters in one vector."""
        return np.concatenate([*(path.values for path in self.paths if path), self.noise])

    @cached_property
    def places(self) -> list[slice]:
        """Where each input's parameters stand in `values`."""
        ends = [0, *accumulate(len(path.values) if path else 0 for path in self.paths)]
        return [slice(ends[k], ends[k + 1]) for k in range(len(self.paths))]

    def with_values(self, values: Floats) -> "Candidate":
        """Return the same structure with other parameters."""
        paths = (
            path and ParametricPath(path.order, values[place])
            for path, place in zip(self.paths, self.places, strict=True)
        )
        return Candidate(tuple(paths), values[-len(self.noise) :])

    def with_path(self, k: int, path: ParametricPath | None) -> "Candidate":
        """Return the same candidate with another path for input k."""
        return Candidate((*self.paths[:k], path, *self.paths[k + 1 :]), self.noise)


@dataclass(frozen=True, eq=False)
class Evaluation(Residuals):
    """A candidate's errors, with each segment's offset and initial state fitted away.

    `plain` has the paths' own sensitivities before whitening and, last, the output error.
    """

    candidate: Candidate
    plain: Floats

    def effect(self, k: int) -> Floats:
        """Return input k's whitened contribution to the output."""
        path, first = self.candidate.paths[k], self.candidate.places[k].start
        if path is None:
            return np.zeros(len(self.innovation))
        return path.numerator @ self.jacobian[first : first + path.zeros + 1]

    def strength(self, k: int) -> float:
        """Return the energy of input k's contribution, in units of the innovations' variance."""
        return float(self.effect(k) ** 2 @ self.weights) / self.scale**2


class Problem:
    """Blocks to fit. Each segment's first rows only fill the delays, and are not scored."""

    def __init__(self, blocks: Blocks, frame: Frame, fixed_noise: Floats | None = None) -> None:
        self.fixed_noise = fixed_noise
        self.blocks, self.frame, self.borders = blocks, frame, blocks.borders
        lengths = np.diff(self.borders)
        # A step test starts at rest, and the little that comes before its step is needed.
        firsts = self.borders[:-1]
        later = np.minimum(firsts + 2, len(blocks) - 1)
        moving = (blocks.inputs[:, firsts] != blocks.inputs[:, later]).any(axis=0)
        self._starts = firsts + np.minimum(frame.longest_delay, lengths // 10) * moving
        filled = np.arange(len(blocks)) >= np.repeat(self._starts, lengths)
        self.scored = (filled & np.isfinite(blocks.output)).astype(np.float64)
        self.count, self.longest = int(self.scored.sum()), int(lengths.max())
        output = np.where(self.scored > 0, blocks.output, 0.0)
        sums, counts = (np.add.reduceat(x, self.borders[:-1]) for x in (output, self.scored))
        self._output = output - np.repeat(sums / np.maximum(counts, 1), lengths)

    @cached_property
    def movements(self) -> list[Movement]:
        """How each input moved."""
        return movements(self.blocks, self.frame.inputs)

    @cached_property
    def echoes(self) -> list[float]:
        """For each input, the sign with which it follows the output's noise, or 0."""
        pairs = zip(self.frame.inputs, self.blocks.inputs, strict=True)
        return [0.0 if item.measured else echo_sign(self.blocks, row) for item, row in pairs]

    @cached_property
    def inputs(self) -> list[Floats]:
        """The inputs that drive the paths. An actuator's noise is real, and a sensor's is not."""
        return [
            row if item.role == "actuator" or echo else without_noise(self.blocks, row)
            for item, row, echo in zip(
                self.frame.inputs, self.blocks.inputs, self.echoes, strict=True
            )
        ]

    @cached_property
    def gain_scales(self) -> Floats:
        """For each input, the gain at which its whole range would give the output's whole range."""
        swing = np.nanmax(self.blocks.output) - np.nanmin(self.blocks.output)
        ordered, stray = np.sort(self.blocks.inputs, axis=1), len(self.blocks) // 200
        low, high, ranges = ordered[:, stray], ordered[:, -1 - stray], np.ptp(ordered, axis=1)
        return (swing + 1e-30) / (np.where(high > low, high - low, ranges) + 1e-30)

    @cached_property
    def fed_back(self) -> list[bool]:
        """For each input, whether a control law with a fixed set point accounts for all it did."""
        return [not item.measured and self._fed_back(k) for k, item in enumerate(self.frame.inputs)]

    def _fed_back(self, k: int) -> bool:
        movement, signal = self.movements[k], self.blocks.inputs[k]
        if moves_in_leaps(self.blocks, signal):
            return False
        known_loop = np.isfinite(self.blocks.setpoint).any()
        least = FEEDBACK_SHARE_WITH_ECHO if self.echoes[k] else np.inf
        least = FEEDBACK_SHARE_IN_LOOP if known_loop else least
        if not movement.sudden and movement.feedback_share > least:
            return True
        small = movement.own.max() < (COARSE_STEP * np.ptp(signal)) ** 2
        return small and regulates(self.blocks, signal)

    def expected_sign(self, k: int) -> float:
        """Return the declared sign of input k's gain, or else the one that its controller needs."""
        return {"+": 1.0, "-": -1.0, None: -self.echoes[k]}[self.frame.inputs[k].sign]

    def handicap(self, candidate: Candidate) -> float:
        """Return what is added to a candidate's cost for gains against the expected signs."""
        paths = enumerate(candidate.paths)
        return SIGN_PENALTY * sum(p.gain * self.expected_sign(k) < 0 for k, p in paths if p)

    def delay_range(self, k: int, first_move: float) -> tuple[float, float]:
        """Return the delays open to a path of input k whose step response sets off with this sign.

        Within a block the controller answers the output's noise. A path could fit that answer
        backwards and explain the noise away, which is how a fit learns the controller's inverse.
        A path of that sign is therefore made to wait for the next block.
        """
        least, most = self.frame.delay_range(k)
        if self.frame.block > 1 and first_move * self.echoes[k] > 0:
            return max(least, 1.0), max(most, 1.0)
        return least, most

    def evaluate(self, candidate: Candidate, weights: Floats | None = None) -> Evaluation:
        """Simulate a candidate with its sensitivities; `weights` guide the free starts' fit."""
        free = 1 + sum(path.order for path in candidate.paths if path)
        plain = np.zeros((free + candidate.places[-1].stop + 1, len(self.blocks)))
        plain[0], plain[-1], row = 1.0, self._output, 1
        for k, (path, place) in enumerate(zip(candidate.paths, candidate.places, strict=True)):
            if path:
                own, ringing = plain[free:][place], plain[row : row + path.order]
                hold = self.frame.hold(k)
                write_sensitivities(
                    path, hold, self.inputs[k], self.borders, own, ringing, self._starts
                )
                plain[-1] -= path.numerator @ own[: path.zeros + 1]
                row += path.order
        white = whiten(plain, candidate.noise, self.scored, self.borders)
        weights = self.scored if weights is None else weights
        remove_free_starts(white, plain, free, weights, self.borders)
        jacobian = np.empty((len(candidate.values), len(self.blocks)))
        paths = candidate.places[-1].stop
        jacobian[:paths] = white[free:-1]
        noise_sensitivities(plain[-1], self.scored, self.borders, jacobian[paths:])
        self._allow_for_loop(candidate, white[-1], jacobian)
        residuals = candidate.values, white[-1], jacobian, self.scored
        return Evaluation(*residuals, candidate, plain[free:])

    def _allow_for_loop(self, candidate: Candidate, innovation: Floats, jacobian: Floats) -> None:
        """Take out the bias of a loop that closes within one block, in place.

        Noise then reaches the output a second time, through controller and path. As in any system
        of simultaneous equations, the likelihood asks for the innovation over 1 - that loop gain.
        """
        for k, (path, place) in enumerate(zip(candidate.paths, candidate.places, strict=True)):
            within_block = path and path.delay < 1 < self.frame.block and self.echoes[k]
            # Under feedback alone, that bias is all that keeps the gain from growing without end.
            if path and within_block and not self.fed_back[k]:
                first = np.empty((len(path.values), 2))
                write_sensitivities(
                    path, "linear", _STEP, _STEP_BORDERS, first, first[:0], _STEP_BORDERS
                )
                slopes = first[:, 1] * self.movements[k].reaction
                factor = 1 / (1 - min(path.numerator @ slopes[: path.zeros + 1], 0.0))
                innovation *= factor
                jacobian *= factor
                jacobian[place] -= np.outer(factor * slopes, innovation)

    def bounds(self, candidate: Candidate) -> Bounds:
        """Return each parameter's lower and upper limit, and its longest sensible step."""
        anything = (-np.inf, np.inf, np.inf)
        lag = (math.log(LEAST_LAG), math.log(self.longest), 1.0)
        limits = []
        for k, path in enumerate(candidate.paths):
            if path:
                values, zeros = path.values.tolist(), path.zeros
                limits += [anything] * (zeros + 1)
                for place, value in enumerate(values[zeros + 1 : -1]):
                    limits.append((LEAST_RATIO, MOST_RATIO, 0.15 + value) if place % 2 else lag)
                limits.append((*self.delay_range(k, values[zeros]), 2 + path.lag / 4))
        if self.fixed_noise is None:
            limits += [anything] * len(candidate.noise)
        else:
            limits += [(weight, weight, 0.0) for weight in self.fixed_noise.tolist()]
        lower, upper, reach = np.array(limits).T.copy()
        return lower, upper, reach


def pose(blocks: Blocks, frame: Frame) -> Problem:
    """Return the problem for these blocks, less stuck outputs and short segments."""
    stuck = stuck_rows(blocks, frame.block)
    if 0 < stuck.sum() <= len(blocks) - 2 * FEWEST_ROWS:
        blocks = blocks.select(~stuck)
    blocks = blocks.without_scraps()
    if np.isfinite(blocks.output).sum() < FEWEST_ROWS:
        raise InputError(
            f"Fewer than {FEWEST_ROWS * frame.block} usable samples come in unbroken stretches. "
            "Give a longer record, or one with fewer gaps."
        )
    return Problem(blocks, frame)
