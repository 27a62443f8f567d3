"""Self-energies and scattering matrices on plain arrays."""

from functools import cache, partial

import numpy as np
from ase.units import kB
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import expit

from .._checks import finite_number
from ..parallel._cores import one_blas_thread
from ._dense import dagger, largest
from ._lead_cell import LeadCell, at_nearest_regular_energy
from ._pencil import SingularEnergy


def fermi(energy: ArrayLike, mu: ArrayLike, temperature: float) -> np.ndarray:
    """The Fermi-Dirac occupation; energies in eV and temperature in kelvin."""
    below = np.subtract(mu, energy)
    return expit(below / (kB * temperature)) if temperature else np.heaviside(below, 0.5)


def as_matrix(values: ArrayLike, what: str) -> np.ndarray:
    matrix = np.atleast_2d(values.toarray() if sparse.issparse(values) else values)  # type: ignore[union-attr]
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiuc" or not np.isfinite(matrix).all():
        raise ValueError(f"{what} must be a matrix of finite numbers.")
    return np.asarray(matrix, dtype=complex if matrix.dtype.kind == "c" else float)


def retarded_energy(energy: complex, eta: float = 0.0) -> complex:
    """E + i eta, checked; a float if it is real."""
    real = finite_number(np.real(energy), "The energy")
    imaginary = finite_number(np.imag(energy) + finite_number(eta, "eta", least=0), "The imaginary energy", least=0)
    return complex(real, imaginary) if imaginary else real


def _cell_self_energies(cell: LeadCell, energy: complex) -> list[np.ndarray]:
    """The self-energy on the cell before the lead and, if there are no overlaps, that of its mirror image."""
    sides = range(2 if cell.orthogonal else 1)
    surfaces = cache(cell.surfaces)  # one solution holds both sides

    def at(side: int, real: float) -> np.ndarray:
        if (surface := surfaces(real)[side]) is None:
            raise SingularEnergy
        return surface.full

    def channels(real: float) -> int:
        return cell.modes(real)[0].channels

    if energy.imag:
        sigmas = cell.complex_self_energies(energy)
    else:
        sigmas = tuple(at_nearest_regular_energy(energy.real, partial(at, side), channels) for side in sides)
    return [cell.outward(side) @ sigma @ dagger(cell.outward(side)) for side, sigma in zip(sides, sigmas)]


@one_blas_thread()
def self_energies(
    energy: complex,
    h0: ArrayLike,
    h1: ArrayLike,
    *,
    s0: ArrayLike | None = None,
    s1: ArrayLike | None = None,
    eta: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The retarded self-energies (left, right), in eV, on one cell of an infinite wire.

    `h0` is the cell, and `h1` its hopping to the next one on the right, H[n, n + 1], which may be
    singular. `s0` and `s1` are the overlaps, likewise.
    """
    energy = retarded_energy(energy, eta)
    cell, onward = as_matrix(h0, "h0"), as_matrix(h1, "h1")
    matrices = [cell, onward]
    if s0 is not None or s1 is not None:
        matrices.append(np.eye(len(cell)) if s0 is None else as_matrix(s0, "s0"))
        matrices.append(0 * onward if s1 is None else as_matrix(s1, "s1"))
    if any(matrix.shape != (len(cell),) * 2 for matrix in matrices):
        raise ValueError(f"The blocks must be square and of one size, not {[matrix.shape for matrix in matrices]}.")
    if any(largest(matrix - dagger(matrix)) > 1e-10 * max(1, largest(matrix)) for matrix in matrices[::2]):
        raise ValueError("h0 and s0 must be Hermitian. For a broadening, give eta.")
    sigmas = _cell_self_energies(LeadCell(*matrices), energy)
    if len(sigmas) == 1:
        sigmas += _cell_self_energies(LeadCell(*map(dagger, matrices)), energy)
    return sigmas[0], sigmas[1]


def broadening(self_energy: ArrayLike) -> np.ndarray:
    """Gamma = i (Sigma - Sigma^H)."""
    sigma = as_matrix(self_energy, "The self-energy")
    return 1j * (sigma - dagger(sigma))


def in_scattering(self_energy: ArrayLike, energy: float, mu: float, temperature: float = 0.0) -> np.ndarray:
    """Gamma f(E), for a lead at chemical potential `mu` (eV) and `temperature` (kelvin)."""
    energy, mu = finite_number(energy, "The energy"), finite_number(mu, "mu")
    return broadening(self_energy) * fermi(energy, mu, finite_number(temperature, "temperature", least=0))


def out_scattering(self_energy: ArrayLike, energy: float, mu: float, temperature: float = 0.0) -> np.ndarray:
    """Gamma (1 - f(E))."""
    return in_scattering(self_energy, mu, energy, temperature)
