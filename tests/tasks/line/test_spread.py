"""The spread over a thermocouple grid."""

import numpy as np

from forehearth.tasks.line.spread import grid_spread


def sloping(rows, columns):
    """A grid that falls by 2 from row to row, and rises by 1 from column to column."""
    return 1150 - 2.0 * np.arange(rows)[:, None] + np.arange(columns)


def test_each_direction_has_its_own_gradient_at_each_time():
    vertical, lateral = grid_spread(np.stack([sloping(3, 4), -sloping(3, 4)], axis=-1))
    assert vertical.tolist() == [4, -4] and lateral.tolist() == [-3, 3]


def test_a_failed_corner_does_not_mix_the_directions():
    grid = sloping(3, 3)
    grid[0, 0] = np.nan
    assert grid_spread(grid) == (4, -2)


def test_there_is_no_spread_without_an_opposite_pair():
    np.testing.assert_array_equal(grid_spread(sloping(1, 3)), [np.nan, -2])
    np.testing.assert_array_equal(grid_spread(sloping(3, 1)), [4, np.nan])
    np.testing.assert_array_equal(grid_spread(sloping(2, 2) * [[1], [np.nan]]), [np.nan, -1])
