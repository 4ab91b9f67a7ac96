"""A prior on how the paths of one zone compare in speed, since the same glass carries them all.

A path's response time is M = L + T. A step in the throughput acts all along the zone, so its
response takes about half as long as that to the upstream temperature, which must cross the whole.
An actuator acts along the zone too, but through a burner and a crown. For each such path:

    log(M / M_throughput) ~ N(μ, σ²)                                                            (20)

This matters where all signals move together, as at a job change.
"""

from collections.abc import Sequence

import numpy as np

from ....data.record import Floats, Input
from ....models.scheduled.prior import Prior
from ....models.scheduled.table import Column
from ..likelihood import Likelihood

# μ and σ by role. For the upstream temperature, plug flow gives log 2 and one stirred tank 0.
LOG_RATIOS = {"upstream": (0.55, 0.2), "actuator": (0.2, 0.3)}


def relations(prior: Prior, parameters: Floats, inputs: Sequence[Input]) -> Likelihood:
    """Return (20) as a likelihood, linearised at some θ. The throughput is the last input."""
    table = prior.table(parameters)
    lags = np.exp(table[:, Column.LOG_LAG])
    times, by_table = lags + table[:, Column.DELAY], np.zeros(table.shape)
    by_table[:, Column.LOG_LAG], by_table[:, Column.DELAY] = lags / times, 1 / times
    gradients = (by_table * prior.sigma)[prior.free] * (prior.paths == np.c_[: len(inputs)])
    related = [k for k, item in enumerate(inputs) if item.role in LOG_RATIOS]
    means, sigmas = np.reshape([LOG_RATIOS[str(inputs[k].role)] for k in related], (-1, 2)).T
    rows = (gradients[related] - gradients[-1]) / sigmas[:, None]
    misses = (means - np.log(times[related] / times[-1])) / sigmas
    return Likelihood(rows.T @ rows, rows.T @ (misses + rows @ parameters))
