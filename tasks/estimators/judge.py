"""The default estimator as the judge of another estimator's models."""

from dataclasses import dataclass, replace

import numpy as np

from ..models.model import Interval, Model, Reason, StepBand, TransferPath
from ..models.responses import step_response
from ..models.trust import is_wide
from .pooled.tracker import OutputErrorEstimator

# A wrong delay shows only briefly, so responses are compared on a grid that is this many times
# finer than the stored band's.
FINER = 8


@dataclass(frozen=True, kw_only=True)
class OutputErrorJudge(OutputErrorEstimator):
    """Gives another estimator's models the default's verdict and intervals.

    The default estimator runs beside the other, with the settings of `OutputErrorEstimator`, and
    finds the band in which the true step response lies. A path is trusted if the judge trusts its
    own, and the whole band lies as close to the path as the default asks of its own: within 20 % of
    the rise, or 30 % for a measured input. The path's intervals are the judge's, widened to take
    in the path.
    """

    def assess(self, model: Model, own: Model | None) -> Model:
        """Return `model` with the verdict and intervals that the judge's `own` gives, if any."""
        if own is None:
            return _before_any_evidence(model)
        paths = (_assessed(path, model, own) for path in model.paths)
        found = {key: getattr(own, key) for key in ("noise", "throughput", "compression")}
        return replace(model, paths=tuple(paths), **found)


def _before_any_evidence(model: Model) -> Model:
    paths = (replace(path, reasons=_own_reasons(path)) for path in model.paths)
    return replace(model, paths=tuple(paths)).doubted(Reason.TOO_LITTLE_EXCITATION)


def _assessed(path: TransferPath, model: Model, own: Model) -> TransferPath:
    """Judge a path by the response to its input, which it may share with copies of itself."""
    (reference,), gain = own.paths_from(path.input), model.gain_from(path.input)
    band = reference.step_band
    assert band and reference.gain_ci95
    reasons = tuple(dict.fromkeys((*_own_reasons(path), *reference.reasons)))
    if gain is None or not path.stable:
        return replace(path, reasons=reasons).doubted(Reason.UNSTABLE)
    span = band.times_s[-1], (len(band.times_s) - 1) * FINER + 1
    (times, step), (_, middle) = (step_response(x, path.input, *span) for x in (model, own))
    least, most = (
        middle + np.interp(times, band.times_s, edge - middle[::FINER])
        for edge in (band.low, band.high)
    )
    low, high = np.minimum(least, step), np.maximum(most, step)
    gains = _widened(reference.gain_ci95, gain)
    width = max((step - low).max(), (high - step).max()) / (np.abs(step).max() + 1e-200)
    if not reasons and is_wide(width, gain, gains, measured=path.hold == "linear"):
        outside = (step < least).any() or (step > most).any()
        reasons = (Reason.DISPUTED if outside else Reason.WIDE_INTERVAL,)
    path = replace(path, reasons=reasons, minor=reference.minor)
    if len(model.paths_from(path.input)) > 1:
        return path
    return replace(
        path,
        gain_ci95=gains,
        delay_ci95_s=reference.delay_ci95_s and _widened(reference.delay_ci95_s, path.delay_s),
        step_band=StepBand(band.times_s, *(tuple(x[::FINER].tolist()) for x in (low, high))),
    )


def _own_reasons(path: TransferPath) -> tuple[Reason, ...]:
    return tuple(reason for reason in path.reasons if reason is not Reason.NOT_ASSESSED)


def _widened(interval: Interval, value: float) -> Interval:
    return min(interval[0], value), max(interval[1], value)
