"""Time reversal with spin, in a basis where each orbital has an up row and then a down row."""

import numpy as np
from scipy import sparse


def has_kramers_form(matrix: sparse.csr_matrix) -> bool:
    """Whether each 2 x 2 block has the form [[a, -conj(b)], [b, conj(a)]]."""
    if matrix.shape[0] % 2:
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
