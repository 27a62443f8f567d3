"""Self-energies by doubling a lead's cell: López Sancho, López Sancho and Rubio, J. Phys. F 15, 851 (1985).

At real energy doubling never converges, but a few steps leave only the slowly decaying modes joining the
two faces of the long cell. The eigenproblem then has their small size.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ._dense import dagger, largest, solve
from ._modes import Surface, sort_modes, surface_of
from ._pencil import SingularEnergy, split

_STEPS = 5
MAX_STEPS = 48
_NEGLIGIBLE = 1e-14
_RESIDUAL = 1e-10
WELL_SEPARATED = 1e-3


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

    def joint(self, inward: np.ndarray, outward: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (a, f) between two such cells, for sources `inward` in a and `outward` in f."""
        sources = np.hstack([inward, self.ww @ outward])
        amplitude = solve(np.eye(len(self.uu)) - self.ww @ self.uu, sources)
        force = self.uu @ amplitude
        force[:, inward.shape[1] :] += outward
        return amplitude, force

    def joined(self, uw_rows: np.ndarray, wu_rows: np.ndarray, inward: np.ndarray, outward: np.ndarray) -> "Faces":
        """The joint of two cells seen as a cell itself, through the given couplings."""
        amplitude, force = self.joint(inward, outward)
        count = inward.shape[1]
        back, ahead = uw_rows @ force, wu_rows @ amplitude
        return Faces(back[:, :count], back[:, count:], ahead[:, :count], ahead[:, count:])

    def doubled(self) -> "Faces":
        added = self.joined(self.uw, self.wu, self.wu, self.uw)
        return Faces(self.uu + added.uu, added.uw, added.wu, self.ww + added.ww)

    def is_solved_by(self, sigma: np.ndarray) -> bool:
        """Dyson's equation, tried on two fixed vectors."""
        probes = np.cos(np.outer(np.arange(1, len(sigma) + 1) ** 2, [1.0, 2.3]))
        amplitude = solve(np.eye(len(sigma)) - self.ww @ sigma, self.wu @ probes)
        residual = (sigma - self.uu) @ probes - self.uw @ (sigma @ amplitude)
        return largest(residual) < _RESIDUAL * max(1.0, largest(sigma))


def surfaces_by_doubling(cell: Faces) -> tuple[Surface, Surface] | None:
    """The lead's and its mirror image's self-energies at real energy; None if in any doubt."""
    long = cell
    for _ in range(_STEPS):
        long = long.doubled()
    if not all(largest(face) < 1e6 for face in long):
        return None
    left, triangle, order = linalg.qr(long.uw, pivoting=True, check_finite=False)
    sizes = np.sqrt(np.abs(triangle.diagonal()))
    rank = int((sizes**2 > _NEGLIGIBLE).sum())
    # long.uw = p q^H
    p, q = left[:, :rank] * sizes[:rank], dagger(triangle[:rank, np.argsort(order)]) / sizes[:rank]
    inner: list[Surface | None] = [Surface(np.zeros((0, 0)), np.zeros((0, 0)))] * 2
    if rank:
        try:
            solutions = split(*long.joined(dagger(q), dagger(p), q, p).pencil())
            inner = [surface_of(modes, cell.uu.dtype == float) for modes in sort_modes(solutions, None)]
        except SingularEnergy:
            return None
        if solutions.separation < WELL_SEPARATED:
            return None
    surfaces = []
    for small, outer, face, original in zip(inner, (p, q), (long.uu, long.ww), (cell, cell.mirrored())):
        if small is None:
            return None
        hermitian = face + outer @ small.hermitian @ dagger(outer)
        surfaces.append(Surface((hermitian + dagger(hermitian)) / 2, outer @ small.root))
        if not (largest(hermitian) < 1e4 and original.is_solved_by(surfaces[-1].full)):
            return None
    return surfaces[0], surfaces[1]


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
