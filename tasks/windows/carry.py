"""The carry: all that a zone needs in order to go on from where a run stopped."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..data.record import Floats, OperatingPoint
from ..models.model import Model
from ..observers.anchoring import Anchor
from .combination import Combination
from .protocols import Memory
from .settings import LoopSettings


@dataclass(frozen=True, eq=False)
class Carry:
    """A zone's situation at the grid index `position`, where its next window starts.

    `point` is the episode's operating point, and `anchor` the state one sample before `position`.
    `recent` holds the error and starting state of the last windows, for the trigger.
    `combination` has the sums by which a prediction is combined with holding the last value.
    """

    position: int
    point: OperatingPoint | None = None
    model: Model | None = None
    model_id: str | None = None
    anchor: Anchor | None = None
    recent: tuple[tuple[float, Floats], ...] = ()
    usual_error: float = 0.0
    memory: Memory | None = None
    combination: Combination = field(default_factory=Combination)

    def to_dict(self) -> dict[str, Any]:
        """Return the carry as values that Python's JSON keeps exactly, NaN included."""
        return {
            "position": self.position,
            "point": self.point and asdict(self.point),
            "model": self.model and self.model.to_dict(),
            "model_id": self.model_id,
            "anchor": self.anchor and self.anchor.to_dict(),
            "recent": [[error, state.tolist()] for error, state in self.recent],
            "usual_error": self.usual_error,
            "memory": self.memory and self.memory.to_dict(),
            "combination": asdict(self.combination),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], settings: LoopSettings) -> "Carry":
        """Read what `to_dict` wrote under the same settings."""
        point = stored["point"]
        return cls(
            stored["position"],
            point and OperatingPoint(point["index"], point["output"], tuple(point["inputs"])),
            stored["model"] and Model.from_dict(stored["model"]),
            stored["model_id"],
            stored["anchor"] and Anchor.from_dict(stored["anchor"]),
            tuple((error, np.array(state)) for error, state in stored["recent"]),
            stored["usual_error"],
            stored["memory"] and settings.learner.load_memory(stored["memory"]),
            Combination(**stored.get("combination", {})),  # Releases up to 0.2 stored none.
        )
