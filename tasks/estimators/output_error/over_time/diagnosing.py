"""The change detector's finding on a stretch, in the figures that an engineer reads."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....data.record import Flags, Floats
from ....models.change import Aspect, Change, Diagnosis, Finding
from .assessment import WIDEST_BAND, LocalPath
from .inference.detector import CONFIRMED, LEAST_CHANGE, SUSPECTED, statistic
from .inference.posterior import Posterior, likeness
from .judging import MINOR_SHARE, local_paths
from .memory import Knowledge


@dataclass(frozen=True, eq=False)
class ChangeTest:
    """Tests the knowledge that a stretch has just been added to, at the present `levels`.

    Only the paths that have been trusted are `watched`. `last_job` are the levels at which these
    were last known well. `earlier` are the levels from before a shift in the load, or else the
    present ones: a burner that loses heat opens its valve, and what that does to the gain is news.
    """

    knowledge: Knowledge
    names: tuple[str, ...]
    watched: Flags
    levels: Floats
    earlier: Floats
    last_job: Floats | None

    @cached_property
    def confirmed(self) -> bool:
        """Whether the zone has departed from what its model foretold.

        A shift in the load can make that near certain before any move has shown by how much.
        """
        posterior = self.knowledge.posterior
        if posterior.departures.change_chance <= CONFIRMED or self._first == len(posterior.recent):
            return False
        return not posterior.suspicion or self._knows(posterior.prior.actuators)

    @cached_property
    def posterior(self) -> Posterior:
        """The posterior, in which the evidence from before a confirmed change counts for less."""
        posterior = self.knowledge.posterior
        if not self.confirmed:
            return posterior
        departures = posterior.departures
        return posterior.changed(self._first, departures.variances[departures.likeliest_change])

    @property
    def is_sure(self) -> bool:
        """Whether, in a zone with no throughput, this job's dynamics are known well."""
        return self.posterior.throughput is None and self._knows(self.watched)

    def diagnosis(self, start: int, stop: int) -> Diagnosis:
        """Return the finding on the stretch between two grid indices."""
        posterior, since, changes = self.knowledge.posterior, start, ()
        departures = posterior.departures
        if self.confirmed:
            before = replace(posterior, recent=posterior.recent[: self._first])
            since = posterior.recent[self._first].start
            changes = self._changes(before, self.earlier)
        elif self.last_job is not None and self._is_another_job(self.last_job):
            # Without a throughput nothing was foretold, so another job's dynamics are news.
            changes = self._changes(posterior, self.last_job)
        doubt = departures.change_chance + departures.upset_chance(len(posterior.recent) - 1)
        if changes:
            finding = Finding.CHANGED
        elif not self.watched.any():
            finding = Finding.LEARNING
        else:
            suspected = doubt > SUSPECTED and not self.confirmed
            finding = Finding.SUSPECTED if suspected else Finding.UNCHANGED
        test = statistic(departures.change_chance), statistic(CONFIRMED)
        return Diagnosis(start, stop, finding, *test, changes, since if changes else None)

    def _knows(self, paths: Flags) -> bool:
        """Return whether any of these paths is watched, and now known well."""
        among = np.flatnonzero(paths & self.watched)
        return any(self._now[k].band_width <= WIDEST_BAND for k in among)

    def _is_another_job(self, levels: Floats) -> bool:
        places = self.posterior.place(np.array([levels, self.levels]))
        return self.is_sure and bool(likeness(*places) < 0.5)

    def _changes(self, posterior: Posterior, levels: Floats) -> tuple[Change, ...]:
        """Return each figure that has clearly moved from what a posterior says at some levels."""
        before, changes = local_paths(posterior, levels), []
        effects = np.abs([path.figures[0] for path in self._now]) * self.knowledge.sways
        for k, name in enumerate(self.names[: posterior.declared]):
            old, new = before[k], self._now[k]
            least = LEAST_CHANGE if self.confirmed else math.hypot(old.band_width, new.band_width)
            slight = effects[k] < MINOR_SHARE * effects[: posterior.declared].max()
            if slight or not self.watched[k]:
                continue
            then, now = old.figures, new.figures
            # The settled gain also moves when a tail comes to show, which is no change in the zone.
            then[0] = now[0] * old.rise / new.rise
            sizes = abs(then[0]), then[1] + then[2], then[1] + then[2]
            for aspect, was, has, size in zip(
                Aspect, then.tolist(), now.tolist(), sizes, strict=True
            ):
                if abs(has - was) > max(least, LEAST_CHANGE) * size:
                    changes.append(Change(name, aspect, was, has))
        return tuple(changes)

    @cached_property
    def _now(self) -> list[LocalPath]:
        return local_paths(self.knowledge.posterior, self.levels)

    @property
    def _first(self) -> int:
        departures = self.knowledge.posterior.departures
        return int(departures.first[departures.likeliest_change])
