"""What the default estimator keeps from one window to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....data.blocks import Blocks
from ....data.record import Floats
from ....models.model import Model
from ..problem import Candidate
from ..refinement import Prior

PATIENT_ALARMS, LONGEST_PAUSE = 3, 8


@dataclass(frozen=True, eq=False, kw_only=True)
class TrackerMemory:
    """The informative blocks, and how the present model and its challenger came about.

    `read_to` and `fitted_at` are grid indices. `champion` is the fit behind the model that
    predicts, and `latest` the last fit, which leans on `prior`; while that is on trial,
    `challenger` is its model. `lessons` and `revised` hold, per signal, the worth gained since the
    structure was last chosen and the worth held then. `alarms` counts the trigger's alarms in a
    row. `changeover` says that the blocks begin with a change of job that is yet to be confirmed.
    """

    blocks: Blocks
    read_to: int
    fitted_at: int
    champion: Candidate
    latest: Candidate
    prior: Prior
    lessons: Floats
    revised: Floats
    challenger: Model | None = None
    alarms: int = 0
    changeover: bool = False

    @property
    def pause(self) -> int:
        """How many windows must pass after a fit before the trigger is heard again."""
        return min(2 ** min(max(self.alarms - PATIENT_ALARMS, 0), 8), LONGEST_PAUSE)

    def to_dict(self) -> dict[str, Any]:
        """Return the memory as JSON values."""
        return {
            "blocks": self.blocks.to_dict(),
            "read_to": self.read_to,
            "fitted_at": self.fitted_at,
            "champion": self.champion.to_dict(),
            "latest": self.latest.to_dict(),
            "prior": replace(self.latest, paths=self.prior).to_dict(),
            "lessons": self.lessons.tolist(),
            "revised": self.revised.tolist(),
            "challenger": self.challenger and self.challenger.to_dict(),
            "alarms": self.alarms,
            "changeover": self.changeover,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "TrackerMemory":
        """Read what `to_dict` wrote."""
        return cls(
            blocks=Blocks.from_dict(stored["blocks"]),
            read_to=stored["read_to"],
            fitted_at=stored["fitted_at"],
            champion=Candidate.from_dict(stored["champion"]),
            latest=Candidate.from_dict(stored["latest"]),
            prior=Candidate.from_dict(stored["prior"]).paths,
            lessons=np.array(stored["lessons"]),
            revised=np.array(stored["revised"]),
            challenger=stored["challenger"] and Model.from_dict(stored["challenger"]),
            alarms=stored["alarms"],
            changeover=stored["changeover"],
        )
