"""A change of a controller's settings that the history shows."""

from dataclasses import dataclass

from ...models.controller import Pid


@dataclass(frozen=True)
class Retune:
    """A change from the settings `before` to those `after`, whose gains are magnitudes.

    It was made between `earliest_s` and `latest_s`, in seconds since 1970. `time_s` is the best
    estimate, and means no more than that bracket allows.
    """

    time_s: float
    earliest_s: float
    latest_s: float
    before: Pid
    after: Pid
