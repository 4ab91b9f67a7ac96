"""The candidates that differ from a fit in one respect."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..candidate import EVERY_WEIGHT, Candidate
from ..parametric import ParametricPath, Stability
from ..priors import PLAY_SCALE, SHAPES
from ..problem import Problem
from ..refinement import Fit
from .shapes import Shape, reshaped, starts_for
from .start import same_valley, scan_path

# A path whose strength is below this shows no shape, and may be noise. Chosen on simulated plants.
WEAK_EFFECT = 100.0
MOST_UPSETS = 3
# An input has more than two levels if it spends this share of the time between its extremes.
BETWEEN_LEVELS = 0.1
# In blocks: the time constants from which an unstable path is refined.
RUNAWAY_LAGS = (10, 100)
# The shapes that a quick search tries.
COMMON_SHAPES = ((2, 0), (1, 0), (3, 0), (3, 1), (2, 1))


def other_valleys(problem: Problem, fit: Fit, k: int) -> Iterator[Candidate]:
    """Yield path k with a clearly different lag or delay, or left out if it is weak."""
    path = fit.candidate.paths[k]
    if np.ptp(problem.inputs[k]):
        for other in scan_path(problem, fit.evaluation, k):
            if path is None or not same_valley(path, other):
                yield fit.candidate.with_path(k, other)
                if path and path.zeros and path.direction == other.direction:
                    yield fit.candidate.with_path(k, path.with_value(-1, other.delay))
        if path is None and not problem.echoes[k]:
            # A response that begins within the row leaves nothing for a later one to explain.
            yield fit.candidate.with_path(k, _at_once(problem, k))
    if path and fit.evaluation.strength(k) < WEAK_EFFECT:
        yield fit.candidate.with_path(k, None)


def _at_once(problem: Problem, k: int) -> ParametricPath:
    return ParametricPath.build(1, 1, problem.swing / problem.input_swings[k] / 100, 3.0, 0, 0.0)


def aliases(problem: Problem, fit: Fit, k: int) -> Iterator[Candidate]:
    """Yield path k a cycle earlier and later. Half a period away, its gain is turned round.

    Only the record's start tells these apart, so each is also tried with nothing to explain that.
    """
    if not ((path := fit.candidate.paths[k]) and (cycle := problem.cycles[k])):
        return
    (rows, sign), (least, most) = cycle, problem.frame.delay_range(k)
    turned = replace(path, values=np.r_[sign * path.numerator, path.values[path.zeros + 1 :]])
    delays = (path.delay - rows, path.delay + rows)
    paths = [turned.with_value(-1, delay) for delay in delays if least - rows / 4 <= delay <= most]
    if abs(path.delay - rows) < rows / 4 and not problem.echoes[k]:
        paths.append(_at_once(problem, k))
    plain = replace(fit.candidate, paths=fit.candidate.paths[: len(problem.inputs)])
    for other in paths:
        yield fit.candidate.with_path(k, other)
        for at_rest in () if problem.restless else (True, False):
            yield replace(plain.with_path(k, other), at_rest=at_rest)


def slow_tails(problem: Problem, fit: Fit, k: int) -> Iterator[Candidate]:
    """Yield path k with a slow tail in place of the trend, or of an upset that comes with it."""
    candidate, path = fit.candidate, fit.candidate.paths[k]
    if not path or path.zeros or path.stability is not Stability.SETTLES or problem.busy:
        return
    last = problem.main_moves[k][0] + path.delay + 2 * path.lag
    later = [
        upset for upset in candidate.paths[len(problem.inputs) :] if upset and upset.delay > last
    ]
    paths = (*candidate.paths[: len(problem.inputs)], *later)
    if candidate.trend or len(paths) < len(candidate.paths):
        for shape in ((2, 1), (3, 1)):
            for start in starts_for(path, shape, problem.longest):
                yield replace(candidate, paths=paths, trend=False).with_path(k, start)


def other_shapes(
    problem: Problem, fit: Fit, k: int, shape: Shape | None, quick: bool
) -> Iterator[Candidate]:
    """Yield path k as a settling one of each other shape, or of the one that is asked for."""
    if not (path := fit.candidate.paths[k]):
        return
    weak = fit.evaluation.strength(k) < WEAK_EFFECT
    settling = _settling(problem, path)
    for order, zeros in [shape] if shape else COMMON_SHAPES if quick else SHAPES:
        # In a loop, a path that acts at once could be the controller's inverse. Between samples
        # that glide, one of a higher order could do anything unseen.
        unseen = order > 1 and problem.frame.hold(k) != "zoh"
        barred = (zeros and weak) or (zeros == order and (problem.echoes[k] or unseen))
        if (barred and not shape) or (settling is path and path.shape == (order, zeros)):
            continue
        starts = starts_for(settling, (order, zeros), problem.longest)
        for start in starts[:1] if quick else starts:
            yield fit.candidate.with_path(k, replace(start, play=path.play))


def _settling(problem: Problem, path: ParametricPath) -> ParametricPath:
    """Return a path that settles, and begins much as this one does."""
    if path.stability is Stability.SETTLES:
        return path
    if path.stability is Stability.RUNS_AWAY:
        return ParametricPath.build(2, 0, -path.gain, path.lag, 0.05, path.delay)
    total = problem.longest + path.lag
    ratio = problem.longest * path.lag / total**2
    return ParametricPath.build(2, 0, path.gain * problem.longest, total, ratio, path.delay)


def integrators(problem: Problem, fit: Fit, k: int) -> Iterator[Candidate]:
    """Yield path k as an integrator with its quickest lags, which begins as the path does."""
    if not (path := fit.candidate.paths[k]):
        return
    settling = _settling(problem, path)
    den = settling.denominator
    quick = np.sort(1 / np.abs(np.roots(den[::-1])))[: max(settling.order - path.zeros - 1, 0)]
    rate = float(settling.numerator[-1] / den[-1] * quick.prod())
    for order in (1, 2):
        if path.structure[:3] != (order, 0, Stability.INTEGRATES):
            start = ParametricPath.build(order, 0, rate, max(quick.sum(), 0.5), 0.1, path.delay)
            start = replace(start, stability=Stability.INTEGRATES, play=path.play)
            # Unless the input began exactly in balance, the output has a trend.
            yield replace(fit.candidate.with_path(k, start), trend=True)


def runaways(problem: Problem, fit: Fit, k: int) -> Iterator[Candidate]:
    """Yield path k as an unstable one. Only an actuator in a loop can have recorded that."""
    path, in_loop = fit.candidate.paths[k], np.isfinite(problem.blocks.setpoint).any()
    if not path or problem.frame.inputs[k].measured or not (problem.echoes[k] or in_loop):
        return
    if path.stability is Stability.RUNS_AWAY and path.order == 1:
        quick = math.log(max(path.delay / 2, 0.3))
        starts = [[path.gain, quick, 0.05, path.values[-2], path.delay / 2]]
    elif any(other and other.stability is Stability.RUNS_AWAY for other in fit.candidate.paths):
        return
    else:
        gain = -path.direction * problem.swing / problem.input_swings[k]
        gain = abs(gain) * problem.echoes[k] or gain
        starts = [[gain, math.log(lag), 1.0] for lag in RUNAWAY_LAGS]
    for values in starts:
        start = ParametricPath(len(values) - 2, np.array(values), Stability.RUNS_AWAY)
        yield replace(fit.candidate.with_path(k, start), at_rest=False)


def other_play(problem: Problem, fit: Fit, k: int) -> Iterator[Candidate]:
    """Yield path k with a backlash if it has none, and the other way round."""
    if (path := fit.candidate.paths[k]) and not problem.frame.inputs[k].measured:
        signal = problem.inputs[k]
        play, moves = PLAY_SCALE * problem.input_swings[k], np.diff(signal)
        # Between two levels, or in one direction, a backlash cannot be told from a lower gain.
        between = (signal > signal.min() + play) & (signal < signal.max() - play)
        if path.play is not None:
            yield fit.candidate.with_path(k, replace(path, play=None))
        elif moves.min() < 0 < moves.max() and between.mean() > BETWEEN_LEVELS:
            yield fit.candidate.with_path(k, replace(path, play=play))


def other_noise(problem: Problem, fit: Fit) -> Iterator[Candidate]:
    """Yield white noise on each size of drift, then with one weight fitted, then with all."""
    for noise in np.eye(5)[:, :4]:
        yield replace(fit.candidate, noise=noise, free_weights=())
    for place in range(3):
        yield replace(fit.candidate, noise=np.eye(4)[place] * 0.7, free_weights=(place,))
    yield replace(fit.candidate, free_weights=EVERY_WEIGHT)


def other_beginnings(problem: Problem, fit: Fit) -> Iterator[Candidate]:
    """Yield each kind of start, with and without a trend."""
    for at_rest in (False,) if problem.restless else (False, True):
        for trend in (False, True):
            yield replace(fit.candidate, at_rest=at_rest, trend=trend)


def other_upsets(problem: Problem, fit: Fit) -> Iterator[Candidate]:
    """Yield a fit without each of its upsets, with each in a path's place, and with one more."""
    candidate, first = fit.candidate, len(problem.inputs)
    for k in range(first, len(candidate.paths)):
        yield replace(candidate, paths=candidate.paths[:k] + candidate.paths[k + 1 :])
        if not problem.busy:
            yield from _swapped(problem, candidate, k)
    if (last := len(candidate.paths)) < first + MOST_UPSETS:
        yield candidate.with_path(last, scan_path(problem, fit.evaluation, last)[0])


def _swapped(problem: Problem, candidate: Candidate, k: int) -> Iterator[Candidate]:
    """Yield upset k as the response to each input's main move, and that response as an upset."""
    upset = candidate.paths[k]
    for j, (row, move) in enumerate(problem.main_moves):
        if (path := candidate.paths[j]) and upset and move and upset.delay + 2 > row:
            old = reshaped(_settling(problem, path), (2, 0), problem.longest)
            old = old.with_value(0, old.gain * move).with_value(-1, old.delay + row - 1)
            new = upset.with_value(0, upset.gain / move).with_value(-1, upset.delay + 1 - row)
            yield candidate.with_path(j, new).with_path(k, old)
