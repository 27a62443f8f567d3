"""Recursive Green's functions: Anantram, Lundstrom and Nikonov, Proc. IEEE 96, 1511 (2008)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.dense import dagger, inverse, largest

_LARGEST_CONDITION = 1e13  # A pivot beyond this leaves under three digits of its inverse.
_DECAYED = 1e-12  # of a round trip within one block; a fainter one is left out
_LEAST_SPARSE_SIZE = 4000  # entries; on a smaller block, a sparse product's overhead outweighs what it saves
_SPARSE_SHARE = 0.06  # A coupling with a smaller share of entries is multiplied as a sparse matrix.

# The complex block (b, b), which may be overwritten, and the blocks (b, b + 1) and (b + 1, b). The last has no others.
BlockRow = tuple[np.ndarray, np.ndarray, np.ndarray]


class SingularBlock(ValueError):
    pass


class Blocks(NamedTuple):
    """The three block diagonals of a matrix.

    Attributes:
        diagonal: Block (b, b) for each b.
        upper: Block (b, b + 1).
        lower: Block (b + 1, b).

    Example:
        >>> one = np.eye(1)
        >>> overlap = Blocks([one, one], [0.1 * one], [0.1 * one])
        >>> green = recursive_greens_function(3.0, [0 * one, 0 * one], [-one], overlap=overlap)
    """

    diagonal: list[np.ndarray]
    upper: list[np.ndarray]
    lower: list[np.ndarray]


def invert_rows(
    rows: Iterable[BlockRow], *, is_symmetric: bool = False, with_upper: bool = True, may_be_singular: bool = True
) -> tuple[Blocks, list[np.ndarray]]:
    """The inverse of a block-tridiagonal matrix on and beside the diagonal, and the left-connected Green's functions.

    The rows are taken one at a time, so the matrix need never be dense as a whole. That it `is_symmetric` saves a
    third of the products.
    """
    connected, ahead, behind = [], [], []  # each g, g A(b, b + 1) and A(b + 1, b) g
    update: np.ndarray | float = 0.0
    for b, (pivot, upper, lower) in enumerate(rows):
        pivot -= update
        connected.append(g := inverse(pivot))
        if may_be_singular and not largest(g) * max(largest(pivot), 1.0) < _LARGEST_CONDITION:
            raise SingularBlock(
                f"Block {b} is singular: the energy is a level of the blocks up to it. "
                "Give a small eta, or move the energy."
            )
        if upper.size:
            if upper.size > _LEAST_SPARSE_SIZE and np.count_nonzero(upper) < _SPARSE_SHARE * upper.size:
                upper, lower = sparse.csr_matrix(upper), sparse.csr_matrix(lower)
            behind.append(_product(lower, g))
            ahead.append(behind[-1].T if is_symmetric else _product(upper.T, g.T).T)
            update = _product(lower, ahead[-1])
    result = Blocks([connected[-1]], [], [])
    for g in connected[-2::-1]:
        onward, after = ahead.pop(), result.diagonal[-1]
        result.lower.append(-(after @ behind.pop()))
        if with_upper:
            result.upper.append(result.lower[-1].T if is_symmetric else -onward @ after)
        result.diagonal.append(g - onward @ result.lower[-1])
    return Blocks(*(blocks[::-1] for blocks in result)), connected


def invert_blocks(matrix: Blocks, *, may_be_singular: bool = True) -> tuple[Blocks, list[np.ndarray]]:
    """`invert_rows` for a complex matrix that is held whole."""
    none = [np.zeros((0, 0))]
    rows = zip((block.copy() for block in matrix.diagonal), matrix.upper + none, matrix.lower + none)
    return invert_rows(rows, may_be_singular=may_be_singular)


def _product(left: np.ndarray | sparse.spmatrix, right: np.ndarray) -> np.ndarray:
    """A real factor acts on the real and imaginary parts as they lie in memory, at half the cost."""
    return (left @ np.ascontiguousarray(right).view(left.dtype)).view(complex)


def round_trips(matrix: Blocks, connected: list[np.ndarray], retarded: Blocks, groups: np.ndarray) -> np.ndarray:
    """The sum of G_ij G_ji over i in one group and j in another. `groups` (groups, rows) says which rows each has.

    It takes every block of G, as far as that reaches, so its time may grow as the square of the length.
    """
    starts = np.cumsum([0, *(len(g) for g in connected)])
    total = np.zeros((len(groups),) * 2, complex)
    row = column = np.zeros((len(connected[-1]), 0))  # G from one block to all the later ones, and back, transposed
    for b in range(len(connected) - 1, -1, -1):
        present, block = np.flatnonzero(groups[:, starts[b] : starts[b + 1]].any(axis=1)), retarded.diagonal[b]
        own = groups[present, starts[b] : starts[b + 1]]
        beyond = _product(groups[:, starts[b + 1] : starts[b + 1] + row.shape[1]], _product(own, row * column).T)
        total[np.ix_(present, present)] += own @ (block * block.T) @ own.T
        total[:, present] += beyond
        total[present] += beyond.T
        if b:
            row = -(connected[b - 1] @ matrix.upper[b - 1]) @ np.hstack([block, row])
            column = -(matrix.lower[b - 1] @ connected[b - 1]).T @ np.hstack([block.T, column])
            if largest(row[:, -len(block) :]) * largest(column[:, -len(block) :]) < _DECAYED * largest(block) ** 2:
                row, column = row[:, : -len(block)], column[:, : -len(block)]
    return total


def corner_block(matrix: Blocks, connected: list[np.ndarray]) -> np.ndarray:
    corner = connected[0]
    for upper, g in zip(matrix.upper, connected[1:]):
        corner = -corner @ upper @ g
    return corner


def correlation_blocks(
    matrix: Blocks, connected: list[np.ndarray], retarded: Blocks, sources: list[np.ndarray]
) -> tuple[Blocks, list[np.ndarray]]:
    """G sources G^H, and its left-connected blocks."""
    left: list[np.ndarray] = []
    for b, (g, source) in enumerate(zip(connected, sources)):
        if b:
            source = source + matrix.lower[b - 1] @ left[-1] @ dagger(matrix.lower[b - 1])
        left.append(g @ source @ dagger(g))
    result = Blocks([left[-1]], [], [])
    for b in range(len(connected) - 2, -1, -1):
        ahead, after = connected[b] @ matrix.upper[b], result.diagonal[-1]
        reach = retarded.diagonal[b + 1] @ matrix.lower[b]
        result.lower.append(-reach @ left[b] - after @ dagger(ahead))
        result.upper.append(-left[b] @ dagger(reach) - ahead @ after)
        result.diagonal.append(left[b] - ahead @ result.lower[-1] + left[b] @ dagger(ahead @ reach))
    return Blocks(*(blocks[::-1] for blocks in result)), left
