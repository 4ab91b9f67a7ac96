"""Adding one training segment to the Gaussian process.

1. `fit_segment` minimises (5), with the present posterior as its prior.
2. `is_outlier` may reject the segment.
3. `add_segment` takes its likelihood (6), and inflates the covariance by the scatter S, as in (7).
4. `refined` fits the heat balance again. The joint estimate has now moved, so each segment whose
   data is still kept is fitted again too, with all other evidence as its prior, and relinearised
   there. That is expectation propagation with Laplace's approximation.

The *scatter* S is the variance by which the parameters that best fit one segment differ from those
of the next, beyond what noise explains, because the model's structure is not the plant's.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.record import Flags, Floats, Input
from ...models.scheduled.posterior import correlation
from ...models.scheduled.prior import Prior
from ...models.scheduled.table import Column
from ..change_evidence import CHANGE_SIGMA
from ..solver import huber_loss
from .balance.likelihood import balance_likelihood
from .balance.relations import relations
from .balance.steady_states import SteadyStates
from .gaussian_process import POOLS, RECENT, GaussianProcess
from .likelihood import Likelihood, Linearisation, SegmentEvidence
from .segment import NOISE_WEIGHTS, SegmentData, SegmentFit, TrainingSegment

# The relative standard deviation of wear in each gain, lag and delay over `half_life_windows`.
WEAR = 0.01
# The constants below were chosen on simulated plants.
# The least scatter of a gain, lag or delay, as a relative standard deviation.
SCATTER = 0.03
# That of an exponent or a shape parameter, as a share of its prior standard deviation.
OTHER_SCATTER = 0.1
# The factor on the scatter of the throughput's own path, whose gain depends on the set points.
THROUGHPUT_SCATTER = 2.5
# The most by which the logarithm of a path's scatter grows at one segment.
SCATTER_RATE = 0.15
# A parameter of `Prior.shapes` scatters by at most this share of its distance from its lower bound.
BOUND_SHARE = 0.2
# A likelihood is relinearised once a parameter has moved by this multiple of its scatter.
RELINEARISE_SCATTERS = 3.0
# In prior standard deviations: for that test, this is added in quadrature to the scatter of all
# parameters but the gains.
RELINEARISE_FLOOR = 0.04
# In prior standard deviations: how far an earlier segment may depart from the fit of a restart.
RESTART_SIGMA = 0.3
# The squared Mahalanobis distance from the prediction beyond which a fit is an outlier.
OUTLIER_DISTANCE = 40.0
# In prior standard deviations: the starting values that are tried for the backlash.
BACKLASH_STARTS = (0.0, 0.6, 1.5)
# They are tried in this many first segments.
BACKLASH_SEARCH_SEGMENTS = 6
# In twice the log-likelihood: a fit from new starting values must be better by this much.
BETTER_START = 10.0
# The same for a fit from a larger backlash.
BETTER_BACKLASH = 20.0
# The number of blocks of data that are kept for relinearising.
KEPT_BLOCKS = 4000
# That until all pools are in use. An early estimate moves far, and a likelihood that stayed
# linearised at a wrong one would bias all later estimates.
KEPT_BLOCKS_AT_FIRST = 24000
# A variance of θ that leaves no information.
_UNKNOWN_VARIANCE = 1e8


def fit_segment(process: GaussianProcess, segment: TrainingSegment) -> SegmentFit:
    """Fit one segment, with the posterior as a prior that is widened to allow for a change.

    The cost has local minima in the backlash, so the first segments try several starting values.
    A larger one is taken only if it fits clearly better.
    """
    prior = process.prior
    mean, covariance = _predicted(process, segment, process.deviation_matrix)
    first = segment.data.fit(prior, np.r_[mean, segment.noise_weights], mean, covariance)
    backlashes = np.pad(prior.columns == Column.BACKLASH, (0, NOISE_WEIGHTS))
    searching = len(process.evidence) < BACKLASH_SEARCH_SEGMENTS and backlashes.any()
    if not searching or segment.data.is_compressed or segment.data.confounded:
        return first
    starts = (np.where(backlashes, value, first.values) for value in BACKLASH_STARTS)
    best, *others = (segment.data.fit(prior, start, mean, covariance) for start in starts)
    for fit in others:
        if _cost_reduction(fit, best) > BETTER_BACKLASH:
            best = fit
    return best


def is_outlier(process: GaussianProcess, segment: TrainingSegment, fit: SegmentFit) -> bool:
    """Return whether a segment should be left out.

    That is so if its fit lies beyond any likely change, or if the weights against disturbances
    have removed more than half of the response to its moves.
    """
    found, table = fit.values[: process.prior.size], process.table.copy()
    # A gain changes by a factor, so its shift is measured against the geometric mean of the old
    # and the new gain. One that all but vanishes is then far off.
    table[:, Column.GAIN] = np.abs(table * process.prior.table(found))[:, Column.GAIN] ** 0.5
    mean, covariance = _predicted(process, segment, replace(process, table=table).deviation_matrix)
    distance = (found - mean) @ np.linalg.solve(covariance, found - mean)
    energy = (fit.whitened_responses**2).sum(axis=0)
    mostly_disturbed = energy @ fit.scored < energy.sum() * fit.scored.max() / 2
    return bool(distance > OUTLIER_DISTANCE or mostly_disturbed)


def add_segment(
    process: GaussianProcess, segment: TrainingSegment, fit: SegmentFit, uncertain: Flags
) -> GaussianProcess:
    """Return the process with one more segment, given that segment's fit.

    Deviations are relative to `process.table`. This fit replaces that for the `uncertain` paths,
    which are not yet reliable, or have been excited only a few times.
    """
    process, prior = process.with_room(), process.prior
    table = np.where(uncertain[:, None], prior.table(fit.values[: prior.size]), process.table)
    process = replace(process, table=table)
    matrix, data, factors = process.deviation_matrix, segment.data, segment.scatter_factors
    variances = _scatter_variances(process, data, factors)
    likelihood = Likelihood.of(fit, prior).inflated(variances)
    # The mean diagonal of DᵀJD, against the 1 / SCATTER² that noise-free data would give.
    trace = float((matrix * (likelihood.information @ matrix)).sum())
    evidence = SegmentEvidence(
        likelihood=likelihood,
        levels=data.levels,
        drift=0 * matrix[0],
        weight=trace * SCATTER**2 / matrix.shape[1] + 1e-6,
        start=segment.start,
        stop=segment.stop,
        linearisation=Linearisation(data, fit.values, variances, scatter_factors=factors),
        confounded=float(data.confounded),
    )
    data_s = process.data_s + np.ptp(np.flatnonzero(fit.scored)) * data.block_s
    return replace(process, recent=(*process.recent, evidence), data_s=float(data_s))


def refined(
    process: GaussianProcess,
    states: SteadyStates,
    inputs: Sequence[Input],
    levels: Floats,
    wear_per_s: float,
) -> GaussianProcess:
    """Return the process with the heat balance fitted anew, and its segments relinearised.

    `levels` is the present operating point, and `wear_per_s` the rate of the variance v in (18).
    """
    parameters = process.posterior.at(levels).mean
    upstream = next((k for k, item in enumerate(inputs) if item.role == "upstream"), None)
    wear = wear_per_s * (states.last_s - states.times_s[:, 1])
    fitted = balance_likelihood(states, process, parameters, upstream, wear)
    likelihood, balance = fitted or (None, None)
    if process.has_jobs:
        related = relations(process.prior, parameters, inputs)
        likelihood = likelihood.times(related) if likelihood else related
    process = replace(process, balance=likelihood, heat_balance=balance)
    for number in range(len(process.evidence)):
        process = _relinearised(process, number)
    return process


def updated_scatter_factors(factors: Floats, process: GaussianProcess) -> Floats:
    """Return each path's factor on `SCATTER` after a gradient step on the marginal likelihood."""
    gradients = process.variance_gradient().reshape(len(factors), -1).sum(axis=1)
    steps = np.minimum(gradients * (SCATTER * factors) ** 2, 1.0)
    return np.clip(factors * np.exp(SCATTER_RATE * steps), 1.0, CHANGE_SIGMA / SCATTER)


def consolidated(process: GaussianProcess, levels: Floats, load_scale: float) -> GaussianProcess:
    """Return a process as it is kept until the next segment.

    Its deviations become relative to its estimate at `levels`, and the oldest data is dropped.
    """
    table = process.prior.table(process.posterior.at(levels).mean)
    room, kept = KEPT_BLOCKS_AT_FIRST if len(process.pools) < POOLS else KEPT_BLOCKS, []
    for item in reversed(process.evidence):
        room -= len(item.linearisation.data.output) if item.linearisation else 0
        kept.append(item if room >= 0 else replace(item, linearisation=None))
    return replace(process, table=table, load_scale=load_scale).with_evidence(reversed(kept))


def restarted(process: GaussianProcess, new: Prior, paths: Flags) -> GaussianProcess:
    """Return a process that has a new prior for the marked paths, and no evidence on them.

    The segments whose data is kept give that evidence back when they are next relinearised.
    """
    prior = process.prior.with_paths_of(new, paths)
    unknown = np.where(paths[prior.paths], _UNKNOWN_VARIANCE, 0.0)

    def forgetting(item: SegmentEvidence) -> SegmentEvidence:
        kept = item.linearisation and replace(item.linearisation, outdated=True)
        return replace(item, likelihood=item.likelihood.inflated(unknown), linearisation=kept)

    table = np.where(paths[:, None], prior.mean, process.table)
    process = replace(process, prior=prior, table=table, balance=None)
    return process.with_evidence(map(forgetting, process.evidence))


def restart_is_better(
    candidate: GaussianProcess, candidate_fit: SegmentFit, process: GaussianProcess, fit: SegmentFit
) -> bool:
    """Return whether a restarted process fits the new segment and the latest kept ones better."""
    reduction = _cost_reduction(candidate_fit, fit)
    start = candidate_fit.values[: candidate.prior.size]
    near = RESTART_SIGMA**2 * np.eye(len(start))
    earlier = (item.linearisation for item in process.evidence if not item.confounded)
    for kept in [*filter(None, earlier)][-RECENT:]:
        values = np.r_[start, kept.values[len(start) :]]
        refitted = kept.data.fit(candidate.prior, values, start, near)
        reduction += _cost_reduction(refitted, kept.data.evaluate(process.prior, kept.values))
    return reduction > BETTER_START


def _cost_reduction(fit: SegmentFit, other: SegmentFit) -> float:
    """Return by how much one fit's loss is below another's, on the blocks that both count."""
    weights, scale = np.minimum(fit.scored, other.scored), min(fit.scale, other.scale)
    others_loss = huber_loss(other.innovation / scale, weights)
    return others_loss - huber_loss(fit.innovation / scale, weights)


def _predicted(
    process: GaussianProcess, segment: TrainingSegment, deviation_matrix: Floats
) -> tuple[Floats, Floats]:
    """Return θ̄ and P̄ of (5): the posterior (14), widened by a possible change and the scatter."""
    estimate = process.posterior.at(segment.data.levels)
    change = CHANGE_SIGMA**2 * deviation_matrix @ deviation_matrix.T
    widening = change + np.diag(_scatter_variances(process, segment.data, segment.scatter_factors))
    return estimate.mean, estimate.covariance + widening


def _relinearised(process: GaussianProcess, number: int) -> GaussianProcess:
    """Return the process with one segment fitted again, if its parameters have moved far enough."""
    item, prior = process.evidence[number], process.prior
    if (kept := item.linearisation) is None:
        return process
    # The segment's own parameters are the joint estimate plus the posterior mean of its scatter.
    joint, likelihood = process.segment_parameters[number], item.likelihood
    own = joint + kept.scatter_variances * (likelihood.score - likelihood.information @ joint)
    own = np.clip(own, prior.lower, prior.upper)
    floor = np.where(prior.columns == Column.GAIN, 0.0, RELINEARISE_FLOOR**2)
    tolerance = RELINEARISE_SCATTERS * np.sqrt(kept.scatter_variances + floor)
    if not kept.outdated and (np.abs(own - kept.values[: prior.size]) <= tolerance).all():
        return process
    mean, covariance = process.without_evidence(number)
    at_joint = replace(process, table=prior.table(joint))
    variances = _scatter_variances(at_joint, kept.data, kept.scatter_factors)
    start = np.r_[own, kept.values[prior.size :]]
    fit = kept.data.fit(prior, start, mean, covariance + np.diag(variances))
    evidence = [*process.evidence]
    evidence[number] = replace(
        item,
        likelihood=Likelihood.of(fit, prior).inflated(variances),
        linearisation=replace(kept, values=fit.values, scatter_variances=variances, outdated=False),
    )
    return process.with_evidence(evidence)


def _scatter_variances(
    process: GaussianProcess, data: SegmentData, factors: Floats | float
) -> Floats:
    """Return the diagonal of S for a segment, given the factor for each declared path."""
    prior = process.prior
    # How far θ moves when a gain, lag or delay changes by its own size. That is the row of D, or
    # for the throughput's path, which has no deviations, the gain itself and else one prior sigma.
    gains = process.table[prior.paths, Column.GAIN] / prior.sigma[prior.paths, Column.GAIN]
    sizes = np.where(prior.columns == Column.GAIN, gains, 1.0)
    sizes = np.where(
        prior.paths < process.declared_count, process.deviation_matrix.sum(axis=1), sizes
    )
    relative = np.isin(prior.columns, [Column.GAIN, Column.LOG_LAG, Column.DELAY])
    sigmas = np.where(relative, SCATTER * sizes, OTHER_SCATTER)
    # A shape parameter at its bound gets no scatter, which would else carry it beyond the bound.
    above_bound = np.maximum(prior.parameters(process.table) - prior.lower, 0.0)
    sigmas[prior.shapes] = np.minimum(sigmas, BOUND_SHARE * above_bound)[prior.shapes]
    sigmas *= np.r_[factors * np.ones(process.declared_count), THROUGHPUT_SCATTER][prior.paths]
    # A segment that spans two jobs has the deviations of neither.
    matrix = process.deviation_matrix
    between_jobs = 1 - correlation(*process.position(data.end_levels))
    variances = sigmas**2 + between_jobs * (matrix @ process.job_covariance * matrix).sum(axis=1)
    return variances + 1e-12
