"""One step of training: from the end of a zone's record to a new `EstimatorState`.

`update.py` has the mathematics of a step. This module cuts the segment out of the record, decides
when to search for new starting values, and keeps the running statistics behind the verdict.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...data.record import Flags, Floats, Input, Record
from ...errors import InputError
from ...models.model import Reason
from ...models.noise import DRIFT_SPAN, noise_from
from ...models.trust import VALIDATION_BLOCKS, fails_validation, validation_squares
from ..output_error.problem import Frame
from ..output_error.search.shapes import Shape
from .balance.steady_states import SteadyStates
from .gaussian_process import GaussianProcess
from .initial_fit import InitialFit
from .lengths import Lengths
from .preprocessing import AveragedRecord, Storage
from .segment import SegmentFit, TrainingSegment
from .state import EstimatorState
from .update import (
    WEAR,
    add_segment,
    fit_segment,
    is_outlier,
    refined,
    restart_is_better,
    restarted,
    updated_scatter_factors,
)

# These were chosen on simulated plants.
# The initial fit is repeated at each of an input's first excitations, up to this number. After
# that it is repeated at the 4th, the 8th and so on, until the path is reliable.
FIRST_EXCITATIONS = 3
# Outliers are rejected only once some input has been excited in this many segments.
EXCITATIONS_TO_REJECT = 2
# After this many outliers in a row it is the model that is wrong, and training starts again.
MOST_OUTLIERS = 4
# The forgetting factor of the validation sums, for each segment.
VALIDATION_FORGETTING = 0.7
# The running means of the noise model and the upstream share are over about this many segments.
MEAN_SEGMENTS = 5
# A measured disturbance, such as a room's temperature, is a poor measure of what acts on the glass.
# Its path's scatter starts at this multiple of the least.
DISTURBANCE_SCATTER = 5.0
# The factor on a path's scatter where another path's error can be taken for its effect: while the
# throughput moves, or the upstream temperature with the set point, and for an actuator that only
# responds to the other inputs through feedback.
CONFOUNDED_SCATTER = 3.3
# Zones are trimmed together if the upstream temperature moves by this share of the set point's
# move, in a segment and also on average. It then does much of the valve's work, so an error in its
# path is magnified in the valve's. A move the other way makes the valve work harder.
UPSTREAM_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Trainer:
    """Trains on the end of a record.

    Attributes:
        past: The record, with an input for each path.
        lengths: The estimator's lengths for that record.
        shape: The number of poles and zeros of every path, if the user has fixed those.
    """

    past: Record
    lengths: Lengths
    shape: Shape | None

    @property
    def frame(self) -> Frame:
        """The time base with the longest block that may be used."""
        return self.lengths.frame

    def begin(self, since: int) -> EstimatorState:
        """Return the state from the data after grid index `since` alone."""
        record, count = self.past.cut(since, self.past.stop), len(self.past.inputs)
        initial = InitialFit.of(record, self.frame, self.lengths.unit, self.shape, shorten=True)
        throughput = record.input_names.index(record.throughput) if record.throughput else None
        declared = sum(item.role != "throughput" for item in record.inputs)
        disturbances = [item.role == "disturbance" for item in record.inputs[:declared]]
        untrained = EstimatorState(
            process=GaussianProcess(initial.prior, initial.prior.mean, throughput, declared),
            block=initial.block,
            noise_weights=initial.noise_weights,
            noise=None,
            scatter_factors=np.where(disturbances, DISTURBANCE_SCATTER, 1.0),
            excitations=np.zeros(count, dtype=np.int64),
            input_sigmas=np.zeros(count),
            validation=np.zeros(2),
            deadband=None,
            aged_to=self.past.stop,
        )
        state = self.train(untrained, since, np.zeros(count, dtype=np.bool_), None)
        if state is untrained:
            raise InputError("Too few usable samples come in unbroken stretches.")
        return state

    def averaged(self, start: int, block: int) -> AveragedRecord | None:
        """Return the data from grid index `start` on, as means over `block` samples."""
        storage = Storage.of(self.past.output[-self.lengths.patience :], self.frame.block)
        frame = replace(self.frame, block=block)
        return AveragedRecord.of(self.past.cut(start, self.past.stop), frame, storage)

    def train(
        self, state: EstimatorState, since: int, reliable: Flags, steady: SteadyStates | None
    ) -> EstimatorState:
        """Return the state after the segment from grid index `since` to the record's end.

        Its `process` is the same object if the segment is too short, of no use yet, or an outlier.
        A path is `reliable` if it has been trusted since the last change, and still validates.
        """
        if not (found := self._segment(state, since)):
            return state
        (averaged, segment), process, excited = found, state.process, found[0].excited
        actuator_excited = bool(excited[[not item.measured for item in self.frame.inputs]].any())
        known = (reliable & process.prior.actuators).any() or not process.prior.actuators.any()
        # Under feedback alone, data shows the other paths only in relation to the actuator's.
        only_confounded = process.evidence and all(x.confounded == 1 for x in process.evidence)
        if only_confounded and not (known or actuator_excited or segment.data.throughput_moves):
            return state
        fit = fit_segment(process, segment)
        # Until an actuator's path is known, a poor fit is more likely the model's fault.
        may_reject = known and state.excitations.max() >= EXCITATIONS_TO_REJECT
        if may_reject and is_outlier(process, segment, fit):
            if (outliers := state.outliers + actuator_excited) >= MOST_OUTLIERS:
                return self.begin(since)
            return replace(state, outliers=outliers)

        excitations = state.excitations + excited
        early, power_of_two = excitations <= FIRST_EXCITATIONS, excitations & (excitations - 1) == 0
        uncertain = ~reliable | early
        declared = np.arange(len(excited)) < process.declared_count
        search_is_due = (excited & uncertain & (early | power_of_two) & declared).any()
        # The initial fit has plain linear paths, which suit only one job. It reads further back
        # than this segment, so it may still span two; it gives only starting values.
        within_one_job = not (process.has_jobs and segment.data.throughput_moves)
        if process.evidence and within_one_job and search_is_due:
            # What an actuator's excitation has shown is not given up for a fit to feedback alone.
            feedback_only = process.prior.actuators & ~excited & (excitations > 0)
            with suppress(InputError):
                paths = uncertain & declared & ~feedback_only
                state, segment, fit = self._with_best_start(state, segment, fit, paths)

        process = add_segment(state.process, segment, fit, uncertain)
        process = self.refined(process, steady, segment.data.levels)
        return replace(
            self._with_residuals(state, segment, fit, process.recent[-1].weight),
            process=process,
            scatter_factors=updated_scatter_factors(state.scatter_factors, process),
            excitations=excitations,
            upstream_share=_usual_share(state, averaged.upstream_share if within_one_job else None),
            deadband=averaged.storage.deadband,
            rounded=bool(averaged.storage.step),
            outliers=0 if actuator_excited else state.outliers,
        )

    def refined(
        self, process: GaussianProcess, steady: SteadyStates | None, levels: Floats
    ) -> GaussianProcess:
        """Fit the heat balance again and relinearise, given the present operating point."""
        wear_per_s = WEAR**2 / (self.lengths.half_life * self.past.sample_time_s)
        steady = steady or SteadyStates.starting_at(levels)
        return refined(process, steady, self.past.inputs, levels, wear_per_s)

    def _with_residuals(
        self, state: EstimatorState, segment: TrainingSegment, fit: SegmentFit, weight: float
    ) -> EstimatorState:
        """Update the noise model and the validation sums. `weight` is the segment's evidence's."""
        data, frame = replace(segment.data, weights=fit.scored), self._frame(state)
        longest, usual = len(data.output) // 4, segment.noise_weights
        spans = [1, min(DRIFT_SPAN, longest)]
        variogram = [data.mean_square_change(fit.output_error, span) for span in spans]
        horizon = min(VALIDATION_BLOCKS * self.frame.block // frame.block, longest)
        change = data.mean_square_change
        error, movement = validation_squares(change, fit.output_error, data.output, horizon)
        movement = max(movement, *(change(response, horizon) for response in fit.responses))
        validation = VALIDATION_FORGETTING * state.validation + weight * np.array([error, movement])
        return replace(
            state,
            noise_weights=usual + _mean_rate(state) * (fit.values[-len(usual) :] - usual),
            noise=noise_from(variogram, [*spans], frame.block, frame.block_s),
            input_sigmas=data.inputs[:, data.is_scored].std(axis=1),
            validation=validation,
        )

    def _with_best_start(
        self, state: EstimatorState, segment: TrainingSegment, fit: SegmentFit, paths: Flags
    ) -> tuple[EstimatorState, TrainingSegment, SegmentFit]:
        """Repeat the initial fit, and restart the marked paths from it if that fits better.

        If all paths are marked, the block length is chosen again too. A shorter block is always
        taken, and a longer one only with a better fit.
        """
        record = self.past.cut(self.past.stop - self.lengths.patience, self.past.stop)
        all_paths = bool(paths[: state.process.declared_count].all())
        frame = self.frame if all_paths else self._frame(state)
        initial = InitialFit.of(record, frame, self.lengths.unit, self.shape, shorten=all_paths)
        candidate = replace(state, process=restarted(state.process, initial.prior, paths))
        candidate_fit = fit_segment(candidate.process, segment)
        better = restart_is_better(candidate.process, candidate_fit, state.process, fit)
        if initial.block < state.block or (better and initial.block > state.block):
            resampled = replace(candidate, block=initial.block, noise_weights=initial.noise_weights)
            if found := self._segment(resampled, segment.start):
                return resampled, found[1], fit_segment(resampled.process, found[1])
        return (candidate, segment, candidate_fit) if better else (state, segment, fit)

    def _segment(
        self, state: EstimatorState, since: int
    ) -> tuple[AveragedRecord, TrainingSegment] | None:
        frame, process = self._frame(state), state.process
        start = since - self.lengths.run_in - frame.longest_delay * frame.block
        averaged = self.averaged(start, frame.block)
        data = averaged and averaged.segment_data(since, process.prior, process.throughput_index)
        if not (averaged and data):
            return None
        share = averaged.upstream_share
        together = min(share or 0.0, _usual_share(state, share)) > UPSTREAM_SHARE
        unexcited = (process.prior.actuators & ~averaged.excited) | data.throughput_moves | together
        factors = np.where(unexcited[: process.declared_count], CONFOUNDED_SCATTER, 1.0)
        excited = averaged.excited[process.prior.actuators]
        feedback_only = len(excited) and not excited.any()
        job_change = process.has_jobs and data.throughput_moves
        return averaged, TrainingSegment(
            data=replace(data, confounded=bool(feedback_only or job_change or together)),
            start=since,
            stop=self.past.stop,
            noise_weights=state.noise_weights,
            scatter_factors=state.scatter_factors * factors,
        )

    def _frame(self, state: EstimatorState) -> Frame:
        return replace(self.frame, block=state.block)


def _mean_rate(state: EstimatorState) -> float:
    """Return the weight of one more segment in a running mean."""
    return 1 / min(len(state.process.evidence) + 1, MEAN_SEGMENTS)


def _usual_share(state: EstimatorState, share: float | None) -> float:
    """Return the running mean of `AveragedRecord.upstream_share`, with one more value."""
    if share is None:
        return state.upstream_share
    return state.upstream_share + _mean_rate(state) * (share - state.upstream_share)


def reasons_from_training(
    state: EstimatorState, inputs: tuple[Input, ...], k: int
) -> Iterator[Reason]:
    """Yield the reasons against path k that hold however narrow its intervals are."""
    actuators = [j for j, item in enumerate(inputs) if not item.measured]
    if inputs[k].role == "throughput" and not state.excitations[k]:
        yield Reason.TOO_LITTLE_EXCITATION  # Any gain would be a fit to its noise.
    # The controller cancels a measured input's effect, so that gain rests on the actuators'.
    needed = [k] if k in actuators else actuators
    if needed and not state.excitations[needed].any():
        moved = state.input_sigmas[needed].any()
        yield Reason.FEEDBACK_ONLY if moved else Reason.TOO_LITTLE_EXCITATION
    if fails_validation(*state.validation) or state.outliers > 1:
        yield Reason.POOR_VALIDATION
