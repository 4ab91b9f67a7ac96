"""Finding a zone's run in a store that may hold several plants, configurations and workspaces.

Users' names are compared here, and never go into a filter string.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Run, ViewType

from ...tasks.errors import InputError, suggest
from ..tracking.runs import OWNER, place_of, precedence

LOGGED = "forehearth.logged"
"""The tag that says how much of a zone's history its run is sure to hold."""


@dataclass(frozen=True)
class ZoneRun:
    """A zone's run, and the name of the plant whose experiment it is in."""

    plant: str
    run: Run

    @property
    def id(self) -> str:
        """The run's id."""
        return self.run.info.run_id

    @property
    def tags(self) -> dict[str, str]:
        """The run's tags."""
        return self.run.data.tags

    @property
    def names(self) -> dict[str, str]:
        """What a user can choose it by, under the names of `load_model`'s arguments."""
        zone, config = self.tags["zone"], self.tags["config"]
        return {"plant": self.plant, "zone": zone, "config": config, "run_id": self.id}

    def answers_to(self, key: str, name: str) -> bool:
        """Return whether it has this name. Its configuration's run id stands for it too."""
        parent = self.tags.get("mlflow.parentRunId") if key == "run_id" else None
        return name in (self.names[key], parent)

    def __str__(self) -> str:
        return "zone {zone!r} of {plant!r} under {config!r}".format(**self.names)


def zone_runs(client: MlflowClient, wanted: dict[str, str | None]) -> list[ZoneRun]:
    """Return the runs with these `names`, replaced ones too. The latest come first."""
    found = [
        ZoneRun(experiment.name, run)
        for experiment in _all_pages(client.search_experiments)
        for run in _all_pages(
            client.search_runs, [experiment.experiment_id], "tags.level = 'zone'", ViewType.ALL
        )
        if LOGGED in run.data.tags
    ]
    if not found:
        raise InputError(
            "The MLflow store has no results of forehearth. Check `tracking_uri`, or run "
            "`forehearth run` first."
        )
    terms = []
    for key, name in wanted.items():
        if name is None:
            continue
        terms.append(f"{key} {name!r}")
        known = sorted({item.names[key] for item in found})
        found = [item for item in found if item.answers_to(key, name)]
        if not found:
            raise InputError(
                f"The MLflow store has no results with {' and '.join(terms)}. "
                + suggest(str(name), known)
            )
    return sorted(found, key=lambda item: (_is_active(item), item.run.info.start_time))[::-1]


def present_run(runs: list[ZoneRun]) -> ZoneRun:
    """Return the one of a zone's runs that has its present results, or name the choices."""
    by_precedence = sorted(filter(_is_active, runs), key=lambda item: precedence(item.run))
    present = list({place_of(item.run): item for item in by_precedence}.values())
    if not present:
        raise InputError(
            f"The run of {runs[0]} was deleted. To load from it all the same, give "
            f"run_id={runs[0].id!r}."
        )
    _refuse_several(present, "plant")
    present = [item for item in present if item.tags["config"] == "default"] or present
    _refuse_several(present, "config")
    if len({item.tags[OWNER] for item in present}) == 1:
        # Only a configuration's present settings take part in the comparison.
        ranked = [item for item in present if item.tags.get("compare/finding") != "not_compared"]
        present = ranked or present
    if len(present) > 1:
        owners = list(dict.fromkeys(item.tags[OWNER] for item in present))
        choices = (
            f"{item.id!r} (workspace {owners.index(item.tags[OWNER]) + 1}, data from "
            f"{item.tags.get('data_from')} to {item.tags.get('data_to')})"
            for item in present
        )
        raise InputError(
            f"Several runs are of {present[0]}, from different workspaces or settings. Give "
            f"`run_id`: {' or '.join(choices)}."
        )
    return present[0]


def _refuse_several(runs: list[ZoneRun], key: str) -> None:
    if len(names := sorted({item.names[key] for item in runs})) > 1:
        raise InputError(
            f"Zone {runs[0].tags['zone']!r} has results of more than one {key}. Give `{key}`: "
            f"{' or '.join(map(repr, names))}."
        )


def _is_active(item: ZoneRun) -> bool:
    return item.run.info.lifecycle_stage == "active"


def _all_pages(search: Callable[..., Any], *arguments: Any) -> Iterator[Any]:
    page = search(*arguments)
    yield from page
    while page.token:
        page = search(*arguments, page_token=page.token)
        yield from page
