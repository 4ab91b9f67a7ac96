"""The posterior of a zone's parameters at any operating point: a Gaussian process's prediction.

The parameters of a job are the zone's own θ, plus a *deviation* d in each path's gain, lag and
delay, which `D` turns into a change of θ:

    θ_job = θ + D d                                                                              (8)

Operating points lie at *positions* z on one axis, and the deviations of nearby ones are correlated:

    cov(d(z), d(z')) = k(z, z') Σ,    k(z, z') = exp(-(z - z')² / 2)                             (9)

An operating point is given by its `levels`: the mean output, then the mean of each input.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.record import Floats
from .prior import Prior
from .table import Column

# A path deviates in its gain, its lag and its delay, which are a table's first three columns.
DEVIATIONS_PER_PATH = 3

# The constants below were chosen on simulated plants.
# The correlation length in log throughput: jobs that lie further apart deviate independently.
THROUGHPUT_SCALE = 0.08
# s_q in (10): the error in a job's log throughput, which moves all its figures together.
THROUGHPUT_ERROR = 0.03
# s_d in (10): the standard deviation of each relative deviation by itself.
JOB_DEVIATION = 0.02
# s_q in a zone that names no throughput. It is then the whole spread of the jobs' throughputs.
UNKNOWN_THROUGHPUT_ERROR = 0.25
# s_d in such a zone.
UNKNOWN_JOB_DEVIATION = 0.08
# A delay deviates in proportion to itself plus this share of the lag, so that 0 can deviate too.
LAG_SHARE_IN_DELAY = 0.1


@dataclass(frozen=True, eq=False)
class Estimate:
    """A normal distribution on θ, and the length of the data behind it in seconds."""

    mean: Floats
    covariance: Floats
    data_s: float


@dataclass(frozen=True, eq=False)
class DeviationModel:
    """How the parameters of a job may deviate from the zone's: D, Σ and z of (8) to (10).

    Attributes:
        prior: The prior on the zone's own parameters.
        table: The paths as last estimated. Deviations are relative to these.
        throughput_index: The index of the input that is the throughput, if there is one.
        declared_count: The number of inputs that the plant file lists. A throughput that is not
            among them comes last, and its path has no deviations.
        load_scale: The correlation length in `load`, for a zone without a throughput.
    """

    prior: Prior
    table: Floats
    throughput_index: int | None
    declared_count: int
    load_scale: float = np.inf

    @cached_property
    def deviation_matrix(self) -> Floats:
        """D in (8): the change of θ per unit of each relative deviation, which has a column."""
        prior, sizes = self.prior, self.table[:, :DEVIATIONS_PER_PATH].copy()
        sizes[:, Column.DELAY] += LAG_SHARE_IN_DELAY * np.exp(sizes[:, Column.LOG_LAG])
        sizes[:, Column.LOG_LAG] = 1.0
        matrix = np.zeros((prior.size, DEVIATIONS_PER_PATH * self.declared_count))
        rows = np.flatnonzero(
            (prior.columns < DEVIATIONS_PER_PATH) & (prior.paths < self.declared_count)
        )
        paths, columns = prior.paths[rows], prior.columns[rows]
        matrix[rows, DEVIATIONS_PER_PATH * paths + columns] = (
            sizes[paths, columns] / prior.sigma[paths, columns]
        )
        return matrix

    @cached_property
    def job_covariance(self) -> Floats:
        """Σ = s_q² p pᵀ + s_d² I, (10), where p has the prior means of the exponents."""
        common, own = THROUGHPUT_ERROR, JOB_DEVIATION
        if self.throughput_index is None:
            common, own = UNKNOWN_THROUGHPUT_ERROR, UNKNOWN_JOB_DEVIATION
        exponents = self.prior.exponents[: self.declared_count].ravel()
        return common**2 * np.outer(exponents, exponents) + own**2 * np.eye(len(exponents))

    def position(self, levels: Floats) -> Floats:
        """Return z of operating points: the log throughput or else the load, over its scale."""
        if self.throughput_index is None:
            return self.load(levels) / self.load_scale
        return np.log(np.maximum(levels[..., 1 + self.throughput_index], 1e-30)) / THROUGHPUT_SCALE

    def load(self, levels: Floats) -> Floats:
        """Return the output's level less each declared input's level times its static gain.

        It stays constant when a set point moves, and changes with the throughput.
        """
        return levels @ self.load_weights

    def actuator_effect(self, levels: Floats) -> float:
        """Return about how far the output would move if the actuators were shut."""
        return float(np.abs(levels * self.load_weights)[1:] @ self.prior.actuators)

    @cached_property
    def load_weights(self) -> Floats:
        """The factor on each level in `load`."""
        gains = self.table[:, Column.GAIN] * (1 + self.table[:, Column.TAIL]) / self.prior.spans
        return np.r_[1.0, -gains * (np.arange(len(gains)) < self.declared_count)]


@dataclass(frozen=True, eq=False)
class ParameterPosterior:
    """All that is needed to predict θ_job at any operating point, given n training segments.

    Attributes:
        model: The prior, and the model of the deviations.
        positions: z of each training segment, or pool of segments, the oldest first.
        score: The vector g̃ of (11), over θ and then each segment's deviations.
        information: The matrix Λ of (11), likewise.
        change_mean: m of (13): how far upsets or a change of the zone have moved the deviations
            of each of the latest segments and, last, of the present.
        change_covariance: C of (13), the covariance of that.
        data_s: The length of all training segments, in seconds.
    """

    model: DeviationModel
    positions: Floats
    score: Floats
    information: Floats
    change_mean: Floats
    change_covariance: Floats
    data_s: float

    def at(self, levels: Floats) -> Estimate:
        """Return the distribution of θ_job that now holds at an operating point, by (14)."""
        prior, matrix = self.model.prior, self.model.deviation_matrix
        count, deviations = matrix.shape
        job_effect = matrix @ self.model.job_covariance
        covariance = np.eye(count) + job_effect @ matrix.T
        if not len(self.positions):
            return Estimate(np.zeros(count), covariance, self.data_s)
        # R, the prior covariance of θ_job with θ and with each segment's deviations.
        correlations = correlation(self.model.position(levels), self.positions)
        with_deviations = job_effect[:, None] * correlations[:, None]
        cross = np.hstack([np.eye(count), with_deviations.reshape(count, -1)])
        weighted = cross @ self.information
        # E. What a change explains in the latest segments is taken off, and the present's added.
        first_recent = len(self.score) + deviations - len(self.change_mean)
        change = np.hstack([-weighted[:, first_recent:], matrix])
        covariance += change @ self.change_covariance @ change.T - weighted @ cross.T
        mean = cross @ self.score + change @ self.change_mean
        return Estimate(np.clip(mean, prior.lower, prior.upper), covariance, self.data_s)


def correlation(positions: Floats, others: Floats) -> Floats:
    """Return k(z, z') of (9), the correlation between the deviations of operating points."""
    return np.exp(-((positions - others) ** 2) / 2)
