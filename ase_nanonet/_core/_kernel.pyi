"""The compiled kernel, whose source is in kernel/. Indices are C ints, and all arrays are C-contiguous."""

import numpy as np

INTERFACE: int

def dissect(
    pattern: tuple[np.ndarray, np.ndarray], coordinates: np.ndarray, directions: int, nodes: np.ndarray, leaf: int, /
) -> bytes:
    """Reorder `nodes` in place, and give the sizes of their pieces. `pattern` is CSR's pointers and columns."""

def find_borders(
    pattern: tuple[np.ndarray, np.ndarray],
    order: np.ndarray,
    bounds: np.ndarray,
    extra: tuple[np.ndarray, np.ndarray],
    children: np.ndarray,
    border_bounds: np.ndarray,
    /,
) -> bytes:
    """Fill in the last two, and give the borders. `extra` is rising fronts, and a node that each must hold."""

def factorise(
    tree: tuple[np.ndarray, ...],
    parts: int,
    terms: tuple[tuple[np.ndarray, np.ndarray, np.ndarray, int, float], ...],
    diagonal: np.ndarray,
    elements: tuple[tuple[int, np.ndarray, np.ndarray], ...],
    channels: int,
    room: int,
    largest_term: float,
    least_pivot: float,
    keep: bool,
    /,
) -> tuple[bytes, bytes, int, object] | None:
    """The nodes that are left, their matrix, the negative pivots' number and the factors; None if out of `room`."""

def substitute(factors: object, states: np.ndarray, columns: int, parts: int, /) -> None:
    """Fill in the eliminated rows of the complex `states`."""

def dense_product(rows: np.ndarray, own: int, size: int, parts: int, result: np.ndarray, /) -> bool:
    """Fill in R^H P^-1 R, from the `rows` [P, R] of shape (own, size). False if that takes 2 x 2 pivots."""

def invert_chain(
    blocks: tuple[np.ndarray, np.ndarray, np.ndarray],
    parts: int,
    terms: tuple[tuple[tuple[np.ndarray, np.ndarray, np.ndarray, int, float], float], ...],
    diagonal: np.ndarray,
    patches: tuple[tuple[np.ndarray, np.ndarray], ...],
    is_symmetric: bool,
    wanted: tuple[np.ndarray, np.ndarray],
    looks_beside: bool,
    result: np.ndarray,
    /,
) -> bool:
    """Fill in the `wanted` entries of a block-tridiagonal matrix's inverse. False if that needs swaps of rows."""

def decimate(blocks: np.ndarray, size: int, is_symmetric: bool, result: np.ndarray, /) -> bool:
    """Fill in the self-energies of an endless chain's two halves. False if that needs swaps, or does not converge."""

def solve_lead(pencil: np.ndarray, rank: int, is_real: bool, limits: tuple[float, ...], result: np.ndarray, /) -> int:
    """Fill in each side's Hermitian part and V, shape (2, 2, rank, rank). It gives the channels, or -1 if in doubt."""
