"""Describing what a model leaves unexplained."""

import math

import numpy as np

from ..data.blocks import Blocks
from ..data.record import Floats
from .model import Noise


def noise_in(rows: Blocks, error: Floats) -> Noise | None:
    """Return the white noise and random walk that match an output error, NaN where unknown."""
    known = np.flatnonzero(np.isfinite(error))
    squares, spans = [], []
    for apart in (1, min(12, len(known) // 4)):
        early, late = known[: len(known) - apart], known[apart:]
        joined = rows.age[late] >= late - early
        if apart < 1 or not joined.any():
            return None
        squares.append(np.mean((error[late] - error[early])[joined] ** 2))
        spans.append(np.mean((late - early)[joined]))
    walk = max((squares[1] - squares[0]) / max(spans[1] - spans[0], 1), 1e-4 * squares[0])
    white = max(squares[0] - walk * spans[0], 0.02 * squares[0]) / 2
    return Noise(math.sqrt(white * rows.size), math.sqrt(walk / rows.row_s))
