"""Electrodes' positions as the cells of a grid."""

from collections.abc import Sequence

import numpy as np

from bcidl.errors import require

# A grid with more cells than this for each electrode is made of scattered points, not of an array.
_SPARSEST = 16


def grid_cells(positions: Sequence[Sequence[float]]) -> np.ndarray:
    """The index of the electrode in each cell, or -1. Along each axis, a cell is the smallest spacing.

    (electrode, 2) -> (row, column)
    """
    require(all(np.shape(position) == (2,) for position in positions), "positions must be [row, column] pairs.")
    points = np.array(positions, float)
    require(np.isfinite(points).all(), "positions must be finite numbers.")
    points -= points.min(0)
    pitch = [np.diff(np.unique(axis.round(6))).min(initial=np.inf) for axis in points.T]
    index = (points / pitch).round().astype(int)
    rows, columns = index.max(0) + 1
    require(
        rows * columns <= _SPARSEST * len(points),
        f"The {len(points)} positions aren't on a grid: they would need {rows} × {columns} cells. Give each electrode "
        "a whole [row, column].",
    )
    cells = np.full((rows, columns), -1)
    for electrode, (row, column) in enumerate(index):
        require(
            cells[row, column] < 0,
            f"Channels {cells[row, column] + 1} and {electrode + 1} are both at {list(positions[electrode])}. Give "
            "each its own position.",
        )
        cells[row, column] = electrode
    return cells
