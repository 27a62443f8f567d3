"""Dense kernels, called through LAPACK directly: on thin blocks SciPy's checks cost more than the work."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

_STAGE = 52  # rows; LAPACK's factorisations are slow on so few, but its products are not
# In a first stage and in the last. The second stage's rounding errors go as the square of the first one's multipliers.
_SAFE_MULTIPLIERS = 80.0, 1e3
_SAFE_ENTRY = 400.0  # eV; a large multiplier in the block before leaves more, and an inverse would then lose digits
_STRIP = 36  # rows; a product with twice as many is faster in strips
# At a bound state's energy a pivot and its right sides all vanish. The transmission takes no harm, but the
# states would hold an arbitrary amount of the bound one. So a solver that keeps states refuses smaller pivots.
LEAST_PIVOT = 1e-9


def dagger(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().T


@cache
def routine(name: str, is_complex: bool) -> Callable[..., Any]:
    """A BLAS or LAPACK routine by its real name."""
    full = "z" + name.replace("sy", "he") if is_complex else "d" + name
    return getattr(lapack, full, None) or getattr(blas, full)


def largest(matrix: np.ndarray) -> float:
    """The largest absolute entry; NaN if there is one, so that `largest(m) < limit` fails."""
    return float(np.abs(matrix).max(initial=0.0))


def solve(matrix: np.ndarray, right: np.ndarray, least_pivot: float = 0.0) -> np.ndarray:
    """matrix^-1 right; NaN if the matrix is exactly singular, or has a pivot below `least_pivot`."""
    if not right.size:
        return right
    factors, _, solution, info = routine("gesv", matrix.dtype == complex or right.dtype == complex)(matrix, right)
    singular = info or (least_pivot and np.abs(factors.diagonal()).min() < least_pivot)
    return np.full_like(solution, np.nan) if singular else solution


def inverse(matrix: np.ndarray) -> np.ndarray:
    """NaN if the matrix is exactly singular."""
    is_complex = matrix.dtype == complex
    factors, pivots, info = routine("getrf", is_complex)(matrix)
    if info:
        return np.full_like(matrix, np.nan)
    return routine("getri", is_complex)(factors, pivots, lwork=64 * len(matrix), overwrite_lu=True)[0]


class Elimination(NamedTuple):
    """R P^-1 R^H is `scaled` times the adjoint of `reduced`.

    The multipliers R P^-1, and the number of P's negative eigenvalues, are there only if they were asked for.
    """

    scaled: np.ndarray
    reduced: np.ndarray
    multipliers: np.ndarray | None
    negative: int

    def product(self) -> np.ndarray:
        """Column-major. Only its lower triangle is meaningful."""
        size = len(self.scaled)
        if size < 2 * _STRIP:
            return (self.reduced.conj() @ self.scaled.T).T
        transposed = np.zeros((size, size), self.scaled.dtype)
        for rows, columns in _strips(size, 1):
            np.matmul(self.reduced[rows].conj(), self.scaled[columns].T, out=transposed[rows, columns])
        return transposed.T

    def subtract_from(self, transposed: np.ndarray, step: int) -> None:
        """From the upper triangle of a matrix's transpose, which has only every `step`-th row, as `reduced` must."""
        for rows, columns in _strips(len(transposed), step):
            transposed[rows, columns] -= self.reduced[rows].conj() @ self.scaled[columns].T


def _strips(size: int, step: int) -> list[tuple[slice, slice]]:
    """They cover an upper triangle of `size` rows and `step` times as many columns, and skip most of the rest."""
    height = -(-size // min(8, max(1, round(size / _STRIP))))
    return [(slice(start, start + height), slice(start * step, None)) for start in range(0, size, height)]


def eliminate(
    panel: np.ndarray, limit: float, *, keep: bool = False, count: bool = False, swaps: bool = False
) -> Elimination | None:
    """Eliminate P from a column-major panel [P; R], with P Hermitian.

    `keep` asks for the multipliers, and `count` for the negative eigenvalues. Only the lower triangle of P is read.
    It is None if a multiplier of the factorisation P = L D L^H exceeds `limit`. `swaps` insists on pivoting, which is
    slower on a thin panel, but keeps more digits where P has huge entries.
    """
    if not swaps and panel.shape[1] <= 2 * _STAGE and (result := _by_inverses(panel, keep, count)):
        return result
    return _by_bunch_kaufman(panel, limit, keep)


@cache
def _lower_triangle(size: int) -> np.ndarray:
    return np.asfortranarray(np.tri(size, dtype=bool))


def _exceeds(matrix: np.ndarray, limit: float) -> bool:
    flat = matrix.ravel("K").view(float)
    return bool(len(flat)) and not abs(flat[blas.idamax(flat)]) < limit


def _by_inverses(panel: np.ndarray, keep: bool, count: bool) -> Elimination | None:
    """D is one block or two, which are inverted. On a thin panel that takes half the calls, and the rest is products.

    No rows are swapped between the blocks, so it is None unless the multipliers and the inverses are quite small.
    """
    is_complex, size = panel.dtype == complex, panel.shape[1]
    step = size if size <= _STAGE else (size + 1) // 2
    # As rows, these hold the columns of L D and those of L. D's inverse stands in for the ones on L's diagonal.
    reduced, scaled = panel.T.copy() if step < size else panel.T, np.zeros(panel.T.shape, panel.dtype)
    negative = 0
    for start in range(0, size, step):
        end = min(start + step, size)
        rows = reduced[start:end, start:]
        if start:
            rows -= dagger(reduced[:start, start:end]) @ scaled[:start, start:]
        own = rows[:, : end - start]
        pivot = np.where(_lower_triangle(end - start), own.T, own.conj())
        if count:
            factors, swaps, _ = routine("sytrf", is_complex)(pivot, lower=True)
            negative += int((factors.diagonal().real[swaps > 0] < 0).sum() + (swaps < 0).sum() // 2)
        if not start and _exceeds(pivot, _SAFE_ENTRY):
            return None
        factors, swaps, info = routine("getrf", is_complex)(pivot, overwrite_a=True)
        if info:
            return None
        inverted = routine("getri", is_complex)(factors, swaps, overwrite_lu=True)[0]
        # Its rounding errors do little harm once they are Hermitian too.
        scaled[start:end, start:end] = inverted = (inverted.T + inverted.conj()) / 2
        np.matmul(inverted, rows[:, end - start :], out=scaled[start:end, end:])
        if _exceeds(scaled[start:end], _SAFE_MULTIPLIERS[end == size]):
            return None
    result = Elimination(scaled[:, size:].T, reduced[:, size:].T, None, negative)
    if not keep:
        return result
    multipliers = scaled[:, size:].copy()
    multipliers[:step] -= scaled[:step, step:size] @ multipliers[step:]
    return result._replace(multipliers=multipliers.T)


def _by_bunch_kaufman(panel: np.ndarray, limit: float, keep: bool) -> Elimination | None:
    is_complex, size = panel.dtype == complex, panel.shape[1]
    factors, pivots, info = routine("sytrf", is_complex)(panel[:size], lower=True, lwork=32 * size)
    if info:
        return None
    convert = lapack.zsyconv if is_complex else lapack.dsyconv
    factors, below, _ = convert(factors, pivots, lower=True, overwrite_a=True)
    # Bunch and Kaufman's D has some 2 x 2 blocks, each marked by two negative pivots.
    first = (pivots < 0).nonzero()[0][::2]
    # Turn LAPACK's list of row swaps into one permutation.
    swaps = np.abs(pivots) - 1
    swaps[first] = first
    order = lapack.dlaswp(np.arange(float(size))[:, None], swaps)[:, 0].astype(np.intp)
    trsm = routine("trsm", is_complex)
    # With `reduced` = R L^-H and `scaled` = R L^-H D^-1, the product is `scaled` times the adjoint of `reduced`.
    reduced = trsm(1.0, factors, panel[size:].T[order].T, side=1, lower=1, trans_a=2, diag=1, overwrite_b=1)
    diagonal = factors.diagonal().real.copy()
    second = first + 1
    top, bottom, off = diagonal[first], diagonal[second], below[first]
    determinant = top * bottom - (off * off.conj()).real
    # The smaller eigenvalue of a 2 x 2 block, roughly, stands for its pivot.
    diagonal[first] = diagonal[second] = np.abs(determinant) / (np.abs(top) + np.abs(bottom) + np.abs(off))
    if keep and np.abs(diagonal).min() < LEAST_PIVOT:
        return None
    weights = 1 / diagonal
    weights[first], weights[second] = bottom / determinant, top / determinant
    scaled, off = reduced * weights, off / determinant
    scaled.T[first] -= off[:, None] * reduced.T[second]
    scaled.T[second] -= off.conj()[:, None] * reduced.T[first]
    if _exceeds(scaled, limit):
        return None
    negative = int(np.count_nonzero(diagonal < 0)) + len(first)  # Each 2 x 2 block has one eigenvalue of each sign.
    multipliers = trsm(1.0, factors, scaled, side=1, lower=1, diag=1).T[order.argsort()].T if keep else None
    return Elimination(scaled, reduced, multipliers, negative)


def hermitian(lower: np.ndarray) -> np.ndarray:
    """The whole matrix from its lower triangle."""
    size = len(lower)
    whole = np.where(_lower_triangle(size) if size < 200 else np.tri(size, dtype=bool), lower, dagger(lower))
    if whole.dtype == complex:
        np.fill_diagonal(whole, whole.diagonal().real)
    return whole
