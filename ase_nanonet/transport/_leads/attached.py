"""The leads of one device at one transverse k, as the solvers see them."""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ..._core.dense import dagger
from ...parallel._internal import one_blas_thread
from .cache import LeadCache
from .cell import LeadCell
from .doubling import LEAST_RANK
from .modes import Modes, SelfEnergy, self_energy_of
from .pencil import SingularEnergy
from .singular_energies import at_nearest_regular_energy
from .tables import LARGEST_RANK, interpolated_self_energy

Result = TypeVar("Result")
Energy = TypeVar("Energy", float, complex)


class Contact(NamedTuple):
    """Where a lead holds the device: the lead's amplitude a is `factor`^H psi[`rows`]."""

    rows: np.ndarray
    factor: np.ndarray


class SharedCell(NamedTuple):
    """A lead is `cell` if `side` is 0, and its mirror image if it is 1. So one solution serves both ends of a wire.

    `key` names the cell in the cache.
    """

    cell: LeadCell
    side: int
    key: Hashable


class AttachedLeads:
    """All the energies of lead p are raised by `shifts[p]`, in eV. Each method gives one result for each lead."""

    def __init__(
        self, cells: list[SharedCell], contacts: list[Contact], cache: LeadCache, shifts: list[float] | None = None
    ) -> None:
        self.cells, self.contacts, self._cache = cells, contacts, cache
        self.shifts = shifts or [0.0] * len(cells)
        self._frozen_at: float | None = None
        self._limits, self._interpolates = (-np.inf, np.inf), False
        self.rank = max(each.cell.rank for each in cells)  # no lead has more open channels than this

    def shifted(self, shifts: np.ndarray) -> "AttachedLeads":
        return AttachedLeads(self.cells, self.contacts, self._cache, shifts.tolist())

    def frozen_at(self, energy: float) -> "AttachedLeads":
        """Leads that give their solution at this energy, whatever energy they are asked for."""
        other = copy(self)
        other._frozen_at = energy
        return other

    def within(self, limits: tuple[float, float]) -> "AttachedLeads":
        """Leads whose bands count only between these energies."""
        other = copy(self)
        other._limits = limits
        return other

    def interpolating(self) -> "AttachedLeads":
        """Leads that take their self-energies from tables, where that pays."""
        other = copy(self)
        other._interpolates = all(LEAST_RANK <= each.cell.rank <= LARGEST_RANK for each in self.cells)
        return other

    def _interpolated(self, energy: float) -> list[SelfEnergy | None]:
        found = [
            interpolated_self_energy(cell, side, key, energy - shift, self._cache)
            for (cell, side, key), shift in zip(self.cells, self.shifts)
        ]
        return self._solved(LeadCell.self_energies, energy) if None in found else found

    def prepare(self) -> None:
        for each in self.cells:
            each.cell.prepare()

    def _solved(self, method: Callable[[LeadCell, Energy], tuple[Result, ...]], energy: Energy) -> list[Result]:
        energy = energy if self._frozen_at is None else self._frozen_at
        return [
            self._cache.get((key, method.__name__, energy - shift), partial(method, cell, energy - shift))[side]
            for (cell, side, key), shift in zip(self.cells, self.shifts)
        ]

    def modes(self, energy: float) -> list[Modes]:
        return self._solved(LeadCell.modes, energy)

    def channels(self, energy: float) -> list[int]:
        return [modes.channels for modes in self.modes(energy)]

    def open_channels(self, energy: float) -> list[int]:
        """The same at any energy, and from the self-energies if it can be, since a solution will need those."""
        exact = copy(self)
        exact._interpolates = False  # No solution may follow, and a table would then be made in vain.
        return self.at_regular_energy(
            energy, lambda nearby: [each.channels for each in exact.self_energies(nearby) or self.modes(nearby)]
        )

    def self_energies(self, energy: float, *, from_modes: bool = False) -> list[SelfEnergy] | None:
        """None if one of them has a pole here. `from_modes` ties their channels to those of `modes`."""
        if from_modes:
            found = [self_energy_of(modes, each.cell.real) for modes, each in zip(self.modes(energy), self.cells)]
        elif self._interpolates and self._frozen_at is None:
            found = self._interpolated(energy)
        else:
            found = self._solved(LeadCell.self_energies, energy)
        return None if any(sigma is None for sigma in found) else [sigma for sigma in found if sigma is not None]

    def complex_self_energies(self, energy: complex) -> list[np.ndarray]:
        """Above the real axis, in the basis of each contact's factor."""
        return self._solved(LeadCell.complex_self_energies, energy)

    @one_blas_thread()
    def self_energies_on_contacts(self, energy: complex) -> list[np.ndarray]:
        """As matrices on the rows of each contact, at a real or a complex energy."""

        def at(real: float) -> list[np.ndarray]:
            if (found := self.self_energies(real)) is None:
                raise SingularEnergy
            return [sigma.full for sigma in found]

        sigmas = self.complex_self_energies(energy) if energy.imag else self.at_regular_energy(energy.real, at)
        return [factor @ sigma @ dagger(factor) for (_, factor), sigma in zip(self.contacts, sigmas)]

    @one_blas_thread()
    def at_regular_energy(self, energy: float, solve: Callable[[float], Result]) -> Result:
        """`solve(energy)`, or its value just beside a band edge or a flat band."""
        return at_nearest_regular_energy(energy, solve, lambda nearby: sum(self.channels(nearby)))

    def band_edges(self, low: float, high: float, subbands_of: Sequence[int] | None = None) -> list[float]:
        """The energies between `low` and `high` at which a channel of any lead may open or close.

        In a lead that is not among `subbands_of`, only the first channel counts.
        """
        distinct = {
            (each.cell, shift, subbands_of is not None and lead not in subbands_of)
            for lead, (each, shift) in enumerate(zip(self.cells, self.shifts))
        }
        return sorted(
            edge + shift
            for cell, shift, of_gaps in distinct
            for edge in cell.bands.edges(low - shift, high - shift, of_gaps)
        )

    def in_bands(self, energies: np.ndarray) -> np.ndarray:
        """Whether two leads or more have a band at each energy."""
        covered = [each.cell.bands.cover(energies - shift) for each, shift in zip(self.cells, self.shifts)]
        return np.sum(covered, axis=0) > 1

    def surely_open(self, energies: np.ndarray) -> np.ndarray:
        """The bands that were sampled both below and above each energy; shape (energies, leads)."""
        shifted = zip(self.cells, energies - np.array(self.shifts)[:, None])
        return np.transpose([each.cell.bands.count_spanning(own) for each, own in shifted])

    def band_range(self) -> tuple[float, float]:
        """An interval that holds the bands of all the leads."""
        ranges = np.array([each.cell.bands.extent() for each in self.cells]).T + self.shifts
        return max(ranges.min(), self._limits[0]), min(ranges.max(), self._limits[1])
