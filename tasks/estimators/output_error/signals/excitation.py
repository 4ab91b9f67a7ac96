"""Which stretches of a record hold the inputs' moves, and the responses to them."""

from dataclasses import dataclass

import numpy as np

from ....data.blocks import Blocks
from ....data.record import Flags, Floats, Indices
from .movement import SPAN, Movement

# All four were chosen on simulated plants.
# In blocks: data is kept or left out in tiles of this length, which is a window of the loop.
TILE = 25
# In tiles: what is kept after a move, for its response, and before it, for the initial state.
TILES_AFTER, TILES_BEFORE = 14, 4
# A move with less than this share of the energy of the signal's largest does not count.
NEGLIGIBLE = 0.001


@dataclass(frozen=True, eq=False)
class Excitation:
    """The energy of the independent moves in each tile: a row per input, then the set point's."""

    tiles: Indices
    energy: Floats
    tile_of_row: Indices

    @classmethod
    def of(cls, blocks: Blocks, moves: list[Movement]) -> "Excitation":
        """Sum the moves tile by tile."""
        asked = blocks.change(blocks.setpoint, SPAN) ** 2
        energies = np.array([*(move.own for move in moves), np.where(asked > 0, asked, 0.0)])
        tiles, firsts, tile_of_row = np.unique(blocks.index // TILE, True, True)
        return cls(tiles, np.add.reduceat(energies, firsts, axis=1), tile_of_row)

    def after_moves(self, span: int) -> Flags:
        """Return the rows that come at most `span` tiles after an independent move."""
        moved = self.tiles[_counts(self.energy).any(axis=0)]
        last = np.append(moved, -(2**60))[np.searchsorted(moved, self.tiles, side="right") - 1]
        return (self.tiles - last <= span)[self.tile_of_row]

    def most_informative(self, capacity: int, recent: int) -> Flags:
        """Return up to `capacity` rows: the last `recent`, and those around the largest moves.

        The signals take turns, so that a restless input cannot crowd out a rare set-point move.
        """
        tiles, offsets = self.tiles, np.arange(-TILES_AFTER, TILES_BEFORE + 1)
        near = np.clip(np.arange(len(tiles)) + offsets[:, None], 0, len(tiles) - 1)
        distance = tiles - tiles[near]
        in_reach = (distance <= TILES_AFTER) & (distance >= -TILES_BEFORE)
        largest = (self.energy[:, near] * in_reach).max(axis=1)
        ranks = np.argsort(np.argsort(-largest, axis=1, kind="stable"), axis=1)
        turn = np.where(_counts(largest), ranks, np.inf).min(axis=0)
        turn[(tiles[-1] - tiles) * TILE < recent] = -1
        chosen = np.argsort(turn, kind="stable")[: capacity // TILE]
        kept = np.zeros(len(turn), dtype=bool)
        kept[chosen] = np.isfinite(turn[chosen])
        return kept[self.tile_of_row]


def _counts(energy: Floats) -> Flags:
    return energy > NEGLIGIBLE * energy.max(axis=1, keepdims=True)
