"""Why a zone has no model to trust, and the set-point moves that would give one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from ..models.model import Model, Reason
from ..tuning.refusal import TrialMove, refuse
from ..windows.outcome import ModelChange, Status, Window

# A trusted model has stopped predicting if its median error has grown by this factor.
ERROR_GROWTH = 3.0
# That median is over this share of a day (the last 6 hours), against the time before.
_RECENT_SHARE = 1 / 4
# Each of the two medians needs this many windows.
_FEWEST_WINDOWS = 6
# What a zone without a model is waiting for is the most frequent status of this many windows.
_STATUS_WINDOWS = 24
# The least set-point move to ask for, in settling bands: a trim on the simulated plants.
_LEAST_MOVE_BANDS = 2
# The least time to hold it, as a share of a day (30 minutes): three response times or more there.
_LEAST_HOLD_SHARE = 1 / 48

# More excitation would not remove these reasons for distrust, so something must be checked.
NEEDS_A_CHECK = frozenset(
    {
        Reason.NOT_ASSESSED,
        Reason.DISPUTED,
        Reason.DELAY_AT_BOUND,
        Reason.WRONG_SIGN,
        Reason.FROZEN_SENSOR,
        Reason.ACTUATOR_AT_LIMIT,
        Reason.POOR_VALIDATION,
        Reason.COMPRESSED,
        Reason.UNMEASURED_LOAD,
    }
)


class ModelFaultKind(StrEnum):
    """The ways in which a zone can lack a model to trust."""

    NOT_RUN = "not run"
    OUTDATED = "outdated"
    ABSENT = "absent"
    UNTRUSTED = "untrusted"
    NOT_PREDICTING = "not predicting"


@dataclass(frozen=True)
class ModelFault:
    """Why there is no model to trust.

    Attributes:
        kind: What is wrong.
        since: The grid index from which it has been so, if that is known.
        status: Without a model, what most of the latest windows were waiting for.
        reason: The main reason for which the model is untrusted.
        inputs: The inputs whose paths have that reason.
        was_trusted: Whether a trusted model was in force until `since`.
        error_growth: The recent prediction error over the usual one.
        move: The moves that would give a model, if moves would help. They are of the first of
            `inputs` if that is a measured one, and otherwise of the set point.
    """

    kind: ModelFaultKind
    since: int | None = None
    status: Status | None = None
    reason: Reason | None = None
    inputs: tuple[str, ...] = ()
    was_trusted: bool = False
    error_growth: float | None = None
    move: TrialMove | None = None

    @property
    def passes_by_itself(self) -> bool:
        """Whether, if no moves are needed, there is nothing to do but wait for more data."""
        passing = Reason.DYNAMICS_CHANGED, Reason.AT_SPLIT
        return self.kind is ModelFaultKind.ABSENT or self.reason in passing


def find_model_fault(
    changes: Sequence[ModelChange],
    windows: Sequence[Window],
    stop: int,
    day: int,
    sample_time_s: float,
    band: float,
) -> ModelFault | None:
    """Return what is wrong with the model that is in force at grid index `stop`, if anything.

    Args:
        changes: The latest changes of model, the last being the one in force.
        windows: The latest windows.
        stop: The end of the assessed data.
        day: The samples in a day.
        sample_time_s: The grid's step.
        band: The settling band, in the output's unit.
    """
    model = changes[-1].model if changes else None
    size, hold_s = _LEAST_MOVE_BANDS * band, _LEAST_HOLD_SHARE * (day * sample_time_s)
    if model is None:
        counts = Counter(window.status for window in windows[-_STATUS_WINDOWS:]).most_common()
        running = (Status.PREDICTED, Status.FINDING_STATE)
        status = next((item for item, _ in counts if item not in running), None)
        since = changes[-1].index if changes else None
        move = TrialMove(size, hold_s, ()) if status is Status.FIRST_FIT else None
        return ModelFault(ModelFaultKind.ABSENT, since, status, move=move)
    if not model.reasons or _only_measured_inputs_lack_excitation(model):
        return _not_predicting(windows, stop - int(_RECENT_SHARE * day))
    # The first two can cause the other reasons, and a wide interval follows from any of them.
    priority = {Reason.UNMEASURED_LOAD: -2, Reason.COMPRESSED: -1, Reason.WIDE_INTERVAL: 1}
    reason = min(model.reasons, key=lambda item: priority.get(item, 0))
    paths = [path for path in model.paths if reason in path.reasons and not path.minor]
    inputs = tuple(dict.fromkeys(path.input for path in paths))
    trusted = [k for k, item in enumerate(changes) if item.model and not item.model.reasons]
    since = changes[trusted[-1] + 1 if trusted else -1].index
    fault = ModelFault(ModelFaultKind.UNTRUSTED, since, None, reason, inputs, bool(trusted))
    if reason in NEEDS_A_CHECK or fault.passes_by_itself:
        return fault
    needed = refuse(model, inputs[0], model.paths_from(inputs[0])[0].reasons).move
    size, hold_s = max(needed.size or 0.0, size), max(needed.hold_s or 0.0, hold_s)
    return replace(fault, move=TrialMove(size, hold_s, ()))


def _only_measured_inputs_lack_excitation(model: Model) -> bool:
    """Return whether the only untrusted paths are those of measured inputs that hardly vary.

    No loop is tuned from those, and they are identified as soon as they vary enough to matter.
    """
    untrusted = [path for path in model.paths if path.reasons and not path.minor]
    unexcited = {*model.reasons} <= {Reason.TOO_LITTLE_EXCITATION, Reason.WIDE_INTERVAL}
    actuators = [path for path in model.paths if path.hold == "zoh"]
    actuator_trusted = not actuators or any(not path.reasons for path in actuators)
    return unexcited and actuator_trusted and all(path.hold != "zoh" for path in untrusted)


def _not_predicting(windows: Sequence[Window], border: int) -> ModelFault | None:
    """Detect a trusted model whose own error after `border` is far above its error before."""
    scored = [window for window in windows if window.rmse_model is not None]
    recent = [window for window in scored if window.start >= border]
    earlier = scored[: len(scored) - len(recent)]
    if min(len(recent), len(earlier)) < _FEWEST_WINDOWS:
        return None
    now, usual = (float(np.median([w.rmse_model or 0.0 for w in x])) for x in (recent, earlier))
    holding = float(np.median([window.rmse_hold or 0.0 for window in recent]))
    if now > ERROR_GROWTH * usual > 0 and now > holding:
        return ModelFault(ModelFaultKind.NOT_PREDICTING, border, error_growth=now / usual)
    return None
