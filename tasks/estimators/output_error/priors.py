"""The priors on model structures and on parameters, and the parameters' bounds.

A penalty is -2 ln of a prior probability, and is a term of the score (14). Each parameter has a
Student's t prior with centre μ and scale c, which the optimiser approximates by a normal one:

    -2 ln p(θᵢ) = (ν + 1) ln(1 + zᵢ² / ν),   zᵢ = (θᵢ - μᵢ) / cᵢ               (9)
    Pᵢᵢ = (ν + 1) / (cᵢ² (ν + zᵢ²))                                            (10)

The values below are a judgement of what process plants and their records are like. They enter
through logarithms, so none needs to be exact.
"""

import math

import numpy as np

from ...data.record import Floats
from ..solver import Bounds
from .candidate import Candidate
from .evaluation import Evaluation
from .parametric import MAX_RATIO, MIN_RATIO, ParametricPath, Stability
from .problem import Problem

# The odds of a path with these numbers of poles and zeros, against the input having no effect.
# They sum to about 1. The search tries them in this order.
SHAPE_ODDS = {
    (2, 0): 0.4,
    (1, 0): 0.3,
    (3, 0): 0.2,
    (2, 1): 0.04,
    (3, 1): 0.03,
    (1, 1): 0.01,
    (3, 2): 0.005,
    (2, 2): 0.002,
}
# The odds against a stable path.
STABILITY_ODDS = {Stability.STABLE: 1.0, Stability.INTEGRATING: 0.05, Stability.UNSTABLE: 0.002}
# The odds that an actuator has backlash.
BACKLASH_ODDS = 0.03
# The odds of a linear trend.
TREND_ODDS = 0.1
# The odds of each upset.
UPSET_ODDS = 0.02
# A further factor for an upset during the response to a step, which it could otherwise replace.
UPSET_DURING_RESPONSE_ODDS = 0.01
# The odds that the record does not begin at rest.
NOT_AT_REST_ODDS = 0.003
# The penalty on a gain of the unexpected sign, which is most often the controller's inverse.
SIGN_PENALTY = 40.0

# ν of equation (9). It is small, so that the data can overrule the prior.
DEGREES_OF_FREEDOM = 3
# The centre of each T, as a share of the longest segment.
TYPICAL_LAG_SHARE = 1 / 30
# The scale of ln T.
LOG_LAG_SCALE = 1.5
# The centre of r. Time constants of 6 to 1 give 0.12, and equal ones 0.25.
RATIO_CENTRE = 0.14
# The scale of r.
RATIO_SCALE = 0.1
# The scale of a backlash, in standard deviations of the input.
BACKLASH_SCALE = 0.3
# The scale of a weight of the noise model.
NOISE_WEIGHT_SCALE = 0.4
# The scale of an input step at the start of a segment, in standard deviations of the input.
INITIAL_STEP_SCALE = 3.0
# The standard deviation with which ln T is held at a point of its profile.
PROFILE_STD = 0.2
# The lower bound on T. A shorter lag cannot be told from a delay.
MIN_LAG_BLOCKS = 0.1
# The upper bound on T, in lengths of the longest segment.
MAX_LAG_SEGMENTS = 20.0


def structure_penalty(problem: Problem, candidate: Candidate) -> float:
    """Return -2 ln p(M) of equation (14), plus the penalty on gains of an unexpected sign."""
    odds = [TREND_ODDS if candidate.trend else 1.0, 1.0 if candidate.at_rest else NOT_AT_REST_ODDS]
    wrong_signs = 0
    for k, path in enumerate(candidate.paths):
        if path is None:
            continue
        odds.append(SHAPE_ODDS.get(path.shape, 1.0))  # Any other shape was asked for by the user.
        odds.append(STABILITY_ODDS[path.stability])
        if path.backlash is not None:
            odds.append(BACKLASH_ODDS)
        if k < len(problem.inputs):
            wrong_signs += path.direction * problem.expected_sign(k) < 0
        elif _is_during_response(problem, candidate, path):
            odds.append(UPSET_ODDS * UPSET_DURING_RESPONSE_ODDS)
        else:
            odds.append(UPSET_ODDS)
    return SIGN_PENALTY * wrong_signs - 2 * sum(map(math.log, odds))


def _is_during_response(problem: Problem, candidate: Candidate, upset: ParametricPath) -> bool:
    """Whether an upset comes between an input's largest step and the end of its response."""
    return not problem.moves_continually and any(
        path and -2 < upset.delay - row < path.delay + 2 * path.lag
        for (row, _), path in zip(problem.largest_steps, candidate.paths, strict=False)
    )


def parameter_prior(problem: Problem, fit: Evaluation) -> tuple[Floats, Floats, float]:
    """Return the prior on the parameters, approximated as normal near their present values.

    Returns:
        The centres μ, the precisions P of equation (10), and the terms -2 ln p(θ) + Σ ln(c²P) of
        equation (14), summed over the parameters that are estimated.
    """
    candidate, priors = fit.candidate, []
    for k, (path, part) in enumerate(zip(candidate.paths, candidate.slices, strict=True)):
        if path:
            priors += _path_prior(problem, k, path, fit.unfiltered[part])
    free_weights = [index in candidate.free_weights for index in range(len(candidate.noise))]
    estimated = np.array([True] * len(priors) + free_weights)
    priors += [(0.0, NOISE_WEIGHT_SCALE)] * len(candidate.noise)
    centres, scales = np.array(priors).T
    tail_factors = 1 + ((candidate.values - centres) / scales) ** 2 / DEGREES_OF_FREEDOM
    precisions = (1 + 1 / DEGREES_OF_FREEDOM) / (tail_factors * scales**2)
    penalties = (DEGREES_OF_FREEDOM + 1) * np.log(tail_factors) + np.log(precisions * scales**2)
    if candidate.profile:  # Multiply that lag's prior by a narrow normal curve of height 1.
        i, held = candidate.profile
        combined = precisions[i] + PROFILE_STD**-2
        penalties[i] += ((candidate.values[i] - held) / PROFILE_STD) ** 2
        penalties[i] += math.log(combined / precisions[i])
        centres[i] = (precisions[i] * centres[i] + held / PROFILE_STD**2) / combined
        precisions[i] = combined
    return centres, precisions, float(penalties[estimated].sum())


def typical_lag(problem: Problem) -> float:
    """Return the centre of the prior on each T."""
    return max(TYPICAL_LAG_SHARE * problem.longest_segment, 1.0)


def _path_prior(
    problem: Problem, k: int, path: ParametricPath, sensitivities: Floats
) -> list[tuple[float, float]]:
    """Return the centre and the scale for each of a path's parameters."""
    # The numerator's scales are such that this path alone could explain the output's variation.
    powers = path.lag ** np.arange(path.zeros + 1)
    std_per_unit_gain = float(powers @ sensitivities[: path.zeros + 1].std(axis=1))
    gain_scale = problem.output_std / (std_per_unit_gain + 1e-30)
    priors = [(0.0, gain_scale * power) for power in powers.tolist()]
    lag = typical_lag(problem)
    for index in range(path.order):
        is_ratio = index % 2
        priors.append((RATIO_CENTRE, RATIO_SCALE) if is_ratio else (math.log(lag), LOG_LAG_SCALE))
    if k >= len(problem.inputs):  # An upset may come anywhere in the record.
        return [*priors, (len(problem.blocks) / 2, len(problem.blocks) / 2)]
    shortest_delay = problem.frame.delay_range(k)[0]
    priors.append((shortest_delay, min(path.quick_lag, 10 * lag) + lag))
    if path.backlash is not None:
        priors.append((0.0, BACKLASH_SCALE * problem.input_stds[k]))
    return priors


def nuisance_penalty(problem: Problem, fit: Evaluation) -> float:
    """Return Sₙ of equation (14), for the offsets, trends, initial states and initial steps.

    It is their Occam factor under normal priors as wide as the output's standard deviation, plus
    the penalty (9) on the initial steps.
    """
    squares = (fit.initial_steps / INITIAL_STEP_SCALE) ** 2
    total = float((DEGREES_OF_FREEDOM + 1) * np.log1p(squares / DEGREES_OF_FREEDOM).sum())
    regressors = fit.nuisance * (problem.output_std / fit.scale)
    for segment in problem.blocks.segments:
        information = regressors[:, segment] @ regressors[:, segment].T
        total += float(np.linalg.slogdet(information + np.eye(len(regressors)))[1])
    return total


def bounds(problem: Problem, candidate: Candidate) -> Bounds:
    """Return each parameter's lower and upper bound, and the most it may change in one step."""
    unbounded = (-np.inf, np.inf, np.inf)
    log_lag = (math.log(MIN_LAG_BLOCKS), math.log(MAX_LAG_SEGMENTS * problem.longest_segment), 1.0)
    limits = []
    for k, path in enumerate(candidate.paths):
        if path is None:
            continue
        limits += [unbounded] * (path.zeros + 1)
        for index, value in enumerate(path.factors.tolist()):
            limits.append((MIN_RATIO, MAX_RATIO, 0.15 + value) if index % 2 else log_lag)
        # The numerator's highest coefficient gives the sign with which the step response begins.
        initial_sign = float(path.numerator[-1])
        if path.stability is Stability.UNSTABLE:
            initial_sign = -initial_sign
        low, high = problem.delay_range(k, initial_sign)
        if path.zeros == path.order and problem.frame.hold(k) == "zoh":
            # Direct feedthrough shows at the next sample for any fraction of a delay, so fix that.
            low = high = min(max(math.ceil(path.delay - 1e-6), low), high)
        limits.append((low, high, 2 + path.lag / 4))
        if path.backlash is not None:
            input_std = problem.input_stds[k]
            limits.append((0.0, 2 * input_std, BACKLASH_SCALE * input_std))
    for index, weight in enumerate(candidate.noise.tolist()):
        limits.append(unbounded if index in candidate.free_weights else (weight, weight, 0.0))
    lower, upper, max_change = np.array(limits).T.copy()
    return lower, upper, max_change
