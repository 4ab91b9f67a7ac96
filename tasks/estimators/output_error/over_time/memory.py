"""What the default estimator carries from one window to the next, and its stored form."""

import base64
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from ....data.record import Flags, Floats, Indices
from ....models.change import Diagnosis
from ....models.model import Noise
from .inference.evidence import Basis, Likelihood, StretchEvidence
from .inference.posterior import Posterior
from .paths.prior import Prior
from .paths.stretch import Stretch
from .situation import Shift, Situation


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What has been learnt. The arrays have an entry for each path, unless it is said otherwise.

    Attributes:
        posterior: What is known of the parameters.
        block: The samples in a block.
        noise_weights: The usual noise model.
        noise: The last stretch's noise in plain terms, for the observer.
        scatter: Each declared path's scatter from stretch to stretch, in multiples of the least.
        moves: In how many stretches the input has moved by itself.
        sways: The input's standard deviation in the last stretch.
        misses: Running sums of two mean squares, of the change over a window in the output error
            and in whichever moves most of the output and the paths' effects.
        deadband: The historian's deadband in the last stretch, if it had one.
        learnt_to: The grid index up to which wear has been allowed for.
        spoilt: How many of the actuators' latest moves in a row could not be learnt from.
    """

    posterior: Posterior
    block: int
    noise_weights: Floats
    noise: Noise | None
    scatter: Floats
    moves: Indices
    sways: Floats
    misses: Floats
    deadband: float | None
    learnt_to: int
    spoilt: int = 0


@dataclass(frozen=True, eq=False)
class TrackerMemory:
    """The knowledge, and where the estimator stands. Times are grid indices.

    Attributes:
        knowledge: What has been learnt.
        situation: Where the zone is running.
        read_to: Earlier data has been learnt from or passed over.
        moved_at: When a move was found since `read_to`.
        alarmed: Whether the trigger has fired since then.
        diagnosis: The change detector's latest finding.
        known: Whether each path has been trusted since the start or the last change.
        last_job: The levels at which the paths were last known well.
        shows_effect: Whether the throughput has its own path, and so is recorded promptly.
        judged_at: The place of the operating point for which the model was last judged.
        doubts: The passing doubts that were then cast on it.
    """

    knowledge: Knowledge
    situation: Situation
    read_to: int
    known: Flags
    moved_at: int | None = None
    alarmed: bool = False
    diagnosis: Diagnosis | None = None
    last_job: Floats | None = None
    shows_effect: bool = False
    judged_at: float = 0.0
    doubts: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the memory as JSON values."""
        return _packed(self)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "TrackerMemory":
        """Read what `to_dict` wrote."""
        return _unpacked(dict(stored))


_PARTS = (
    StretchEvidence,
    Knowledge,
    Likelihood,
    Noise,
    Posterior,
    Prior,
    Shift,
    Situation,
    Basis,
    Stretch,
)
_BY_NAME = {part.__name__: part for part in (*_PARTS, TrackerMemory)}


def _packed(value: Any) -> Any:
    """Return a value as JSON that keeps every bit. Arrays are deflated, and written in base 64."""
    if isinstance(value, np.ndarray):
        text = base64.b64encode(zlib.compress(value.tobytes(), 1)).decode()
        return {"kind": "array", "type": value.dtype.str, "shape": value.shape, "bytes": text}
    if isinstance(value, Diagnosis):
        return {"kind": "Diagnosis", **asdict(value)}
    if (kind := type(value).__name__) in _BY_NAME:
        return {"kind": kind} | {x.name: _packed(getattr(value, x.name)) for x in fields(value)}
    return [_packed(item) for item in value] if isinstance(value, tuple) else value


def _unpacked(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return tuple(map(_unpacked, stored)) if isinstance(stored, list) else stored
    parts = {key: value for key, value in stored.items() if key != "kind"}
    if stored["kind"] == "array":
        data = zlib.decompress(base64.b64decode(parts["bytes"]))
        return np.frombuffer(data, parts["type"]).reshape(parts["shape"]).copy()
    if stored["kind"] == "Diagnosis":
        return Diagnosis.from_dict(parts)
    return _BY_NAME[stored["kind"]](**{key: _unpacked(value) for key, value in parts.items()})
