"""Each zone's line, state and action as tags on its MLflow run, and each line's on the parent."""

from collections.abc import Mapping

from ...catalog.configuration import Configuration
from ...catalog.lines import zone_lines
from ...catalog.tracking.names import safe_name
from ...catalog.tracking.runs import Experiment
from ...report.morning.judgement import Judgement
from ..summary import line_fields

_NOT_ASSESSED = {"state": "not assessed", "action": "", "why": "", "advice": ""}


def record_states(
    experiment: Experiment, configuration: Configuration, judgements: Mapping[str, Judgement]
) -> None:
    """Bring the tags of a configuration's zones up to date, so that no earlier state stays on."""
    (parent, children), lines = experiment.family(configuration), zone_lines(experiment.plant)
    headlines = {
        f"line.{safe_name(name)}": line["headline"] or _NOT_ASSESSED["state"]
        for name, line in line_fields(experiment.plant, judgements).items()
    }
    due = [(parent, headlines)] if parent else []
    for zone, run in children.items():
        tags = _NOT_ASSESSED
        if judged := judgements.get(zone):
            tags = {"state": judged.state.value, "action": judged.action.value}
            tags |= {"why": judged.sentence, "advice": judged.advice}
        due.append((run, tags | {"line": lines.get(zone, "")}))
    for run, tags in due:
        if not tags.items() <= run.data.tags.items():
            experiment.log(run, [], tags)
