"""What the pooled estimator carries from one window to the next, and its stored form."""

import base64
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...data.record import Flags, Floats, Indices
from ...models.change import Diagnosis
from ...models.model import Noise
from ...models.scheduled.balance import HeatBalance
from ...models.scheduled.prior import Prior
from .balance.levels import LoadShift, RunningLevels, SetpointMoves
from .balance.steady_states import SteadyStates
from .gaussian_process import GaussianProcess
from .likelihood import Likelihood, Linearisation, SegmentEvidence
from .segment import SegmentData


@dataclass(frozen=True, eq=False)
class EstimatorState:
    """All that the training segments so far have shown.

    Attributes:
        process: The prior and the evidence on the parameters.
        block: The number of samples in a block.
        noise_weights: The running mean of the segments' noise models.
        noise: The last segment's noise as white noise and a random walk, for the Kalman filter.
        scatter_factors: For each declared path, the factor on the standard deviations in S of (7).
        excitations: For each input, the number of segments in which it was excited.
        input_sigmas: Each input's standard deviation in the last segment.
        validation: Two running sums of mean squares over one window's length: of the change in the
            output error, and of the change in the output, or in a path's response if that is more.
            The first two are without their white noise.
        deadband: The historian's deadband in the last segment, if it had one.
        aged_to: The grid index up to which wear has been allowed for.
        outliers: How many segments with an excited actuator have been rejected in a row.
        rounded: Whether the last segment's output was coarsely rounded.
        upstream_share: How far the upstream temperature usually moves with the set point.
    """

    process: GaussianProcess
    block: int
    noise_weights: Floats
    noise: Noise | None
    scatter_factors: Floats
    excitations: Indices
    input_sigmas: Floats
    validation: Floats
    deadband: float | None
    aged_to: int
    outliers: int = 0
    rounded: bool = False
    upstream_share: float = 0.0


@dataclass(frozen=True, eq=False)
class TrackerMemory:
    """The estimator's state, and how far it has got in the history. Times are grid indices.

    Attributes:
        state: What the training segments have shown.
        running: The zone's present operating point.
        read_to: Earlier data has been trained on or passed over.
        once_trusted: Whether each path has been trusted at some time since the last change.
        excited_at: When excitation was found after `read_to`. A segment is then open.
        triggered: Whether the window loop's trigger has fired after `read_to`.
        diagnosis: The change detector's latest finding.
        last_job: In a zone without a throughput, the levels at which a path was last well known.
        has_throughput_path: Whether the throughput shows an effect, and so is recorded promptly.
        linearised_at: The position z for which the linear model was last worked out.
        reasons: The values of the `Reason`s that then held against all paths for a while.
        steady: The steady states, for the heat balance. A state that is only read may have none.
    """

    state: EstimatorState
    running: RunningLevels
    read_to: int
    once_trusted: Flags
    excited_at: int | None = None
    triggered: bool = False
    diagnosis: Diagnosis | None = None
    last_job: Floats | None = None
    has_throughput_path: bool = False
    linearised_at: float = 0.0
    reasons: tuple[str, ...] = ()
    steady: SteadyStates = field(default_factory=lambda: SteadyStates.starting_at(np.empty(0)))

    def to_dict(self) -> dict[str, Any]:
        """Return the memory as JSON values."""
        return _to_json(self)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "TrackerMemory":
        """Read what `to_dict` wrote."""
        return _from_json(dict(stored))


class _Stored(NamedTuple):
    """How a class is stored: as an object with this `kind`, and each of `keys` from its field.

    An `optional` key is left out while it is 0, so a state that does not need it is unchanged.
    """

    kind: str
    keys: Mapping[str, str]
    optional: tuple[str, ...] = ()


def _same(*names: str) -> dict[str, str]:
    return dict(zip(names, names, strict=True))


# The stored form is that of workspace format 2. Classes and fields may be renamed freely. A key may
# be added, with a default, or dropped only with a new `ALGORITHM_VERSION`: an older state is then
# read for its zone model, and never continued. Any other change needs a new format.
SCHEMA: Mapping[type, _Stored] = {
    TrackerMemory: _Stored(
        "TrackerMemory",
        {
            "knowledge": "state",
            "situation": "running",
            "read_to": "read_to",
            "known": "once_trusted",
            "moved_at": "excited_at",
            "alarmed": "triggered",
            "diagnosis": "diagnosis",
            "last_job": "last_job",
            "shows_effect": "has_throughput_path",
            "judged_at": "linearised_at",
            "doubts": "reasons",
            "steady": "steady",
        },
    ),
    EstimatorState: _Stored(
        "Knowledge",
        {
            "posterior": "process",
            **_same("block", "noise_weights", "noise"),
            "scatter": "scatter_factors",
            "moves": "excitations",
            "sways": "input_sigmas",
            "misses": "validation",
            "deadband": "deadband",
            "learnt_to": "aged_to",
            "spoilt": "outliers",
            **_same("rounded", "upstream_share"),
        },
    ),
    GaussianProcess: _Stored(
        "Posterior",
        {
            **_same("prior", "table"),
            "throughput": "throughput_index",
            "declared": "declared_count",
            "load_step": "load_scale",
            "seen_s": "data_s",
            **_same("pools", "recent", "suspicion", "balance", "heat_balance"),
        },
    ),
    Prior: _Stored(
        "Prior",
        {
            "mean": "mean",
            "spread": "sigma",
            **_same("centres", "spans"),
            "powers": "exponents",
            "noises": "input_noise",
            "throughput": "throughput",
        },
    ),
    SegmentEvidence: _Stored(
        "StretchEvidence",
        {
            **_same("likelihood", "levels", "drift", "weight", "start", "confounded", "stop"),
            "source": "linearisation",
            "displacement": "displacement",
        },
        optional=("displacement",),
    ),
    Likelihood: _Stored("Likelihood", _same("information", "score")),
    Linearisation: _Stored(
        "Basis",
        {
            "stretch": "data",
            "values": "values",
            "scatter": "scatter_variances",
            **_same("outdated", "scatter_factors"),
        },
    ),
    SegmentData: _Stored(
        "Stretch",
        {
            **_same("output", "inputs", "log_throughput", "weights", "borders", "block_s"),
            "head_starts_s": "hold_delays_s",
            **_same("least_noise", "confounded"),
        },
    ),
    RunningLevels: _Stored(
        "Situation",
        {
            **_same("levels", "age"),
            "readings": "intervals",
            "usual_step": "median_step",
            "throughput": "throughput",
            "steady_s": "steady_s",
            "shift": "shift",
            "setpoint_moves": "setpoint_moves",
        },
    ),
    LoadShift: _Stored(
        "Shift",
        _same("since", "before", "age_s", "farthest", "is_large"),
    ),
    SetpointMoves: _Stored("SetpointMoves", _same("level", "rested_s", "count", "lone", "close")),
    SteadyStates: _Stored(
        "SteadyStates",
        _same("steps", "times_s", "last", "last_s", "pending", "lagged", "median_range"),
    ),
    HeatBalance: _Stored(
        "HeatBalance",
        _same(
            "table",
            "centres",
            "spans",
            "throughput",
            "throughput_index",
            "throughput_terms",
            "offset",
            "relative_error",
        ),
    ),
    Noise: _Stored("Noise", _same("white", "drift_per_root_s")),
}
_CLASSES = {stored.kind: cls for cls, stored in SCHEMA.items()}


def _to_json(value: Any) -> Any:
    """Return a value as JSON that keeps every bit. Arrays are deflated, and written in base 64."""
    if isinstance(value, np.ndarray):
        text = base64.b64encode(zlib.compress(value.tobytes(), 1)).decode()
        return {"kind": "array", "type": value.dtype.str, "shape": value.shape, "bytes": text}
    if isinstance(value, Diagnosis):
        return {"kind": "Diagnosis", **asdict(value)}
    if type(value) in SCHEMA:
        kind, keys, optional = SCHEMA[type(value)]
        parts = {key: _to_json(getattr(value, name)) for key, name in keys.items()}
        return {"kind": kind} | {key: x for key, x in parts.items() if key not in optional or x}
    return [_to_json(item) for item in value] if isinstance(value, tuple) else value


def _from_json(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return tuple(map(_from_json, stored)) if isinstance(stored, list) else stored
    parts = {key: value for key, value in stored.items() if key != "kind"}
    if stored["kind"] == "array":
        data = zlib.decompress(base64.b64decode(parts["bytes"]))
        return np.frombuffer(data, parts["type"]).reshape(parts["shape"]).copy()
    if stored["kind"] == "Diagnosis":
        return Diagnosis.from_dict(parts)
    cls = _CLASSES[stored["kind"]]
    keys = SCHEMA[cls].keys
    return cls(**{keys[key]: _from_json(value) for key, value in parts.items() if key in keys})
