"""What the window loop asks of the parts that it is given: estimator, observer and trigger."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ..data.record import Floats, Input, OperatingPoint, Record
from ..models.model import Model
from ..observers.anchoring import Anchor


class Memory(Protocol):
    """Whatever an estimator keeps from one window to the next.

    An estimator with a change detector gives its memory an attribute `diagnosis`: the latest
    `Diagnosis`, or None. The loop collects one whose `stop` is the end of the window just reviewed.
    """

    def to_dict(self) -> dict[str, Any]:
        """Return the memory as JSON values."""
        ...


@dataclass(frozen=True, eq=False)
class Review:
    """What an estimator may look at when a window has ended.

    `past` ends with that window, which is `window` samples long. If the trigger fired, `since` is
    the start of the windows that it judged, and `state` the model's state one sample before.
    `errors` and `usual_error` are what the trigger was given.
    """

    past: Record
    window: int
    triggered: bool
    since: int
    state: Floats | None
    errors: Sequence[float] = ()
    usual_error: float = 0.0


class Estimator(Protocol):
    """A way to get an episode's first model and to improve it later. Lengths are in samples.

    One with a true attribute `combines_with_holding` has its predictions pass a `Combination`.
    """

    def check(self, inputs: tuple[Input, ...], sample_time_s: float, window: int) -> None:
        """Raise an InputError that says what to change, if these settings cannot work."""
        ...

    def lookback(self, inputs: tuple[Input, ...], sample_time_s: float, window: int) -> int:
        """Return how far back it reads, its longest delay included."""
        ...

    def ready(self, past: Record, point: OperatingPoint, window: int) -> bool:
        """Return whether the first fit of the episode that began at `point` is due."""
        ...

    def first_fit(
        self, past: Record, point: OperatingPoint, window: int
    ) -> tuple[Model, Memory | None]:
        """Identify the first model, or raise an InputError if the data does not allow it."""
        ...

    def update(self, model: Model, memory: Any, review: Review) -> tuple[Model, Memory | None]:
        """Return the model for the next window: the very same object if nothing changes."""
        ...

    def load_memory(self, stored: Mapping[str, Any]) -> Memory | None:
        """Read what its memory's `to_dict` wrote."""
        ...


class Judge(Estimator, Protocol):
    """An estimator whose own models serve only to give another's a verdict and intervals."""

    def assess(self, model: Model, own: Model | None) -> Model:
        """Return `model` with the verdict and intervals that the judge's `own` gives, if any."""
        ...


class Observer(Protocol):
    """A way to find the state from which each window's simulation starts."""

    def lookback(self, sample_time_s: float, window: int) -> int:
        """Return how many samples back it reads."""
        ...

    def locate(self, model: Model, stretch: Record, guess: Floats) -> Anchor:
        """Return the state at the end of a stretch, from a guess at its start."""
        ...

    def advance(
        self, used: Model, model: Model, stretch: Record, anchor: Anchor, window: int
    ) -> Anchor | None:
        """Return `model`'s state at the end of the window that `used` predicted from `anchor`.

        The loop asks first for `used` itself, and again if a new model is then adopted. None asks
        it to `locate` the state afresh.
        """
        ...


class Trigger(Protocol):
    """A way to tell when the model should be identified again."""

    @property
    def windows(self) -> int:
        """How many of the latest windows it judges."""
        ...

    def fires(
        self, model: Model, past: Record, window: int, errors: Sequence[float], usual_error: float
    ) -> bool:
        """Judge the model at the end of `past`.

        `errors` are the RMS errors of up to `windows` windows that it predicted, the newest last,
        and `usual_error` is the running median of all earlier ones.
        """
        ...
