"""A sparse Hermitian matrix laid out so that its thin blocks can be made dense quickly, one at a time."""

from typing import Any

import numpy as np

from ._dense import dagger

_ENTRIES_AT_ONCE = 2**20


class Layers:
    """H - E S in blocks of `sizes` rows, taken in the order `rows`. Only the upper triangle is kept.

    Block b's entries are scattered into a panel: its own columns and then the next block's.
    """

    def __init__(self, h: Any, s: Any, rows: np.ndarray, sizes: np.ndarray) -> None:
        self.rows, self.sizes, self.dtype = rows, sizes.tolist(), h.dtype
        starts = np.concatenate([[0], np.cumsum(sizes)])
        self.starts = starts.tolist()
        self.place = np.empty(len(rows), np.int32)
        self.place[rows] = np.arange(len(rows))
        self._h = self._panels(h, starts)
        self._s = None if s is None else self._panels(s, starts)
        if s is not None:
            self.dtype = np.result_type(h.dtype, s.dtype)

    def _panels(self, matrix: Any, starts: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each block, the places of its entries in its column-major panel, and their values."""
        panels, sizes = [], np.diff(starts)
        step = max(1, int(_ENTRIES_AT_ONCE * len(sizes) / max(matrix.nnz, 1)))
        for first in range(0, len(sizes), step):
            bounds = starts[first : first + step + 1]
            part = matrix[self.rows[bounds[0] : bounds[-1]]].tocoo()
            row, column = part.row + bounds[0], self.place[part.col]
            upper = column >= row
            row, column, values = row[upper], column[upper], part.data[upper]
            ends = np.searchsorted(row, bounds)
            origin, height = np.repeat(bounds[:-1], np.diff(ends)), np.repeat(np.diff(bounds), np.diff(ends))
            flat = (column - origin) * height + row - origin
            panels += [(flat[low:high], values[low:high]) for low, high in zip(ends[:-1].tolist(), ends[1:].tolist())]
        return panels

    def panel(self, b: int, energy: complex, potential: np.ndarray, extra: int = 0) -> np.ndarray:
        """Block b's rows of H + potential - E S, with `extra` zero columns after them.

        The diagonal block is filled above its diagonal only. `potential` is in the order `rows`.
        """
        size = self.sizes[b]
        width = size + extra + (self.sizes[b + 1] if b + 1 < len(self.sizes) else 0)
        flat = np.zeros(size * width, self.dtype)
        places, values = self._h[b]
        flat[places] = values
        diagonal = potential[self.starts[b] : self.starts[b + 1]]
        if self._s is None:
            diagonal = diagonal - energy
        else:
            places, values = self._s[b]
            flat[places] -= energy * values
        flat[: size * size : size + 1] += diagonal
        return flat.reshape(width, size).T

    def blocks(self, b: int, energy: complex, potential: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The whole diagonal block at any complex energy, and the blocks (b, b + 1) and (b + 1, b)."""
        own, onward = _unfolded(self.panel(b, energy.real, potential))
        if not energy.imag:
            return own, onward, dagger(onward)
        if self._s is None:
            return own - 1j * energy.imag * np.eye(len(own)), onward, dagger(onward)
        s_own, s_onward = self.overlap(b)
        shift = 1j * energy.imag
        return own - shift * s_own, onward - shift * s_onward, dagger(onward) - shift * dagger(s_onward)

    def overlap(self, b: int) -> tuple[np.ndarray, np.ndarray]:
        """Blocks (b, b) and (b, b + 1) of S."""
        assert self._s is not None
        size, (places, values) = self.sizes[b], self._s[b]
        flat = np.zeros(size * sum(self.sizes[b : b + 2]), self.dtype)
        flat[places] = values
        return _unfolded(flat.reshape(-1, size).T)


def _unfolded(panel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    own = panel[:, : len(panel)]
    return own + dagger(np.triu(own, 1)), panel[:, len(panel) :]
