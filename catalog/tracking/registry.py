"""The model registry: a registered model per zone, whose versions are its champions in turn."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from mlflow.entities import Run, ViewType
from mlflow.entities.model_registry import ModelVersion, RegisteredModel
from mlflow.exceptions import MlflowException

from ...tasks.models.zone import ZoneModel
from ...tasks.windows.loop import ALGORITHM_VERSION
from ..zones import zone_signals
from .models import SCHEDULE, log_model, schedule_digest
from .names import safe_name, short_digest
from .runs import OWNER, Experiment
from .scheduled import response_summary, scheduled_form

ALIAS = "champion"
_MODEL = "forehearth.model"
_SIGNALS = "forehearth.signals"
_PLANT = "forehearth.plant"
_RESPONSES = "forehearth.responses"
_ALGORITHM = "forehearth.algorithm"
_DESCRIPTION = (
    "Predicts a zone's output from its inputs. A version is added when a trusted model "
    "becomes champion, so there is none until a model is trusted."
)


@dataclass(frozen=True)
class Champion:
    """A version, with its model as `export models` writes it: None if another program made it.

    `signals` is a digest of the zone's description at the time, and `algorithm` the version of
    the numerics. Version 0.1.0 noted neither. `responses` is the `response_summary` of its zone
    model, if it has one.
    """

    version: int
    config: str
    document: dict[str, Any] | None
    run_id: str | None
    signals: str | None
    algorithm: int
    responses: dict[str, Any] | None = None

    @classmethod
    def of(cls, version: ModelVersion) -> "Champion":
        """Read a version's tags."""
        tags = version.tags
        document, config = json.loads(tags.get(_MODEL, "null")), tags.get("config", "")
        responses = json.loads(tags.get(_RESPONSES, "null"))
        made_by = (version.run_id, tags.get(_SIGNALS), int(tags.get(_ALGORITHM, -1)))
        return cls(int(version.version), config, document, *made_by, responses)


class RegisteredZone:
    """A zone's registered model. Get one from a `Registry`."""

    def __init__(self, experiment: Experiment, zone: str, found: RegisteredModel) -> None:
        self._experiment, self._client = experiment, experiment.client
        self.zone, self.name, self.uri = zone, found.name, f"models:/{found.name}@{ALIAS}"
        described = zone_signals(experiment.plant, zone).to_dict()
        self.signals = short_digest(json.dumps(described, sort_keys=True))
        latest = {int(version.version): version for version in found.latest_versions or ()}
        self._newest = Champion.of(latest[max(latest)]) if latest else None
        self.champion: Champion | None = None
        if number := found.aliases.get(ALIAS):
            version = latest.get(int(number)) or self._client.get_model_version(self.name, number)
            self.champion = Champion.of(version)

    def promote(
        self,
        run: Run,
        document: dict[str, Any],
        zone_model: ZoneModel | None,
        why: str,
        tags: Mapping[str, str],
    ) -> None:
        """Register a model of a zone's run as a new version, and move the alias to it."""
        scheduled = scheduled_form(zone_model)
        responses = response_summary(zone_model) if zone_model and scheduled else None
        text, made = json.dumps(document, separators=(",", ":")), self._newest
        wanted = (json.loads(text), run.info.run_id, self.signals, responses)
        # A run that was killed may have got as far as the version.
        if made is None or (made.document, made.run_id, made.signals, made.responses) != wanted:
            experiment, own, logged = self._experiment, run.data.tags, None
            if own.get("model_id") == document["model_id"] and "model_uri" in own:
                logged = self._client.get_logged_model(own["model_uri"].removeprefix("models:/"))
            if logged is None or logged.tags.get(SCHEDULE) != schedule_digest(scheduled):
                step_s = experiment.plant.sample_time_s
                logged = log_model(
                    experiment, run, document, step_s, ALIAS, resumed=True, scheduled=scheduled
                )
            described = {key: document[key] for key in ("model_id", "valid_from", "verdict")}
            described |= {key: own[key] for key in ("zone", "data", "config")}
            described[_ALGORITHM] = str(ALGORITHM_VERSION)
            described[_RESPONSES] = json.dumps(responses, separators=(",", ":"))
            version = self._client.create_model_version(
                self.name,
                # A database store would look a models:/ URI up in MLflow's global store.
                logged.model_uri if experiment.location.is_server else logged.artifact_location,
                run.info.run_id,
                {**described, **tags, _MODEL: text, _SIGNALS: self.signals},
                description=why,
                model_id=logged.model_id,
            )
            made = self._newest = Champion.of(version)
        self._client.set_registered_model_alias(self.name, ALIAS, str(made.version))
        self.champion = made

    def rest_on(self, run: Run, zone_model: ZoneModel | None) -> None:
        """Make a run the champion's source. On a server, that takes a new version."""
        champion, location = self.champion, self._experiment.location
        assert champion and champion.document
        if location.is_server or not champion.run_id:
            why = f"The model of version {champion.version}, whose run was logged anew."
            self.renew(run, zone_model, why)
        else:
            location.change_source_run(champion.run_id, run.info.run_id)
            self.champion = replace(champion, run_id=run.info.run_id)

    def renew(self, run: Run, zone_model: ZoneModel | None, why: str) -> None:
        """Register the champion's linear model again, from a run and with a zone model."""
        assert self.champion and self.champion.document
        tags = {_ALGORITHM: str(self.champion.algorithm)}
        self.promote(run, self.champion.document, zone_model, why, tags)

    def confirm(self, champion: Champion) -> None:
        """Note on a version of 0.1.0 that it is of the zone as it is described now."""
        self._client.set_model_version_tag(self.name, str(champion.version), _SIGNALS, self.signals)

    def withdraw(self) -> None:
        """Leave the zone without a champion. Its versions stay."""
        self._client.delete_registered_model_alias(self.name, ALIAS)
        self.champion = None


class Registry:
    """The registered models of one workspace's zones. Tags, not names, say whose a model is."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._client, plant = experiment, experiment.client, experiment.plant
        self._tags = {_PLANT: short_digest(plant.name), OWNER: experiment.owner}
        # One search serves all zones. Asked for one by name, MLflow reads all of its versions.
        query = " AND ".join(f"tags.`{key}` = '{value}'" for key, value in self._tags.items())
        page = self._client.search_registered_models(query)
        found = list(page)
        while page.token:
            page = self._client.search_registered_models(query, page_token=page.token)
            found += page
        self._found = {model.tags.get("zone"): model for model in found}

    def plain_name(self, zone: str) -> str:
        """Return the name that a zone's model has unless another took it first."""
        return f"{safe_name(self._experiment.plant.name)}-{safe_name(zone)}"

    def zone(self, zone: str) -> RegisteredZone:
        """Return a zone's registered model, which is created if need be."""
        name = self.plain_name(zone)
        mark = short_digest(json.dumps([self._tags, zone]))[:8]
        found = self._found.get(zone) or self._claim(name, zone)
        if not (found := found or self._claim(f"{name}-{mark}", zone)):
            raise MlflowException(f"The model names {name} and {name}-{mark} are both taken.")
        return RegisteredZone(self._experiment, zone, found)

    def _claim(self, name: str, zone: str) -> RegisteredModel | None:
        """Return the model of this name as the zone's own, or None if it is another's."""
        data = "simulated" if self._experiment.plant.simulated else "recorded"
        tags = {"zone": zone, "data": data, **self._tags}
        try:
            return self._client.create_registered_model(name, tags, _DESCRIPTION)
        except MlflowException as error:
            if error.error_code != "RESOURCE_ALREADY_EXISTS":
                raise
        found = self._client.get_registered_model(name)
        held = {OWNER: found.tags.get(OWNER) or self._earlier_owner(found, zone), **found.tags}
        if any(held.get(key, tags[key]) != tags[key] for key in ("zone", *self._tags)):
            return None
        for key, value in tags.items():  # The owner comes last, and completes the claim.
            self._client.set_registered_model_tag(name, key, value)
        return found

    def _earlier_owner(self, found: RegisteredModel, zone: str) -> str:
        """Return whose a model of version 0.1.0 is, which noted no owner.

        That is the workspace that made its champion, or else the first that logged the zone.
        """
        with suppress(KeyError):
            version = self._client.get_model_version(found.name, found.aliases[ALIAS])
            try:
                if version.run_id:
                    return self._client.get_run(version.run_id).data.tags[OWNER]
            except MlflowException as error:
                if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                    raise
        runs = self._client.search_runs(
            [self._experiment.id], "tags.level = 'zone'", ViewType.ALL, order_by=["start_time ASC"]
        )
        owners = (run.data.tags.get(OWNER) for run in runs if run.data.tags.get("zone") == zone)
        return next(filter(None, owners), self._experiment.owner)
