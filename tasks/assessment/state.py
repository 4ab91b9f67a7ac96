"""A zone's state, and the one action that goes with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from ..models.change import Diagnosis, Finding
from ..models.model import Model, TransferPath
from ..windows.outcome import ModelChange, Window
from .controllers import PresentController
from .data_faults import RecentData
from .dynamics import DynamicsChange, latest_change, suspected_since
from .loop_faults import LoopFault, LoopFaultKind
from .model_faults import ModelFault, ModelFaultKind, find_model_fault
from .recommendation import Recommendation
from .retunes.retune import Retune

# Raise this with any change that alters an assessment or its fields, so that stored assessments
# are made again.
ASSESSMENT_VERSION = 3
# A change is reported for this many days, so that one confirmed at 02:00 still shows at 06:00 on
# the next day.
REPORTED_DAYS = 1.5
# The models and windows reach this many days further back, to show what was usual before.
_REFERENCE_DAYS = 2
# Where sampling is slow, a day is stretched to this many windows.
_FEWEST_WINDOWS_A_DAY = 24
_DAY_S = 86400


class State(StrEnum):
    """What a zone needs, the most pressing first."""

    BAD_DATA = "bad data"
    LOOP_FAULT = "loop fault"
    CHANGED = "dynamics changed"
    NO_MODEL = "no trustworthy model"
    FINE = "fine"


class Action(StrEnum):
    """The kind of a zone's advice."""

    NOTHING = "nothing"
    RETUNE = "retune"
    VALVE = "look at the valve"
    LOOP = "look at the loop"
    MOVE = "move the set point"
    CHECK = "check"


@dataclass(frozen=True)
class ZoneFacts:
    """What a zone is assessed on, up to the end of `data`.

    Attributes:
        sample_time_s: The grid's step.
        day: The samples in a day, from `day_samples`.
        data: The faults in the last day's data.
        changes: The changes of model, from the one in force `samples_needed` before the end.
        windows: The windows of that time.
        results_stop: The grid index at which the zone's results end, or None if it has none.
        diagnoses: The change detector's diagnoses of that time.
        outdated: Whether the results are of another description of the zone, or of a throughput
            that has since been rejected.
        loop_fault: The fault in the last day's loop, if any.
        band: The plant's settling band, in the output's unit.
        retunes: The changes of the controller's settings that the history shows.
    """

    sample_time_s: float
    day: int
    data: RecentData
    changes: Sequence[ModelChange]
    windows: Sequence[Window]
    results_stop: int | None
    diagnoses: Sequence[Diagnosis] = ()
    outdated: bool = False
    loop_fault: LoopFault | None = None
    band: float = 1.0
    retunes: tuple[Retune, ...] = ()


@dataclass(frozen=True)
class Assessment:
    """All findings on a zone. Its `state` and `action` follow from the most pressing one.

    Attributes:
        day: The samples in a day.
        data: The faults in the last day's data. The assessment is as at its `stop`.
        loop_fault: What keeps the loop from holding its set point.
        change: The last change of the dynamics that was confirmed within `REPORTED_DAYS`.
        model_fault: Why there is no model to trust.
        model: The model in force.
        trusted_since: The grid index of the first trusted one of the models looked at.
        found_unchanged: Whether the change detector tested data within `REPORTED_DAYS`, and found
            it to agree with the model.
        suspected_since: The grid index from which a change is suspected.
        results_stop: The grid index at which the zone's results end.
        controller: The present settings, if they were looked for.
        recommendation: Whether to keep them, if other settings could be tried.
        retunes: The changes of its settings in the last 60 days, the oldest first.
    """

    day: int
    data: RecentData
    loop_fault: LoopFault | None
    change: DynamicsChange | None
    model_fault: ModelFault | None
    model: Model | None
    trusted_since: int | None
    found_unchanged: bool
    suspected_since: int | None
    results_stop: int | None
    controller: PresentController | None
    recommendation: Recommendation | None
    retunes: tuple[Retune, ...] = ()

    @property
    def state(self) -> State:
        """The most pressing state that holds."""
        found = {
            State.BAD_DATA: self.data.is_bad(self.day),
            State.LOOP_FAULT: self.loop_fault,
            State.CHANGED: self.change,
            State.NO_MODEL: self.model_fault,
        }
        return next((state for state in State if found.get(state)), State.FINE)

    @property
    def backlash(self) -> TransferPath | None:
        """The first trusted path that has a backlash."""
        paths = self.model.paths if self.model else ()
        return next((path for path in paths if path.backlash and not path.reasons), None)

    @property
    def action(self) -> Action:
        """What to do about the state, or what would improve a loop that works."""
        if self.state is State.BAD_DATA:
            return Action.CHECK
        if self.loop_fault:
            return Action.VALVE if self.loop_fault.kind is LoopFaultKind.SATURATED else Action.LOOP
        if self.model_fault and not self.change:
            if self.model_fault.move:
                return Action.MOVE
            return Action.NOTHING if self.model_fault.passes_by_itself else Action.CHECK
        if self.backlash:
            return Action.VALVE
        if self.controller and self.controller.differs:
            return Action.CHECK
        if self.recommendation and not self.recommendation.keep:
            return Action.RETUNE
        return Action.CHECK if self.change else Action.NOTHING


def day_samples(sample_time_s: float, window: int) -> int:
    """Return the samples over which data and errors count as recent. `window` is in samples."""
    return max(math.ceil(_DAY_S / sample_time_s), _FEWEST_WINDOWS_A_DAY * window)


def samples_needed(day: int) -> int:
    """Return how far back the models, windows and diagnoses of `ZoneFacts` must reach."""
    return math.ceil((REPORTED_DAYS + _REFERENCE_DAYS) * day)


def assess(
    facts: ZoneFacts,
    controller: PresentController | None = None,
    recommendation: Recommendation | None = None,
) -> Assessment:
    """Return the findings on a zone, with those on its controller's settings if they are given."""
    stop, changes = facts.data.stop, facts.changes
    recent = [x for x in facts.diagnoses if x.stop >= stop - round(REPORTED_DAYS * facts.day)]
    if facts.results_stop is None:
        model_fault = ModelFault(ModelFaultKind.NOT_RUN)
    elif facts.outdated:
        model_fault = ModelFault(ModelFaultKind.OUTDATED)
    else:
        model_fault = find_model_fault(
            changes, facts.windows, stop, facts.day, facts.sample_time_s, facts.band
        )
    return Assessment(
        day=facts.day,
        data=facts.data,
        loop_fault=facts.loop_fault,
        change=latest_change(recent, changes),
        model_fault=model_fault,
        model=changes[-1].model if changes else None,
        trusted_since=next((x.index for x in changes if x.model and not x.model.reasons), None),
        found_unchanged=any(item.finding is Finding.UNCHANGED for item in recent),
        suspected_since=suspected_since(facts.diagnoses),
        results_stop=facts.results_stop,
        controller=controller,
        recommendation=recommendation,
        retunes=facts.retunes,
    )
