"""From a zone's record to what the estimator works on: stretches, and a rough fit to start from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....data.blocks import Blocks, average_down, stuck_rows
from ....data.compression import deadband_of, stored_samples, with_leaps_restored
from ....data.record import Flags, Floats, Record, declared_part
from ..parametric import ParametricPath
from ..problem import FEWEST_ROWS, Frame, Problem, pose
from ..refinement import Fit
from ..search.neighbours import WEAK_EFFECT
from ..search.shapes import Shape
from ..search.structure import search
from ..signals.readiness import moved_inputs
from .paths.prior import Prior, prior_around
from .paths.stretch import Stretch

# Blocks are shortened until about this many cover the quickest path's delay and lag, by at most
# this factor at a time, and not to more than this share. Chosen on simulated plants and an oven.
BLOCKS_PER_RESPONSE, SHORTEST_STEP, NEAR_ENOUGH = 7, 3, 0.7
# In blocks: with a delay below this, the loop closes within a block, which biases the delay and
# passes for backlash. The blocks are then halved.
LOOP_DELAY = 1.3
# In blocks: of a compressed output, one counts in each group that holds a stored sample. Stored
# samples come in bursts, and are the noise's extremes; a block among them is less so.
GROUP = 8
# The noise of such a block is at least this share of the deadband.
COMPRESSION_NOISE = 0.5
# A stretch must have this many blocks that count.
FEWEST_SCORED = 5
# In radians from the real axis: poles beyond this ring, with a damping ratio below 0.5. That, or a
# gain of the wrong sign, is most often a fit of the controller, unless the path's strength is huge.
RINGING, BEYOND_DOUBT = 1.05, 5000.0
# Straight lines look like drift without noise, so the search is told of white noise on slow drift.
COMPRESSED_NOISE = np.array([0.0, 0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Reading:
    """A part of a record as blocks. Of a compressed output, only some were `measured`."""

    problem: Problem
    measured: Flags
    deadband: float | None

    @classmethod
    def of(cls, record: Record, frame: Frame, deadband: float | None) -> "Reading | None":
        """Average a record down, less any stuck output, or return None if too little is left."""
        if record.manual is not None and record.setpoint is not None:
            record = replace(record, setpoint=np.where(record.manual, np.nan, record.setpoint))
        blocks = average_down(_restored(record, deadband), frame.block)
        if len(blocks) >= FEWEST_ROWS:
            blocks = blocks.select(~stuck_rows(blocks, frame.block)).without_scraps()
        if np.isfinite(blocks.output).sum() < FEWEST_ROWS:
            return None
        measured = np.isfinite(blocks.output)
        if deadband:
            groups = (record.start + stored_samples(record.output)) // (frame.block * GROUP)
            measured &= np.isin(blocks.index, groups * GROUP + GROUP // 2)
        return cls(Problem(blocks, frame), measured, deadband)

    @property
    def blocks(self) -> Blocks:
        """The block means."""
        return self.problem.blocks

    @cached_property
    def moved(self) -> Flags:
        """Which inputs moved by themselves."""
        return moved_inputs(self.problem, self.deadband)

    def stretch(self, since: int, prior: Prior, throughput: int | None) -> Stretch | None:
        """Return the stretch that scores from grid index `since` on, if it has enough to score."""
        problem, blocks, frame = self.problem, self.blocks, self.problem.frame
        scored = self.measured & _filled(blocks, frame) & (blocks.index >= since // frame.block)
        weights = scored.astype(np.float64)
        if weights.sum() < FEWEST_SCORED:
            return None
        pace = np.zeros(len(blocks))
        if throughput is not None:
            pace = prior.log_throughput(blocks.inputs[throughput])
        # A command stays put for a sample, and so acts half a sample later than one that glides.
        late_s = np.array([item.hold == "zoh" for item in frame.inputs]) * frame.sample_time_s / 2
        signals = blocks.output.copy(), np.array(problem.inputs), pace
        least_noise = COMPRESSION_NOISE * (self.deadband or 0.0)
        return Stretch(*signals, weights, blocks.borders, frame.block_s, late_s, least_noise)


def _filled(blocks: Blocks, frame: Frame) -> Flags:
    """Return the rows after those that only fill the delays. A segment at rest needs none."""
    firsts, lengths = blocks.borders[:-1], np.diff(blocks.borders)
    later = np.minimum(firsts + 2, len(blocks) - 1)
    moving = (blocks.inputs[:, firsts] != blocks.inputs[:, later]).any(axis=0)
    return blocks.age >= np.repeat(np.minimum(frame.longest_delay, lengths // 10) * moving, lengths)


def _restored(record: Record, deadband: float | None) -> Record:
    """Put the actuators' leaps back. The lead is left out, as its length depends on the chunk."""
    if not deadband:
        return record
    pairs = zip(record.inputs, record.input_values[:, record.lead :], strict=True)
    rows = [row if item.measured else with_leaps_restored(row) for item, row in pairs]
    return replace(record, input_values=np.array(rows))


def _credible(problem: Problem, fit: Fit, k: int, moved: bool) -> ParametricPath | None:
    """Return path k of a rough fit, unless it is weak, or odd and not beyond doubt."""
    path = fit.candidate.paths[k]
    if path is None or not (moved or problem.frame.inputs[k].measured):
        return None
    rings = bool((np.abs(np.angle(-np.roots(path.denominator[::-1]))) > RINGING).any())
    drifts = not path.settles_in(problem.longest)  # Any drift will then suit it.
    odd = rings or drifts or path.gain * problem.expected_sign(k) < 0
    return path if fit.evaluation.strength(k) > (BEYOND_DOUBT if odd else WEAK_EFFECT) else None


@dataclass(frozen=True, eq=False)
class RoughFit:
    """The prior around a search for plain linear paths, with its block length and noise model."""

    prior: Prior
    block: int
    noise: Floats

    @classmethod
    def of(
        cls, record: Record, frame: Frame, window: int, shape: Shape | None, *, shorten: bool
    ) -> "RoughFit":
        """Search as `fit` does, from modulating functions. With `shorten`, suit the blocks too."""
        compressed = deadband_of(record.output)
        declared = _restored(declared_part(record), compressed)
        longest = frame.block
        while True:
            blocks = average_down(declared, frame.block)
            problem = pose(blocks, replace(frame, inputs=declared.inputs))
            fit = (
                search(problem, (2, 0), COMPRESSED_NOISE) if compressed else search(problem)
            ).best
            moved = moved_inputs(problem, compressed)
            paths = [_credible(problem, fit, k, moved[k]) for k in range(len(moved))]
            quickest = min((path.quick_lag + path.delay for path in paths if path), default=np.inf)
            share = max(quickest / BLOCKS_PER_RESPONSE, 1 / SHORTEST_STEP)
            looped = (path.delay for k, path in enumerate(paths) if path and problem.echoes[k])
            if frame.block == longest and min(looped, default=np.inf) < LOOP_DELAY:
                share = min(share, 0.5)
            if not shorten or compressed or share > NEAR_ENOUGH or frame.block == 1:
                break
            frame = replace(frame, block=max(round(share * frame.block), 1))
        paths += [None] * (len(record.inputs) - len(paths))
        throughput = record.input_names.index(record.throughput) if record.throughput else None
        blocks, window_s = average_down(record, frame.block), window * record.sample_time_s
        prior = prior_around(paths, blocks, frame, window_s, throughput, shape)
        return cls(prior, frame.block, fit.candidate.noise)
