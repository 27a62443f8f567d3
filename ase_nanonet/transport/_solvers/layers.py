"""A sparse Hermitian matrix laid out so that its thin blocks can be made dense quickly, one at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from ..._core.dense import dagger, hermitian

_KEPT_ENTRIES = 2**23  # Full blocks of a smaller matrix are kept unfolded, for the next energy.
_ENTRIES_AT_ONCE = 2**20  # of the sparse matrix; this bounds the memory of the copies made while it is laid out


class PanelEntries(NamedTuple):
    """The non-zero entries of one block's panel."""

    columns: np.ndarray
    rows: np.ndarray
    values: np.ndarray


Entries = list[PanelEntries | np.ndarray]  # A panel that is mostly full is kept dense.


class Layers:
    """H - E S in blocks of `sizes` rows, taken in the order `rows`. Only the lower triangle is kept.

    The panel of block b is the dense matrix [A(b, b); A(b + 1, b)]. `place` gives each row of H its place in the
    order, or -1 if it is left out. If only the `leading` rows of each block couple to the block before, the panels end
    with those.
    """

    def __init__(
        self,
        h: csr_matrix,
        s: csr_matrix | None,
        rows: np.ndarray,
        sizes: np.ndarray,
        leading: np.ndarray | None = None,
    ) -> None:
        self.rows, self.sizes = rows, sizes.tolist()
        self._heights = (sizes + np.append((sizes if leading is None else leading)[1:], 0)).tolist()
        self.dtype = np.result_type(h.dtype, h.dtype if s is None else s.dtype)
        self.starts = [0, *np.cumsum(sizes).tolist()]
        self.place = np.full(h.shape[0], -1, np.int32)
        self.place[rows] = np.arange(len(rows))
        self._h = self._entries(h)
        self._s = None if s is None else self._entries(s)
        self._is_small, self._whole_blocks = h.nnz < _KEPT_ENTRIES, dict[int, tuple[np.ndarray, np.ndarray]]()

    def _entries(self, matrix: csr_matrix) -> Entries:
        entries: Entries = []
        step = max(1, int(_ENTRIES_AT_ONCE * len(self.sizes) / max(matrix.nnz, 1)))
        for first in range(0, len(self.sizes), step):
            bounds = np.array(self.starts[first : first + step + 1], np.int32)
            # The rows of a CSR matrix are the conjugates of its columns.
            part = matrix[self.rows[bounds[0] : bounds[-1]]].tocoo()
            column, row = part.row + bounds[0], self.place[part.col]
            lower = row >= column
            column, row, values = column[lower], row[lower], part.data[lower].conj()
            ends = np.searchsorted(column, bounds)
            origin = np.repeat(bounds[:-1], np.diff(ends))
            entries += map(
                PanelEntries, *(np.split(each, ends[1:-1]) for each in (column - origin, row - origin, values))
            )
            is_mostly_full = np.diff(ends) > np.diff(bounds).astype(int) ** 2 // 2
            for b in (first + np.flatnonzero(is_mostly_full)).tolist():
                entries[b] = self._dense(entries, b)
        return entries

    def _dense(self, entries: Entries, b: int, extra: int = 0, square: bool = False) -> np.ndarray:
        height = self._heights[b]
        transposed = np.zeros((height if square else self.sizes[b], height + extra), self.dtype)
        if isinstance(stored := entries[b], np.ndarray):
            transposed[: self.sizes[b], :height] = stored.T
        else:
            transposed.put(stored.columns * (height + extra) + stored.rows, stored.values)
        return transposed.T

    def panel(self, b: int, energy: float, potential: np.ndarray, extra: int = 0, square: bool = False) -> np.ndarray:
        """Of H + potential - E S, with `extra` rows of zeros below. `potential` is by row of the matrix.

        If `square`, columns of zeros are added for its rows of the next block.
        """
        panel = self._dense(self._h, b, extra, square)
        diagonal = potential[self.rows[self.starts[b] : self.starts[b + 1]]]
        if self._s is None:
            diagonal -= energy
        else:
            panel[:, : len(diagonal)] -= energy * self._dense(self._s, b, extra)
        panel.ravel("F")[: len(panel) * len(diagonal) : len(panel) + 1] += diagonal
        return panel

    def panels(self, energy: float, potential: np.ndarray, extra: int) -> Iterator[np.ndarray]:
        return (self.panel(b, energy, potential, extra) for b in range(len(self.sizes)))

    def blocks(self, b: int, energy: complex, potential: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The whole diagonal block at any complex energy, and the blocks (b, b + 1) and (b + 1, b)."""
        if self._s is None and isinstance(self._h[b], np.ndarray) and self._is_small:
            own, onward = self._whole_blocks[b] = self._whole_blocks.get(b) or _unfolded(self._dense(self._h, b))
            own = own.astype(np.result_type(own, energy))
            np.einsum("ii->i", own)[:] += potential[self.rows[self.starts[b] : self.starts[b + 1]]] - energy
            return own, onward, dagger(onward)
        own, onward = _unfolded(self.panel(b, energy.real, potential))
        if not energy.imag:
            return own, onward, dagger(onward)
        if self._s is None:
            own = own.astype(complex, copy=False)
            own[np.diag_indices(len(own))] -= 1j * energy.imag
            return own, onward, dagger(onward)
        s_own, s_onward = self.overlap(b)
        shift = 1j * energy.imag
        return own - shift * s_own, onward - shift * s_onward, dagger(onward) - shift * dagger(s_onward)

    def overlap(self, b: int) -> tuple[np.ndarray, np.ndarray]:
        """Blocks (b, b) and (b, b + 1) of S."""
        assert self._s is not None
        return _unfolded(self._dense(self._s, b))


def _unfolded(panel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return hermitian(panel[: panel.shape[1]]), dagger(panel[panel.shape[1] :])
