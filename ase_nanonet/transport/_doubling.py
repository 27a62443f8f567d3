"""Self-energies by doubling a lead's cell, after López Sancho, López Sancho and Rubio.

At real energy doubling never converges, but a few steps leave only the slowly decaying modes joining the
two faces of the long cell. The eigenproblem then has their small size.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ._dense import dagger, eliminate, hermitian, largest, solve
from ._modes import Surface, sort_modes, surface_of
from ._pencil import SingularEnergy, split

LEAST_RANK = 28  # below this the eigenproblem is cheaper than a round
_ROUNDS = 2
_STEPS = 4  # in a round
MAX_STEPS = 48
_NEGLIGIBLE = 1e-14
_RESIDUAL = 1e-10


class Faces(NamedTuple):
    """A cell's Green's function between its faces: f(j) = uu a(j) + uw f(j + 1), a(j + 1) = wu a(j) + ww f(j + 1)."""

    uu: np.ndarray
    uw: np.ndarray
    wu: np.ndarray
    ww: np.ndarray

    def pencil(self) -> tuple[np.ndarray, np.ndarray]:
        """A and B with A x(j) = B x(j + 1), for x = (a, f)."""
        rank = len(self.uu)
        a, b = np.eye(2 * rank, dtype=self.uu.dtype), np.eye(2 * rank, dtype=self.uu.dtype)
        a[:rank, :rank], a[rank:, :rank] = self.wu, -self.uu
        b[:rank, rank:], b[rank:, rank:] = -self.ww, self.uw
        return a, b

    def mirrored(self) -> "Faces":
        return Faces(self.ww, self.wu, self.uw, self.uu)

    def doubled(self) -> "Faces":
        """At any energy."""
        rank = len(self.uu)
        amplitude = solve(np.eye(rank) - self.ww @ self.uu, np.hstack([self.wu, self.ww @ self.uw]))
        force = self.uu @ amplitude
        force[:, rank:] += self.uw
        back, ahead = self.uw @ force, self.wu @ amplitude
        return Faces(self.uu + back[:, :rank], back[:, rank:], ahead[:, :rank], self.ww + ahead[:, rank:])

    def joint(self, behind: np.ndarray, ahead: np.ndarray) -> "Faces":
        """The joint of two cells, seen as a cell itself through the rows `behind` and `ahead`; at real energy.

        Its Hermitian matrix is factorised whole: the product ww uu would square the rounding near a resonance.
        """
        rank, count = len(self.uu), len(behind)
        panel = np.zeros((2 * rank + 2 * count, 2 * rank), self.uu.dtype, order="F")
        panel[:rank, :rank], panel[rank : 2 * rank, rank:] = -self.uu, -self.ww
        np.fill_diagonal(panel[rank : 2 * rank, :rank], 1)
        panel[2 * rank : 2 * rank + count, rank:], panel[2 * rank + count :, :rank] = behind, ahead
        if (result := eliminate(panel, 1e6, False)) is None:
            raise SingularEnergy
        both = result[0]
        through = both[count:, :count]
        return Faces(hermitian(both[:count, :count]), dagger(through), through, hermitian(both[count:, count:]))

    def is_solved_by(self, sigma: np.ndarray) -> bool:
        """Dyson's equation, tried on two fixed vectors."""
        probes = np.cos(np.outer(np.arange(1, len(sigma) + 1) ** 2, [1.0, 2.3]))
        amplitude = solve(np.eye(len(sigma)) - self.ww @ sigma, self.wu @ probes)
        residual = (sigma - self.uu) @ probes - self.uw @ (sigma @ amplitude)
        return largest(residual) < _RESIDUAL * max(1.0, largest(sigma))


def surfaces_by_doubling(cell: Faces) -> tuple[Surface, ...] | None:
    """The lead's and its mirror image's self-energies at real energy; None if in any doubt."""
    try:
        surfaces = _surfaces(cell, _ROUNDS)
    except SingularEnergy:
        return None
    sides = zip(surfaces, (cell, cell.mirrored()))
    return surfaces if all(largest(s.hermitian) < 1e4 and faces.is_solved_by(s.full) for s, faces in sides) else None


def _surfaces(cell: Faces, rounds: int) -> tuple[Surface, ...]:
    if not rounds or len(cell.uu) < LEAST_RANK:
        solutions = split(*cell.pencil())
        direct = [surface_of(modes, cell.uu.dtype == float) for modes in sort_modes(solutions, None)]
        if solutions.near_singular or direct[0] is None or direct[1] is None:
            raise SingularEnergy
        return direct[0], direct[1]
    long = cell
    for _ in range(_STEPS):
        added = long.joint(long.uw, long.wu)
        long = added._replace(uu=long.uu + added.uu, ww=long.ww + added.ww)
    left, triangle, order = linalg.qr(long.uw, pivoting=True, check_finite=False)
    sizes = np.sqrt(np.abs(triangle.diagonal()))
    rank = int((sizes**2 > _NEGLIGIBLE * max(1, sizes[0] ** 2)).sum())
    if not rank:  # deep in a gap, nothing joins the faces
        return Surface(long.uu, left[:, :0]), Surface(long.ww, left[:, :0])
    # long.uw = p q^H
    p, q = left[:, :rank] * sizes[:rank], dagger(triangle[:rank, np.argsort(order)]) / sizes[:rank]
    # A round that drops next to nothing, after the first, has only propagating modes left.
    stalled = rounds < _ROUNDS and rank > 0.9 * len(cell.uu)
    inner = _surfaces(long.joint(dagger(q), dagger(p)), 0 if stalled else rounds - 1)
    parts = [
        (face + outer @ small.hermitian @ dagger(outer), outer @ small.root)
        for small, outer, face in zip(inner, (p, q), (long.uu, long.ww))
    ]
    return tuple(Surface((part + dagger(part)) / 2, root) for part, root in parts)


def self_energies_by_doubling(cell: Faces) -> tuple[np.ndarray, np.ndarray] | None:
    """The same two at complex energy, where doubling converges; None if it has not."""
    long = cell
    for _ in range(MAX_STEPS):
        long = long.doubled()
        if not largest(long.uw) * largest(long.wu) > _NEGLIGIBLE**1.2:
            break
    if cell.is_solved_by(long.uu) and cell.mirrored().is_solved_by(long.ww):
        return long.uu, long.ww
    return None
