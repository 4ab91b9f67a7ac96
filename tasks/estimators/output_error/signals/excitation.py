"""Which stretches of history are worth fitting on."""

from dataclasses import dataclass

import numpy as np

from ....data.blocks import Blocks
from ....data.record import Flags, Floats, Indices
from ..problem import Candidate
from .movement import SPAN, Movement

# Memory is kept and given up in tiles of this many blocks.
TILE = 25
NEGLIGIBLE = 0.001


@dataclass(frozen=True, eq=False)
class Worth:
    """What each tile can teach: a row per input, and one for the set point.

    `own` is the energy of the independent moves in a tile. A tile's value is that of the largest
    move whose response it may still hold, or for which it is the calm before.
    """

    tiles: Indices
    own: Floats
    values: Floats
    tile_of_row: Indices

    def total_since(self, block: int) -> Floats:
        """Return each signal's summed worth from a block on."""
        return self.values[:, self.tiles >= block // TILE].sum(axis=1)

    def after_moves(self, span: int) -> Flags:
        """Return the rows that come at most `span` tiles after a sizeable independent move."""
        moved = self.tiles[
            (self.own > NEGLIGIBLE * self.own.max(axis=1, keepdims=True)).any(axis=0)
        ]
        last = np.append(moved, -(2**60))[np.searchsorted(moved, self.tiles, side="right") - 1]
        return (self.tiles - last <= span)[self.tile_of_row]


def weigh(blocks: Blocks, moves: list[Movement], candidate: Candidate | None) -> Worth:
    """Value every tile; a fitted `candidate` tells how long responses last."""
    asked = blocks.change(blocks.setpoint, SPAN) ** 2
    energies = [*(movement.own for movement in moves), np.where(asked > 0, asked, 0.0)]
    numbers = blocks.index // TILE
    firsts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
    tiles, own = numbers[firsts], np.add.reduceat(np.array(energies), firsts, axis=1)
    paths = [path for path in candidate.paths if path] if candidate else []
    settling = max((path.delay + 4 * path.lag for path in paths), default=12 * TILE)
    tail, calm = min(max(int(settling / TILE) + 2, 8), 24), 4
    near = np.clip(np.arange(len(tiles)) + np.arange(-tail, calm + 1)[:, None], 0, len(tiles) - 1)
    distance = tiles - tiles[near]
    values = (own[:, near] * ((distance <= tail) & (distance >= -calm))).max(axis=1)
    return Worth(tiles, own, values, np.searchsorted(tiles, numbers))


def keep_best(
    blocks: Blocks, worth: Worth, capacity: int, recent: int = 0, half_life: float = np.inf
) -> Blocks:
    """Keep the last `recent` blocks and, up to `capacity`, each signal's best tiles in turn.

    Taking turns keeps a rare set-point move from being crowded out by a restless input. Worth
    halves every `half_life` blocks, so newer moves win over like ones, but quiet days do not.
    """
    age = (worth.tiles[-1] - worth.tiles) * TILE
    values = worth.values * 0.5 ** np.minimum(age / half_life, 30)
    useful = values > NEGLIGIBLE * values.max(axis=1, keepdims=True)
    ranks = np.argsort(np.argsort(-values, axis=1, kind="stable"), axis=1)
    turn = np.where(useful, ranks, np.inf).min(axis=0)
    turn[age < recent] = -1
    chosen = np.argsort(turn, kind="stable")[: capacity // TILE]
    kept = np.zeros(len(turn), dtype=bool)
    kept[chosen] = np.isfinite(turn[chosen])
    return blocks.select(kept[worth.tile_of_row])
