"""The bands on one side of the gap, at any k. The energies of holes have their sign turned."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._bloch._internal import BlochCrystal
from ...hamiltonian._internal import BlochProblem, ShiftInvert, levels_at_filling
from .zone import Zone

_SPARSE_ABOVE = 250  # rows
_INSIDE_GAP = 0.05  # eV from the band edge; the sparse solver is quickest with its shift near the levels
_SAME_LEVEL = 1e-6  # eV
_GENERAL_POINT = np.array([[0.1372, 0.3119, 0.0781]])
_KEY = 2**19  # parts of the zone that tell two k-points apart
METAL = (
    "These atoms are a metal: their bands overlap or are partly filled, so they have no electrons or holes with a "
    "mobility of their own. For a metal's resistance, use a Device with scattering, at two lengths."
)


class _Solved(NamedTuple):
    levels: np.ndarray
    vectors: np.ndarray


class Bands:
    """`sign` is 1 for electrons and -1 for holes. Band 0 is at the gap, and negative ones lie across it.

    A large cell has only its lowest `count` bands found, by a sparse solver.
    """

    def __init__(self, problem: BlochProblem, sign: int) -> None:
        if problem.source.own_spin in ("collinear", "mixed") or not problem.source.has_time_reversal:
            raise ValueError(
                f"Boltzmann's equation is solved here only for bands with time reversal and a known spin, which the "
                f"model {problem.source.name!r} lacks. Use a Device with scattering, at two lengths."
            )
        if problem.filled_bands is None:
            raise ValueError(METAL)
        self.crystal, self.sign, self.spins = BlochCrystal(problem), sign, problem.terms.spins
        self._filled, size = problem.filled_bands, problem.size
        self.count = self._all = size - self._filled if sign > 0 else self._filled
        self.is_sparse = size > _SPARSE_ABOVE and problem.matrices.s is None
        self._shift, self._solved = 0.5, dict[bytes, _Solved]()
        self.zone = Zone.of(self.crystal.reciprocal, self.crystal.axes).with_symmetry_of(self.edges)

    def edges(self, points: np.ndarray) -> np.ndarray:
        """Bands -1 and 0 at fractional k-points, shape (points, 2)."""
        if not self.is_sparse:
            return self.levels(points, range(-1, 1))
        pairs = []
        for k in points:
            try:
                pairs.append(levels_at_filling(self.crystal.h.sparse(k), None, self._filled, self._shift))
            except RuntimeError:  # Its shift fell beside a level, and the far edge lost its digits.
                pairs.append(tuple(self.crystal.levels(k[None])[0, self._filled - 1 : self._filled + 1]))
            self._shift = sum(pairs[-1]) / 2
        return self.sign * np.array(pairs)[:, :: self.sign]

    def aim_at(self, edge: float) -> None:
        """Tell the sparse solver the lowest energy of band 0."""
        self._shift, self.count = self.sign * (edge - _INSIDE_GAP), min(6 * self.spins, self._all)

    def find_more(self) -> bool:
        """Raise `count`, if there are more bands."""
        before, self.count, self._solved = self.count, min(self.count + 4 * self.spins + self.count // 3, self._all), {}
        self.is_sparse &= 3 * self.count < self.crystal.size
        return self.count > before

    @property
    def across(self) -> int:
        """The number of bands on the other side of the gap."""
        return self.crystal.size - self._all

    def _columns(self, bands: np.ndarray | range) -> np.ndarray:
        """Where these bands are among all the rising levels."""
        return self._filled + np.array(bands) if self.sign > 0 else self._filled - 1 - np.array(bands)

    def levels(self, points: np.ndarray, bands: range) -> np.ndarray:
        """In eV, shape (points, bands)."""
        if self.is_sparse:
            return np.array([self._solve(k).levels[bands] for k in points])
        levels = np.concatenate([self.crystal.levels(batch) for batch in self.crystal.batches(points)])
        return self.sign * levels[:, self._columns(bands)]

    def _solve(self, k: np.ndarray) -> _Solved:
        """At k or -k, whichever `_is_turned` does not mark."""
        k = -k if _is_turned(k[None])[0] else k
        if (key := _keys(k[None]).tobytes()) not in self._solved:
            levels, vectors = self._nearest_to_gap(k)
            self._solved[key] = _Solved(self.sign * levels[:: self.sign], vectors.T[:: self.sign].astype(np.complex64))
        return self._solved[key]

    def _nearest_to_gap(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`count` rising levels, and their vectors as columns."""
        h = self.crystal.h.sparse(k)
        # The edge is known only roughly, so the shift may have to step back into the gap.
        for steps in (0, 2, 6):
            with suppress(RuntimeError):
                solver = ShiftInvert(h, None, self._shift - self.sign * steps * _INSIDE_GAP, counting=True)
                if solver.levels_below() == self._filled:
                    return solver.states(self.count, self.sign)
        (levels, vectors), columns = self.crystal.eigenstates(k[None]), np.sort(self._columns(range(self.count)))
        return levels[0, columns], vectors[0][:, columns]

    @property
    def are_paired(self) -> bool:
        """Whether each band has a twin of the other spin at every k, as with a centre of inversion."""
        if self.spins == 1:
            return False
        levels = self.levels(_GENERAL_POINT[:, : self.zone.dimensions] @ self.zone.basis, range(self.count // 2 * 2))
        return bool(np.abs(levels[:, ::2] - levels[:, 1::2]).max() < _SAME_LEVEL)

    def vectors(self, points: np.ndarray, bands: np.ndarray) -> np.ndarray:
        """The orthonormal state of one band at each point, shape (points, rows)."""
        firsts, labels = _upright(points)
        is_turned = _is_turned(points)
        distinct = np.where(is_turned[firsts, None], -points[firsts], points[firsts])
        vectors, start = np.empty((len(points), self.crystal.size), np.complex64), 0
        for batch in distinct[:, None] if self.is_sparse else self.crystal.batches(distinct):
            own = np.flatnonzero((labels >= start) & (labels < start + len(batch)))
            if self.is_sparse:
                vectors[own] = self._solve(batch[0]).vectors[bands[own]]
            else:
                vectors[own] = self.crystal.eigenstates(batch)[1][labels[own] - start, :, self._columns(bands[own])]
            start += len(batch)
        turned = vectors[is_turned].conj()
        if self.spins == 2:
            turned = np.stack([turned[:, 1::2], -turned[:, ::2]], axis=-1).reshape(turned.shape)
        vectors[is_turned] = turned
        return vectors

    def slopes(self, points: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """dE/dk of these states in eV Å, shape (points, 3)."""
        distinct, labels = np.unique(points, axis=0, return_inverse=True)
        slopes = np.empty((len(points), 3))
        for label, k in enumerate(distinct):
            own = labels.ravel() == label
            if self.is_sparse:
                matrices = [each.sparse(k) for each in self.crystal.h_slopes]
            else:
                matrices = list(self.crystal.matrices(k[None])[1][0])
            slopes[own] = np.transpose([(vectors[own].T.conj() * (m @ vectors[own].T)).sum(0).real for m in matrices])
        return self.sign * slopes


def _keys(points: np.ndarray) -> np.ndarray:
    return np.rint(points * _KEY).astype(np.int64) % _KEY @ _KEY ** np.arange(3)


def _is_turned(points: np.ndarray) -> np.ndarray:
    """Marks one of each k and -k, whose states time reversal gives from the other's."""
    return _keys(points) > _keys(-points)


def _upright(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One of the points for each pair of k and -k, and the pair of each point."""
    return np.unique(np.minimum(_keys(points), _keys(-points)), return_index=True, return_inverse=True)[1:]
