"""Whether a zone's model holds at a throughput, in words for an engineer."""

from collections.abc import Sequence
from dataclasses import replace

from ...tasks.estimators.output_error.over_time.across_jobs import ModelAcrossJobs
from ...tasks.line.loops import ZoneLoop
from ...tasks.models.model import Reason, TransferPath


def trusted_loop(loop: ZoneLoop, throughputs: Sequence[float | None]) -> ZoneLoop | str:
    """Return a loop as far as it is trusted at these throughputs, or else the cause.

    In split range, a valve whose path is not trusted is taken out of the demand's range. Each is
    judged at the widest opening that it has had, since it is shut in many a job.
    """
    model, (low, high) = loop.model, loop.limits
    pair = loop.valves if len(loop.valves) > 1 else ()
    opened = {valve.tag: float(model.levels_seen(valve.tag).max()) for valve in pair}
    for throughput in throughputs:
        paths = {path.input: path for path in model.at(throughput, opened).paths}
        doubted = [valve for valve in loop.valves if paths[valve.tag].reasons]
        moved = {valve.tag for valve in loop.valves}
        for path in paths.values():
            if path.reasons and (
                len(doubted) == len(moved) if path.input in moved else not path.minor
            ):
                return _cause(path, model, throughput)
        for valve in doubted:
            low, high = (low, 0.0) if valve.direction > 0 else (0.0, high)
    return replace(loop, limits=(low, high))


def extrapolation_note(models: Sequence[ModelAcrossJobs], throughput: float) -> str | None:
    """Return a warning if a throughput lies outside those that some of the models have seen."""
    farthest = max(models, key=lambda model: model.extrapolation(throughput))
    if farthest.extrapolation(throughput) == 1:
        return None
    return (
        f"Warning: a throughput of {throughput:.4g} is outside the history, which "
        f"{_covers(farthest)}. The model is extrapolated, so watch the loop."
    )


def _covers(model: ModelAcrossJobs) -> str:
    low, high = (f"{end:.3g}" for end in model.seen or (0, 0))
    return f"covers only {low}" if low == high else f"covers {low} to {high}"


def _cause(path: TransferPath, model: ModelAcrossJobs, throughput: float | None) -> str:
    if Reason.THROUGHPUT_NOT_SEEN in path.reasons:
        return f"A throughput of {throughput:.4g} is too far out: the history {_covers(model)}."
    because = "; ".join(reason.explanation for reason in path.reasons)
    where = f" at a throughput of {throughput:.4g}" if throughput else ""
    return (
        f"The path from {path.input} is untrusted{where}, since {because}. The morning report says "
        "what move would help."
    )
