"""An entry of the job schedule."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ScheduledJob:
    """A job, which runs on its line from `start_s` seconds after 1970 until the next one starts.

    `throughput` and `setpoints`, which are by zone, hold what the schedule states of them.
    """

    line: str
    article: str
    start_s: float
    throughput: float | None = None
    setpoints: Mapping[str, float] = field(default_factory=dict)
