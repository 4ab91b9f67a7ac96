"""One step of learning: a stretch is fitted, added to what is known, and tested for a change."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ....data.compression import deadband_of
from ....data.record import Flags, Floats, Record
from ....errors import InputError
from ....models.noise import DRIFT_SPAN, noise_from
from ..checks.verdict import HORIZON
from ..problem import Frame
from ..search.shapes import Shape
from .inference.learning import (
    Lesson,
    beats,
    followed_scatter,
    is_spoilt,
    learn,
    own_fit,
    started_anew,
    within_capacity,
)
from .inference.posterior import Posterior
from .memory import Knowledge
from .paths.stretch import Errors
from .reading import Reading, RoughFit

# These were chosen on simulated plants.
# In windows: beyond the longest delay, the paths are run in for this long before a stretch.
RUN_IN = 8
# A path is searched for afresh at each of its first moves, and then, until it is sound, each
# time that their number has doubled.
FIRST_MOVES = 3
# From the first of these numbers of moves, a stretch can be found spoilt. After the second number
# of spoilt moves in a row, it is the model that is wrong, and learning starts again.
MOVES_TO_JUDGE, MOST_SPOILT = 2, 4
# The share of the running misses that is kept at each stretch.
MISSES_KEPT = 0.7
# The usual noise model is the mean over about this many stretches.
NOISE_AVERAGED = 5
# A disturbance, such as a room's temperature, is a rough measure of what acts. Its path's scatter
# starts at this multiple of the least.
DISTURBANCE_SCATTER = 5.0
# A path scatters this many times as much where another's misfit can pass for its own effect: while
# the throughput moves, and where an actuator only answers the other inputs.
INDIRECT_SCATTER = 3.3


@dataclass(frozen=True, eq=False)
class Reviser:
    """Learns from the end of `past`. A search for a new start may read `search_span` samples."""

    past: Record
    frame: Frame
    window: int
    search_span: int
    shape: Shape | None

    def begin(self, since: int) -> Knowledge:
        """Return what the data from grid index `since` on says by itself."""
        record, count = self.past.cut(since, self.past.stop), len(self.past.inputs)
        rough = RoughFit.of(record, self.frame, self.window, self.shape, shorten=True)
        throughput = record.input_names.index(record.throughput) if record.throughput else None
        declared = sum(item.role != "throughput" for item in record.inputs)
        posterior = Posterior(rough.prior, rough.prior.mean, throughput, declared)
        rough_ones = [item.role == "disturbance" for item in record.inputs[:declared]]
        blank = Knowledge(
            posterior,
            rough.block,
            rough.noise,
            noise=None,
            scatter=np.where(rough_ones, DISTURBANCE_SCATTER, 1.0),
            moves=np.zeros(count, dtype=np.int64),
            sways=np.zeros(count),
            misses=np.zeros(2),
            deadband=None,
            learnt_to=self.past.stop,
        )
        knowledge = self.revise(blank, since, np.zeros(count, dtype=np.bool_))
        if knowledge is blank:
            raise InputError("Too few usable samples come in unbroken stretches.")
        return knowledge

    def read(self, start: int, block: int) -> Reading | None:
        """Return the data from a grid index on, in blocks of so many samples."""
        deadband = deadband_of(self.past.output[-self.search_span :])
        frame = replace(self.frame, block=block)
        return Reading.of(self.past.cut(start, self.past.stop), frame, deadband)

    def revise(self, knowledge: Knowledge, since: int, sound: Flags) -> Knowledge:
        """Learn from the data from `since` on. Too little or spoilt data teaches nothing.

        A path is `sound` if it has been trusted since the last change, and still fits.
        """
        if not (read := self._lesson(knowledge, since)):
            return knowledge
        (reading, lesson), posterior = read, knowledge.posterior
        moved, fit = reading.moved, own_fit(posterior, lesson)
        commanded = bool(moved[[not item.measured for item in self.frame.inputs]].any())
        if knowledge.moves.max() >= MOVES_TO_JUDGE and is_spoilt(posterior, lesson, fit):
            spoilt = knowledge.spoilt + commanded
            return replace(knowledge, spoilt=spoilt) if spoilt < MOST_SPOILT else self.begin(since)
        moves = knowledge.moves + moved
        unsure = ~sound | (moves <= FIRST_MOVES)
        due = moved & unsure & ((moves <= FIRST_MOVES) | (moves & (moves - 1) == 0))
        declared = np.arange(len(moved)) < posterior.declared
        # The search fits plain linear paths, which cannot span two jobs.
        one_job = not (posterior.has_jobs and lesson.stretch.throughput_moves)
        if posterior.evidence and one_job and (due & declared).any():
            # What an actuator's own moves have shown is not given up for a fit to feedback alone.
            anew = unsure & declared & (moved | ~posterior.prior.actuators | (moves == 0))
            with suppress(InputError):
                knowledge, lesson, fit = self._best_start(knowledge, lesson, fit, anew)
        posterior = learn(knowledge.posterior, lesson, fit, unsure)
        return replace(
            self._with_errors(knowledge, lesson, fit, posterior.recent[-1].weight),
            posterior=posterior,
            scatter=followed_scatter(knowledge.scatter, posterior),
            moves=moves,
            deadband=reading.deadband,
            spoilt=0 if commanded else knowledge.spoilt,
        )

    def _with_errors(
        self, knowledge: Knowledge, lesson: Lesson, fit: Errors, weight: float
    ) -> Knowledge:
        """Take in what a fit leaves unexplained. Its misses count by its evidence's weight."""
        stretch, frame = replace(lesson.stretch, weights=fit.scored), self._frame(knowledge)
        longest, usual = len(stretch.output) // 4, lesson.noise
        spans = [1, min(DRIFT_SPAN, longest)]
        squares = [stretch.mean_square_change(fit.output_error, span) for span in spans]
        horizon = min(HORIZON * self.frame.block // frame.block, longest)
        signals = fit.output_error, stretch.output, *fit.responses
        missed, *moving = (stretch.mean_square_change(signal, horizon) for signal in signals)
        rate = 1 / min(len(knowledge.posterior.evidence) + 1, NOISE_AVERAGED)
        return replace(
            knowledge,
            noise_weights=usual + rate * (fit.values[-len(usual) :] - usual),
            noise=noise_from(squares, [*spans], frame.block, frame.block_s),
            sways=stretch.inputs[:, stretch.scored].std(axis=1),
            misses=MISSES_KEPT * knowledge.misses + weight * np.array([missed, max(moving)]),
        )

    def _best_start(
        self, knowledge: Knowledge, lesson: Lesson, fit: Errors, anew: Flags
    ) -> tuple[Knowledge, Lesson, Errors]:
        """Search for some paths afresh, and go on from there if that fits the stretch better."""
        record = self.past.cut(self.past.stop - self.search_span, self.past.stop)
        everything = bool(anew[: knowledge.posterior.declared].all())
        frame = self.frame if everything else self._frame(knowledge)
        rough = RoughFit.of(record, frame, self.window, self.shape, shorten=everything)
        rival = replace(knowledge, posterior=started_anew(knowledge.posterior, rough.prior, anew))
        other = own_fit(rival.posterior, lesson)
        better = beats(rival.posterior, other, knowledge.posterior, fit)
        if rough.block < knowledge.block or (better and rough.block > knowledge.block):
            resampled = replace(rival, block=rough.block, noise_weights=rough.noise)
            if read := self._lesson(resampled, lesson.start):
                return resampled, read[1], own_fit(resampled.posterior, read[1])
        return (rival, lesson, other) if better else (knowledge, lesson, fit)

    def _lesson(self, knowledge: Knowledge, since: int) -> tuple[Reading, Lesson] | None:
        frame, posterior = self._frame(knowledge), knowledge.posterior
        start = since - RUN_IN * self.window - frame.longest_delay * frame.block
        reading = self.read(start, frame.block)
        stretch = reading and reading.stretch(since, posterior.prior, posterior.throughput)
        if not (reading and stretch):
            return None
        signals = reading.blocks.values[stretch.scored, :-1]
        quarter = len(signals) // 4
        ends = np.array([signals[:quarter].mean(axis=0), signals[-quarter:].mean(axis=0)])
        indirect = (posterior.prior.actuators & ~reading.moved) | stretch.throughput_moves
        factors = np.where(indirect[: posterior.declared], INDIRECT_SCATTER, 1.0)
        kept = knowledge.noise_weights, knowledge.scatter * factors
        return reading, Lesson(stretch, since, signals.mean(axis=0), ends, *kept)

    def _frame(self, knowledge: Knowledge) -> Frame:
        return replace(self.frame, block=knowledge.block)


def settled(posterior: Posterior, levels: Floats, load_step: float) -> Posterior:
    """Return a posterior as it is kept: scaled by its estimate at `levels`, and within capacity."""
    table = posterior.prior.table(posterior.at(levels).mean)
    return within_capacity(replace(posterior, table=table, load_step=load_step))
