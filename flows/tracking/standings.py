"""The comparison's figures on MLflow's runs."""

from collections.abc import Iterable

from mlflow.entities import Run

from ...catalog.configuration import Configuration
from ...catalog.tracking.metrics import new_figures
from ...catalog.tracking.runs import Experiment
from ...catalog.tracking.standings import PREFIX
from ...report.comparison import Comparison
from ...storage.grid import iso_time, to_nanoseconds
from ...tasks.comparison.ranking import Standing

NOT_COMPARED = "not_compared"


def record_comparison(
    experiment: Experiment, configurations: Iterable[Configuration], comparison: Comparison
) -> None:
    """Bring the comparison's figures up to date on every run of the workspace.

    `configurations` are the ones that were ranked. Other runs, such as those of earlier settings
    or of a zone that is gone, lose the figures that they had.
    """
    rankings: dict[str, Iterable[Standing]] = {}
    for parent, children in map(experiment.family, configurations):
        for zone, run in children.items():
            rankings[run.info.run_id] = comparison.zones.get(zone, ())
        if parent:
            rankings[parent.info.run_id] = comparison.ranking
    for run_id, run in experiment.current_runs().items():
        record_standing(experiment, run, comparison, rankings.get(run_id, ()))


def record_standing(
    experiment: Experiment, run: Run, comparison: Comparison, ranking: Iterable[Standing]
) -> None:
    """Log the standing that a run's configuration has in a ranking, unless the run shows it."""
    figures, terms = {}, {"finding": NOT_COMPARED}
    for standing in ranking:
        if standing.config == run.data.tags["config"]:
            figures = {PREFIX + key: value for key, value in standing.figures().items()}
            if standing.rmse is None:  # Its place in the list is no rank, and may be the first.
                del figures[f"{PREFIX}rank"]
            terms = {"finding": str(standing.finding), "horizon_s": f"{comparison.horizon_s:g}"}
            terms |= {"from": iso_time(comparison.start), "to": iso_time(comparison.end)}
    held = (key for key in run.data.metrics if key.startswith(PREFIX))
    metrics = new_figures(run, figures, to_nanoseconds(comparison.end) // 10**6, held)
    tags = {PREFIX + key: text for key, text in terms.items()}
    if metrics or not tags.items() <= run.data.tags.items():
        experiment.log(run, metrics, tags)
