"""Self-energies by doubling a lead's cell, after López Sancho, López Sancho and Rubio.

At real energy doubling never converges, but a few steps leave only the slowly decaying modes joining the
two faces of the long cell. The eigenproblem then has their small size.
"""

from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._core.compiled import eliminated_product
from ..._core.dense import dagger, eliminate, hermitian, inverse, largest, solve
from .eigenvectors import self_energies_by_eigenvectors
from .modes import SelfEnergy, self_energy_of, sort_modes
from .pencil import SingularEnergy, split

LEAST_RANK = 28  # of the hopping; a crossover in speed, below which the eigenproblem is cheaper than a round
_ROUNDS = 2  # of doubling and dropping the decayed waves, before the eigenproblem; it affects only the speed
_STEPS = 4  # doublings in a round, which make the cell 16 times as long
_MOST_COMPLEX_STEPS = 48  # doublings; a wave that outlasts 2^48 cells is undamped but for rounding
_NEGLIGIBLE = 1e-14  # eV, or of the largest if that is more; a weaker coupling between the faces is rounding
_CONVERGED = _NEGLIGIBLE**1.2  # eV^2; the couplings' product, to which the next step's change is proportional
_RESIDUAL = 1e-10  # of a self-energy, in Dyson's equation; with more, the lead's modes are found instead
_LARGEST_MULTIPLIER = 1e6  # in an elimination; it is generous, since the residual is checked afterwards
_LARGEST_SELF_ENERGY = 1e4  # eV; nearer to a pole, a residual relative to the self-energy proves too little
_STALLED = 0.9  # of the waves; if a later round keeps more, they propagate, and more doubling would not help


class FaceGreens(NamedTuple):
    """The Green's function g of one isolated cell, between its inner face U and its outer face W.

    `uw` is U^H g W, and so on. With the amplitudes a and forces f of modes.py, the wave equation in cell j is
    f(j) = uu a(j) + uw f(j + 1) and a(j + 1) = wu a(j) + ww f(j + 1).
    """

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

    def mirrored(self) -> "FaceGreens":
        return FaceGreens(self.ww, self.wu, self.uw, self.uu)

    def doubled(self) -> "FaceGreens":
        """Two such cells in a row, as one cell. It holds at complex energy too."""
        rank = len(self.uu)
        amplitude = solve(np.eye(rank) - self.ww @ self.uu, np.hstack([self.wu, self.ww @ self.uw]))
        force = self.uu @ amplitude
        force[:, rank:] += self.uw
        back, ahead = self.uw @ force, self.wu @ amplitude
        return FaceGreens(self.uu + back[:, :rank], back[:, rank:], ahead[:, :rank], self.ww + ahead[:, rank:])

    def joint(self, behind: np.ndarray, ahead: np.ndarray) -> "FaceGreens":
        """The joint of two cells, seen as a cell itself through the rows `behind` and `ahead`; at real energy.

        Its Hermitian matrix is factorised whole: the product ww uu would square the rounding near a resonance.
        """
        rank, count = len(self.uu), len(behind)
        panel = np.zeros((2 * rank + 2 * count, 2 * rank), self.uu.dtype, order="F")
        panel[:rank, :rank], panel[rank : 2 * rank, rank:] = -self.uu, -self.ww
        np.fill_diagonal(panel[rank : 2 * rank, :rank], 1)
        panel[2 * rank : 2 * rank + count, rank:], panel[2 * rank + count :, :rank] = behind, ahead
        return _eliminated(panel, count, is_dense=False)

    def with_outer_face_kept(self) -> "WholeCells":
        """The same lead, with all but the W face of each cell eliminated. Its joints are half as large."""
        rank = len(self.uu)
        panel = np.asfortranarray(np.vstack([self.ww, self.uw, np.eye(rank)]))
        through, uw, wu, own = _eliminated(panel, rank)
        return WholeCells(self.uu - through, uw, wu, np.zeros_like(own), own, needs_swaps=True)

    def residual(self, sigma: np.ndarray) -> np.ndarray:
        """Of Dyson's equation, tried on two fixed vectors."""
        probes = _probes(len(sigma))
        amplitude = solve(np.eye(len(sigma)) - self.ww @ sigma, self.wu @ probes)
        return (sigma - self.uu) @ probes - self.uw @ (sigma @ amplitude)

    def is_solved_by(self, sigma: np.ndarray) -> bool:
        return _is_small(self.residual(sigma), sigma) or self._backward_error(sigma) < _RESIDUAL

    def _backward_error(self, sigma: np.ndarray) -> float:
        """How far two waves with f = Sigma a are from any that the wave equation carries into such a wave again.

        It is slower than the `residual`, but does not magnify rounding. That does, above all near a pole of Sigma.
        """
        # These span all such waves, and are bounded, since Sigma has no positive imaginary part.
        amplitudes = inverse(sigma - 1j * np.eye(len(sigma)))
        forces, probes = np.eye(len(sigma)) + 1j * amplitudes, _probes(len(sigma))
        amplitude, force = amplitudes @ probes, forces @ probes
        onward = np.vstack([self.uw @ forces, amplitudes - self.ww @ forces])
        wanted = np.vstack([force - self.uu @ amplitude, self.wu @ amplitude])
        if not np.isfinite(onward).all():
            return np.inf
        return largest(onward @ linalg.lstsq(onward, wanted, lapack_driver="gelsy", check_finite=False)[0] - wanted)


class WholeCells(NamedTuple):
    """As `FaceGreens`, for what lies between two cells that are kept whole, and whose own matrix is E S - H = `own`.

    It serves where the hopping has nearly full rank, since the joint of two faces would be twice as large as a cell.
    It `needs_swaps` if its entries may be huge.
    """

    uu: np.ndarray
    uw: np.ndarray
    wu: np.ndarray
    ww: np.ndarray
    own: np.ndarray
    needs_swaps: bool = False

    def mirrored(self) -> "WholeCells":
        return WholeCells(self.ww, self.wu, self.uw, self.uu, self.own, self.needs_swaps)

    def joint(self, behind: np.ndarray, ahead: np.ndarray) -> FaceGreens:
        panel = np.asfortranarray(np.vstack([self.own - self.uu - self.ww, behind, ahead]))
        return _eliminated(panel, len(behind), self.needs_swaps)

    def is_solved_by(self, sigma: np.ndarray) -> bool:
        probes = _probes(len(sigma))
        residual = (sigma - self.uu) @ probes - self.uw @ solve(self.own - self.ww - sigma, self.wu @ probes)
        return _is_small(residual, sigma)


def _is_small(residual: np.ndarray, sigma: np.ndarray) -> bool:
    return largest(residual) < _RESIDUAL * max(1.0, largest(sigma))


@cache
def _probes(size: int) -> np.ndarray:
    return np.cos(np.outer(np.arange(1, size + 1) ** 2, [1.0, 2.3]))


def _eliminated(panel: np.ndarray, count: int, swaps: bool = True, is_dense: bool = True) -> FaceGreens:
    """Below its square the panel has `count` rows from behind, and then those from ahead.

    Unless that square `is_dense`, its diagonal may be tiny, which the compiled kernel cannot pivot on.
    """
    if not is_dense or (both := eliminated_product(panel)) is None:
        if (result := eliminate(panel, _LARGEST_MULTIPLIER, swaps=swaps)) is None:
            raise SingularEnergy
        both = hermitian(result.product())
    return FaceGreens(both[:count, :count], both[:count, count:], both[count:, :count], both[count:, count:])


def self_energies_by_doubling(cell: FaceGreens | WholeCells) -> tuple[SelfEnergy, ...] | None:
    """The lead's and its mirror image's self-energies at real energy; None if in any doubt."""
    attempts = [partial(_by_outer_faces, cell)] if isinstance(cell, FaceGreens) else []
    for attempt in [*attempts, partial(_in_rounds, cell)]:
        with suppress(SingularEnergy):
            sigmas = attempt()
            sides = zip(sigmas, (cell, cell.mirrored()))
            if all(largest(s.hermitian) < _LARGEST_SELF_ENERGY and faces.is_solved_by(s.full) for s, faces in sides):
                return sigmas
    return None


def _by_outer_faces(cell: FaceGreens) -> tuple[SelfEnergy, ...]:
    """It loses digits near a level of the rest of the cell."""
    kept = cell.with_outer_face_kept()
    ahead, behind = _in_rounds(kept)
    # The mirror image's self-energy is the Green's function of a face that has only the lead behind it.
    green = inverse(kept.own - behind.hermitian)
    green = (green + dagger(green)) / 2
    if not np.isfinite(green).all():
        raise SingularEnergy
    reactances, axes = np.linalg.eigh(dagger(behind.gamma_factor) @ green @ behind.gamma_factor)
    waves = green @ behind.gamma_factor @ axes / np.sqrt(1 + reactances**2 / 4)
    return ahead, SelfEnergy(green - (waves * reactances / 4) @ dagger(waves), waves)


def _in_rounds(cell: FaceGreens | WholeCells, rounds: int = _ROUNDS) -> tuple[SelfEnergy, ...]:
    """Each round doubles the cell a few times, and keeps only the waves that still get from face to face."""
    if isinstance(cell, FaceGreens) and (not rounds or len(cell.uu) < LEAST_RANK):
        if found := self_energies_by_eigenvectors(*cell.pencil()):
            return found
        solutions = split(*cell.pencil())
        direct = [self_energy_of(modes, cell.uu.dtype == float) for modes in sort_modes(solutions, None)]
        if solutions.near_singular or direct[0] is None or direct[1] is None:
            raise SingularEnergy
        return direct[0], direct[1]
    long = cell
    for _ in range(_STEPS + 1 if isinstance(cell, WholeCells) else _STEPS):
        added = long.joint(long.uw, long.wu)
        long = long._replace(uu=long.uu + added.uu, uw=added.uw, wu=added.wu, ww=long.ww + added.ww)
    left, triangle, order = linalg.qr(long.uw, pivoting=True, check_finite=False)
    sizes = np.sqrt(np.abs(triangle.diagonal()))
    rank = int((sizes**2 > _NEGLIGIBLE * max(1, sizes[0] ** 2)).sum())
    if not rank:  # deep in a gap, nothing joins the faces
        return SelfEnergy(long.uu, left[:, :0]), SelfEnergy(long.ww, left[:, :0])
    # The coupling between the faces, long.uw, is now p q^H.
    p, q = left[:, :rank] * sizes[:rank], dagger(triangle[:rank, np.argsort(order)]) / sizes[:rank]
    stalled = rounds < _ROUNDS and rank > _STALLED * len(cell.uu)
    inner = _in_rounds(long.joint(dagger(q), dagger(p)), 0 if stalled else rounds - 1)
    return inner[0].embedded(p, long.uu), inner[1].embedded(q, long.ww)


def complex_self_energies_by_doubling(cell: FaceGreens) -> tuple[np.ndarray, np.ndarray] | None:
    """The same two at complex energy, where doubling converges; None if it has not."""
    long = cell
    for _ in range(_MOST_COMPLEX_STEPS):
        long = long.doubled()
        if not largest(long.uw) * largest(long.wu) > _CONVERGED:
            break
    if cell.is_solved_by(long.uu) and cell.mirrored().is_solved_by(long.ww):
        return long.uu, long.ww
    return None
