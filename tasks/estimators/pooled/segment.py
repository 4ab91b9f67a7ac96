"""The fit of a zone's paths to one training segment, by the prediction-error method.

The output error is the measured output less the simulated paths. The noise model H of `noise.py`,
which has four free weights, whitens it into the innovations ε. Each unbroken run of the data has an
unknown offset and initial state, which are projected out. The fit minimises

    V = Σₖ Wₖ · huber(εₖ / s) + (θ - θ̄)ᵀ P̄⁻¹ (θ - θ̄)                                             (5)

where s is the innovations' standard deviation and N(θ̄, P̄) is what earlier segments predict. The
weights W are lowered where an unmeasured load disturbance has hit. `huber`
is the square up to 3 and linear beyond. A further term holds the noise weights near their mean.

In closed loop, the actuator answers past innovations. Whatever H leaves of them can thus be
explained by the actuator's path, which biases it. That is negligible beside a clear move of its
own. A *confounded* segment has none, so weighted sums of its past innovations are projected out
too. The information that remains comes from the set point and the measured inputs alone.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...data.record import THROUGHPUT_MOVE, Flags, Floats, Indices
from ...models.scheduled.prior import Prior
from ...models.scheduled.simulation import responses
from ...models.scheduled.table import Column
from ..noise import DRIFT, noise_sensitivities, project_out_nuisance, whiten
from ..solver import HUBER_LIMIT, MAD_TO_STD, Bounds, Residuals, minimise, upper_median

# The noise model's free weights. They follow θ in a fit's `values`.
NOISE_WEIGHTS = len(DRIFT)

# The constants below were chosen on simulated plants.
# The most evaluations of the cost in one fit, which starts close to its minimum.
EVALUATIONS = 8
# The prior standard deviation of each noise weight, about its mean over earlier segments.
NOISE_WEIGHT_SIGMA = 0.1
# The upper bound on a noise weight. Beyond it the noise model extrapolates a smooth model error as
# if it were noise, and the fit gets only the first moments of each response right.
MOST_NOISE_WEIGHT = 0.7
# An error counts as smooth once the newest block's weight in the noise model reaches this.
SMOOTH_ERROR_WEIGHT = 0.5
# While it is not smooth, the bounds on the two slow averages' weights are widened by up to this
# much, so that they can describe an unmeasured periodic disturbance.
RIPPLE_ALLOWANCE = 2.0
# The noise model of a compressed output whose samples lie far apart, with more drift between them.
SPARSE_DRIFT = np.array([0.0, 0.7, 0.0, 0.0])
# In blocks: over this range of the samples' mean spacing, it takes the place of `DRIFT`.
SPARSE_SPACINGS = (12.0, 30.0)
# Disturbances are looked for in clusters of this many blocks, which is about one window.
CLUSTER_BLOCKS = 25
# A cluster is disturbed if its mean innovation exceeds the root sum of squares of this many
# standard errors and of the model error below.
DISTURBED_STANDARD_ERRORS = 3.5
# The model error that is tolerated in a cluster, as a share of the paths' own effect in it.
MODEL_ERROR_SHARE = 0.15
# A slow lag gets a free initial state only if it carries more than this share of the response.
LEAST_SHARE_FOR_INITIAL_STATE = 0.3
# An initial state has died away after this many time constants.
DECAY_LAGS = 5.0
# In blocks: the corners of the triangular windows over which past innovations are summed.
PAST_CORNERS = np.array([0, 2, 4, 7, 12, 20, 32, 50, 80, 130, 210, 340])


@dataclass(frozen=True, eq=False)
class SegmentFit(Residuals):
    """The innovations of a segment under the `values`, which are θ and then the noise weights.

    Of its base class, `scored` is W of (5), and `weights` is W times Huber's weights.

    Attributes:
        output_error: The error before whitening.
        responses: Each path's simulated response.
        whitened_responses: The same after whitening.
        least_noise: A floor under `scale`.
    """

    output_error: Floats
    responses: Floats
    whitened_responses: Floats
    least_noise: float

    @cached_property
    def scale(self) -> float:
        """The innovations' standard deviation s."""
        return max(super().scale, self.least_noise)


@dataclass(frozen=True, eq=False)
class SegmentData:
    """The signals of a training segment, as block means.

    Attributes:
        output: The output.
        inputs: A row for each input.
        log_throughput: log(q/q₀) of (2).
        weights: W of (5). A block with a weight of 0 is simulated, but does not count in the cost.
        borders: The block at which each unbroken run begins, and then the number of blocks.
        block_s: The length of a block.
        hold_delays_s: For each input, the delay that its zero-order hold adds.
        least_noise: For an output that the historian has compressed, the least standard deviation
            of its noise, and else 0. Such an output says nothing of the noise model. Nor does it of
            backlash, since compression removes small moves from the record just as backlash does.
        confounded: Whether no actuator has a move of its own: one that is neither feedback, nor
            made together with a job change or a move of the upstream temperature.
    """

    output: Floats
    inputs: Floats
    log_throughput: Floats
    weights: Floats
    borders: Indices
    block_s: float
    hold_delays_s: Floats
    least_noise: float = 0.0
    confounded: bool = False

    def fit(self, prior: Prior, start: Floats, mean: Floats, covariance: Floats) -> SegmentFit:
        """Minimise (5), by iteratively reweighting the disturbed clusters.

        Args:
            prior: The definition of θ, and its bounds.
            start: The starting θ and noise weights. The latter are also their own prior mean.
            mean: θ̄.
            covariance: P̄.
        """
        count = len(mean)
        if self.is_compressed:
            start = np.r_[start[:count], self._fixed_noise_weights]
        precision = np.eye(len(start)) / NOISE_WEIGHT_SIGMA**2
        precision[:count, :count] = np.linalg.inv(covariance)
        expected = np.r_[mean, start[count:]], precision

        def solve(data: SegmentData, values: Floats, past: Floats | None = None) -> SegmentFit:
            evaluate, limits = partial(data.evaluate, prior, past=past), partial(fit_bounds, prior)
            return minimise(evaluate, limits, values, expected, EVALUATIONS)

        fit = solve(self, start)
        # The few samples of a compressed output are not the noise that the controller answered.
        past = _past_innovations(fit) if self.confounded and not self.is_compressed else None
        for repeat in range(2):
            weights = self.weights * self._disturbance_weights(fit, start[count:])
            weights /= _variance_inflation(fit, weights)
            if np.abs(weights - fit.scored).max() < 0.5 and (repeat or past is None):
                break
            fit = solve(replace(self, weights=weights), fit.values, past)
        return fit

    def evaluate(
        self,
        prior: Prior,
        values: Floats,
        robust_weights: Floats | None = None,
        past: Floats | None = None,
    ) -> SegmentFit:
        """Return the innovations under some θ and noise weights, with their Jacobian.

        `robust_weights` are the last iteration's, with which the initial states are fitted. `past`
        has further rows that are projected out of the innovations.
        """
        borders, count = self.borders, prior.size
        table, noise = prior.table(values[:count]), values[count:]
        # All that has to be whitened goes into one array. Its rows are the initial states' free
        # responses, the derivatives by θ, each path's response, and the output error.
        free_responses = self._free_responses(table)
        first_past = len(free_responses)
        first_derivative = row = first_past + (0 if past is None else len(past))
        first_response = first_derivative + count
        signals = np.empty((first_response + len(table) + 1, len(self.output)))
        signals[:first_past], signals[-1] = free_responses, self._output_change
        signals[first_past:first_derivative] = 0.0
        for k, signal in enumerate(self.inputs):
            rows, steps = prior.perturbed(table, k)
            scaled = (signal - prior.centres[k]) / prior.spans[k]
            out = responses(
                rows, scaled, self.log_throughput, borders, self.block_s, self.hold_delays_s[k]
            )
            np.divide(out[1:] - out[0], steps[:, None], out=signals[row : row + len(steps)])
            signals[first_response + k] = out[0]
            signals[-1] -= out[0]
            row += len(steps)
        scored = self.is_scored.astype(np.float64)
        white = whiten(signals, noise, scored, borders)
        if past is not None:
            np.multiply(past, scored, out=white[first_past:first_derivative])
        weights = self.weights if robust_weights is None else robust_weights
        project_out_nuisance(white, signals, first_derivative, weights, borders)
        jacobian = np.empty((len(values), len(scored)))
        jacobian[:count] = white[first_derivative:first_response]
        noise_sensitivities(signals[-1], scored, borders, jacobian[count:])
        if self.is_compressed:
            jacobian[count:] = jacobian[np.flatnonzero(prior.columns == Column.BACKLASH)] = 0.0
        return SegmentFit(
            values=values,
            innovation=white[-1],
            jacobian=jacobian,
            scored=self.weights,
            output_error=signals[-1],
            responses=signals[first_response:-1],
            whitened_responses=white[first_response:-1],
            least_noise=self.least_noise,
        )

    def mean_square_change(self, signal: Floats, span: int) -> float:
        """Return the weighted mean square of a signal's change over `span` blocks within a run."""
        counted = self.weights[self._last_scored] * (self._last_scored >= 0)
        weights = np.minimum(counted[span:], counted[:-span]) * (self._age[span:] >= span)
        known = np.where(np.isfinite(self.output), signal, np.nan)
        changes = known[span:] - known[:-span]
        weights *= np.isfinite(changes)
        return float(np.nan_to_num(changes) ** 2 @ weights / (weights.sum() + 1e-200))

    @property
    def is_compressed(self) -> bool:
        """Whether the historian has compressed the output."""
        return self.least_noise > 0

    @property
    def throughput_moves(self) -> bool:
        """Whether the throughput moves as far as it does at a job change."""
        return bool(np.ptp(self.log_throughput) > THROUGHPUT_MOVE)

    @cached_property
    def levels(self) -> Floats:
        """The operating point: the mean output and inputs, or after a job change the last ones.

        A mean over two jobs would be an operating point at which the zone has never been.
        """
        if self.confounded and self.throughput_moves:
            return self.end_levels[1]
        return self._scored_signals.mean(axis=1)

    @cached_property
    def end_levels(self) -> Floats:
        """The mean output and inputs in the first quarter, and in the last."""
        signals, quarter = self._scored_signals, self.is_scored.sum() // 4
        return np.array([signals[:, :quarter].mean(axis=1), signals[:, -quarter:].mean(axis=1)])

    @property
    def _fixed_noise_weights(self) -> Floats:
        """The noise model of an output that has too few samples to fit one.

        The controller answers drift, so a model with too little of it makes the gain too low.
        """
        spacing = np.diff(np.flatnonzero(self.is_scored)).mean()
        return DRIFT + np.interp(spacing, SPARSE_SPACINGS, (0, 1)) * (SPARSE_DRIFT - DRIFT)

    @property
    def _scored_signals(self) -> Floats:
        return np.vstack([self.output, self.inputs])[:, self.is_scored]

    @cached_property
    def is_scored(self) -> Flags:
        """The blocks that count in the cost."""
        return self.weights > 0

    @cached_property
    def _last_scored(self) -> Indices:
        """For each block, the last scored one of its run up to there, or else -1."""
        blocks = np.arange(len(self.output))
        last = np.maximum.accumulate(np.where(self.is_scored, blocks, -1))
        return np.where(last >= blocks - self._age, last, -1)

    @cached_property
    def _output_change(self) -> Floats:
        return np.nan_to_num(self.output - self.output[self.is_scored][0])

    @cached_property
    def _age(self) -> Indices:
        """For each block, the number of blocks since its run began."""
        return np.arange(len(self.output)) - np.repeat(self.borders[:-1], np.diff(self.borders))

    def _free_responses(self, table: Floats) -> Floats:
        """Return the regressors for each run's unknown offset and initial state.

        They are a constant, and decays with the main lags of the first two paths and with up to two
        slow lags. A slow lag with a small share gets none: in closed loop, that regressor would
        absorb part of the drift to which the actuator responds, and the rest would seem a tail.
        """
        large = np.abs(table[:, Column.TAIL :: 2]) > LEAST_SHARE_FOR_INITIAL_STATE
        slow = table[:, Column.LOG_TAIL_LAG :: 2][large][:2]
        lags = np.exp([np.inf, *table[:2, Column.LOG_LAG], *slow]) / self.block_s
        decays = np.exp(-np.minimum(self._age / lags[:, None], DECAY_LAGS))
        return np.maximum(decays - np.exp(-DECAY_LAGS), 0.0)

    def _disturbance_weights(self, fit: SegmentFit, usual_noise: Floats) -> Floats:
        """Return a weight for each block: near 0 in or beside a disturbed cluster, and else 1.

        The error is whitened with the earlier segments' noise model, since this segment's own has
        been fitted to the disturbance, and takes it for drift.
        """
        scored = self.is_scored.astype(np.float64)
        innovations = whiten(fit.output_error[None], usual_noise, scored, self.borders)[0]
        starts = np.arange(0, len(self.output), CLUSTER_BLOCKS)
        counts = np.maximum(np.add.reduceat(self.is_scored, starts, dtype=np.float64), 1)
        # For white innovations, the expected value of each of these is their variance.
        squared_means = np.add.reduceat(innovations, starts) ** 2 / counts
        typical = MAD_TO_STD**2 * upper_median(squared_means[squared_means > 0])
        variance = max(fit.scale**2, typical)
        effects = np.add.reduceat((fit.whitened_responses**2).sum(axis=0), starts)
        tolerated = DISTURBED_STANDARD_ERRORS**2 * variance + MODEL_ERROR_SHARE**2 * effects
        excess = np.pad(squared_means / tolerated, 1)
        with_neighbours = np.maximum(excess[1:-1], np.maximum(excess[:-2], excess[2:]) / 2)
        weights = np.clip(with_neighbours, 1.0, 1e6) ** -2
        return np.repeat(weights, CLUSTER_BLOCKS)[: len(self.output)]


@dataclass(frozen=True, eq=False)
class TrainingSegment:
    """A segment's data, with all else that its fit and its likelihood need.

    Attributes:
        data: The signals.
        start: The grid index from which they count in the cost.
        stop: That at which they end.
        noise_weights: The noise model to start from.
        scatter_factors: For each declared path, the factor on the standard deviations in S of (7).
    """

    data: SegmentData
    start: int
    stop: int
    noise_weights: Floats
    scatter_factors: Floats


def fit_bounds(prior: Prior, values: Floats) -> Bounds:
    """Return the bounds on θ and on the noise weights, and the longest step in each."""
    longest_step = np.where(prior.columns == Column.GAIN, np.inf, 1.0)
    roughness = min(max(1 - values[-NOISE_WEIGHTS] / SMOOTH_ERROR_WEIGHT, 0.0), 1.0)
    allowance = RIPPLE_ALLOWANCE * roughness * np.array([0, 0, 1, 1])
    lower, upper = -allowance, MOST_NOISE_WEIGHT + allowance
    return np.r_[prior.lower, lower], np.r_[prior.upper, upper], np.r_[longest_step, upper - lower]


def _past_innovations(fit: SegmentFit) -> Floats:
    """Return a row for each window of `PAST_CORNERS`: the sum of the innovations within it."""
    innovations, longest = (
        np.clip(fit.innovation / fit.scale, -HUBER_LIMIT, HUBER_LIMIT),
        PAST_CORNERS[-1],
    )
    # A triangular window is a second difference of the double sum.
    sums = np.r_[np.zeros(longest + 1), innovations.cumsum().cumsum()]
    delayed = np.array([sums[longest - age :][: len(innovations)] for age in PAST_CORNERS])
    return np.diff(np.diff(delayed, axis=0) / np.diff(PAST_CORNERS)[:, None], axis=0)


def _variance_inflation(fit: SegmentFit, weights: Floats) -> float:
    """Return the factor by which the gains' variance exceeds that under white innovations.

    A model that cannot match its plant errs most, and for longest, just where the inputs move. This
    is the ratio of the cluster-robust (sandwich) estimate to the ordinary one, and at least 1.
    """
    weights = weights * fit.weights / np.maximum(fit.scored, 1e-200)
    starts = np.arange(0, len(weights), CLUSTER_BLOCKS)
    scores = np.add.reduceat(fit.whitened_responses * (weights * fit.innovation), starts, axis=1)
    expected = fit.scale**2 * float((fit.whitened_responses**2 @ weights).sum())
    return max(float((scores**2).sum()) / (expected + 1e-200), 1.0)
