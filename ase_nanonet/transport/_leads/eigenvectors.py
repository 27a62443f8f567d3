"""Self-energies straight from the eigenvectors of a small pencil, at an energy where nothing is delicate.

It takes a quarter of the time of the careful way in pencil.py and modes.py, which takes over if in any doubt.
"""

import numpy as np
from scipy.linalg import lapack

from ..._core.compiled import has_kernel
from ..._core.dense import dagger, inverse, largest
from .modes import SelfEnergy
from .pencil import LARGEST_INVERSE, SHIFTS, shift_and_invert

# These are stricter than the careful way's, since a refusal costs only time.
_ON_CIRCLE = 1e-9  # |lambda| - 1 of a propagating wave
_APART = 3e-3  # the least distance in lambda from a wave that goes out to one that comes in; they meet at a band edge
_LARGEST_COEFFICIENT = 1e4  # in the inverse of the amplitudes, which magnifies their rounding by as much
_ERROR = 1e-11  # of a self-energy; the most that may be lost when Gamma is given the rank of the open channels
_CLEARLY_OPEN = 1e4  # times that error; a smaller eigenvalue of Gamma would have too few digits


def self_energies_by_eigenvectors(a: np.ndarray, b: np.ndarray) -> tuple[SelfEnergy, ...] | None:
    """Of the lead whose waves x = (amplitude, force) obey A x = lambda B x, and of its mirror image."""
    if has_kernel() and (solved := _by_kernel(a, b)):
        return solved
    if (found := shift_and_invert(a, b)) is None:
        return None
    (inverted, shift), rank = found, len(a) // 2
    values, vectors = np.linalg.eig(inverted)
    values = np.where(values == 0, 1e-100, values)
    factors = shift + 1 / values.astype(complex)
    is_wave = np.abs(np.abs(factors) - 1) < _ON_CIRCLE
    flux = -2 * np.einsum("ij,ij->j", vectors[:rank].conj(), vectors[rank:]).imag
    goes_out = np.where(is_wave, flux > 0, np.abs(factors) < 1)
    channels = int(np.count_nonzero(is_wave & goes_out))
    if np.count_nonzero(goes_out) != rank or 2 * channels != np.count_nonzero(is_wave):
        return None
    if np.abs(factors[goes_out, None] - factors[~goes_out]).min() < _APART:
        return None
    out, back, results = vectors[:, goes_out], vectors[:, ~goes_out], []
    for amplitude, force in ((out[:rank], out[rank:]), (back[rank:], back[:rank])):
        coefficients = inverse(amplitude)
        if not largest(coefficients) < _LARGEST_COEFFICIENT:
            return None
        if (sigma := _factorised(force @ coefficients, channels, a.dtype == float)) is None:
            return None
        results.append(sigma)
    return tuple(results)


def _by_kernel(a: np.ndarray, b: np.ndarray) -> tuple[SelfEnergy, ...] | None:
    """The same in a quarter of the time, up to a rank of 24."""
    from ..._core._kernel import solve_lead

    rank, is_real = len(a) // 2, a.dtype == float
    limits = SHIFTS[0], LARGEST_INVERSE, _ON_CIRCLE, _APART, _LARGEST_COEFFICIENT, _ERROR, _CLEARLY_OPEN
    result = np.empty((2, 2, rank, rank), complex)
    if (channels := solve_lead(np.array([a, b], complex), rank, is_real, limits, result)) < 0:
        return None
    sides = result.real if is_real else result
    return tuple(SelfEnergy(hermitian.copy(), factor[:, :channels].copy()) for hermitian, factor in sides)


def _factorised(sigma: np.ndarray, channels: int, is_real: bool) -> SelfEnergy | None:
    """None unless Gamma is positive and has just so many channels, which tests the eigenvectors' accuracy."""
    hermitian, gamma = (sigma + dagger(sigma)) / 2, 1j * (sigma - dagger(sigma))
    if is_real:
        hermitian, gamma = hermitian.real, gamma.real
    sizes, axes, info = (lapack.dsyev if is_real else lapack.zheev)(gamma)
    kept, allowed = slice(len(sizes) - channels, None), _ERROR * max(1.0, largest(sigma))
    if info or sizes[kept].min(initial=np.inf) < _CLEARLY_OPEN * allowed:
        return None
    result = SelfEnergy(hermitian, axes[:, kept] * np.sqrt(sizes[kept]))
    return result if largest(result.full - sigma) < allowed else None
