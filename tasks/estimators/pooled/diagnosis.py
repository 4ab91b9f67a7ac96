"""The change detector's result on a new segment, as a `Diagnosis` in gains, lags and delays."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...data.record import Flags, Floats
from ...models.change import Aspect, Change, Diagnosis, Finding
from ...models.scheduled.linearisation import LocalPath, local_paths
from ...models.scheduled.posterior import correlation
from ...models.trust import MINOR_SHARE, WIDEST_BAND
from ..change_evidence import CONFIRMED, change_statistic
from .change_detector import LEAST_CHANGE, SUSPECTED
from .gaussian_process import GaussianProcess
from .state import EstimatorState


@dataclass(frozen=True, eq=False)
class ChangeTest:
    """Tests for a change, just after a segment has been added to `state`.

    Attributes:
        state: The estimator's state.
        names: The inputs' tags.
        watched: The paths that have been trusted. A change of another is not reported.
        levels: The present operating point.
        earlier_levels: That from before a shift in the load, or else the present one. A weakened
            burner's valve opens, and what that does to the gain is part of the change.
        last_job: In a zone without a throughput, the levels at which a path was last well known.
    """

    state: EstimatorState
    names: tuple[str, ...]
    watched: Flags
    levels: Floats
    earlier_levels: Floats
    last_job: Floats | None

    @cached_property
    def confirmed(self) -> bool:
        """Whether a change is confirmed.

        A shift in the load can make one near certain before any excitation has shown its size. It
        is then confirmed only once an actuator's path is well known again.
        """
        process = self.state.process
        has_data = self._first_changed < len(process.recent)
        if process.hypotheses.change_probability <= CONFIRMED or not has_data:
            return False
        return not process.suspicion or self._any_well_known(process.prior.actuators)

    @cached_property
    def process(self) -> GaussianProcess:
        """The process to go on with. Evidence from before a confirmed change counts for less."""
        process = self.state.process
        if not self.confirmed:
            return process
        return process.after_change(self._first_changed, process.hypotheses.change_variances)

    @property
    def identifies_job(self) -> bool:
        """Whether the zone names no throughput, and this job's dynamics are well known."""
        return self.process.throughput_index is None and self._any_well_known(self.watched)

    def diagnosis(self, start: int, stop: int) -> Diagnosis:
        """Return the finding on the segment between two grid indices."""
        process, since, changes = self.state.process, start, ()
        hypotheses = process.hypotheses
        if self.confirmed:
            before = replace(process, recent=process.recent[: self._first_changed])
            since = process.recent[self._first_changed].start
            changes = self._changes(before, self.earlier_levels)
        elif self.last_job is not None and self._is_another_job(self.last_job):
            # Without a throughput nothing predicts a job's dynamics, so new ones are reported.
            changes = self._changes(process, self.last_job)
        upset = hypotheses.upset_probability(len(process.recent) - 1)
        if changes:
            finding = Finding.CHANGED
        elif not self.watched.any():
            finding = Finding.LEARNING
        elif hypotheses.change_probability + upset > SUSPECTED and not self.confirmed:
            finding = Finding.SUSPECTED
        else:
            finding = Finding.UNCHANGED
        return Diagnosis(
            start,
            stop,
            finding,
            chi_squared=change_statistic(hypotheses.change_probability),
            threshold=change_statistic(CONFIRMED),
            changes=changes,
            since=since if changes else None,
        )

    def _any_well_known(self, paths: Flags) -> bool:
        """Return whether any of these paths is watched, and has a narrow band now."""
        among = np.flatnonzero(paths & self.watched)
        return any(self._now[k].band_width <= WIDEST_BAND for k in among)

    def _is_another_job(self, levels: Floats) -> bool:
        positions = self.process.position(np.array([levels, self.levels]))
        return self.identifies_job and bool(correlation(*positions) < 0.5)

    def _changes(self, process: GaussianProcess, levels: Floats) -> tuple[Change, ...]:
        """Return each figure that now clearly differs from a process's at some levels."""
        before, changes = _paths_at(process, levels), []
        effects = np.abs([path.static_gain for path in self._now]) * self.state.input_sigmas
        for k, name in enumerate(self.names[: process.declared_count]):
            if (
                not self.watched[k]
                or effects[k] < MINOR_SHARE * effects[: process.declared_count].max()
            ):
                continue
            old, new = before[k], self._now[k]
            uncertainty = 0.0 if self.confirmed else math.hypot(old.band_width, new.band_width)
            least = max(uncertainty, LEAST_CHANGE)
            # The static gain also moves when a tail is first identified, which is no change in the
            # zone. So the gains are compared by the rise of the main response.
            old_gain = new.static_gain * old.rise / new.rise
            response_s = old.total_lag_s + old.delay_s
            figures = (
                (old_gain, new.static_gain, abs(old_gain)),
                (old.total_lag_s, new.total_lag_s, response_s),
                (old.delay_s, new.delay_s, response_s),
            )
            for aspect, (was, now, size) in zip(Aspect, figures, strict=True):
                if abs(now - was) > least * size:
                    changes.append(Change(name, aspect, was, now))
        return tuple(changes)

    @cached_property
    def _now(self) -> list[LocalPath]:
        return _paths_at(self.state.process, self.levels)

    @property
    def _first_changed(self) -> int:
        """The recent segment with which the most probable change begins."""
        hypotheses = self.state.process.hypotheses
        return int(hypotheses.first[hypotheses.likeliest_change])


def _paths_at(process: GaussianProcess, levels: Floats) -> list[LocalPath]:
    return local_paths(process, process.posterior.at(levels), levels)
