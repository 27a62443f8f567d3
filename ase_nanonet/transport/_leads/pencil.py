"""Splitting the solutions of A x = lambda B x into decaying, propagating and growing ones.

lambda = exp(ika) is the factor by which a wave changes from one cell of the lead to the next. This is the
complex band problem, Eq. 7 of the NanoNET paper, in a form that needs no inverse of the hopping.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._core.dense import dagger, largest, routine, solve

# Real, so that a real pencil stays real, and off the unit circle and any simple fraction.
SHIFTS = (-0.6180339887, 0.4142135624, -1.7320508076)
# These are all pure numbers.
LARGEST_INVERSE = 1e4  # A larger entry means that the shift is near a lambda, and digits are lost in proportion.
_ON_CIRCLE = 1e-8  # |lambda| - 1 of a propagating wave; rounding splits a double root by about this much
_DEGENERATE = 1e-8  # between two lambdas that count as one, for the same reason
_NEAR_SINGULAR = 1e-3  # separation; below it modes are nearly parallel, and need a further check
_NEARLY_PARALLEL = 1e-4  # least singular value of degenerate eigenvectors that still span their space well
_NULL = 100 * _DEGENERATE  # singular value that counts as zero, with room for the spread of degenerate lambdas
_VANISHING = 1e-12  # If both parts of lambda = alpha / beta are smaller, every lambda is a solution: a flat band.

# Takes a test on |lambda|; gives an orthonormal basis of the solutions that pass it, and if asked the
# matrix that steps them on by one cell.
Subspaces = Callable[[Callable[[np.ndarray], np.ndarray], bool], tuple[np.ndarray, np.ndarray]]


class SingularEnergy(ArithmeticError):
    """Modes merge at this energy, as on a band edge or a flat band, so they cannot be told apart."""


@dataclass(frozen=True)
class Solutions:
    """Bases as columns. Evanescent ones are Schur vectors, since their eigenvectors can be defective.

    `waves` lists (lambda, orthonormal eigenvectors) for each distinct lambda on the unit circle.
    `separation` is the least angle among all of these, which vanishes at a singular energy.
    """

    decaying: np.ndarray
    growing: np.ndarray
    waves: list[tuple[complex, np.ndarray]]
    separation: float

    @property
    def near_singular(self) -> bool:
        return self.separation < _NEAR_SINGULAR


def split(a: np.ndarray, b: np.ndarray) -> Solutions:
    subspace = _subspaces(a, b)
    decaying = subspace(lambda size: size < 1 - _ON_CIRCLE, False)[0]
    growing = subspace(lambda size: size > 1 + _ON_CIRCLE, False)[0]
    waves = _waves(*subspace(lambda size: np.abs(size - 1) <= _ON_CIRCLE, True))
    everything = np.hstack([decaying, growing, *(vectors for _, vectors in waves)])
    if everything.shape[1] != len(a) or decaying.shape != growing.shape:
        raise SingularEnergy
    if a.dtype == float:  # the waves come in conjugate pairs, so this real matrix has the same singular values
        everything = np.hstack([everything.real, everything.imag[:, 2 * decaying.shape[1] :]])
    return Solutions(decaying, growing, waves, float(np.linalg.svd(everything, compute_uv=False)[-1]))


def halves(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The decaying and the growing solutions at a complex energy, where none propagates."""
    subspace = _subspaces(a, b)
    decaying, growing = subspace(lambda size: size < 1, False)[0], subspace(lambda size: size > 1, False)[0]
    if decaying.shape != growing.shape:
        raise SingularEnergy
    return decaying, growing


def shift_and_invert(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, float] | None:
    """A matrix with the eigenvalues 1 / (lambda - shift), and that shift. None if each shift is too near a lambda."""
    for shift in SHIFTS:
        inverted = solve(a - shift * b, b)
        if largest(inverted) < LARGEST_INVERSE:
            return inverted, shift
    return None


def _subspaces(a: np.ndarray, b: np.ndarray) -> Subspaces:
    return _by_schur(*found) if (found := shift_and_invert(a, b)) else _by_qz(a, b)


def _by_schur(inverted: np.ndarray, shift: float) -> Subspaces:
    """It is several times cheaper than QZ on the pencil."""
    is_complex, size = inverted.dtype == complex, len(inverted)
    form, _, *parts, vectors, _, info = routine("gees", is_complex)(lambda *_: None, inverted, lwork=64 * size)
    if info:
        raise SingularEnergy
    values = parts[0] if is_complex else parts[0] + 1j * parts[1]
    sizes = np.abs(1 + shift * values) / np.maximum(np.abs(values), 1e-300)

    def subspace(test: Callable[[np.ndarray], np.ndarray], stepping: bool) -> tuple[np.ndarray, np.ndarray]:
        ordered, basis, *_, count, _, _, info = routine("trsen", is_complex)(test(sizes), form, vectors, job="N")
        if info:
            raise SingularEnergy
        block = ordered[:count, :count]
        if stepping:
            block = shift * np.eye(count) + solve(block, np.eye(count))
        return basis[:, :count], block

    return subspace


def _by_qz(a: np.ndarray, b: np.ndarray) -> Subspaces:
    def subspace(test: Callable[[np.ndarray], np.ndarray], stepping: bool) -> tuple[np.ndarray, np.ndarray]:
        def wanted(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
            return test(np.abs(alpha) / np.maximum(np.abs(beta), 1e-200))

        try:
            left, right, alpha, beta, _, basis = linalg.ordqz(a, b, wanted, output="complex")
        except (ValueError, linalg.LinAlgError):
            raise SingularEnergy from None
        if np.hypot(np.abs(alpha), np.abs(beta)).min() < _VANISHING:
            raise SingularEnergy
        count = int(wanted(alpha, beta).sum())
        block = left[:count, :count]
        return basis[:, :count], solve(right[:count, :count], block) if stepping else block

    return subspace


def _waves(basis: np.ndarray, step: np.ndarray) -> list[tuple[complex, np.ndarray]]:
    if not len(step):
        return []
    values, vectors = np.linalg.eig(step)
    first_alike = (np.abs(values[:, None] - values) < _DEGENERATE).argmax(axis=1)
    waves = []
    for first in np.unique(first_alike):
        members = first_alike == first
        value, span = complex(values[members].mean()), vectors[:, members]
        if span.shape[1] > 1:
            span, sizes, _ = np.linalg.svd(span, full_matrices=False)
            if sizes[-1] < _NEARLY_PARALLEL:
                # Nearly parallel by accident, or truly defective: the null space tells which.
                _, sizes, rows = np.linalg.svd(step - value * np.eye(len(step)))
                if sizes[-span.shape[1]] > _NULL:
                    raise SingularEnergy
                span = dagger(rows[-span.shape[1] :])
        waves.append((value, basis @ span))
    return waves
