"""Dense kernels, called through LAPACK directly: on thin blocks SciPy's checks cost more than the work."""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack


def dagger(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().T


@cache
def routine(name: str, is_complex: bool) -> Any:
    """A BLAS or LAPACK routine by its real name, or None if this SciPy lacks it."""
    full = "z" + name.replace("sy", "he") if is_complex else "d" + name
    return getattr(lapack, full, None) or getattr(blas, full, None)


def largest(matrix: np.ndarray) -> float:
    """The largest absolute entry; NaN if there is one, so that `largest(m) < limit` fails."""
    return float(np.abs(matrix).max(initial=0.0))


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """matrix^-1 right; NaN if the matrix is exactly singular."""
    if not right.size:
        return right
    *_, solution, info = routine("gesv", matrix.dtype == complex or right.dtype == complex)(matrix, right)
    return np.full_like(solution, np.nan) if info else solution


def inverse(matrix: np.ndarray) -> np.ndarray:
    """NaN if the matrix is exactly singular."""
    is_complex = matrix.dtype == complex
    factors, pivots, info = routine("getrf", is_complex)(matrix)
    if info:
        return np.full_like(matrix, np.nan)
    return routine("getri", is_complex)(factors, pivots, lwork=64 * len(matrix), overwrite_lu=True)[0]


def solve_hermitian(upper: np.ndarray, right: np.ndarray) -> np.ndarray:
    """As `solve`, reading the upper triangle alone.

    With as many right sides as rows, inverting and multiplying is twice as fast as triangular solves.
    """
    is_complex = upper.dtype == complex
    invert = routine("sytri", is_complex)
    if invert is None:
        result = inverse(np.triu(upper) + dagger(np.triu(upper, 1)))
    else:
        factors, pivots, info = routine("sytrf", is_complex)(upper, lwork=32 * len(upper))
        if info:
            return np.full_like(right, np.nan)
        result = invert(factors, pivots, overwrite_a=True)[0]
    return routine("symm", is_complex)(1.0, result, right)
