"""The search for the set points, over time, that bring a line to its next job soonest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from ..data.record import Floats
from .chain import ZonePaths, simulate_chain
from .loops import ChainSection, Levels, Signals, ZoneLoop

# The moves of a plan. With the target, that makes six rows, which an operator can still follow.
MOVES = 5
# An operator is given at least this long to type each row.
SHORTEST_ROW_S = 120.0
# The rows' times are rounded to whole minutes.
ROUNDED_S = 60.0
# A plan leaves this share of an actuator's range at each end to the controller.
RESERVE = 0.02
# The cost of a demand that is 1 % of its range into the reserve, against an error of one band.
_LIMIT_WEIGHT = 3.0
# The cost of a set point one band off its target. It only keeps out moves that gain nothing.
_MOVE_WEIGHT = 0.05
# Below this error the absolute value is replaced by a parabola, so that it has a derivative.
_SMOOTHED_BANDS = 0.2
# The errors are smooth, so the optimiser is given only every fourth step.
_STRIDE = 4
# The optimiser stops after this many evaluations, to bound the time of a plan.
_EVALUATIONS = 25
# It also stops once a step lowers the cost by less than this share.
_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Scenario:
    """One way in which a changeover may go: each zone's paths, and the throughput and inlets."""

    paths: Mapping[str, ZonePaths]
    drives: Signals


@dataclass(frozen=True, eq=False)
class Rows:
    """Set points over (row, zone). Each row holds from its time in `after_s` until the next."""

    after_s: Floats
    setpoints: Floats


@dataclass(frozen=True, eq=False)
class ChangeoverProblem:
    """A line at rest at `start`, and the set points `targets` that it is to reach.

    `ranges` has the lowest and the highest set point of each of the `loops`. Those that share a set
    point have the same target and range. `band` is how far a settled zone may be from its target.
    """

    sections: Sequence[ChainSection]
    start: Levels
    targets: Floats
    ranges: Floats
    band: float
    times_s: Floats
    scenarios: Sequence[Scenario]

    @cached_property
    def loops(self) -> list[ZoneLoop]:
        """The sections that have a controller."""
        return [section for section in self.sections if isinstance(section, ZoneLoop)]

    @property
    def at_once(self) -> Rows:
        """The plan that moves every set point to its target at the start."""
        return Rows(np.zeros(1), self.targets[None])

    def simulate(
        self, plans: Sequence[Rows], scenario: Scenario, *, limited: bool = True
    ) -> tuple[Floats, Floats]:
        """Return the errors against the targets, and the demands, over (zone, plan, time)."""
        setpoints = np.array([self._over_time(plan) for plan in plans]).swapaxes(0, 1)
        drives = {loop.setpoint: rows for loop, rows in zip(self.loops, setpoints, strict=True)}
        run = scenario.paths, self.start, {**scenario.drives, **drives}, float(self.times_s[1])
        outputs, demands = simulate_chain(self.sections, *run, limited=limited)
        return outputs - self.targets[:, None, None], demands

    def best_rows(self) -> Rows:
        """Return the plan with the least absolute error, integrated and averaged over scenarios."""
        response_s = float(np.mean([loop.model.response_s for loop in self.loops]))
        lengths_s = np.maximum(response_s * 0.6 * 1.5 ** np.arange(MOVES), 1.1 * SHORTEST_ROW_S)
        rough = self._improve(np.r_[0, lengths_s.cumsum()], self.at_once.setpoints[[0] * MOVES])
        after_s = np.r_[0, (np.diff(rough.after_s) / ROUNDED_S).round().cumsum()] * ROUNDED_S
        return self._improve(after_s, rough.setpoints[:-1], fixed_times=True)

    def as_typed(self, plan: Rows, share: float) -> Rows:
        """Return a share of a plan's moves, to a tenth of the band, with no row that repeats."""
        moves = self.targets + share * (plan.setpoints[:-1] - self.targets)
        decimals = 1 - int(np.floor(np.log10(self.band)))
        rounded = moves.round(decimals).clip(*self.ranges.T)
        moves = np.where(np.abs(moves - self.targets) < 10.0**-decimals, self.targets, rounded)
        setpoints = np.vstack([moves, self.targets])
        differs = np.r_[True, np.diff(setpoints, axis=0).any(axis=1)]
        return Rows(plan.after_s[differs], setpoints[differs])

    def _improve(self, after_s: Floats, setpoints: Floats, *, fixed_times: bool = False) -> Rows:
        """Minimise over the set points in bands, and the logarithms of the rows' lengths."""
        tags = [loop.setpoint for loop in self.loops]
        # A set point that zones share is one variable. `free` has the first zone of each.
        free, variable = np.unique([tags.index(tag) for tag in tags], return_inverse=True)
        count = len(setpoints) * len(free)

        def rows_of(values: Floats) -> Rows:
            moves = self.targets + self.band * values[:count].reshape(-1, len(free))[:, variable]
            times_s = after_s if fixed_times else np.r_[0, np.exp(values[count:]).cumsum()]
            return Rows(times_s, np.vstack([moves, self.targets]))

        def residuals(values: Floats) -> Floats:
            return self._residuals([rows_of(values)])[0]

        def jacobian(values: Floats) -> Floats:
            # A step well above the backlash's roughness. All are simulated in one go.
            steps = np.where(np.arange(len(values)) < count, 0.2, 0.02)
            found = self._residuals([rows_of(x) for x in (values, *(values + np.diag(steps)))])
            return (found[1:] - found[0]).T / steps

        ends = (self.ranges.T - self.targets).clip(-self._farthest, self._farthest)
        low, high = np.tile(ends[:, free] / self.band, len(setpoints))
        first = ((setpoints - self.targets) / self.band)[:, free].ravel()
        if not fixed_times:
            longest_s = max(self.times_s[-1] / 2 / MOVES, 2 * SHORTEST_ROW_S)
            low = np.r_[low, np.full(MOVES, np.log(SHORTEST_ROW_S))]
            high = np.r_[high, np.full(MOVES, np.log(longest_s))]
            first = np.r_[first, np.log(np.diff(after_s))]
        # SciPy sizes its first step by the starting values, so the change from them is searched.
        first = first.clip(low, high)
        found = least_squares(
            lambda change: residuals(first + change),
            np.zeros(len(first)),
            lambda change: jacobian(first + change),  # pyright: ignore[reportArgumentType]
            bounds=(low - first, high - first),
            x_scale=np.where(np.arange(len(first)) < count, 3.0, 0.3),  # pyright: ignore
            loss="soft_l1",
            f_scale=_SMOOTHED_BANDS,
            ftol=_TOLERANCE,
            max_nfev=_EVALUATIONS,
        )
        return rows_of(first + found.x)

    def _residuals(self, plans: Sequence[Rows]) -> Floats:
        """Return a row for each plan: its errors in bands, and its penalties."""
        parts = []
        for scenario, (low, high, span) in zip(self.scenarios, self._allowed, strict=True):
            errors, demands = self.simulate(plans, scenario, limited=False)
            beyond = 100 * (demands - demands.clip(low, high)) / span
            pooled = beyond[..., : beyond.shape[-1] // _STRIDE * _STRIDE]
            pooled = np.abs(pooled).reshape(*beyond.shape[:2], -1, _STRIDE).max(axis=-1)
            parts += [errors[..., ::_STRIDE] / self.band, _LIMIT_WEIGHT * pooled]
            moves = np.array([self._over_time(plan) for plan in plans]).swapaxes(0, 1)
            parts.append(
                _MOVE_WEIGHT * (moves[..., ::_STRIDE] - self.targets[:, None, None]) / self.band
            )
        return np.concatenate(parts, axis=-1).swapaxes(0, 1).reshape(len(plans), -1)

    @cached_property
    def _farthest(self) -> float:
        """How far a set point may be from its target: as far as any zone strays without a plan.

        A row that is typed late then does about as much harm as the changeover itself.
        """
        errors = (self.simulate([self.at_once], scenario)[0] for scenario in self.scenarios)
        return max(float(np.median([np.abs(item).max() for item in errors])), self.band)

    @cached_property
    def _allowed(self) -> list[tuple[Floats, Floats, Floats]]:
        """Each scenario's lowest and highest demands, and the range between the limits.

        A demand may go into its reserve as far as the old or the new job takes it.
        """
        low, high = np.array([loop.limits for loop in self.loops]).T[..., None, None]
        span = np.where(np.isfinite(high - low), high - low, 1.0)
        first = np.array([loop.demand(self.start) for loop in self.loops])[:, None, None]
        allowed = []
        for scenario in self.scenarios:
            last = self.simulate([self.at_once], scenario, limited=False)[1][..., -1:]
            least = np.minimum(low + RESERVE * span, np.minimum(first, last))
            most = np.maximum(high - RESERVE * span, np.maximum(first, last))
            allowed.append((least, most, span))
        return allowed

    def _over_time(self, plan: Rows) -> Floats:
        """Return the set points over (zone, time). A move counts in part in its own step."""
        before = np.array([self.start[loop.setpoint] for loop in self.loops])
        begun = ((self.times_s - plan.after_s[:, None]) / self.times_s[1] + 0.5).clip(0, 1)
        typed = before[:, None] + np.diff(plan.setpoints, axis=0, prepend=[before]).T @ begun
        for number, loop in enumerate(self.loops):
            if loop.ramp_per_s:
                entries = plan.after_s, plan.setpoints[:, number]
                typed[number] = ramped(self.times_s, before[number], *entries, loop.ramp_per_s)
        return typed


def ramped(
    times_s: Floats, before: float, after_s: Floats, entries: Floats, ramp_per_s: float
) -> Floats:
    """Return a set point that moves at a limited rate to each entry, from that entry's time on."""
    setpoint, level = np.full(len(times_s), before), before
    for start_s, length_s, entry in zip(
        after_s, np.diff(after_s, append=np.inf), entries, strict=True
    ):
        reach = ramp_per_s * (times_s - start_s).clip(0, length_s)
        setpoint += np.clip(entry - level, -reach, reach)
        level += np.clip(entry - level, -ramp_per_s * length_s, ramp_per_s * length_s)
    return setpoint
