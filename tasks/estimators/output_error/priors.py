"""What is believed before the data: of each structure, and of each parameter.

A penalty is -2 ln of a prior probability. The probabilities are a judgement of what process plants
and their records are like. Each enters through its logarithm, so none needs to be exact.
"""

import math

import numpy as np

from ...data.record import Floats
from ..solver import Bounds
from .candidate import Candidate
from .evaluation import Evaluation
from .parametric import LEAST_RATIO, MOST_RATIO, ParametricPath, Stability
from .problem import Problem

# By the numbers of poles and zeros. An input is as likely to have no path as all of these together.
SHAPES = {
    (2, 0): 0.4,
    (1, 0): 0.3,
    (3, 0): 0.2,
    (2, 1): 0.04,
    (3, 1): 0.03,
    (1, 1): 0.01,
    (3, 2): 0.005,
    (2, 2): 0.002,
}
STABILITIES = {Stability.SETTLES: 1.0, Stability.INTEGRATES: 0.05, Stability.RUNS_AWAY: 0.002}
# The odds of backlash in a valve, of a trend, of each upset, and of a start that is not at rest.
BACKLASH, TREND, UPSET, UNSETTLED = 0.03, 0.1, 0.02, 0.003
# What first follows a move is taken to be its response, and an upset only against these odds.
CUTTING_IN = 0.01
# A gain against the expected sign is most often the inverse of the controller.
SIGN_PENALTY = 40.0

# Each parameter has Student's t with these degrees of freedom, so that the data can overrule it.
FREEDOM = 3
# The lag is about this share of the longest segment, give or take so much in its logarithm.
USUAL_LAG, LOG_LAG_SCALE = 1 / 30, 1.5
# The centre and scale of the ratio r. Two lags of 6 to 1 have 0.12, and equal ones 0.25.
RATIO = 0.14, 0.1
# The scale of a backlash, as a share of the input's standard deviation, and of a noise weight.
PLAY_SCALE, WEIGHT_SCALE = 0.3, 0.4
# The scale of a step with which a record begins, in standard deviations of the input.
FIRST_STEP = 3.0
# How far the logarithm of a tethered lag may stray. Tethers 2.5 times this apart add up to 1.
TETHER = 0.2
# The shortest lag in blocks, below which it passes for a delay, and the longest in segments.
LEAST_LAG, MOST_LAG = 0.1, 20.0


def structure_penalty(problem: Problem, candidate: Candidate) -> float:
    """Return the penalty on a candidate's structure, and on gains of an unexpected sign."""
    odds = [TREND**candidate.trend, UNSETTLED ** (not candidate.at_rest)]
    against = 0
    for k, path in enumerate(candidate.paths):
        if path:
            odds += SHAPES.get(path.shape, 1.0), STABILITIES[path.stability]
            odds.append(BACKLASH ** (path.play is not None))
            if k < len(problem.inputs):
                against += path.direction * problem.expected_sign(k) < 0
            else:
                odds.append(UPSET * CUTTING_IN ** _cuts_in(problem, candidate, path))
    return SIGN_PENALTY * against - 2 * sum(map(math.log, odds))


def _cuts_in(problem: Problem, candidate: Candidate, upset: ParametricPath) -> bool:
    """Whether an upset comes after an input's main move, and before its response is over."""
    pairs = zip(problem.main_moves, candidate.paths, strict=False)
    waits = (
        path and -2 < upset.delay - row < path.delay + 2 * path.lag for (row, _), path in pairs
    )
    return not problem.busy and any(waits)


def parameter_prior(problem: Problem, fit: Evaluation) -> tuple[Floats, Floats, float]:
    """Return the centres, the precisions of the normal prior that matches here, and the penalty."""
    candidate, pairs = fit.candidate, []
    for k, (path, place) in enumerate(zip(candidate.paths, candidate.places, strict=True)):
        if path:
            pairs += _path_prior(problem, k, path, fit.plain[place])
    free = np.r_[
        np.ones(len(pairs), dtype=bool),
        np.isin(range(len(candidate.noise)), candidate.free_weights),
    ]
    centres, scales = np.array(pairs + [(0.0, WEIGHT_SCALE)] * len(candidate.noise)).T
    tails = 1 + ((candidate.values - centres) / scales) ** 2 / FREEDOM
    precisions = (1 + 1 / FREEDOM) / (tails * scales**2)
    # The second term rescales the Occam factor, which is taken against the normal prior.
    penalty = (FREEDOM + 1) * np.log(tails) + np.log(precisions * scales**2)
    if candidate.tether:
        place, value = candidate.tether
        total = precisions[place] + TETHER**-2
        penalty[place] += ((candidate.values[place] - value) / TETHER) ** 2
        penalty[place] += math.log(total / precisions[place])
        centres[place] = (precisions[place] * centres[place] + value / TETHER**2) / total
        precisions[place] = total
    return centres, precisions, float(penalty[free].sum())


def _path_prior(
    problem: Problem, k: int, path: ParametricPath, plain: Floats
) -> list[tuple[float, float]]:
    """Return each parameter's centre and scale. A gain's is such as to explain the whole swing."""
    lag, usual = path.lag, max(USUAL_LAG * problem.longest, 1.0)
    powers = lag ** np.arange(path.zeros + 1)
    gain = problem.swing / (float(powers @ plain[: path.zeros + 1].std(axis=1)) + 1e-30)
    pairs = [(0.0, gain * power) for power in powers.tolist()]
    for place in range(path.order):
        pairs.append(RATIO if place % 2 else (math.log(usual), LOG_LAG_SCALE))
    if k >= len(problem.inputs):
        return [*pairs, (len(problem.blocks) / 2, len(problem.blocks) / 2)]
    pairs.append((problem.frame.delay_range(k)[0], min(path.quick_lag, 10 * usual) + usual))
    if path.play is not None:
        pairs.append((0.0, PLAY_SCALE * problem.input_swings[k]))
    return pairs


def nuisance_penalty(problem: Problem, fit: Evaluation) -> float:
    """Return the penalty and Occam factor of the offsets, trends and states, each about a swing."""
    total = float((FREEDOM + 1) * np.log1p((fit.first_steps / FIRST_STEP) ** 2 / FREEDOM).sum())
    terms = fit.nuisance * (problem.swing / fit.scale)
    for rows in problem.blocks.segments:
        total += float(np.linalg.slogdet(terms[:, rows] @ terms[:, rows].T + np.eye(len(terms)))[1])
    return total


def bounds(problem: Problem, candidate: Candidate) -> Bounds:
    """Return each parameter's lower and upper limit, and its longest sensible step."""
    anything = (-np.inf, np.inf, np.inf)
    lag = (math.log(LEAST_LAG), math.log(MOST_LAG * problem.longest), 1.0)
    limits = []
    for k, path in enumerate(candidate.paths):
        if path:
            values, zeros = path.values.tolist(), path.zeros
            limits += [anything] * (zeros + 1)
            for place, value in enumerate(values[zeros + 1 : -1]):
                limits.append((LEAST_RATIO, MOST_RATIO, 0.15 + value) if place % 2 else lag)
            first_move = values[zeros] * (-1 if path.stability is Stability.RUNS_AWAY else 1)
            least, most = problem.delay_range(k, first_move)
            if zeros == path.order and problem.frame.hold(k) == "zoh":
                # A jump shows at the next sample, wherever in between it came.
                least = most = min(max(math.ceil(path.delay - 1e-6), least), most)
            limits.append((least, most, 2 + path.lag / 4))
            if path.play is not None:
                spread = problem.input_swings[k]
                limits.append((0.0, 2 * spread, PLAY_SCALE * spread))
    for place, weight in enumerate(candidate.noise.tolist()):
        limits.append(anything if place in candidate.free_weights else (weight, weight, 0.0))
    lower, upper, reach = np.array(limits).T.copy()
    return lower, upper, reach
