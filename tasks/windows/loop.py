"""The window loop: Algorithm 1 of Byrski, Drapała and Byrski (2019), for every configuration.

Windows lie on a fixed grid counted from the Unix epoch, so that no result depends on where a run
or a chunk begins.
"""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..data.record import Floats, Record
from ..models.change import Diagnosis
from ..models.model import Model, same_dynamics
from ..models.sampling import sample_model
from ..models.simulation import simulate, steady_state
from ..observers.anchoring import Anchor
from .carry import Carry
from .combination import Combination
from .episodes import FirstFit, Survey, attempt_first_fit, point_at, survey
from .history import History
from .outcome import ModelChange, Status, Timeline, Window
from .protocols import Review
from .settings import LoopSettings
from .triggers import follow_usual_error

# Part of every stored result's key. Raise it with any change that alters a result, so that the next
# run computes history again.
ALGORITHM_VERSION = 8

# Beyond this a prediction no longer fits the stored float32, and counts as lost.
LARGEST = 1e30


def run_windows(
    record: Record,
    settings: LoopSettings,
    carry: Carry | None = None,
    *,
    searched: Survey | None = None,
    first_fits: Iterable[FirstFit] = (),
) -> Timeline:
    """Predict a record window by window, learning from each window only once it is over.

    This is Algorithm 1 of Byrski, Drapała and Byrski (2019), in memory and with no service.

    Args:
        record: One zone's data.
        settings: The loop's parts: those of a preset, from `load_configuration`, or your own.
        carry: Where an earlier call stopped. The record should then reach `settings.history`
            samples back from the carry's position.
        searched: The outcome of the operating-point search, if it was done beforehand.
        first_fits: The episodes' first models, if they were identified beforehand.

    Returns:
        Every window with its status and error, the predictions, the models, the estimator's
        diagnoses, and the carry.

    Example:
        >>> from forehearth.catalog import load_configuration
        >>> from forehearth.demo import simulate_plant
        >>> from forehearth.tasks import Record, run_windows
        >>> frame = simulate_plant(days=0.5)
        >>> record = Record.from_columns(frame, "Z1_T", ["Z1_GAS", "WE_T"], 1.0, setpoint="Z1_SP")
        >>> timeline = run_windows(record, load_configuration("default").settings)
        >>> print(timeline.windows[0].status, timeline.windows[-1].status)
        first_fit predicted
    """
    if carry is None:
        window = settings.windows.samples(record.sample_time_s)
        carry = Carry(record.start - record.start % max(window, 1))
    history = History(record, settings, carry.position)
    searched = searched or survey(history, settings, carry.position)
    return _Loop(history, settings, carry, searched, first_fits).run()


def replay(record: Record, settings: LoopSettings, carry: Carry) -> Timeline:
    """Predict with the carry's model and never update it, chaining windows by the observer."""
    assert carry.model is not None
    delay = record.samples(max(path.delay_s for path in carry.model.paths))
    history = History(record, settings, carry.position, extra_past=delay)
    return _Loop(history, settings, carry, None, ()).run()


class _Loop:
    """One pass over a history, which is step 1. The methods for steps 2 to 7 stand in that order.

    Without a survey it never learns: it replays the carry's model.
    """

    def __init__(
        self,
        history: History,
        settings: LoopSettings,
        carry: Carry,
        searched: Survey | None,
        first_fits: Iterable[FirstFit],
    ) -> None:
        self.history, self.settings, self.carry, self.searched = history, settings, carry, searched
        self.first_fits = {(fit.point, fit.stop): fit for fit in first_fits}
        self.combines = getattr(settings.estimator, "combines_with_holding", False)
        self.changes: list[ModelChange] = []
        self.diagnoses: list[Diagnosis] = []

    def run(self) -> Timeline:
        """Steps 8 and 9: go from window to window until the data ends."""
        history, first, end = self.history, self.carry.position, self.history.record.stop
        predicted, windows = np.full(max(0, end - first), np.nan), []
        with np.errstate(all="ignore"):  # An unstable model may overflow; that shows as diverged.
            for start in range(first, end, history.window):
                stop = min(start + history.window, end)
                part = predicted[start - first : stop - first]
                window, combination = self._predict(start, stop, part)
                if stop - start == history.window:
                    self.carry = replace(self.carry, position=stop, combination=combination)
                    window = self._conclude(window)
                    self._collect_diagnosis()
                windows.append(window)
        measured = history.record.output[first - history.start :]
        changes, diagnoses = tuple(self.changes), tuple(self.diagnoses)
        return Timeline(first, measured, predicted, tuple(windows), changes, self.carry, diagnoses)

    def _conclude(self, window: Window) -> Window:
        """After step 6 on a whole window, go on to step 7, and from there back to step 5."""
        since = self.history.unbroken_since(window.stop)
        diverged = window.status is Status.DIVERGED
        if diverged or since > window.start:
            self._break_off()
        used, began = self.carry.model, self.carry.anchor
        if used is None:
            return window if diverged else self._begin_episode(window, since)
        self._observe(used, began, since)
        if self.searched:
            window = self._reidentify(window, began)
        if self.carry.model is not used:  # The observer says what a new model makes of that state.
            self._observe(used, began, since)
        return window

    def _begin_episode(self, window: Window, since: int) -> Window:
        """Steps 2 to 4: find an operating point, fit the first model there, and find its state."""
        history, point, stop = self.history, self.carry.point, window.stop
        assert self.searched is not None
        if point is None:
            found = self.searched.first_in(max(window.start, since), stop)
            if found is None:
                return window
            point = point_at(history, self.settings, found)
        fit = self.first_fits.get((point, stop))
        fit = fit or attempt_first_fit(history, self.settings, point, stop)
        self.carry = Carry(stop, point)
        if fit is None:
            return window
        if fit.model is None or self._diverges_at_once(fit.model, point.index, stop):
            self.carry = Carry(stop)
            return replace(window, status=Status.FIT_FAILED)
        self.carry = replace(self.carry, memory=fit.memory)
        self._adopt(fit.model)
        if self.settings.operating_point and since <= point.index >= history.start:
            stretch = history.record.cut(point.index, stop)
            at_rest = np.zeros(sample_model(fit.model, stretch).order)
            anchor = self.settings.observer.locate(fit.model, stretch, at_rest)
            self.carry = replace(self.carry, anchor=anchor)
        else:
            self._observe(fit.model, None, since)
        return window

    def _reidentify(self, window: Window, began: Anchor | None) -> Window:
        """Step 5: let the trigger judge the errors, and the estimator update the model."""
        carry, trigger, length = self.carry, self.settings.trigger, self.history.window
        assert carry.model is not None
        past = self.history.before(window.stop)
        recent, errors, usual, fired = (), [], carry.usual_error, False
        if began is not None and window.rmse_model is not None:
            recent = (*carry.recent, (window.rmse_model, began.state))[-trigger.windows :]
            usual = follow_usual_error(usual, window.rmse_model)
            errors = [error for error, _ in recent]
            fired = trigger.fires(carry.model, past, length, errors, usual)
        since = window.stop - len(recent) * length
        review = Review(past, length, fired, since, recent[0][1] if recent else None, errors, usual)
        model, memory = self.settings.learner.update(carry.model, carry.memory, review)
        recent = recent if same_dynamics(model, carry.model) else ()
        self.carry = replace(carry, recent=recent, usual_error=usual, memory=memory)
        if model is not carry.model:
            self._adopt(model)
        return replace(window, triggered=True) if fired else window

    def _predict(self, start: int, stop: int, predicted: Floats) -> tuple[Window, Combination]:
        """Step 6: simulate from the state found before the window, and score that (step 5's E).

        The combination that is returned includes this window.
        """
        history, model, anchor = self.history, self.carry.model, self.carry.anchor
        usable, until = history.usable_count(start, stop), history.driven_until(start, stop)
        combination = self.carry.combination
        if model is None or anchor is None or until == start:
            return Window(start, stop, self._why_not(start, stop, usable), usable), combination
        stretch = history.record.cut(start - 1, until)
        output = simulate(model, stretch, anchor.state).output[1:] + anchor.offset
        sane = np.logical_and.accumulate(np.abs(output) < LARGEST)
        scored = sane & np.isfinite(stretch.output[1:])
        measured, held = stretch.output[1:][scored], history.last_output(start)
        error = model_error = _root_mean_square(measured - output[scored])
        trusted = not model.reasons
        if self.combines:
            change = combination.limited(output - held, trusted)
            output = held + combination.weight * change
            error = _root_mean_square(measured - output[scored])
            combination = combination.updated(change[scored], measured - held)
        predicted[: len(output)] = np.where(sane, output, np.nan)
        limit = self.settings.windows.diverged_above or math.inf
        status = Status.PREDICTED if sane[-1] and (model_error or 0.0) <= limit else Status.DIVERGED
        scores = (self.carry.model_id, len(measured), error, _root_mean_square(measured - held))
        window = Window(start, stop, status, usable, *scores, False, trusted, model_error)
        return window, combination

    def _observe(self, used: Model, began: Anchor | None, since: int) -> None:
        """Step 7: find the state after a window that `used` predicted from the state `began`."""
        observer, window, record = self.settings.observer, self.history.window, self.history.record
        model, stop = self.carry.model, self.carry.position
        assert model is not None
        start = max(since, stop - observer.lookback(record.sample_time_s, window) - 1)
        anchor: Anchor | None = None
        if stop - start > 1:
            stretch = record.cut(start, stop)
            if began is not None:
                anchor = observer.advance(used, model, stretch, began, window)
            anchor = anchor or observer.locate(model, stretch, steady_state(model, stretch))
        self.carry = replace(self.carry, anchor=anchor)

    def _adopt(self, model: Model) -> None:
        position = self.carry.position
        model_id = hashlib.sha256(repr((position, model)).encode()).hexdigest()[:12]
        self.carry = replace(self.carry, model=model, model_id=model_id)
        self.changes.append(ModelChange(position, model_id, model))

    def _break_off(self) -> None:
        """After a gap, a stop or divergence the state is lost, and perhaps the episode with it."""
        self.carry = replace(self.carry, anchor=None, recent=())
        if self.searched and self.settings.windows.after_break == "restart":
            if self.carry.model:
                self.changes.append(ModelChange(self.carry.position, None, None))
            self.carry = Carry(self.carry.position)

    def _diverges_at_once(self, model: Model, start: int, stop: int) -> bool:
        """Whether a first model already runs away on the data that it was fitted to."""
        limit = self.settings.windows.diverged_above
        if limit is None or self.settings.windows.after_break == "keep":
            return False
        stretch = self.history.record.cut(max(start, self.history.start), stop)
        miss = (simulate(model, stretch).output - stretch.output)[np.isfinite(stretch.output)]
        return not (_root_mean_square(miss[-self.history.window :]) or 0.0) <= limit

    def _why_not(self, start: int, stop: int, usable: int) -> Status:
        if usable < stop - max(start, self.history.first_recorded):
            return self.history.obstacle(start, stop)
        if self.carry.model:
            return Status.FINDING_STATE
        if self.carry.point or (self.searched and self.searched.first_in(start, stop) is not None):
            return Status.FIRST_FIT
        return Status.SEEKING_OPERATING_POINT

    def _collect_diagnosis(self) -> None:
        """Keep the estimator's latest diagnosis, if the window that has just ended brought it."""
        diagnosis: Diagnosis | None = getattr(self.carry.memory, "diagnosis", None)
        if diagnosis and diagnosis.stop == self.carry.position:
            self.diagnoses.append(diagnosis)


def _root_mean_square(errors: Floats) -> float | None:
    return math.sqrt(errors @ errors / len(errors)) if len(errors) else None
