"""The Device class, and what it sets up. Its results are in _device_spectra.py and _device_integrals.py."""

import copy

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike
from scipy import sparse

from .._core.atoms import Potential, as_atoms, check_atoms, elements_of, evaluate_potential, name_atom
from .._core.checks import finite_array, finite_number, warn, whole_number
from .._core.kpoints import KPointsLike
from .._core.wording import advice
from ..hamiltonian._internal import Order, choose_model, electrodes_of, source_of, spin_and_field, warn_of_doubts
from ..params import Model
from ..params._internal import ModelLike
from ._device_integrals import DeviceIntegrals
from ._device_spectra import DeviceSpectra
from ._geometry.region import Region
from ._geometry.unwrapping import unwrapped, warn_if_potential_is_misplaced
from ._lead import Lead
from ._lead_argument import Leads, lead_cells, leads_and_lattices
from ._leads.self_energies import retarded_energy
from ._observables.sampler import Sampler
from ._reduced.check import ReductionCheck
from ._reduced.reduction import NeedsPadding, Reduction
from ._reduced_sampler import bias_on, checked, compare, on_region, reduce, require_reducible
from ._solvers.plan import Plan

_POTENTIAL_JUMP = 0.01  # eV


class Device(DeviceSpectra, DeviceIntegrals):
    """A structure between half-infinite leads.

    It keeps a copy of its input. Transmissions count the channels of the basis, so they are per spin if that is
    spinless. Densities, conductances and currents include both spins. Leads are numbered from 0.

    Args:
        atoms: The scattering region, in Å. A database row serves too, with its stored model.
        leads: None, for a periodic wire that is its own lead or a model that has its electrodes; one periodic Atoms,
            which is used at both ends; or a list of `Lead`.
        model: The name of a shipped set, a path, a dict or a `Model`. None takes the model of an attached calculator,
            else the best shipped set.
        potential: An energy in eV that is added on site, on the device's atoms only: one number, one for each atom, or
            a function that takes the positions, shape (atoms, 3), and gives those.
        electrostatic: An electron's potential energy in eV, in the same forms. It acts on the overlaps too, so shifting
            it, the leads and the chemical potentials together changes no result.
        spin_orbit: Whether to include spin-orbit coupling. None includes it if the model has it.
        kpts: For a sheet or an interface, the sampling of the periods across the transport direction, such as (1, 24,
            1). Results are then per transverse cell.
        field: A uniform magnetic field in tesla: a vector, or one number along z.
        zeeman: True adds the Zeeman term with g = 2, and a number sets g.
        dephasing: The level width in eV of a Büttiker probe on each atom, in any of the forms of `potential`.
        order: The order of the atoms in the blocks, as in `Hamiltonian.block_tridiagonal`. A function sees the device's
            atoms, and then any cells of the leads that were added.
        solver: "auto", "sweep", "dissection" or "sparse". The results are the same.

    Attributes:
        model: The `Model` in use.
        leads: A tuple of `Lead`.
        spin_orbit: Whether spin-orbit coupling is included.
        reduction: For a `reduced` device, how it compared with the exact one when it was made. Otherwise None.

    Example:
        >>> cell = ase.build.nanotube(5, 5)
        >>> atoms = cell.repeat((1, 1, 7))
        >>> del atoms[70]  # a vacancy
        >>> Device(atoms, leads=cell).transmission(0.0).round(3).tolist()
        1.0
    """

    def __init__(
        self,
        atoms: Atoms,
        leads: Leads = None,
        model: ModelLike = None,
        *,
        potential: Potential = None,
        electrostatic: Potential = None,
        spin_orbit: bool | None = None,
        kpts: KPointsLike = None,
        field: ArrayLike | None = None,
        zeeman: bool | float = False,
        dephasing: Potential = None,
        order: Order = "auto",
        solver: str = "auto",
    ) -> None:
        atoms, leads = as_atoms(atoms), as_atoms(leads)
        cells, attached = lead_cells(atoms, leads)
        self._atoms = atoms.copy()
        self._atoms.pbc &= atoms.cell.array.any(axis=1)  # along a lead pbc is ignored, and needs no cell vector
        check_atoms(self._atoms, "The device")
        pieces = cells if leads is None else [_open_copy(self._atoms), *cells]
        self.model: Model = choose_model(attached if model is None else model, pieces)
        elements = elements_of(np.concatenate([each.numbers for each in (atoms, *cells)]))
        source = source_of(self.model, self._atoms)
        if leads is None:
            leads = [Lead(*each) for each in electrodes_of(self.model, self._atoms)] or None
        terms = spin_and_field(source, elements, spin_orbit, field, zeeman)
        self.spin_orbit: bool = terms.spin_orbit
        self.leads, lattices, structures = leads_and_lattices(atoms, leads, source, kpts)
        self._atoms = unwrapped(self._atoms, lattices, source)
        values = evaluate_potential(potential, self._atoms.positions)
        energies = evaluate_potential(electrostatic, self._atoms.positions, "electrostatic potential")
        by_atom = values * (not callable(potential)) + energies * (not callable(electrostatic))
        warn_if_potential_is_misplaced(atoms, self._atoms, by_atom)
        rates = evaluate_potential(dephasing, self._atoms.positions, "dephasing")
        finite_number(rates.min(), "The dephasing", least=0)
        self._region = Region(
            self._atoms,
            lattices,
            source,
            terms,
            kpts=kpts,
            order=order,
            solver=solver,
            inspect=lambda whole: warn_of_doubts(self.model, [*structures, whole]),
        )
        self._lead_shifts = np.zeros(len(self.leads))
        self._set_potential(values, energies, rates)
        # A scan over potentials or k-points may ask each for one energy, but a device is mostly built for many.
        self._sampler.expected_energies = np.inf if len(self._region.kpoints.points) == 1 else 0
        self._exact: Sampler | None = None
        self.reduction: ReductionCheck | None = None

    def _set_potential(
        self, values: np.ndarray, electrostatic: np.ndarray, dephasing: np.ndarray, reduction: Reduction | None = None
    ) -> None:
        bias = bias_on(self._region, electrostatic, self._lead_shifts)
        self._sampler = Sampler(self._region, values, dephasing, bias, reduction)
        for index, (lead, place) in enumerate(zip(self.leads, self._region.placements)):
            at_contact = (values + electrostatic)[place.atoms] - self._lead_shifts[index]
            is_given = lead.potential is not None or lead.electrostatic is not None
            keyword = "electrostatic" if electrostatic[place.atoms].any() else "potential"
            # Disorder that reaches the contact is no step.
            if not is_given and abs(at_contact.mean()) > max(_POTENTIAL_JUMP, 2 * at_contact.std()):
                warn(
                    f"The potential jumps at lead {index}: it is {at_contact.mean():.3g} eV on "
                    f"{name_atom(self._atoms.numbers, place.atoms[0])} and the rest of the contact, and 0 in the lead. "
                    + advice(f"Give Lead(..., {keyword}=...)", "Give that lead, as --lead FILE DIRECTION SHIFT,")
                    + " the same value, or 0 if the step is meant."
                )

    def with_potential(self, potential: Potential = None, *, electrostatic: Potential = None) -> "Device":
        """Make this device again with another potential, at almost no cost.

        Args:
            potential: In eV: one number, one for each atom, or a function of the positions. It replaces the old one.
            electrostatic: In the same forms. None keeps the old one, and 0 removes it.

        Returns:
            A new Device that shares the matrices, the blocks and the leads' solutions.

        Example:
            >>> cell = ase.build.nanotube(5, 5)
            >>> device = Device(cell.repeat((1, 1, 9)), cell)
            >>> gated = device.with_potential(lambda positions: 0.5 * (abs(positions[:, 2] - 11) < 5))
        """
        other = copy.copy(self)
        positions, sampler = self._atoms.positions, self._sampler
        energies = sampler.bias.on_atoms[: len(positions)] if electrostatic is None else electrostatic
        energies = evaluate_potential(energies, positions, "electrostatic potential")
        other._set_potential(evaluate_potential(potential, positions), energies, sampler.dephasing, sampler.reduction)
        if self._exact is not None and sampler.reduction is not None:
            other._exact = on_region(other._sampler, self._exact.region, None)
            try:
                system = other._sampler.system(0)
            except NeedsPadding:
                other._use(reduce(other._exact, sampler.reduction.window, sampler.reduction.level))
                system = other._sampler.system(0)
            if system.limits[0] >= system.limits[1]:
                raise system.refusal("With this potential every energy is")
        return other

    def _use(self, sampler: Sampler) -> None:
        self._sampler, self._region = sampler, sampler.region

    def reduced(self, window: ArrayLike, *, tolerance: float = 0.01, checks: int = 4) -> "Device":
        """Make this device again in a small basis that holds for a window of energies, and is far faster.

        The basis is grown until it agrees with the exact solver at a few energies. Cells that differ from the leads',
        or whose potential is rough, keep all their orbitals. Energies outside the window are refused.

        Args:
            window: The lowest and the highest energy, in eV. For a current, let it reach 10 kT past the chemical
                potentials.
            tolerance: The relative error allowed in the transmission.
            checks: The number of energies at which it is compared. Each costs one exact solution.

        Returns:
            A new Device. Its `reduction` shows the comparison, and its `density` counts only the states in the window.

        Example:
            >>> cell = ase.build.nanotube(13, 0)
            >>> fast = Device(cell.repeat((1, 1, 20)), cell).reduced((0.3, 0.9))
            >>> fast.transmission([0.6, 0.85]).round(6).tolist()
            [2.0, 4.0]
        """
        limits = finite_array(window, "The window")
        if limits.shape != (2,) or limits[0] >= limits[1]:
            raise ValueError(f"The window is the lowest and the highest energy, such as (1.4, 2.0), not {window!r}.")
        require_reducible(self._sampler)
        other, tolerance = copy.copy(self), finite_number(tolerance, "tolerance", positive=True)
        other._exact = self._exact or self._sampler
        sampler, other.reduction = checked(
            other._exact, tuple(limits.tolist()), tolerance, whole_number(checks, "checks", least=0)
        )
        other._use(sampler)
        return other

    def check_reduction(self, energies: ArrayLike | None = None) -> ReductionCheck:
        """Compare a reduced device with the exact solver again, under the potential that it has now.

        Args:
            energies: In eV. The default is four across the window.

        Returns:
            The two transmissions, and their largest relative difference.
        """
        if self._exact is None:
            raise ValueError("This device is exact. Call reduced(window) first.")
        return compare(
            self._sampler, self._exact, 4 if energies is None else finite_array(energies, "The energies").ravel()
        )

    @property
    def atoms(self) -> Atoms:
        """A copy of the device's atoms. Any that a periodic cell had wrapped are back in their places."""
        return self._atoms.copy()

    @property
    def kpts(self) -> np.ndarray:
        """The transverse k-points, fractional in the device's cell; shape (k-points, 3)."""
        return self._region.kpoints.points.copy()

    @property
    def _plan(self) -> Plan:
        return self._region.plan if self._exact is None else self._sampler.system(0).plan

    @property
    def block_sizes(self) -> list[int]:
        """The rows in each block, from lead 0 to the others."""
        return self._plan.sizes.tolist()

    @property
    def solver(self) -> str:
        """The solver that is tried first: "sweep" or "sparse"."""
        return self._plan.solver

    def lead_atoms(self, lead: int, cells: int = 3) -> Atoms:
        """Give the first cells of a lead, where they lie.

        Args:
            lead: The number of the lead.
            cells: The number of cells.

        Returns:
            The atoms that have orbitals.

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> len(device.lead_atoms(0, cells=2))
            40
        """
        return self._region.lattices[self._lead(lead)].sites(0, cells)

    def matrices(self, k: ArrayLike | None = None) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """Give the matrices of the scattering region.

        Args:
            k: One of `kpts`. It may be left out if there is only one.

        Returns:
            H in eV, with the potential, and S; both sparse. The device's rows come first, and then those of any cells
            of the leads that were added.

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> h, s = device.matrices()
            >>> h.shape
            (20, 20)
        """
        operator = self._system(k).on_orbitals
        overlap = sparse.identity(self._region.rows.size, format="csr") if operator.s is None else operator.s.copy()
        return (-operator.at(0.0)).tocsr(), overlap

    def self_energy(
        self, energy: complex, lead: int, *, eta: float = 0.0, k: ArrayLike | None = None
    ) -> sparse.csr_matrix:
        """Give the retarded self-energy of one lead.

        Args:
            energy: In eV; real, or above the real axis.
            lead: The number of the lead.
            eta: A broadening in eV, added to the energy's imaginary part.
            k: One of `kpts`. It may be left out if there is only one.

        Returns:
            Sigma in eV, sparse, on the rows of `matrices`.

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> device.self_energy(0.3, lead=0).shape
            (20, 20)
        """
        self._require_exact("A self-energy")
        leads, lead = self._system(k).leads, self._lead(lead)
        rows, sigma = leads.contacts[lead].rows, leads.self_energies_on_contacts(retarded_energy(energy, eta))[lead]
        return sparse.csr_matrix(
            (sigma.ravel(), (np.repeat(rows, len(rows)), np.tile(rows, len(rows)))), (self._region.rows.size,) * 2
        )

    def __repr__(self) -> str:
        return f"<Device of {len(self._atoms)} atoms and {len(self.leads)} leads, model {self.model.name!r}>"


def exact_sampler_of(device: Device) -> Sampler:
    return device._exact or device._sampler


def with_bias(device: Device, electrostatic: np.ndarray, shifts: np.ndarray) -> Device:
    """The exact device with this potential on its atoms, and each lead raised by its shift; in eV."""
    other, exact = copy.copy(device), exact_sampler_of(device)
    other._exact, other.reduction, other._lead_shifts = None, None, shifts
    other._use(exact.with_bias(bias_on(exact.region, electrostatic, shifts)))
    return other


def _open_copy(atoms: Atoms) -> Atoms:
    """The device's cell may be no period of it, so its images must not count in the choice of a model."""
    return Atoms(atoms.numbers, atoms.positions)
