"""The quantum side of the loop: the charge and the current at a potential."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
from ase.units import kB

from .._core.kpoints import KPoints
from ..transport._internal import (
    TAIL,
    Counted,
    Evaluator,
    Filling,
    FullBasis,
    LocalDemarcation,
    OpenSystem,
    count_under_bias,
    currents,
    ladder,
    states_at,
    sum_over_zone,
    summands,
    susceptibility,
)
from ._basis_window import BasisWindow
from ._contacts import Contact, MetalContact
from ._density_models import SpectralDensity
from ._hartree import Density
from ._neutral import NeutralState
from ._slabs import Slabs
from ._wells import may_resonate

_WORTH_REDUCING = 150  # rows in a lead's cell; a smaller basis would not repay its making
_CURRENT_TOLERANCE = 1e-2  # of the quadrature's cautious estimate
_BASIS_FOR_CURRENT = 0.015  # in T
_BASIS_FOR_CHARGE = 0.05  # in T; it means that the levels are right to about a meV
_OVER_BARRIER = 7.0  # kT; a thousandth of the current flows higher
_WIDE_GAP = 0.3  # eV; a field parts the bands of a narrower one too poorly to count the free carriers alone
_MOST_GAPS = 6.0  # that the potential may span for that count; each takes some twenty poles
_CHEAP_ITERATIONS = 3  # Most points converge in so many, before the true susceptibility would pay.
_USUAL_ITERATIONS = 8  # A point that takes more needs a more cautious model.
_USUAL_IF_GAPLESS = 6
_MOST_ROWS = 12_000  # With more, the susceptibility would cost as much as ten iterations.
_MOST_PREPARED = 100  # k-points; the matrices of more would not all be kept
_SMOOTH = 0.05  # eV between bonded atoms; a rougher potential may pull levels into the gap

Result = TypeVar("Result")


class ChargeSolver:
    """A `potential` is the electrostatic one in eV on the user's atoms, and `mus` are the source's and the drain's.

    `error` bounds that of a count, in electrons on an atom.
    """

    def __init__(
        self, given: OpenSystem, slabs: Slabs, contacts: list[Contact], temperature: float, basis: str, error: float
    ) -> None:
        self._slabs, self._contacts, self._temperature, self._kt = slabs, contacts, temperature, kB * temperature
        self._metals = [each for each in contacts if isinstance(each, MetalContact)]
        self._bare, self.error, region = given, error, given.region
        if self._metals:
            levels = {each.lead: slabs.local.materials[slabs.local.of_leads[each.lead]].zero for each in self._metals}
            self._bare = replace(given, basis=FullBasis(region.with_metals(levels)))
        rows = max(cell.matrices.rows.size for cell in region.principal_cells)
        self._prepared: object = None
        self._for_charge = self._for_current = None
        can_reduce = not region.terms.field.any() and not self._metals
        if basis == "reduced" or (basis == "auto" and rows > _WORTH_REDUCING and can_reduce):
            # The charge needs no basis that reaches over the barrier, and so gets a far smaller one.
            self._for_charge = BasisWindow(self.biased, slabs, self._kt, _BASIS_FOR_CHARGE, -np.inf)
            self._for_charge.serves_long = True
            self._for_current = BasisWindow(self.biased, slabs, self._kt, _BASIS_FOR_CURRENT, _OVER_BARRIER * self._kt)
            if not self.is_plain:
                is_lead = np.isin(slabs.material, slabs.local.of_leads)
                self._for_charge.about_midgap = self._neutral.reach[is_lead].max(initial=0)

    def independent_copy(self) -> "ChargeSolver":
        """One whose bases change apart from this one's."""
        other = copy(self)
        other._for_charge, other._for_current = copy(self._for_charge), copy(self._for_current)
        return other

    @cached_property
    def is_plain(self) -> bool:
        """Whether this is one perfect semiconductor. Its net charge is then its free carriers, which is cheaper."""
        region, material = self._bare.region, self._slabs.material_at(0)
        on_atoms = np.add(*self._bare.potentials_on(region)) + region.atoms.arrays["potential"]
        first, second = region.edges.nonzero()
        return (
            not self._metals
            and material.gap[1] - material.gap[0] > _WIDE_GAP
            and np.abs(on_atoms[first] - on_atoms[second]).max(initial=0) < _SMOOTH
            and self._slabs.local.is_one_perfect_crystal
        )

    @cached_property
    def _ends(self) -> np.ndarray:
        """Shape (leads, slabs): how far each lead rises with each slab."""
        slabs = self._slabs
        units = [1.0 * (slabs.slab == slab) for slab in range(len(slabs.cells))]
        flat = np.array([[each.potential(slabs, 0 * units[0], 0.0)] for each in self._contacts])
        return np.array([[each.potential(slabs, unit, 0.0) for unit in units] for each in self._contacts]) - flat

    @cached_property
    def _neutral(self) -> NeutralState:
        return NeutralState(self._bare, self._slabs)

    @cached_property
    def fixed_electrons(self) -> np.ndarray:
        """On each atom beyond the neutral one's, with the valence states filled and no others."""
        return np.zeros(len(self._slabs.slab)) if self.is_plain else self._neutral.fixed

    @cached_property
    def _induced(self) -> np.ndarray:
        """The electrons that each metal puts into the gap beside it when the bands are flat."""
        total = np.zeros(len(self._slabs.slab))
        for metal in self._metals:
            low, middle, high = self._slabs.edges(0 * total)[:, -metal.lead]
            # Nearer to a band, the crystal's own carriers would be taken for the metal's.
            if (room := (high - low) / 2 - 8 * self._kt) > 0:
                level = np.clip(metal.conduction_edge(self._slabs) - metal.barrier, middle - room, middle + room)
                total += self._neutral.induced_by_metal(metal.lead, level, self._temperature, self._kt)
        return total

    def biased(self, potential: np.ndarray, mus: np.ndarray) -> OpenSystem:
        """In the full basis."""
        shifts = [contact.potential(self._slabs, potential, mu) for contact, mu in zip(self._contacts, mus)]
        bare = self._bare
        return replace(bare, electrostatic=potential + bare.electrostatic, lead_shifts=shifts + bare.lead_shifts)

    @property
    def lacks_basis(self) -> bool:
        return self._for_charge is not None and not self._for_charge.has_basis

    def expect(self, guesses: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """Make one reduced basis for the charge at all these (potential, mus)."""
        assert self._for_charge is not None
        self._for_charge.expect(guesses)

    def evaluator(self, potential: np.ndarray, mus: np.ndarray) -> Evaluator:
        """In the basis of the current."""
        return self._run(self._for_current, lambda evaluator: evaluator, potential, mus)

    def _run(
        self, window: BasisWindow | None, task: Callable[[Evaluator], Result], potential: np.ndarray, mus: np.ndarray
    ) -> Result:
        return task(Evaluator(self.biased(potential, mus))) if window is None else window.run(task, potential, mus)

    def _demarcation(self, potential: np.ndarray, mus: np.ndarray) -> LocalDemarcation | None:
        """The local mid-gap, if the free carriers about it are the whole charge."""
        low, middle, high = self._slabs.edges(potential)
        half = (high - low).min() / 2
        if not self.is_plain or np.ptp(middle) > _MOST_GAPS * 2 * half:
            return None
        clear = 0.9 * half if self._for_charge is None else BasisWindow.clear_half_gap(half)
        return LocalDemarcation(*ladder(middle[self._slabs.slab] - mus[0], round(clear, 6)))

    def _count(
        self, evaluator: Evaluator, filling: Filling, demarcation: LocalDemarcation | None, iteration: int
    ) -> Counted:
        return count_under_bias(evaluator, filling, demarcation, self._slabs.slab, self.error)

    def _prepare_kpoints(self, evaluator: Evaluator, mus: np.ndarray) -> None:
        """Do once what the workers would do anew in every loop over k, since what they keep ends with them."""
        open_system, reach = evaluator.open_system, 2 * TAIL * self._kt
        if self._prepared is not open_system.basis and 1 < len(kpoints := open_system.kpoints()) <= _MOST_PREPARED:
            self._prepared = open_system.basis
            for k in kpoints:
                (system := evaluator.system(k.point)).prepare(mus[0])
                system.leads.band_edges(mus.min() - reach, mus.max() + reach)

    def density(self, filling: Filling, potential: np.ndarray, iteration: int) -> Density:
        """The later the `iteration`, the more care goes into its model."""
        slab, demarcation = self._slabs.slab, self._demarcation(potential, filling.mus)

        def count(evaluator: Evaluator) -> Density:
            self._prepare_kpoints(evaluator, filling.mus)
            counted = self._count(evaluator, filling, demarcation, iteration)
            neutral = 0 if demarcation else self._neutral.electrons_at(evaluator.open_system) + self._induced
            model, profile = SpectralDensity(self._slabs, counted, filling.mus, self._kt, self.error), None
            if iteration > _CHEAP_ITERATIONS and not evaluator.open_system.is_reduced:
                near = states_at(evaluator, filling.mus.mean(), self._kt + np.ptp(filling.mus) / 2 / np.pi)
                profile = np.maximum(near, 0) + 1e-9 * self._slabs.profile
                # A metal's answer comes from the whole bias window, which the equilibrium's susceptibility misses.
                if self._bare.region.rows.size < _MOST_ROWS and not self._slabs.is_gapless:
                    model.take_susceptibility(partial(susceptibility, evaluator, kt=self._kt, groups=slab), self._ends)
            if iteration > (_USUAL_IF_GAPLESS if self._slabs.is_gapless else _USUAL_ITERATIONS):
                model.spread_over_bias()
            return Density(potential, counted.electrons - neutral, model, profile)

        return self._run(self._for_charge, count, potential, filling.mus)

    def _has_wells(self, potential: np.ndarray) -> bool:
        return not self.is_plain or may_resonate(self._slabs, potential, self._kt)

    def current_over_zone(self, potential: np.ndarray, mus: np.ndarray, kpoints: KPoints) -> float:
        """In amperes, by a sum that refines these `kpoints`. Tunnelling may need others than the charge does."""
        if not np.ptp(mus):
            return 0.0
        biased = self.biased(potential, mus).at_kpoints(kpoints)
        summand = summands.currents(
            biased, mus, self._temperature, _CURRENT_TOLERANCE, has_wells=self._has_wells(potential)
        )
        return float(sum_over_zone(Evaluator(biased), summand)[0][0][0])

    def current(self, potential: np.ndarray, mus: np.ndarray) -> float:
        """In amperes."""
        if not np.ptp(mus):
            return 0.0
        if self._for_current is not None:
            self._for_current.narrow_for(potential, mus)
        has_wells = self._has_wells(potential)

        def integrate(evaluator: Evaluator) -> float:
            return float(currents(evaluator, mus, self._temperature, _CURRENT_TOLERANCE, has_wells=has_wells)[0])

        return self._run(self._for_current, integrate, potential, mus)
