"""A matrix as lists of dense blocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import require_memory


@dataclass(frozen=True)
class BlockTridiagonal:
    """Blocks of a reordered matrix: `upper[b]` is block (b, b + 1), and `lower[b]` is block (b + 1, b).

    Row i of the reordered matrix is row `rows[i]` of the original. `overlap` holds S in the same form.
    """

    diagonal: list[np.ndarray]
    upper: list[np.ndarray]
    lower: list[np.ndarray]
    rows: np.ndarray
    overlap: "BlockTridiagonal | None" = None

    @property
    def sizes(self) -> list[int]:
        return [len(block) for block in self.diagonal]

    @property
    def cost(self) -> int:
        """The sum of the cubes of the sizes, to which the time of a recursive solver is proportional."""
        return sum(size**3 for size in self.sizes)

    def sparse(self) -> Any:
        """The reordered matrix, as a SciPy CSR matrix."""
        starts = np.cumsum([0, *self.sizes])
        parts = [
            (*np.add(np.nonzero(block), [[starts[b + down]], [starts[b + right]]]), block[block != 0])
            for blocks, down, right in ((self.diagonal, 0, 0), (self.upper, 0, 1), (self.lower, 1, 0))
            for b, block in enumerate(blocks)
        ]
        rows, columns, values = map(np.concatenate, zip(*parts))
        return sparse.csr_matrix((values, (rows, columns)), shape=(starts[-1], starts[-1]))


def cut_into_blocks(
    matrix: Any, rows: np.ndarray, sizes: np.ndarray, overlap: BlockTridiagonal | None = None
) -> BlockTridiagonal:
    entries = float((sizes.astype(float) ** 2).sum() + 2 * (sizes[1:].astype(float) * sizes[:-1]).sum())
    require_memory(matrix.dtype.itemsize * entries, "The block-tridiagonal form", "Use the sparse form.")
    ordered = matrix[rows][:, rows].tocsr()
    starts = np.concatenate([[0], np.cumsum(sizes)])
    diagonal, upper, lower = [], [], []
    for b in range(len(sizes)):
        low, high = starts[max(b - 1, 0)], starts[min(b + 2, len(sizes))]
        panel = ordered[starts[b] : starts[b + 1], low:high].toarray()
        before, own, after = np.split(panel, starts[b : b + 2] - low, axis=1)
        diagonal.append(own)
        lower.append(before)
        upper.append(after)
    return BlockTridiagonal(diagonal, upper[:-1], lower[1:], rows, overlap)
