"""Time reversal with spin, in a basis where each orbital has an up row and then a down row."""

import numpy as np
from scipy import sparse

from .dense import dagger, largest

_BROKEN_SYMMETRY = (
    1e-9  # of a computed matrix's largest entry; one that departs less from time reversal does so by rounding
)
_ROUNDING = 1e-12  # in a unitary matrix


def has_kramers_form(matrix: sparse.csr_matrix) -> bool:
    """Whether each 2 x 2 block has the form [[a, -conj(b)], [b, conj(a)]]."""
    if matrix.shape[0] % 2 or matrix.shape[1] % 2:
        return False
    even, odd = matrix[::2], matrix[1::2].conj()
    return max(abs(even[:, ::2] - odd[:, 1::2]).max(), abs(even[:, 1::2] + odd[:, ::2]).max()) < 1e-14


def with_partners(rows: np.ndarray) -> np.ndarray:
    """Each row, and then its image under time reversal."""
    whole = np.empty((2 * len(rows), rows.shape[1]), rows.dtype)
    whole[::2], whole[1::2, 1::2], whole[1::2, ::2] = rows, rows[:, ::2].conj(), -rows[:, 1::2].conj()
    return whole


def partner_columns(columns: np.ndarray) -> np.ndarray:
    """The image of each column under time reversal, as the odd columns of the form above are of the even ones."""
    partners = np.empty_like(columns)
    partners[::2], partners[1::2] = -columns[1::2].conj(), columns[::2].conj()
    return partners


def in_kramers_form(matrix: np.ndarray) -> np.ndarray | None:
    """The nearest matrix whose odd columns are the partners of the even ones; None unless it is very near."""
    even = (matrix[:, ::2] - partner_columns(matrix[:, 1::2])) / 2
    if not largest(even - matrix[:, ::2]) <= _BROKEN_SYMMETRY * largest(matrix):
        return None
    return np.stack([even, partner_columns(even)], axis=2).reshape(matrix.shape)


def pairing(reversal: np.ndarray) -> np.ndarray | None:
    """A unitary matrix whose columns are Kramers pairs, where time reversal takes x to `reversal` conj(x).

    It is None if there is none. If `reversal` has blocks, each column lies in one of them.
    """
    count = len(reversal)
    if count % 2 or largest(reversal + reversal.T) > _BROKEN_SYMMETRY:
        return None
    rows, free = np.zeros((count, count), complex), np.ones(count)  # how much of each axis the pairs so far leave
    for n in range(0, count, 2):
        axis = free.argmax()
        rows[n] = -rows[:n, axis].conj() @ rows[:n]
        rows[n, axis] += 1
        rows[n] /= np.linalg.norm(rows[n])
        rows[n + 1] = reversal @ rows[n].conj()
        free -= (np.abs(rows[n : n + 2]) ** 2).sum(axis=0)
    return rows.T if largest(rows @ dagger(rows) - np.eye(count)) < _ROUNDING else None
