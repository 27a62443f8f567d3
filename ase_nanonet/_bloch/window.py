"""All the states within a window of energy, by block Lanczos on (H - E S)^-1 S with E in the window's middle."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from .._core.checks import TooLargeError, finite_array, require_memory
from .._core.wording import advice
from ..hamiltonian._internal import dense_states, require_positive_definite
from ..parallel._internal import Cost, spread
from .crystal import BlochCrystal, adjoint
from .shifted import Inverse, Inverter, inverter_for
from .unfolding import Unfolding

_DENSE_BELOW = 400  # rows
_DENSE_FALLBACK = 3000  # rows; up to here a window that holds much of the spectrum is solved densely
_BLOCK = 12  # vectors; it is doubled if a level turns out to be as degenerate as that
_LEAST_STEPS = 4
_MOST_VECTORS = 2000
_RESIDUAL = 5e-6  # eV; a level's error is about the square of this over the distance to the next
_SHIFTS = (0.01237, -0.0713, 0.1531)  # of the half-width, off the middle, where a level often lies exactly
_SAFETY = 10  # times the factors' error on a random vector; no level is moved further
_MOST_MARGIN = 0.1  # of the half-width; single precision is too coarse for a narrower window
_REFINEMENTS = 2
_INDEPENDENT = 1e-10  # the least ratio of the eigenvalues of a block's Gram matrix
_MOST_DENSE_WORK = 2e13  # k-points times rows cubed; several hours on one core


def require_dense_path(rows: int, points: int) -> None:
    if points > 1 and points * float(rows) ** 3 > _MOST_DENSE_WORK:
        raise TooLargeError(
            f"All the bands of {rows} orbitals at {points} k-points would take hours. "
            + advice(
                "Use bands_in_window((low, high), path), or the other sparse methods, states_near and kpm_dos. "
                "hamiltonian.eigenvalues(path) finds them all, however long it takes.",
                "Give --window LOW HIGH, or use `dos --kpm`.",
            )
        )


def parse_window(window: ArrayLike) -> tuple[float, float]:
    limits = finite_array(window, "The window")
    if limits.shape != (2,) or limits[0] >= limits[1]:
        raise ValueError(f"The window is the lowest and the highest energy in eV, not {window!r}.")
    return float(limits[0]), float(limits[1])


class Found(NamedTuple):
    """Rising `levels` in eV, of which the lowest is band number `first`, with their vectors as columns."""

    first: int
    levels: np.ndarray
    vectors: np.ndarray


class WindowSolver:
    def __init__(self, crystal: BlochCrystal, window: tuple[float, float]) -> None:
        self.crystal, self._window, self.identity = crystal, window, (crystal, window)
        self._inverter = inverter_for(crystal) if crystal.size >= _DENSE_BELOW else None
        self.memory = 16.0 * (self._inverter.entries if self._inverter else 5 * crystal.size**2)
        way_out = advice("Use kpm_dos, or spin_orbit=False.", "Use `dos --kpm`, or --no-spin-orbit.")
        require_memory(self.memory, f"The sparse factorisation of {crystal.size} orbitals", way_out)

    def states(self, k: np.ndarray) -> Found:
        h, s = self.crystal.h.sparse(k), None if self.crystal.s is None else self.crystal.s.sparse(k)
        if self._inverter is not None and (found := self._sparse_states(self._inverter, k, h, s)) is not None:
            return found
        if self.crystal.size > _DENSE_FALLBACK:
            raise TooLargeError(
                f"The window from {self._window[0]:g} to {self._window[1]:g} eV holds too many levels for the sparse "
                "solver, which finds a few hundred. Narrow it, or split it."
            )
        levels, vectors = dense_states(h.toarray(), None if s is None else s.toarray())
        first, end = np.searchsorted(levels, self._window)
        return Found(int(first), levels[first:end], vectors[:, first:end])

    def _sparse_states(
        self, inverter: Inverter, k: np.ndarray, h: sparse.csr_matrix, s: sparse.csr_matrix | None
    ) -> Found | None:
        """None if there are too many."""
        size, (low, high) = self.crystal.size, self._window
        if s is not None:
            require_positive_definite(s)
        s = sparse.identity(size, format="csr") if s is None else s
        # Single precision is twice as fast. A shift on a level of one of the parts spoils the factors.
        for offset, is_single in [(_SHIFTS[0], True), *((each, False) for each in _SHIFTS)]:
            shift = (low + high) / 2 + offset * (high - low) / 2
            try:
                inverse = inverter.at(k, h, s, shift, is_single)
                found = _about_shift(inverse, h, s, self._window, shift, is_single)
            except np.linalg.LinAlgError:
                continue
            if found is None and is_single and size > _DENSE_FALLBACK:
                continue  # Its wider window may have taken in a flat band.
            return found
        raise RuntimeError(f"The states from {low:g} to {high:g} eV did not converge. Move the window a little.")


def _about_shift(
    factors: Inverse,
    h: sparse.csr_matrix,
    s: sparse.csr_matrix,
    window: tuple[float, float],
    shift: float,
    is_single: bool,
) -> Found | None:
    """None if there are too many. LinAlgError says that the factors are not good enough."""
    half, block = (window[1] - window[0]) / 2, _BLOCK
    dtype = np.result_type(h.dtype, s.dtype)
    # The factors are those of a slightly different matrix, whose levels are sought in a slightly wider window.
    margin = _SAFETY * _error_of(factors, h, s, shift)
    if not margin < (_MOST_MARGIN * half if is_single else _RESIDUAL):
        raise np.linalg.LinAlgError
    limits = (window[0] - shift - margin, window[1] - shift + margin)
    while True:  # The block doubles until the basis is at its limit.
        if (result := _lanczos(factors, s, dtype, limits, block)) is None:
            return None
        span, rough = result
        if len(rough) < block or (rough[block - 1 :] - rough[: 1 - block]).min() > 10 * _RESIDUAL + margin:
            break
        block *= 2
    if not span.size:
        return Found(factors.negative, np.zeros(0), span)
    for step in range(_REFINEMENTS + 1):
        applied, weighted = h @ span, s @ span
        levels, mixing = linalg.eigh(adjoint(span) @ applied, adjoint(span) @ weighted)
        span, residuals = span @ mixing, applied @ mixing - weighted @ mixing * levels
        if np.linalg.norm(residuals, axis=0).max() < 10 * _RESIDUAL:
            first, end = np.searchsorted(levels, window)
            return Found(int(factors.negative - (rough < 0).sum() + first), levels[first:end], span[:, first:end])
        if step < _REFINEMENTS:
            span = span - factors.solve(residuals)
    raise np.linalg.LinAlgError


def _error_of(factors: Inverse, h: sparse.csr_matrix, s: sparse.csr_matrix, shift: float) -> float:
    """How far the factors are from those of H - shift S, in eV, which an empty window has no residual to show."""
    probe = np.random.default_rng(0).normal(size=(h.shape[0], 1)).astype(np.result_type(h.dtype, s.dtype))
    solution = factors.solve(probe)
    return float(np.linalg.norm(h @ solution - shift * (s @ solution) - probe) / np.linalg.norm(solution))


def _lanczos(
    factors: Inverse, s: sparse.csr_matrix, dtype: np.dtype, window: tuple[float, float], block: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Columns that span the states within `window`, and their rising levels; None if there are too many.

    Energies are counted from the shift.
    """
    size, random = s.shape[0], np.random.default_rng(0)
    basis, projected = np.zeros((0, size), dtype), np.zeros((0, 0), dtype)  # The basis vectors are rows.
    room = basis

    def overlaps(vectors: np.ndarray) -> np.ndarray:
        return (basis @ (s @ vectors).conj()).conj()

    def orthonormal(vectors: np.ndarray) -> np.ndarray:
        """QR is done twice, so that directions that were lost to rounding come back as new ones."""
        gram = adjoint(vectors) @ vectors
        sizes = np.linalg.eigvalsh(gram)
        if (
            is_independent := sizes[0] > _INDEPENDENT * sizes[-1]
        ):  # Cholesky's factor is then as good as QR, and faster.
            vectors = vectors @ np.linalg.inv(linalg.cholesky(gram))
            vectors = vectors - (overlaps(vectors).T @ basis).T
            is_independent = np.linalg.eigvalsh(adjoint(vectors) @ vectors)[0] > 0.5
        for _ in range(0 if is_independent else 2):
            vectors = linalg.qr(vectors, mode="economic", check_finite=False)[0]
            vectors = vectors - basis.T @ overlaps(vectors)
        return vectors @ np.linalg.inv(linalg.cholesky(adjoint(vectors) @ (s @ vectors)))

    new, next_check = orthonormal(random.normal(size=(size, block)).astype(dtype)), _LEAST_STEPS * block
    while len(basis) + 2 * block <= min(_MOST_VECTORS, size // 2):
        require_memory(32.0 * size * (len(basis) + block), "The search for the window's levels", "Narrow the window.")
        if (count := len(basis)) + block > len(room):
            room = np.empty((min(2 * count + 8 * block, _MOST_VECTORS), size), dtype)
            room[:count] = basis
        room[count : count + block] = new.T
        basis, image = room[: count + block], factors.solve(s @ new)
        column = overlaps(image)
        projected = np.pad(projected, (0, block))
        projected[:, -block:] = column
        remainder = image - (column.T @ basis).T
        new = orthonormal(remainder)
        if len(basis) < next_check:
            continue
        next_check = int(1.08 * len(basis))
        values, mixing = linalg.eigh(projected, lower=False, check_finite=False)  # 1 / (level - shift)
        spill = adjoint(new) @ (s @ remainder) @ mixing[-block:]
        errors = np.linalg.norm(spill, axis=0)
        margins = np.where(values < 0, values - 1 / window[0], 1 / window[1] - values)
        is_inside, is_converged = margins < 0, errors < _RESIDUAL * values**2
        # The first level past each end must be known well enough to be sure that it stays outside.
        outside = np.flatnonzero(~is_inside)
        if len(outside) > block and is_converged[is_inside].all():
            ends = outside[[0, -1]]
            if (is_converged[ends] | (errors[ends] < 0.2 * margins[ends])).all():
                # One more step of inverse iteration is free, and damps the far levels that a residual weighs most.
                span = basis.T @ mixing[:, is_inside] + new @ (spill[:, is_inside] / values[is_inside])
                return span, np.sort(1 / values[is_inside])
    return None


def _at_point(solver: WindowSolver, unfolding: Unfolding | None, k: np.ndarray) -> tuple[int, np.ndarray]:
    if unfolding is None:
        first, levels, _ = solver.states(k)
        return first, levels[None]
    first, levels, vectors = solver.states(unfolding.folded(k[None])[0])
    return first, np.array([levels, unfolding.weights(k, levels, vectors)])


def window_bands(
    crystals: list[BlochCrystal], window: tuple[float, float], points: np.ndarray, unfoldings: list[Unfolding] | None
) -> np.ndarray:
    """Levels, and weights if they are unfolded; shape (1 or 2, spins, k, bands).

    A column is one band, and is NaN where that has left the window.
    """
    results = []
    for spin, crystal in enumerate(crystals):
        solver = WindowSolver(crystal, window)
        task = partial(_at_point, solver, unfoldings[spin] if unfoldings else None)
        found: list[tuple[int, np.ndarray]] = spread(
            task, list(points), label="bands", cost=Cost(1e-8 * solver.memory, 1.5 * solver.memory)
        )
        lowest = min((first for first, values in found if values.size), default=0)
        results += [(spin, k, first - lowest, values) for k, (first, values) in enumerate(found) if values.size]
    if not results:
        raise ValueError(
            f"No level lies from {window[0]:g} to {window[1]:g} eV on this path. Widen or move the window."
        )
    count = max(first + values.shape[1] for _, _, first, values in results)
    table = np.full((2 if unfoldings else 1, len(crystals), len(points), count), np.nan)
    for spin, k, first, values in results:
        table[:, spin, k, first : first + values.shape[1]] = values
    return table
