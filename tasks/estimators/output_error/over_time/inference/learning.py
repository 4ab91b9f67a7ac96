"""Learning from one more stretch: its own fit, then the joint fit of all recent ones."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .....data.record import Flags, Floats
from ....solver import huber_loss
from ..paths.prior import Prior
from ..paths.scheduled import Column
from ..paths.stretch import Errors, Stretch
from .detector import CHANGE_SPREAD
from .evidence import Basis, Likelihood, StretchEvidence
from .posterior import POOLS, RECENT, Posterior, likeness

# These were chosen on simulated plants.
# No model is exact, so a stretch's parameters scatter beyond what its noise explains: each
# deviation by this share at least, and each parameter of the shape by this share of its prior's.
SCATTER, SHAPE_SCATTER = 0.03, 0.1
# The throughput's own effect scatters this many times as much, as it depends on the set points.
THROUGHPUT_SCATTER = 5.0
# The most by which the scatter's logarithm grows at one stretch.
SCATTER_RATE = 0.15
# Near a bound, a parameter scatters by at most this share of the room that is left.
BOUND_SHARE = 0.2
# A likelihood is taken again once a parameter has moved by this many times its scatter, which for
# this counts as at least the second figure. That is done in at most so many rounds.
MOVED, LEAST_SCATTER, ROUNDS = 3.0, 0.04, 3
# That step is refused if it raises the stretch's innovations by this factor.
WORSE_FIT = 1.2
# In the prior's standard deviations: how far an earlier stretch may lie from a new start.
ANEW_SPREAD = 0.3
# A fit's χ² distance from what is expected, beyond which it is no change but an upset.
IMPLAUSIBLE = 40.0
# In the prior's standard deviations: the starts for a backlash, in the first so many stretches.
BACKLASH_STARTS, SEEKING_BACKLASH = (0.0, 0.6, 1.5), 6
# In twice the log-likelihood: by this much a fit from a new start must beat the one in hand.
BETTER_START = 10.0
# In rows: the data that is kept for taking likelihoods again. A young estimate moves far, and
# evidence that is fixed about a wrong one would mislead for good.
ROWS, ROWS_WHILE_YOUNG = 4000, 24000


@dataclass(frozen=True, eq=False)
class Lesson:
    """A stretch, with what is needed to learn from it.

    `levels` are its mean output and inputs, and `ends` those of its first and its last quarter.
    `noise` is the noise model to start from, and `scatter` each path's, in multiples of the least.
    """

    stretch: Stretch
    start: int
    levels: Floats
    ends: Floats
    noise: Floats
    scatter: Floats


def own_fit(posterior: Posterior, lesson: Lesson) -> Errors:
    """Fit a stretch by itself, with what is known as a prior that allows for a change.

    The cost is rough in the backlash, so the first stretches try several starts, the least first.
    """
    mean, covariance = _expected(posterior, lesson, posterior.deviations)
    start = np.r_[mean, lesson.noise]
    best = lesson.stretch.fit(posterior.prior, start, mean, covariance)
    plays = posterior.prior.columns == Column.BACKLASH
    if len(posterior.evidence) >= SEEKING_BACKLASH or lesson.stretch.least_noise or not plays.any():
        return best
    starts = [np.where(np.pad(plays, (0, 4)), play, best.values) for play in BACKLASH_STARTS]
    fits = (lesson.stretch.fit(posterior.prior, x, mean, covariance) for x in starts)
    return reduce(lambda less, more: more if _saving(more, less) > 2 * BETTER_START else less, fits)


def is_spoilt(posterior: Posterior, lesson: Lesson, fit: Errors) -> bool:
    """Return whether an upset hit a stretch's very moves, or led its fit beyond any change."""
    found, table = fit.values[: len(posterior.prior.paths)], posterior.table.copy()
    # A gain changes by a factor. Against the geometric mean, one that all but vanishes is far off.
    table[:, Column.GAIN] = np.abs(table * posterior.prior.table(found))[:, Column.GAIN] ** 0.5
    mean, covariance = _expected(posterior, lesson, replace(posterior, table=table).deviations)
    apart, effect = found - mean, (fit.effects**2).sum(axis=0)
    implausible = apart @ np.linalg.solve(covariance, apart) > IMPLAUSIBLE
    return bool(implausible or effect @ fit.scored < effect.sum() * fit.scored.max() / 2)


def beats(rival: Posterior, its_fit: Errors, posterior: Posterior, fit: Errors) -> bool:
    """Return whether a rival's fit to a stretch is the better, there and on earlier ones."""
    saved, count = _saving(its_fit, fit), len(rival.prior.paths)
    for source in [item.source for item in posterior.evidence if item.source][-RECENT:]:
        its = _fitted_anew(rival.prior, source, its_fit.values[:count])
        saved += _saving(its, source.stretch.evaluate(posterior.prior, source.values))
    return saved > BETTER_START


def started_anew(posterior: Posterior, rough: Prior, paths: Flags) -> Posterior:
    """Return a posterior that knows nothing of some paths but a new rough fit."""
    prior = posterior.prior.with_paths_of(rough, paths)
    unknown = np.where(paths[prior.paths], 1e8, 0.0)

    def forgetting(item: StretchEvidence) -> StretchEvidence:
        source = item.source and replace(item.source, outdated=True)
        return replace(item, likelihood=item.likelihood.loosened(unknown), source=source)

    table = np.where(paths[:, None], prior.mean, posterior.table)
    anew = replace(posterior, prior=prior, table=table)
    return anew.with_evidence(map(forgetting, posterior.evidence))


def learn(posterior: Posterior, lesson: Lesson, fit: Errors, unsure: Flags) -> Posterior:
    """Return the posterior with one more stretch, given that stretch's own fit.

    The deviations of the paths that are `unsure` take their scale from this fit.
    """
    posterior, count = posterior.with_room(), len(posterior.prior.paths)
    table = np.where(unsure[:, None], posterior.prior.table(fit.values[:count]), posterior.table)
    posterior = replace(posterior, table=table)
    moves, scatter = posterior.deviations, _scatter(posterior, lesson)
    # A stretch that spans two jobs belongs to neither.
    straddles = 1 - likeness(*posterior.place(lesson.ends))
    scatter += straddles * (moves @ posterior.job_covariance * moves).sum(axis=1)
    likelihood = Likelihood.of(fit, posterior.prior).loosened(scatter)
    weight = float((moves * (likelihood.information @ moves)).sum()) * SCATTER**2 / moves.shape[1]
    source = Basis(replace(lesson.stretch, weights=fit.scored), fit.values, scatter, fit.scale)
    new = StretchEvidence(
        likelihood, lesson.levels, 0 * moves[0], weight + 1e-6, lesson.start, source
    )
    seen_s = posterior.seen_s + np.ptp(np.flatnonzero(fit.scored)) * lesson.stretch.block_s
    posterior = replace(posterior, recent=(*posterior.recent, new), seen_s=float(seen_s))
    for _ in range(ROUNDS):
        pairs = zip(posterior.evidence, posterior.of_evidence(), strict=True)
        evidence = tuple(_taken_again(posterior.prior, *pair) for pair in pairs)
        if evidence == posterior.evidence:
            break
        posterior = posterior.with_evidence(evidence)
    return posterior


def within_capacity(posterior: Posterior) -> Posterior:
    """Return a posterior that keeps the data of only as many of the newest stretches as it may."""
    room, kept = ROWS_WHILE_YOUNG if len(posterior.pools) < POOLS else ROWS, []
    for item in reversed(posterior.evidence):
        room -= len(item.source.stretch.output) if item.source else 0
        kept.append(item if room >= 0 else replace(item, source=None))
    return posterior.with_evidence(reversed(kept))


def followed_scatter(scatter: Floats, posterior: Posterior) -> Floats:
    """Move each path's scatter a step towards what the newest stretch shows."""
    slopes = posterior.scatter_slopes().reshape(len(scatter), -1).sum(axis=1)
    steps = np.minimum(slopes * (SCATTER * scatter) ** 2, 1.0)
    return np.clip(scatter * np.exp(SCATTER_RATE * steps), 1.0, CHANGE_SPREAD / SCATTER)


def _saving(fit: Errors, other: Errors) -> float:
    """Return by how much one fit's cost is below another's, outside the upsets of either."""
    rows, scale = np.minimum(fit.scored, other.scored), min(fit.scale, other.scale)
    return huber_loss(other.innovation / scale, rows) - huber_loss(fit.innovation / scale, rows)


def _expected(posterior: Posterior, lesson: Lesson, moves: Floats) -> tuple[Floats, Floats]:
    """Return the mean and covariance of a stretch's parameters, with room for these deviations."""
    expected = posterior.at(lesson.levels)
    room = CHANGE_SPREAD**2 * moves @ moves.T + np.diag(_scatter(posterior, lesson))
    return expected.mean, expected.covariance + room


def _taken_again(prior: Prior, item: StretchEvidence, values: Floats) -> StretchEvidence:
    """Linearise evidence about the joint estimate, if that has moved: a Gauss-Newton step."""
    if item.source is None:
        return item
    source, likelihood, count = item.source, item.likelihood, len(values)
    own_scatter = source.scatter * (likelihood.score - likelihood.information @ values)
    values, before = np.clip(values + own_scatter, prior.least, prior.most), source.values[:count]
    gains = prior.columns == Column.GAIN
    near = MOVED * np.sqrt(source.scatter + np.where(gains, 0.0, LEAST_SCATTER**2))
    if source.outdated:
        fit = _fitted_anew(prior, source, values)
    elif (np.abs(values - before) <= near).all():
        return item
    else:
        values = np.where(gains, values, np.clip(values, before - 1, before + 1))
        fit = source.stretch.evaluate(prior, np.r_[values, source.values[count:]])
        if fit.scale > WORSE_FIT * source.scale:
            return item
    likelihood = Likelihood.of(fit, prior).loosened(source.scatter)
    source = Basis(source.stretch, fit.values, source.scatter, min(source.scale, fit.scale))
    return replace(item, likelihood=likelihood, source=source)


def _fitted_anew(prior: Prior, source: Basis, values: Floats) -> Errors:
    """Fit an earlier stretch under a new prior, from parameters that suit a later one."""
    start = np.r_[values, source.values[len(values) :]]
    return source.stretch.fit(prior, start, values, ANEW_SPREAD**2 * np.eye(len(values)))


def _scatter(posterior: Posterior, lesson: Lesson) -> Floats:
    """Return the variance by which each parameter scatters from stretch to stretch."""
    prior = posterior.prior
    sizes = posterior.table[prior.paths, Column.GAIN] / prior.spread[prior.paths, Column.GAIN]
    sizes = np.where(prior.columns == Column.GAIN, sizes, 1.0)
    sizes = np.where(prior.paths < posterior.declared, posterior.deviations.sum(axis=1), sizes)
    spreads = np.where(prior.columns <= Column.DELAY, SCATTER * sizes, SHAPE_SCATTER)
    # What rests on its bound stays there. Else each stretch could pass it by its own scatter.
    room = np.maximum(prior.values(posterior.table) - prior.least, 0.0)
    shape = prior.columns >= Column.RATIO
    spreads[shape] = np.minimum(spreads, BOUND_SHARE * room)[shape]
    factors = np.r_[lesson.scatter, THROUGHPUT_SCATTER][prior.paths]
    return (spreads * factors) ** 2 + 1e-12
