"""A lead's cell as arrays: factorised once, then solved at any energy."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._core.compiled import decimated
from ..._core.dense import dagger, inverse, largest
from ..._core.kramers import has_kramers_form, pairing, partner_columns
from ...hamiltonian._internal import dense_states
from .bands import CellBlocks, LeadBands
from .doubling import LEAST_RANK, WholeCells, complex_self_energies_by_doubling, self_energies_by_doubling
from .eigenvectors import self_energies_by_eigenvectors
from .modes import Modes, SelfEnergy, amplitude_and_force, self_energy_of, sort_modes, swapped
from .pencil import SingularEnergy, Solutions, halves, split
from .resolvent import Resolvent
from .sectors import chain_self_energies, find_sectors
from .singular_energies import NUDGES

_LARGEST_RESOLVENT = 1e3  # eV; a level of the cell that would add more would swamp the others, and is kept apart
_LARGEST_CHECKED_RESOLVENT = 1e5  # eV; doubling may go nearer to a level, since its results are checked
_LEAST_SEPARATION = 1e-8  # radians between modes; rounding alone parts two merged ones by about this much
_LEAST_TO_SPLIT = 96  # the rank from which a search for symmetry pays; a crossover in speed
_LEAST_CHAINS = 8  # the same for a lead that is only independent chains
_NEARLY_FULL = 0.75  # of a cell's rows; with a hopping of higher rank, whole cells are the smaller ones to double
# The compiled kernel doubles whole cells if they are small, or have under so many times the rank of the hopping.
_FEW_ROWS, _FULL_ENOUGH = 32, 1.6
_ROUNDING = 1e-13  # of the largest element; a weaker hopping is only rounding
# Nearly equal modes can be trusted if a tiny step in energy leaves them as they are.
_TINY_STEP = 2e-11  # eV
_STEADY = 0.03  # of their separation
_LEAST_BLOCH_FACTOR = 1e-7  # A smaller lambda, or 1 / lambda, cannot be told from the zeros of a singular hopping.


class _Spectrum(NamedTuple):
    """The isolated cell's levels, and in their basis the faces (U, W) at zero energy and their slope."""

    levels: np.ndarray
    faces: np.ndarray
    slope: np.ndarray | None


class _Sectors(NamedTuple):
    """The chains' `levels` and `hoppings`, and the other sectors' `cells`.

    For each side, `embeddings` take the chains, and then each cell's outward factor, into the whole cell's.
    """

    levels: np.ndarray
    hoppings: np.ndarray
    cells: list["LeadCell"]
    embeddings: list[list[np.ndarray]]


def _in_kramers_pairs(directions: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Singular vectors, mixed where their values are equal. The compiled kernel then doubles in half the time."""
    if (mixing := pairing(dagger(directions) @ partner_columns(directions))) is None:
        return directions, sizes
    return directions @ mixing, sizes @ np.abs(mixing) ** 2


class LeadCell:
    """The hopping h1 to the next cell outward is written as U W^H, with as few columns as its rank.

    Results come in pairs: for this lead, and for its mirror image, which runs the other way. With overlaps the
    factor U depends on energy, and only the first is used.
    """

    def __init__(self, blocks: CellBlocks, *, may_split: bool = True) -> None:
        self._may_split = may_split
        given = [block for block in blocks if block is not None]
        self.real = not any(block.imag.any() for block in given)
        self.blocks = CellBlocks(*(block.real.astype(float) if self.real else block.astype(complex) for block in given))
        self.h0, self.h1 = self.blocks.h0, self.blocks.h1
        self.orthogonal = self.blocks.s0 is None
        self.bands = LeadBands(self.blocks, self.real)
        stacked = self.h1 if self.blocks.s1 is None else np.vstack([self.h1, self.blocks.s1])
        rows, columns = (np.flatnonzero(stacked.any(axis=axis)) for axis in (1, 0))
        # At some transverse k the hopping cancels altogether. One column of zeros then stands for it.
        directions, sizes = np.zeros((len(self.h0), 1), stacked.dtype), np.ones(1)
        if largest(stacked) > _ROUNDING * largest(self.h0):
            _, sizes, right = np.linalg.svd(stacked[np.ix_(rows, columns)], full_matrices=False)
            sizes = sizes[sizes > _ROUNDING * sizes[0]]
            directions = np.zeros((len(self.h0), len(sizes)), stacked.dtype)
            directions[columns] = dagger(right[: len(sizes)])
            if len(sizes) >= LEAST_RANK and not self.real and has_kramers_form(sparse.csr_matrix(stacked)):
                directions, sizes = _in_kramers_pairs(directions, sizes)
        self.rank = len(sizes)
        self._directions = directions / np.sqrt(sizes)
        self.w, self.u = directions * np.sqrt(sizes), self.h1 @ self._directions

    @property
    def identity(self) -> CellBlocks:
        return self.blocks

    def outward(self, side: int) -> np.ndarray:
        """The factor of the hopping that lies on a cell's outer face; `side` 1 is the lead that runs the other way."""
        return self.u if side else self.w

    def inward(self, side: int) -> np.ndarray:
        """The factor that lies on the inner face of the next cell."""
        return self.outward(1 - side)

    @cached_property
    def _spectrum(self) -> _Spectrum:
        h0, _, s0, s1 = self.blocks
        if not self.orthogonal:
            _ = self.bands.sampled  # This checks that S is positive definite at every k, not just in the cell.
        levels, states = dense_states(h0, s0)
        slope = None if s1 is None else dagger(states) @ np.hstack([s1 @ self._directions, 0 * self.w])
        return _Spectrum(levels, dagger(states) @ np.hstack([self.u, self.w]), slope)

    def prepare(self) -> None:
        """Do the work that all energies share."""
        if self._sectors is None:
            _ = self._spectrum
        else:
            for sector in self._sectors.cells:
                sector.prepare()

    def _resolvent(self, energy: complex, limit: float = _LARGEST_RESOLVENT) -> Resolvent:
        levels, factors, slope = self._spectrum
        if slope is None:
            return Resolvent(energy - levels, factors, dagger(factors), None, limit)
        return Resolvent(
            energy - levels, factors - energy * slope, dagger(factors) - energy * dagger(slope), slope, limit
        )

    def _solutions(self, energy: float, resolvent: Resolvent) -> Solutions:
        solutions = split(*resolvent.pencil())
        if solutions.separation < _LEAST_SEPARATION:
            raise SingularEnergy
        if solutions.near_singular:
            beside = split(*self._resolvent(energy + _TINY_STEP).pencil())
            change = abs(beside.separation / solutions.separation - 1)
            if beside.decaying.shape != solutions.decaying.shape or change > _STEADY:
                raise SingularEnergy
        return solutions

    def modes(self, energy: float) -> tuple[Modes, Modes]:
        resolvent = self._resolvent(energy)
        return sort_modes(self._solutions(energy, resolvent), resolvent.norm)

    @cached_property
    def _sectors(self) -> "_Sectors | None":
        may_pay = self._may_split and self.orthogonal and (self.rank >= _LEAST_TO_SPLIT or self._is_made_of_chains())
        if not may_pay or not (found := find_sectors(self.h0, self.h1)):
            return None
        chains, bases = found
        levels, hoppings = (np.einsum("ij,ij->j", chains.conj(), matrix @ chains) for matrix in (self.h0, self.h1))
        coupled = np.abs(hoppings) > _ROUNDING * largest(self.h1)
        blocks = [CellBlocks(*(dagger(basis) @ matrix @ basis for matrix in (self.h0, self.h1))) for basis in bases]
        cells = [LeadCell(each, may_split=False) for each in blocks]
        embeddings = []
        for side, inverted in enumerate(self._into_factors):
            parts = [inverted @ (basis @ cell.outward(side)) for basis, cell in zip(bases, cells)]
            embeddings.append([inverted @ chains[:, coupled], *parts])
        return _Sectors(levels.real[coupled], np.abs(hoppings[coupled]), cells, embeddings)

    def _is_made_of_chains(self) -> bool:
        """As a square or a cubic lattice is. Then its self-energy has a closed form, which pays at any width."""
        h0, h1 = self.h0, self.h1
        if not _LEAST_CHAINS <= self.rank == len(h0):
            return False
        return all(largest(each @ h1 - h1 @ each) < _ROUNDING * largest(h1) ** 2 for each in (h0, dagger(h1)))

    def _by_sectors(self, sectors: "_Sectors", energy: float) -> tuple[SelfEnergy, ...]:
        solved, results = [cell.self_energies(energy) for cell in sectors.cells], []
        for side, (of_chains, *embeddings) in enumerate(sectors.embeddings):
            parts = [chain_self_energies(energy, sectors.levels, sectors.hoppings, of_chains)]
            for both, embedding in zip(solved, embeddings):
                if (sigma := both[side]) is None:
                    raise SingularEnergy
                parts.append(sigma.embedded(embedding, parts[-1].hermitian))
            results.append(SelfEnergy(parts[-1].hermitian, np.hstack([each.gamma_factor for each in parts])))
        return tuple(results)

    @cached_property
    def _into_factors(self) -> list[np.ndarray]:
        """For each side, the inverse of its outward factor. The columns of U, and those of W, are orthogonal."""
        if not self.orthogonal:  # The mirror image is then not used.
            return [dagger(self._directions)] * 2
        return [dagger(each) / (np.abs(each) ** 2).sum(axis=0).clip(1e-300)[:, None] for each in (self.w, self.u)]

    def _by_whole_cells(self, energy: float) -> tuple[SelfEnergy, ...] | None:
        h0, h1, s0, s1 = self.blocks
        own = energy * (np.eye(len(h0)) if s0 is None else s0) - h0
        onward = h1 if s1 is None else h1 - energy * s1
        if not (found := self_energies_by_doubling(WholeCells(0 * own, dagger(onward), onward, 0 * own, own))):
            return None
        return tuple(sigma.embedded(each) for each, sigma in zip(self._into_factors, found))

    def _by_eigenvectors(self, energy: float) -> tuple[SelfEnergy, ...] | None:
        resolvent = self._resolvent(energy)
        return None if resolvent.near.any() else self_energies_by_eigenvectors(*resolvent.faces.pencil())

    def _by_doubling(self, energy: float) -> tuple[SelfEnergy, ...] | None:
        if self.rank >= _NEARLY_FULL * len(self.h0) and (found := self._by_whole_cells(energy)):
            return found
        resolvent = self._resolvent(energy, _LARGEST_CHECKED_RESOLVENT)
        return None if resolvent.near.any() else self_energies_by_doubling(resolvent.faces)

    def self_energies(self, energy: float) -> tuple[SelfEnergy | None, ...]:
        """At real energy. A self-energy is None at its poles."""
        if self._sectors is not None:
            with suppress(SingularEnergy):
                return self._by_sectors(self._sectors, energy)
        quick = self._by_eigenvectors if self.rank < LEAST_RANK else self._by_doubling
        if found := quick(energy):
            return found
        return tuple(self_energy_of(modes, self.real) for modes in self.modes(energy))

    def dyson_residual(self, energy: float, side: int, sigma: np.ndarray) -> np.ndarray:
        """In eV. It is not small right on a level of the cell, whatever `sigma` is."""
        faces = self._resolvent(energy, _LARGEST_CHECKED_RESOLVENT).faces
        return (faces.mirrored() if side else faces).residual(sigma)

    def _by_decimation(self, energy: complex) -> tuple[np.ndarray, ...] | None:
        h0, h1, s0, s1 = self.blocks
        if len(h0) > max(_FEW_ROWS, _FULL_ENOUGH * self.rank):
            return None
        self.prepare()  # This checks the overlaps.
        if s0 is None or s1 is None:
            found = decimated(energy * np.eye(len(h0)) - h0, dagger(h1), h1, self.real)
        else:
            found = decimated(energy * s0 - h0, dagger(h1) - energy * dagger(s1), h1 - energy * s1, self.real)
        if found is None:
            return None
        return tuple(into @ sigma @ dagger(into) for into, sigma in zip(self._into_factors, found))

    def complex_self_energies(self, energy: complex) -> tuple[np.ndarray, ...]:
        """In the basis W (or U, for the mirror image), at an energy above the real axis."""
        if found := self._by_decimation(energy):
            return found
        resolvent = self._resolvent(energy)
        if not resolvent.near.any() and (found := complex_self_energies_by_doubling(resolvent.faces)):
            return found
        decaying, growing = halves(*resolvent.pencil())
        return tuple(
            force @ inverse(amplitude) for amplitude, force in map(amplitude_and_force, (decaying, swapped(growing)))
        )

    def bloch_factors(self, energy: float) -> np.ndarray:
        """Every lambda, propagating or evanescent, that is neither zero nor infinite."""
        try:
            pencil = self._resolvent(energy).pencil()
        except SingularEnergy:
            pencil = self._resolvent(energy + NUDGES[0]).pencil()
        alpha, beta = linalg.eigvals(*pencil, homogeneous_eigvals=True)
        finite = np.minimum(np.abs(alpha), np.abs(beta)) > _LEAST_BLOCH_FACTOR * np.maximum(np.abs(alpha), np.abs(beta))
        return alpha[finite] / beta[finite]
