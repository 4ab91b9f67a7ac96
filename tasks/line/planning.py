"""The plan for a changeover, and what to expect with it and without it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.record import Floats
from .chain import ZonePaths, ramp, simulation_times
from .changeovers import Changeover, settling_time_s
from .loops import ChainSection, Levels
from .next_job import ExpectedMove
from .search import ChangeoverProblem, Rows, Scenario
from .throughput_effect import misfit, usable_changeovers, with_throughput_effect

# The number of antithetic pairs of scenarios on which a plan is optimised.
_SEARCHED = 5
# The number of further pairs on which it is then validated.
_TRIED = 20
# A plan must leave less than this share of the error in every scenario that it is tried on. If not,
# its moves are shrunk to each of the shares in turn. If none will do, all set points move at once.
_SURELY_BETTER = 0.95
_SHARES = 1.0, 0.75, 0.5, 0.25
# The throughput's effect differs from job to job by this share, which a bootstrap of a few
# changeovers cannot show. Chosen on simulated plants.
_THROUGHPUT_SPREAD = 0.15
# The range that is stated around an expected figure, as quantiles over the scenarios.
LIKELY = 0.1, 0.9


@dataclass(frozen=True, eq=False)
class Outlook:
    """How a changeover is expected to go, over scenarios drawn from the models' uncertainty.

    Attributes:
        errors: The outputs less their targets, over (scenario, zone, time).
        demands: The controllers' outputs, likewise.
        step_s: The time from one sample of these to the next.
        band: How far a settled zone may be from its target.
    """

    errors: Floats
    demands: Floats
    step_s: float
    band: float

    @property
    def integrated_errors(self) -> Floats:
        """Each scenario's absolute error, summed over the zones and integrated over seconds."""
        return np.abs(self.errors).sum(axis=(1, 2)) * self.step_s

    @property
    def settling_s(self) -> float:
        """The median time until every zone stays within the band."""
        return self._settling_quantile(0.5)

    @property
    def likely_settling_s(self) -> tuple[float, float]:
        """The 80 % prediction interval of that time."""
        return self._settling_quantile(LIKELY[0]), self._settling_quantile(LIKELY[1])

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as JSON values."""
        return {
            "settling_s": self.settling_s,
            "likely_settling_s": list(self.likely_settling_s),
            "integrated_error": float(np.median(self.integrated_errors)),
        }

    def _settling_quantile(self, share: float) -> float:
        times_s = [settling_time_s(errors, self.step_s, self.band) for errors in self.errors]
        return float(np.quantile(times_s, share))


@dataclass(frozen=True, eq=False)
class SetpointPlan:
    """Set points for an operator to type during a changeover.

    Attributes:
        zones: The zones, in the order of the columns of `setpoints`.
        after_s: When each row is due, from the moment that the throughput starts to change.
        setpoints: A row for each of those times. It holds until the next; the last is the target.
        with_plan: What to expect with these rows.
        at_once: What to expect if all set points move to their targets at the start.
    """

    zones: tuple[str, ...]
    after_s: Floats
    setpoints: Floats
    with_plan: Outlook
    at_once: Outlook

    @property
    def error_ratio(self) -> float:
        """The integrated error with the plan over that without it, as the scenarios' median."""
        return float(np.median(_ratios(self.with_plan, self.at_once)))


def changeover_problem(
    sections: Sequence[ChainSection],
    start: Levels,
    targets: Floats,
    ranges: Floats,
    moves: Mapping[str, ExpectedMove],
    changeovers: Sequence[Changeover],
    band: float,
) -> ChangeoverProblem:
    """Return a changeover with its scenarios. The same arguments give the same scenarios.

    `moves` are those of the throughput, which comes first, and of the inlets. A scenario draws each
    zone's paths from their posterior, the throughput's effect from a bootstrap of the past
    changeovers, and each ramp and new level from its spread.
    """
    random, times_s, pairs = (
        np.random.default_rng(0),
        simulation_times(sections),
        _SEARCHED + _TRIED,
    )
    throughput = next(iter(moves.values()))
    paths = {x.name: _draw_paths(x, throughput, changeovers, times_s, random) for x in sections}
    scenarios = []
    for pair in range(pairs):
        slower, higher = random.normal(), random.normal(size=len(moves))
        for sign, number in ((1, pair), (-1, pairs + pair)):
            drives = {
                tag: ramp(
                    times_s,
                    move.before,
                    move.after + sign * shift * move.spread,
                    move.ramp_s * np.exp(sign * slower * move.ramp_spread),
                )
                for (tag, move), shift in zip(moves.items(), higher, strict=True)
            }
            scenarios.append(Scenario({zone: paths[zone][number] for zone in paths}, drives))
    return ChangeoverProblem(sections, start, targets, ranges, band, times_s, scenarios)


def plan_setpoints(problem: ChangeoverProblem) -> SetpointPlan:
    """Search for a plan on some of the scenarios, and try it on the others."""
    searched, tried = (
        replace(problem, scenarios=part)
        for part in (problem.scenarios[: 2 * _SEARCHED], problem.scenarios[2 * _SEARCHED :])
    )
    best, at_once = searched.best_rows(), outlook(tried, problem.at_once)
    zones = tuple(loop.name for loop in problem.loops)
    for share in _SHARES:
        rows = problem.as_typed(best, share)
        if _ratios(with_plan := outlook(tried, rows), at_once).max() < _SURELY_BETTER:
            return SetpointPlan(zones, rows.after_s, rows.setpoints, with_plan, at_once)
    return SetpointPlan(zones, problem.at_once.after_s, problem.at_once.setpoints, at_once, at_once)


def outlook(problem: ChangeoverProblem, rows: Rows, *, limited: bool = True) -> Outlook:
    """Simulate some rows in each of a problem's scenarios."""
    runs = np.array([problem.simulate([rows], x, limited=limited) for x in problem.scenarios])
    return Outlook(runs[:, 0, :, 0], runs[:, 1, :, 0], float(problem.times_s[1]), problem.band)


def _ratios(with_plan: Outlook, at_once: Outlook) -> Floats:
    tiny = np.finfo(float).tiny
    return (with_plan.integrated_errors + tiny) / (at_once.integrated_errors + tiny)


def _draw_paths(
    section: ChainSection,
    throughput: ExpectedMove,
    changeovers: Sequence[Changeover],
    times_s: Floats,
    random: np.random.Generator,
) -> list[ZonePaths]:
    """Return the first of each pair of draws, and then the second of each."""
    usable, pairs = usable_changeovers(section, changeovers), _SEARCHED + _TRIED
    likeliest = section.model.paths(throughput.after)
    likeliest = with_throughput_effect(section, likeliest, usable, throughput.ramp_s)
    misfits = [misfit(section, likeliest, item, throughput.ramp_s, times_s) for item in usable]
    misfits, drawn = misfits or [0.0], []
    draws = section.model.draw_paths(throughput.after, pairs=pairs, random=random)
    for number, paths in enumerate(draws):
        resampled = [usable[random.integers(len(usable))] for _ in usable]
        fitted = with_throughput_effect(section, paths, resampled, throughput.ramp_s).throughput
        factor = float(np.exp(random.normal(0, _THROUGHPUT_SPREAD)))
        effect = [replace(path, gain=path.gain * factor) for path in fitted]
        side, pair = divmod(number, pairs)
        drawn.append(ZonePaths(paths, effect, (-1) ** side * misfits[pair % len(misfits)]))
    return drawn
