"""Whether a zone's model holds at a throughput, and if not, why."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from ..line.loops import ChainSection, ZoneLoop
from ..models.model import Reason, TransferPath
from ..models.zone import ZoneModel
from ..tuning.gain_schedule import across_split, with_valve_open


def trusted_loop(loop: ZoneLoop, throughputs: Sequence[float | None]) -> ZoneLoop | str:
    """Return a loop as far as it is trusted at these throughputs, or else the cause.

    In split range, a valve may be open in only one of the jobs, so it is enough that its path is
    trusted at one of the throughputs. If it is at none, the loop's limits keep that valve shut.
    """
    model, (low, high) = loop.model, loop.limits
    moved, usable = {valve.tag for valve in loop.valves}, set()
    for throughput in throughputs:
        if cause := why_untrusted(loop, throughput, moved):
            return cause
        jobs = {x.tag: with_valve_open(model, x, loop.valves, throughput) for x in loop.valves}
        paths = [job.paths_from(tag)[0] for tag, job in jobs.items()]
        if all(path.reasons for path in paths):
            return _cause(paths[0], model, throughput)
        usable |= {path.input for path in paths if not path.reasons}
    for valve in loop.valves:
        if valve.tag not in usable:
            low, high = (low, 0.0) if valve.direction > 0 else (0.0, high)
        elif (split := model.inputs[model.input_names.index(valve.tag)].split_at) is not None:
            shut = valve.direction * (split - valve.rest)
            demands = [
                valve.direction * (x - valve.rest)
                for x in _trusted_levels(model, valve.tag, throughputs)
            ]
            low, high = (
                (low if min(demands) < shut else shut),
                (high if max(demands) > shut else shut),
            )
    return replace(loop, limits=(low, high))


def why_untrusted(
    section: ChainSection, throughput: float | None, but: Collection[str] = ()
) -> str | None:
    """Return the cause if a path that is not minor is untrusted, leaving out some inputs."""
    for path in section.model.at(throughput).paths:
        if path.reasons and not path.minor and path.input not in but:
            return _cause(path, section.model, throughput)
    return None


def _trusted_levels(model: ZoneModel, tag: str, throughputs: Sequence[float | None]) -> list[float]:
    """Return levels, on either side of its split, at which an actuator's path is trusted."""
    jobs = [model.at(throughput) for throughput in throughputs]
    jobs += filter(None, [across_split(model, tag, job) for job in jobs])
    paths = (job.paths_from(tag)[0] for job in jobs)
    return [path.input_offset for path in paths if not path.reasons]


def extrapolation_note(models: Sequence[ZoneModel], throughput: float) -> str | None:
    """Return a warning if a throughput lies outside those that some of the models have seen."""
    farthest = max(models, key=lambda model: model.extrapolation(throughput))
    if farthest.extrapolation(throughput) == 1:
        return None
    return (
        f"Warning: a throughput of {throughput:.4g} is outside the history, which "
        f"{_covers(farthest)}. The model is extrapolated, so watch the loop."
    )


def _covers(model: ZoneModel) -> str:
    low, high = (f"{end:.3g}" for end in model.seen or (0, 0))
    return f"covers only {low}" if low == high else f"covers {low} to {high}"


def _cause(path: TransferPath, model: ZoneModel, throughput: float | None) -> str:
    if Reason.THROUGHPUT_NOT_SEEN in path.reasons:
        return (
            f"A throughput of {throughput:.4g} is too far outside the history, which "
            f"{_covers(model)}."
        )
    because = "; ".join(reason.explanation for reason in path.reasons)
    where = f" at a throughput of {throughput:.4g}" if throughput else ""
    return (
        f"The path from {path.input} is untrusted{where}, since {because}. The morning report says "
        "what move would help."
    )
