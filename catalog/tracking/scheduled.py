"""A `ZoneModel` in the form that a logged model runs, and when a champion's needs renewing."""

from typing import Any

import numpy as np

from ...tasks.data.record import declared_inputs, same_job
from ...tasks.models.responses import step_response
from ...tasks.models.zone import ZoneModel

# Zone models are compared by their step responses after this multiple of the response time.
_COMPARED_RESPONSES = 3
# A champion's is renewed once one of those is off by this share: half of what counts as a change.
_RENEWED_FROM = 0.05


def scheduled_form(zone: ZoneModel | None) -> dict[str, Any] | None:
    """Return the paths and levels of each job for `ZonePredictor`, if the zone has a throughput."""
    if not (zone and (throughputs := _job_throughputs(zone))):
        return None
    jobs = []
    for throughput in throughputs:
        linear, paths = zone.at(throughput), zone.paths(throughput)
        jobs.append(
            {
                "levels": zone.levels(throughput),
                "paths": [path.to_dict() for path in paths.values()],
                "trusted": [path.input for path in linear.paths if not path.reasons],
            }
        )
    return {
        "output": zone.output,
        "declared_inputs": [item.name for item in declared_inputs(zone.inputs)],
        "actuators": list(zone.actuator_spans),
        "valid_ranges": zone.valid_ranges,
        "jobs": jobs,
    }


def response_summary(zone: ZoneModel) -> dict[str, Any]:
    """Return the few figures by which `has_learnt_since` compares a later model with this one."""
    after_s = round(_COMPARED_RESPONSES * zone.response_s, 3)
    rises = [[value, *_rises(zone, value, after_s)] for value in _job_throughputs(zone)]
    return {"after_s": after_s, "rises": rises}


def has_learnt_since(zone: ZoneModel, summary: dict[str, Any] | None) -> bool:
    """Return whether a model has a job, or a trusted response, that an earlier one did not have."""
    earlier = {row[0]: row[1:] for row in summary["rises"]} if summary else {}
    for throughput in _job_throughputs(zone):
        near = [value for value in earlier if same_job(value, throughput)]
        if not (summary and near):
            return True
        rises = zip(earlier[near[0]], _rises(zone, near[0], summary["after_s"]), strict=True)
        if any(new and abs(new - (old or 0)) > _RENEWED_FROM * abs(new) for old, new in rises):
            return True
    return False


def _job_throughputs(zone: ZoneModel) -> list[float]:
    """Return one throughput for each distinct job, the newest first."""
    found: list[float] = []
    for value in zone.levels_seen(zone.throughput_tag).tolist() if zone.throughput_tag else ():
        if value > 0 and not any(same_job(other, value) for other in found):
            found.append(value)
    return found


def _rises(zone: ZoneModel, throughput: float, after_s: float) -> list[float | None]:
    """Return each input's step response after some time, or None where its path is not trusted."""
    model = zone.at(throughput)
    trusted = {path.input for path in model.paths if not path.reasons}
    return [
        float(np.float32(step_response(model, name, after_s, 2)[1][-1]))
        if name in trusted
        else None
        for name in zone.input_names
    ]
