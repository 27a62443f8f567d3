"""A lead's cell as arrays: factorised once, then solved at any energy."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import linalg, optimize

from .._checks import warn
from ..hamiltonian._eigensolvers import diagonalise
from ._dense import dagger, inverse, largest
from ._doubling import LEAST_RANK, Faces, self_energies_by_doubling, surfaces_by_doubling
from ._modes import Modes, Surface, sort_modes, surface_of, swapped, two_parts
from ._pencil import SingularEnergy, Solutions, halves, split

_LARGEST_RESOLVENT = 1e3
_LEAST_SEPARATION = 1e-8
_NEIGHBOUR = 2e-11  # eV
_NUDGES = 10.0 ** np.arange(-9, -2)  # eV
_QUIET_NUDGE = 2e-6  # eV
_BAND_SAMPLES = 32

Result = TypeVar("Result")


class LeadCell:
    """`h0` is the cell, and `h1` the hopping from it to the next cell outward; `s0`, `s1` are their overlaps.

    Results come in pairs: for this lead, and for the one that runs the other way. With overlaps the
    factor U depends on energy, and only the first is used.
    """

    def __init__(self, h0: np.ndarray, h1: np.ndarray, s0: Any = None, s1: Any = None) -> None:
        parts = [h0, h1] if s0 is None else [h0, h1, s0, s1]
        self.real = not any(part.imag.any() for part in parts)
        self.h0, self.h1, *overlaps = [part.real.astype(float) if self.real else part.astype(complex) for part in parts]
        self.s0: Any = overlaps[0] if overlaps else None
        self.s1: Any = overlaps[1] if overlaps else None
        self.orthogonal = not overlaps
        stacked = np.vstack([self.h1, *overlaps[1:]])
        rows, columns = (np.flatnonzero(stacked.any(axis=axis)) for axis in (1, 0))
        # At some transverse k the hopping cancels. One factor of zero then stands for it.
        directions, sizes = np.zeros((len(h0), 1), stacked.dtype), np.ones(1)
        if largest(stacked) > 1e-13 * largest(self.h0):
            _, sizes, right = np.linalg.svd(stacked[np.ix_(rows, columns)], full_matrices=False)
            sizes = sizes[sizes > 1e-13 * sizes[0]]
            directions = np.zeros((len(h0), len(sizes)), stacked.dtype)
            directions[columns] = dagger(right[: len(sizes)])
        self.rank = len(sizes)
        self._directions = directions / np.sqrt(sizes)
        self.w, self.u = directions * np.sqrt(sizes), self.h1 @ self._directions
        self._extremes: dict[tuple[int, int], float] = {}

    def outward(self, side: int) -> np.ndarray:
        """The factor of the hopping that lies on a cell's outer face; `side` 1 is the lead that runs the other way."""
        return self.u if side else self.w

    def inward(self, side: int) -> np.ndarray:
        """The factor that lies on the inner face of the next cell."""
        return self.outward(1 - side)

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The cell's levels, and in their basis (U, W) at zero energy and its slope."""
        if not self.orthogonal:
            _ = self._bands  # S must be positive definite at every k, not just in the cell
        levels, states = (
            each[0] for each in diagonalise(self.h0[None], None if self.orthogonal else self.s0[None], True)
        )
        slope = None if self.orthogonal else dagger(states) @ np.hstack([self.s1 @ self._directions, 0 * self.w])
        return levels, dagger(states) @ np.hstack([self.u, self.w]), slope

    def prepare(self) -> None:
        _ = self._spectrum

    def _resolvent(self, energy: complex, limit: float = _LARGEST_RESOLVENT) -> "_Resolvent":
        levels, factors, slope = self._spectrum
        if slope is None:
            return _Resolvent(energy - levels, factors, dagger(factors), None, limit)
        return _Resolvent(
            energy - levels, factors - energy * slope, dagger(factors) - energy * dagger(slope), slope, limit
        )

    def _solutions(self, energy: float, resolvent: "_Resolvent") -> Solutions:
        solutions = split(*resolvent.pencil())
        if solutions.separation < _LEAST_SEPARATION:
            raise SingularEnergy
        if solutions.near_singular:
            # Slow modes are fine, unless they change over a step in energy not far above rounding.
            beside = split(*self._resolvent(energy + _NEIGHBOUR).pencil())
            if (
                beside.decaying.shape != solutions.decaying.shape
                or abs(beside.separation / solutions.separation - 1) > 0.03
            ):
                raise SingularEnergy
        return solutions

    def modes(self, energy: float) -> tuple[Modes, Modes]:
        resolvent = self._resolvent(energy)
        return sort_modes(self._solutions(energy, resolvent), resolvent.norm)

    def surfaces(self, energy: float) -> tuple[Surface | None, ...]:
        if self.rank >= LEAST_RANK:
            # Doubling's result is checked, so it may come nearer to a level.
            resolvent = self._resolvent(energy, 100 * _LARGEST_RESOLVENT)
            if not resolvent.near.any() and (found := surfaces_by_doubling(resolvent.faces)):
                return found
        return tuple(surface_of(modes, self.real) for modes in self.modes(energy))

    def complex_self_energies(self, energy: complex) -> tuple[np.ndarray, ...]:
        """In the basis W (or U, for the mirror image), at an energy above the real axis."""
        resolvent = self._resolvent(energy)
        if not resolvent.near.any() and (found := self_energies_by_doubling(resolvent.faces)):
            return found
        decaying, growing = halves(*resolvent.pencil())
        return tuple(force @ inverse(amplitude) for amplitude, force in map(two_parts, (decaying, swapped(growing))))

    def bloch_factors(self, energy: float) -> np.ndarray:
        """Every lambda, propagating or evanescent, that is neither zero nor infinite."""
        try:
            pencil = self._resolvent(energy).pencil()
        except SingularEnergy:
            pencil = self._resolvent(energy + _NUDGES[0]).pencil()
        alpha, beta = linalg.eigvals(*pencil, homogeneous_eigvals=True)
        finite = np.minimum(np.abs(alpha), np.abs(beta)) > 1e-7 * np.maximum(np.abs(alpha), np.abs(beta))
        return alpha[finite] / beta[finite]

    def bloch_matrices(self, angle: float) -> tuple[np.ndarray, np.ndarray | None]:
        def summed(cell: np.ndarray, onward: np.ndarray) -> np.ndarray:
            return cell + onward * np.exp(-1j * angle) + dagger(onward) * np.exp(1j * angle)

        return summed(self.h0, self.h1), None if self.orthogonal else summed(self.s0, self.s1)

    def _levels(self, angle: float) -> np.ndarray:
        h, s = self.bloch_matrices(angle)
        return diagonalise(h[None], None if s is None else s[None], False)[0][0]

    @cached_property
    def _bands(self) -> np.ndarray:
        """Shape (samples over the zone, bands)."""
        count = _BAND_SAMPLES // 2 + 1 if self.real else _BAND_SAMPLES
        bands = np.array([self._levels(2 * np.pi * index / _BAND_SAMPLES) for index in range(count)])
        return np.vstack([bands, bands[-2:0:-1]]) if self.real else bands

    def band_edges(self, low: float, high: float) -> list[float]:
        """The energies between `low` and `high` at which a channel may open or close."""
        bands, step = self._bands, 2 * np.pi / _BAND_SAMPLES
        before, after = bands - np.roll(bands, 1, axis=0), bands - np.roll(bands, -1, axis=0)
        slack = np.abs(before) + np.abs(after)
        turning = (before * after >= 0) & (bands + slack >= low) & (bands - slack <= high)
        edges = []
        for sample, band in np.argwhere(turning[: _BAND_SAMPLES // 2 + 1] if self.real else turning).tolist():
            if slack[sample, band] < 1e-10 or (self.real and sample % (_BAND_SAMPLES // 2) == 0):
                edges.append(bands[sample, band])
                continue
            if (sample, band) not in self._extremes:
                sign = -np.sign(before[sample, band] + after[sample, band])
                found = optimize.minimize_scalar(
                    lambda angle, sign=sign, band=band: sign * self._levels(angle)[band],
                    bounds=((sample - 1) * step, (sample + 1) * step),
                    options={"xatol": 1e-6, "maxiter": 16},
                )
                self._extremes[sample, band] = sign * found.fun
            edges.append(self._extremes[sample, band])
        return [edge for edge in edges if low < edge < high]

    def band_range(self) -> tuple[float, float]:
        """An interval that holds all the bands."""
        slack = largest(np.diff(self._bands, axis=0))
        return self._bands.min() - slack, self._bands.max() + slack


class _Resolvent:
    """(E - H0)^-1 between the cell's faces. Levels too near E are kept out of it, as unknowns of their own."""

    def __init__(
        self, gaps: np.ndarray, columns: np.ndarray, rows: np.ndarray, slope: np.ndarray | None, limit: float
    ) -> None:
        self._gaps, self._columns, self._rows, self._slope = gaps, columns, rows, slope
        self._rank = rank = columns.shape[1] // 2
        self.near = limit * np.abs(gaps) <= np.einsum("ij,ji->i", columns, rows).real + 1e-12
        self._weights = np.where(self.near, 0, 1 / np.where(self.near, 1, gaps))
        both = rows @ (self._weights[:, None] * columns)
        self.faces = Faces(both[:rank, :rank], both[:rank, rank:], both[rank:, :rank], both[rank:, rank:])

    @cached_property
    def _bordered(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A, B and N with A x(j) + N (near levels' amplitudes) = B x(j + 1)."""
        a, b = self.faces.pencil()
        u, w = np.hsplit(self._columns[self.near], 2)
        u_rows, w_rows = two_parts(self._rows[:, self.near])
        border = np.vstack([w_rows, -u_rows, -np.diag(self._gaps[self.near])])
        return np.vstack([a, np.hstack([u, 0 * w])]), np.vstack([b, np.hstack([0 * u, -w])]), border

    def pencil(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.near.any():
            return self.faces.pencil()
        a, b, border = self._bordered
        axes, sizes, _ = np.linalg.svd(border)
        if sizes[-1] < 1e-12:  # a level at this energy that couples to no other cell
            raise SingularEnergy
        free_of_levels = dagger(axes[:, len(sizes) :])
        return free_of_levels @ a, free_of_levels @ b

    def norm(self, factor: complex, waves: np.ndarray) -> np.ndarray:
        """The overlaps, over one cell, of Bloch waves with the same factor."""
        amplitude, force = two_parts(waves)
        states = (self._weights[:, None] * (self._columns @ np.vstack([amplitude, factor * force]))).astype(complex)
        if self.near.any():
            a, b, border = self._bordered
            states[self.near] = np.linalg.lstsq(border, (factor * b - a) @ waves, rcond=None)[0]
        overlaps = dagger(states) @ states
        if self._slope is not None:
            across = dagger(states) @ self._slope[:, : self._rank] @ amplitude
            overlaps += across + dagger(across)
        return overlaps


def at_nearest_regular_energy(
    energy: float, solve: Callable[[float], Result], channels: Callable[[float], int]
) -> Result:
    """`solve(energy)`; on a band edge or a flat band, its limit from the side with fewer open channels."""
    for nearby in _regular_candidates(energy, channels):
        try:
            result = solve(nearby)
        except SingularEnergy:
            continue
        if abs(nearby - energy) > _QUIET_NUDGE:
            warn(f"A lead has a flat band or a pole at {energy:g} eV, so the result is that at {nearby:.8g} eV.")
        return result
    raise RuntimeError(f"The leads' modes cannot be resolved at or near {energy:g} eV. Give a small eta.")


def _regular_candidates(energy: float, channels: Callable[[float], int]) -> Iterator[float]:
    yield energy
    own = 0
    with suppress(SingularEnergy):
        own = channels(energy)  # if the energy is clearly on one side, stay there
    for nudge in _NUDGES:
        try:
            nearby = min(energy + nudge, energy - nudge, key=lambda side: abs(channels(side) - own))
        except SingularEnergy:
            continue
        yield float(nearby)
