"""The Device class. It checks the user's arguments, and hands each question to the folders beside it."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike
from scipy import sparse

from .._core.atoms import Potential, name_atom
from .._core.checks import finite_array, finite_number, points_array, require_at_most, warn, whole_number
from .._core.kpoints import KPointsLike, as_points, equally_weighted
from .._core.text import PathLike
from .._core.wording import advice
from ..hamiltonian._internal import Order
from ..params import Model
from ..params._internal import ModelLike
from . import _cut_tails, _off_states
from ._basis import FullBasis
from ._born import questions
from ._born.material import Scattering, phonons_of
from ._contact_noise import chance_step
from ._evaluator import Evaluator, Run
from ._geometry.region import Region
from ._integrals import response
from ._integrals.charge import count_electrons
from ._integrals.density import AllElectrons
from ._lead import Lead, parse_direction
from ._leads.self_energies import retarded_energy
from ._observables import grid_checks, on_atoms, scattering, transmission
from ._open_system import OpenSystem
from ._reduced.check import ReductionCheck
from ._refinement import compare, fitted, reduce, refine
from ._results import CurrentSpectrum, Eigenchannels, Sampling, ScatteringMatrix, Thermoelectric
from ._self_energies.probes import ButtikerProbes
from ._setup import Leads, SetUp
from ._solvers.plan import Plan
from ._solvers.system import System
from ._zone import summands
from ._zone.sums import Summand, sum_over_zone, worst_of

_POTENTIAL_JUMP = 0.01  # eV; a smaller step at a lead reflects too little to be worth a warning
_HIGHEST_MU = 1e9  # eV; beyond it the contour of a density is lost in rounding


class Device:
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
        kpts: For a sheet or an interface, the sampling of the periods across the transport direction: "auto", which
            refines each result to 1%, or ``{"tolerance": 0.001}``; or a grid, such as (1, 24, 1). Results are then per
            transverse cell.
        field: A uniform magnetic field in tesla: a vector, or one number along z.
        zeeman: True adds the Zeeman term with g = 2, and a number sets g.
        dephasing: The level width in eV of a Büttiker probe on each atom, in any of the forms of `potential`.
        scattering: An `ElectronPhonon`, or "phonons" for the material's own. Results are then right to its tolerance.
        order: The order of the atoms in the blocks, as in `Hamiltonian.block_tridiagonal`. A function sees the device's
            atoms, and then any cells of the leads that were added.
        solver: "auto", "sweep", "dissection" or "sparse". The results are the same.

    Attributes:
        model: The `Model` in use.
        leads: A tuple of `Lead`.
        spin_orbit: Whether spin-orbit coupling is included.
        reduction: For a `reduced` device, how it compared with the exact one when it was made. Otherwise None.
        sampling: With ``kpts="auto"``, the `Sampling` of the latest result: its error and its points. Otherwise None.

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
        scattering: Scattering = None,
        order: Order = "auto",
        solver: str = "auto",
    ) -> None:
        given = SetUp(atoms, leads, model, spin_orbit=spin_orbit, field=field, zeeman=zeeman, kpts=kpts)
        self.model: Model = given.model
        self.leads: tuple[Lead, ...] = given.leads
        self.spin_orbit: bool = given.terms.spin_orbit
        self.reduction: ReductionCheck | None = None
        self.sampling: Sampling | None = None
        self._atoms, self._positions = given.atoms, given.positions
        on_site, energies = self._on_atoms(potential), self._on_atoms(electrostatic, "electrostatic potential")
        widths = self._on_atoms(dephasing, "dephasing")
        finite_number(widths.min(), "The dephasing", least=0)
        region = given.region(order, solver)
        probes = ButtikerProbes(region, widths) if widths.any() else None
        scatterer = phonons_of(scattering, region, self.leads, self.model, has_probes=probes is not None) or probes
        open_system = OpenSystem(FullBasis(region), on_site, energies, np.zeros(len(self.leads)), scatterer)
        if scatterer is not None:
            open_system.require_fixed_kpoints(f"{scatterer.name.capitalize()}, which mixes the k-points,")
        # A scan over potentials or k-points may ask each for one energy, but a device is mostly built for many.
        self._evaluator = Evaluator(open_system, expected_energies=np.inf if len(region.kpoints.points) == 1 else 0)
        self._warn_of_steps_at_leads()

    def _on_atoms(self, values: Potential, what: str = "potential") -> np.ndarray:
        return self._positions.evaluate(values, what)

    @property
    def _open_system(self) -> OpenSystem:
        return self._evaluator.open_system

    @property
    def _region(self) -> Region:
        return self._open_system.region

    def _warn_of_steps_at_leads(self) -> None:
        system = self._open_system
        for index, (lead, place) in enumerate(zip(self.leads, system.basis.full.region.placements)):
            at_contact = (system.potential + system.electrostatic)[place.atoms] - system.lead_shifts[index]
            is_given = lead.potential is not None or lead.electrostatic is not None
            keyword = "electrostatic" if system.electrostatic[place.atoms].any() else "potential"
            # Disorder that reaches the contact is no step.
            if not is_given and abs(at_contact.mean()) > max(_POTENTIAL_JUMP, 2 * at_contact.std()):
                if abs(at_contact.mean()) < chance_step(system.potential, self._positions.whole, place.atoms):
                    continue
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
        changed = replace(self._open_system, potential=self._on_atoms(potential))
        if electrostatic is not None:
            changed = replace(changed, electrostatic=self._on_atoms(electrostatic, "electrostatic potential"))
        other = self._with(fitted(changed) if changed.is_reduced else Evaluator(changed), self.reduction)
        other._warn_of_steps_at_leads()
        if changed.is_reduced and (system := other._evaluator.system(0)).limits[0] >= system.limits[1]:
            raise system.refusal("With this potential every energy is")
        return other

    def _with(self, evaluator: Evaluator, reduction: ReductionCheck | None) -> "Device":
        other = copy.copy(self)
        other._evaluator, other.reduction, other.sampling = evaluator, reduction, None
        return other

    def reduced(self, window: ArrayLike, *, tolerance: float = 0.01, checks: int = 4) -> "Device":
        """Make this device again in a small basis that holds for a window of energies, and is far faster.

        The basis is grown until it agrees with the exact solver at a few energies. Cells that differ from the leads',
        or whose potential is rough, keep all their orbitals. Energies outside the window are refused.

        An off state is checked when it is first asked for, under this potential or another, at the cost of two exact
        solutions. If it misses the tolerance, it is solved in a larger basis that holds the evanescent waves.

        Args:
            window: The lowest and the highest energy, in eV. For a current, let it reach 10 kT past the chemical
                potentials.
            tolerance: The relative error allowed in the transmission, however small that is.
            checks: The number of energies at which it is compared. Each costs one exact solution. With 0 nothing is
                checked, then or later.

        Returns:
            A new Device. Its `reduction` shows the comparison, and its `density` counts only the states in the window.

        Example:
            >>> cell = ase.build.nanotube(13, 0)
            >>> fast = Device(cell.repeat((1, 1, 20)), cell).reduced((0.3, 0.9))
            >>> fast.transmission([0.6, 0.85]).round(6).tolist()
            [2.0, 4.0]
        """
        self._open_system.require_fixed_kpoints("A reduced basis")
        limits = finite_array(window, "The window")
        if limits.shape != (2,) or limits[0] >= limits[1]:
            raise ValueError(f"The window is the lowest and the highest energy, such as (1.4, 2.0), not {window!r}.")
        tolerance = finite_number(tolerance, "tolerance", positive=True)
        checks = whole_number(checks, "checks", least=0)
        if self._open_system.phonons:  # The basis is that of the coherent device.
            plain = self._with(Evaluator(self._open_system.ballistic), None)
            plain = plain.reduced(window, tolerance=tolerance, checks=checks)
            return self._with(questions.in_basis_of(plain._open_system, self._open_system), plain.reduction)
        # A few energies do not show the worst one, so they must pass with room to spare if they can.
        evaluator, check = refine(reduce(self._open_system, tuple(limits.tolist())), checks, tolerance / 2)
        if not check.error <= tolerance:
            raise ValueError(
                f"Even the largest reduced basis, of {check.basis} orbitals a cell, is off by {check.error:.2g} in T, "
                f"and the tolerance is {tolerance:g}. Sharp resonances do that. Raise the tolerance, or use the exact "
                "device."
            )
        if checks:
            _off_states.hold_to(evaluator, tolerance, check)
        check = _off_states.as_answered(evaluator, check)
        evaluator.system(0)  # The comparison may have dropped it, and it belongs to the set-up.
        return self._with(evaluator, check)

    def check_reduction(self, energies: ArrayLike | None = None) -> ReductionCheck:
        """Compare a reduced device with the exact solver again, under the potential that it has now.

        Args:
            energies: In eV. The default is four across the window.

        Returns:
            The two transmissions, and their largest relative difference.
        """
        if not self._open_system.is_reduced:
            raise ValueError("This device is exact. Call reduced(window) first.")
        coherent = questions.without_phonons(self._evaluator)
        check = compare(coherent, 4 if energies is None else _energies(energies).ravel())
        return _off_states.as_answered(coherent, check)

    @property
    def atoms(self) -> Atoms:
        """A copy of the device's atoms. Any that a periodic cell had wrapped are back in their places."""
        return self._atoms.copy()

    @property
    def kpts(self) -> np.ndarray:
        """The transverse k-points, fractional in the device's cell; shape (k-points, 3).

        With ``kpts="auto"`` they are those of the latest `sampling`, or the grid that a sum starts from.
        """
        if self.sampling is not None:
            return self.sampling.kpts[:, :3].copy()
        return self._region.kpoints.points.copy()

    @property
    def _plan(self) -> Plan:
        return self._evaluator.system(0).plan if self._open_system.is_reduced else self._region.plan

    @property
    def block_sizes(self) -> list[int]:
        """The rows in each block, from lead 0 to the others."""
        return self._plan.sizes.tolist()

    @property
    def solver(self) -> str:
        """Which of "sweep" and "sparse" is tried first. The compiled solver or nested dissection may precede it."""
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
        lattice = self._region.lattices[self._lead(lead)]
        return lattice.sites(0, whole_number(cells, "The number of cells", least=0))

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
        self._open_system.require_exact("A self-energy")
        leads, lead = self._system(k).leads, self._lead(lead)
        rows, sigma = leads.contacts[lead].rows, leads.self_energies_on_contacts(retarded_energy(energy, eta))[lead]
        return sparse.csr_matrix(
            (sigma.ravel(), (np.repeat(rows, len(rows)), np.tile(rows, len(rows)))), (self._region.rows.size,) * 2
        )

    # Results at chosen energies

    def transmission(
        self,
        energies: ArrayLike,
        source: int = 0,
        drain: int = 1,
        *,
        eta: float = 0.0,
        checkpoint: PathLike | None = None,
    ) -> np.ndarray:
        """Find the transmission from one lead to another.

        Without `eta` it is exact. On a band edge or a flat band it is the limit from the side with fewer open channels.

        Args:
            energies: In eV, of any shape.
            source: The lead that the electrons come from.
            drain: The lead that they leave by.
            eta: A broadening of the device and the leads, in eV. It absorbs some flux.
            checkpoint: A file that keeps the finished points, and from which the same call resumes.

        Returns:
            T, shaped like `energies`. It is the reflection if `source` and `drain` are one lead.

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> device.transmission([0.3, 2.0]).round(6).tolist()
            [2.0, 6.0]
        """
        grid, source, drain = _energies(energies), self._lead(source), self._lead(drain)
        values = self._transmissions(grid, self._eta(eta, source, drain), checkpoint, (source, drain))
        return values[:, drain, source].reshape(grid.shape)

    def _transmissions(
        self, grid: np.ndarray, eta: float, checkpoint: PathLike | None, pair: tuple[int, int] | None = None
    ) -> np.ndarray:
        if self._open_system.phonons and not eta:
            return questions.transmissions(self._evaluator, grid, checkpoint, pair)
        if self._open_system.chooses_kpoints:
            evaluator = self._evaluator.keeping(checkpoint, "transmission", grid, eta, pair)
            values = self._summed(evaluator, summands.transmission(self._open_system, grid, eta, pair))
            values = values.reshape(grid.size, len(self.leads), len(self.leads))
        else:
            pairs = [pair] if pair else response.all_pairs(len(self.leads))
            values = grid_checks.transmissions(self._evaluator, grid, eta, checkpoint, pairs)
        _cut_tails.warn_at_energies(self._evaluator, grid, values)
        return _off_states.mended(self._evaluator, grid, values, partial(transmission.transmissions, eta=eta))

    def _summed(self, evaluator: Evaluator, summand: Summand) -> np.ndarray:
        """With `kpts="auto"`. The first axis counts the summand's arguments."""
        if not len(summand.arguments):
            return np.zeros(0)
        values, self.sampling = sum_over_zone(evaluator, summand)
        return np.array(values)

    def _eta(self, eta: float, source: int, drain: int) -> float:
        if (eta := finite_number(eta, "eta", least=0)) and source == drain:
            raise ValueError("With eta the leads have no channels to count, so there is no reflection. Leave it out.")
        return eta

    def transmission_matrix(self, energies: ArrayLike, *, checkpoint: PathLike | None = None) -> np.ndarray:
        """Find the transmissions between all the leads.

        Args:
            energies: In eV, of any shape.
            checkpoint: A file that keeps the finished points, and from which the same call resumes.

        Returns:
            T[..., drain, source], shape (energies, leads, leads), with the reflections on the diagonal. Each column
            sums to its lead's open channels.

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> device.transmission_matrix(0.3).round(6).tolist()
            [[0.0, 2.0], [2.0, 0.0]]
        """
        grid = _energies(energies)
        values = self._transmissions(grid, 0.0, checkpoint)
        return values.reshape(grid.shape + values.shape[1:])

    def k_resolved_transmission(
        self,
        energies: ArrayLike,
        source: int = 0,
        drain: int = 1,
        *,
        eta: float = 0.0,
        checkpoint: PathLike | None = None,
    ) -> np.ndarray:
        """Find the transmission of a sheet or an interface at each transverse k-point.

        Args:
            energies: In eV, of any shape.
            source: The lead that the electrons come from.
            drain: The lead that they leave by.
            eta: A broadening of the device and the leads, in eV.
            checkpoint: A file that keeps the finished points, and from which the same call resumes.

        Returns:
            T at each of `kpts`, shape (energies, k-points).

        Example:
            >>> sheet = Device(ase.build.graphene(), kpts=(1, 6, 1))
            >>> sheet.k_resolved_transmission([1.0, 2.0]).shape
            (2, 6)
        """
        grid, source, drain = _energies(energies), self._lead(source), self._lead(drain)
        eta = self._eta(eta, source, drain)
        self._open_system.require_fixed_kpoints("A k-resolved transmission")

        def solve(evaluator: Evaluator, some: np.ndarray, path: PathLike | None = None) -> np.ndarray:
            return transmission.at_each_k(evaluator, some, eta, path).swapaxes(0, 1)

        values = _off_states.mended(self._evaluator, grid, solve(self._evaluator, grid, checkpoint), solve)
        _cut_tails.warn_at_energies(self._evaluator, grid, values)
        return values[..., drain, source].reshape(*grid.shape, values.shape[1])

    def spin_transmission(
        self, energies: ArrayLike, source: int = 0, drain: int = 1, *, axis: str | ArrayLike | None = None
    ) -> np.ndarray:
        """Split the transmission by spin.

        Args:
            energies: In eV, of any shape.
            source: The lead that the electrons come from.
            drain: The lead that they leave by.
            axis: The spin's axis, such as "x" or a vector. The default is that of the field, or z. The two leads must
                conserve the spin along it.

        Returns:
            T[..., spin in the drain, spin in the source], shape (energies, 2, 2), with up first.

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> device.spin_transmission(0.3).round(6).tolist()
            [[2.0, 0.0], [0.0, 2.0]]
        """
        self._open_system.require_coherent("A spin-resolved transmission")
        grid, source, drain = _energies(energies), self._lead(source), self._lead(drain)
        field = self._region.terms.field
        if self._region.model.own_spin == "mixed":
            raise ValueError("Wannier90's files do not give the spin of spinors, so T cannot be split by spin.")
        unit = parse_direction(axis if axis is not None else field if field.any() else "z")
        if self._region.rows.spins == 1:
            return self.transmission(grid, source, drain)[..., None, None] * np.eye(2)
        self._open_system.require_exact("A spin-resolved transmission")
        task = partial(scattering.spin_transmissions, source=source, drain=drain, axis=unit)
        if self._open_system.chooses_kpoints:
            values = self._summed(self._evaluator, summands.of_task(task, grid, "none"))
        else:
            values = grid_checks.average(self._evaluator, task, grid, Run("spin transmission"))
        _cut_tails.warn_at_energies(self._evaluator, grid, values)
        return values.reshape(*grid.shape, 2, 2)

    def fano_factor(self, energies: ArrayLike, source: int = 0, drain: int = 1) -> np.ndarray:
        """Find the shot noise, relative to that of independent electrons.

        Args:
            energies: In eV, of any shape.
            source: The lead that the electrons come from.
            drain: The lead that they leave by.

        Returns:
            The sum of T (1 - T) over the eigenchannels, divided by that of T, shaped like `energies`. It is NaN where
            nothing is transmitted.

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> bool(abs(device.fano_factor(0.3)) < 1e-9)  # a perfect wire is silent
            True
        """
        self._open_system.require_coherent("The Fano factor")
        grid, source, drain = _energies(energies), self._lead(source), self._lead(drain)
        task = partial(scattering.noise_and_transmission, source=source, drain=drain)
        if self._open_system.chooses_kpoints:
            values = self._summed(self._evaluator, summands.of_task(task, grid, "each_lead"))
        else:
            values = grid_checks.average(
                _off_states.for_energies(self._evaluator, grid), task, grid, Run("Fano factor")
            )
        noise, total = values.reshape(-1, 2).T
        _cut_tails.warn_at_energies(self._evaluator, grid, total)
        return np.divide(noise, total, out=np.full(grid.size, np.nan), where=total > 0).reshape(grid.shape)

    def dos(self, energies: ArrayLike, *, eta: float = 0.0, checkpoint: PathLike | None = None) -> np.ndarray:
        """Find the density of states on the device's atoms.

        Args:
            energies: In eV, of any shape.
            eta: A broadening in eV. Bound states show only with it.
            checkpoint: A file that keeps the finished points, and from which the same call resumes.

        Returns:
            States per eV, both spins, shaped like `energies`.

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> device.dos([0.3, 0.4]).round(2).tolist()
            [0.55, 0.55]
        """
        grid, eta = _energies(energies), finite_number(eta, "eta", least=0)
        return self._ldos(grid, eta, None, checkpoint, summed=True).reshape(grid.shape)

    def _ldos(
        self, grid: np.ndarray, eta: float, source: int | None, checkpoint: PathLike | None, *, summed: bool = False
    ) -> np.ndarray:
        if self._open_system.phonons:
            return questions.ldos(self._evaluator, grid, eta, source, checkpoint, summed)
        if self._open_system.chooses_kpoints:
            evaluator = self._evaluator.keeping(checkpoint, "ldos", grid, eta, source, summed)
            return self._summed(evaluator, summands.ldos(self._region, grid, eta, source, summed))
        return on_atoms.ldos(self._evaluator, grid, eta=eta, source=source, summed=summed, checkpoint=checkpoint)

    def ldos(
        self, energies: ArrayLike, *, eta: float = 0.0, source: int | None = None, checkpoint: PathLike | None = None
    ) -> np.ndarray:
        """Find the density of states on each atom.

        Args:
            energies: In eV, of any shape.
            eta: A broadening in eV. Bound states show only with it.
            source: A lead, to count only the states that it fills. None counts all.
            checkpoint: A file that keeps the finished points, and from which the same call resumes.

        Returns:
            States per eV, both spins, shape (energies, atoms).

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> device.ldos([0.3, 0.4]).shape
            (2, 20)
        """
        grid, eta = _energies(energies), finite_number(eta, "eta", least=0)
        if source is not None:
            source = self._lead(source)
            if eta:
                raise ValueError("One lead's LDOS is defined at real energy. Leave out eta.")
        return self._ldos(grid, eta, source, checkpoint).reshape(*grid.shape, len(self._atoms))

    def scattering_matrix(self, energy: float, *, k: ArrayLike | None = None) -> ScatteringMatrix:
        """Find the amplitudes between the leads' Bloch waves at one energy.

        Args:
            energy: In eV.
            k: One of `kpts`. It may be left out if there is only one.

        Returns:
            The unitary matrix, with the wave numbers of its channels.
        """
        system = self._holding_at(energy)._coherent_system(k, "The scattering matrix")
        result = system.scatter(finite_number(energy, "The energy"), bloch=True)
        modes = system.leads.modes(result.energy)
        periods = [lattice.cells * np.linalg.norm(lattice.period) for lattice in self._region.lattices]
        incoming = [np.angle(each.incoming_factors) / period for each, period in zip(modes, periods)]
        outgoing = [np.angle(each.outgoing_factors) / period for each, period in zip(modes, periods)]
        _cut_tails.warn_at_energies(self._evaluator, np.array([energy]), result.matrix)
        return ScatteringMatrix(result.matrix, result.channels, incoming, outgoing)

    def scattering_states(self, energy: float, source: int = 0, *, k: ArrayLike | None = None) -> np.ndarray:
        """Find the state that each incoming Bloch wave of one lead makes.

        Args:
            energy: In eV.
            source: The lead that the electrons come from.
            k: One of `kpts`. It may be left out if there is only one.

        Returns:
            The states psi, shape (channels, rows), on the rows of ``Hamiltonian(atoms).basis``. Each adds ``abs(psi)**2
            / (2 * pi)`` per eV to the LDOS.

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> device.scattering_states(0.3).shape
            (2, 20)
        """
        system = self._holding_at(energy)._coherent_system(k, "A scattering state")
        result = system.scatter(finite_number(energy, "The energy"), states=True, bloch=True)
        return system.lift(result.states)[: self._region.own_rows, result.of(self._lead(source))].T

    def eigenchannels(
        self, energy: float, source: int = 0, drain: int = 1, *, k: ArrayLike | None = None
    ) -> Eigenchannels:
        """Split the transmission at one energy into independent channels.

        Args:
            energy: In eV.
            source: The lead that the electrons come from.
            drain: The lead that they leave by.
            k: One of `kpts`. It may be left out if there is only one.

        Returns:
            Their transmissions and their states.
        """
        system = self._holding_at(energy)._coherent_system(k, "An eigenchannel")
        result = system.scatter(finite_number(energy, "The energy"), states=True)
        values, mixtures = scattering.eigenchannels(result, self._lead(source), self._lead(drain))
        states = system.lift(result.states)[: self._region.own_rows, result.of(self._lead(source))]
        _cut_tails.warn_at_energies(self._evaluator, np.array([energy]), values)
        return Eigenchannels(values, (states @ mixtures).T)

    def bond_currents(self, energy: float, source: int = 0) -> sparse.csr_matrix:
        """Find where the current flows at one energy.

        Args:
            energy: In eV.
            source: The lead that the electrons come from.

        Returns:
            J[i, j], the flux from atom i to atom j in the units of T, sparse, shape (atoms, atoms). It sums to T across
            any cut that parts `source` from the other leads and crosses no bond to a lead.

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> device.bond_currents(0.3).shape
            (20, 20)
        """
        energy, source = finite_number(energy, "The energy"), self._lead(source)
        if not self._open_system.is_coherent:
            return questions.bond_currents(self._evaluator, energy, source)
        if self._open_system.chooses_kpoints:
            summand, bonds = summands.bond_currents(self._region, energy, source)
            return sparse.csr_matrix((self._summed(self._evaluator, summand)[0], (bonds.row, bonds.col)), bonds.shape)
        return on_atoms.bond_currents(self._holding_at(energy)._evaluator, energy, source)

    # Integrals over energy

    def conductance(
        self,
        mu: ArrayLike,
        temperature: float = 0.0,
        *,
        source: int = 0,
        drain: int = 1,
        tolerance: float = 1e-6,
        checkpoint: PathLike | None = None,
    ) -> float | np.ndarray:
        """Find the conductance between two leads, by Landauer's formula.

        Args:
            mu: The chemical potential in eV, or an array of them.
            temperature: In kelvin.
            source: The lead that the electrons come from.
            drain: The lead that they leave by.
            tolerance: The relative error allowed in the integral over energy.
            checkpoint: A file that keeps the finished points, and from which the same call resumes.

        Returns:
            Siemens: a float, or an array shaped like `mu`.

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> round(float(device.conductance(0.3, temperature=300)) * 1e6)  # 4 e^2 / h, in microsiemens
            155
        """
        mus, pair = points_array(mu, "mu"), (self._lead(source), self._lead(drain))
        temperature, tolerance = _thermal(temperature, tolerance)
        if pair[0] == pair[1]:
            raise ValueError("A conductance needs two different leads.")
        evaluator = self._evaluator.keeping(checkpoint, "conductance", mus, temperature, tolerance, pair)
        return self._conductances(evaluator, mus, temperature, tolerance, [pair]).reshape(mus.shape)[()]

    def _conductances(
        self, evaluator: Evaluator, mus: np.ndarray, temperature: float, tolerance: float, pairs: list[tuple[int, int]]
    ) -> np.ndarray:
        if self._open_system.phonons:
            values = questions.conductances(evaluator, mus, temperature, tolerance, pairs)
        elif self._open_system.chooses_kpoints:
            summand = summands.conductances(self._open_system, mus, temperature, tolerance, pairs)
            values = self._summed(evaluator, summand)
        else:
            values = response.conductances(evaluator, mus, temperature, tolerance, pairs)
        if temperature:
            _cut_tails.warn_in_windows(evaluator, mus.reshape(-1, 1), temperature)
        else:
            _cut_tails.warn_at_energies(evaluator, mus, values)
        return values

    def conductance_matrix(
        self, mu: float, temperature: float = 0.0, *, tolerance: float = 1e-6, checkpoint: PathLike | None = None
    ) -> np.ndarray:
        """Find the linear response of all the leads.

        Args:
            mu: The chemical potential, in eV.
            temperature: In kelvin.
            tolerance: The relative error allowed in the integral over energy.
            checkpoint: A file that keeps the finished points, and from which the same call resumes.

        Returns:
            G in siemens, shape (leads, leads), with I = G V for the currents into the device and small voltages on the
            leads.

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> (device.conductance_matrix(0.3) * 1e6).round().tolist()
            [[155.0, -155.0], [-155.0, 155.0]]
        """
        evaluator = self._evaluator.keeping(checkpoint, "conductance_matrix", mu, temperature, tolerance)
        mus, settings = np.array([finite_number(mu, "mu")]), _thermal(temperature, tolerance)
        pairs = response.all_pairs(len(self.leads))
        values = self._conductances(evaluator, mus, *settings, pairs)[0] if pairs else np.zeros(0)
        return response.conductance_matrix(len(self.leads), values)

    def resistance(
        self,
        mu: float,
        temperature: float = 0.0,
        *,
        current: Sequence[int] = (0, 1),
        voltage: Sequence[int] | None = None,
        tolerance: float = 1e-6,
    ) -> float:
        """Find a two-terminal or a four-terminal resistance. The other leads draw no current.

        Args:
            mu: The chemical potential, in eV.
            temperature: In kelvin.
            current: The two leads between which the current is driven.
            voltage: The two leads between which the voltage is read. The default is `current`.
            tolerance: The relative error allowed in the integral over energy.

        Returns:
            Ohms. It is infinite if no current can flow.

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> round(device.resistance(0.3))
            6453
        """
        pairs = [[self._lead(lead) for lead in pair] for pair in (current, current if voltage is None else voltage)]
        if any(len(set(pair)) != 2 or len(pair) != 2 for pair in pairs):
            raise ValueError("`current` and `voltage` each name two different leads, such as (0, 1).")
        return response.resistance(self.conductance_matrix(mu, temperature, tolerance=tolerance), *pairs)

    def _potentials(self, mus: ArrayLike) -> np.ndarray:
        values = finite_array(mus, "The chemical potentials")
        if values.shape != (len(self.leads),):
            raise ValueError(f"Give one chemical potential for each of the {len(self.leads)} leads, not {mus!r}.")
        return values

    def current(
        self, mus: ArrayLike, temperature: float = 0.0, *, tolerance: float = 1e-6, checkpoint: PathLike | None = None
    ) -> float | np.ndarray:
        """Find the currents for given chemical potentials.

        The potential stays as it is; `iv_curve` lets it follow the bias.

        Args:
            mus: One chemical potential for each lead, in eV.
            temperature: In kelvin.
            tolerance: The relative error allowed in the integral over energy.
            checkpoint: A file that keeps the finished points, and from which the same call resumes.

        Returns:
            Amperes, positive where electrons enter the device. With two leads it is a float, the flow from lead 0 to
            lead 1. With more it has shape (leads,).

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> round(device.current([0.4, 0.3]) * 1e6, 1)
            15.5
        """
        potentials = self._potentials(mus)
        evaluator = self._evaluator.keeping(checkpoint, "current", potentials, temperature, tolerance)
        values = self._currents(evaluator, potentials, *_thermal(temperature, tolerance))
        if np.ptp(potentials):
            _cut_tails.warn_in_windows(self._evaluator, potentials[None], temperature)
        return float(values[0]) if len(values) == 2 else values

    def _currents(self, evaluator: Evaluator, mus: np.ndarray, temperature: float, tolerance: float) -> np.ndarray:
        if self._open_system.phonons:
            return questions.currents(evaluator, mus, temperature, tolerance)
        if self._open_system.chooses_kpoints:
            return self._summed(evaluator, summands.currents(self._open_system, mus, temperature, tolerance))[0]
        return response.currents(evaluator, mus, temperature, tolerance, checks_grid=True)

    def iv_curve(
        self,
        voltages: ArrayLike,
        mu: float,
        temperature: float = 0.0,
        *,
        profile: Potential = None,
        tolerance: float = 1e-5,
        checkpoint: PathLike | None = None,
    ) -> np.ndarray:
        """Find the current against the voltage, for a given shape of the drop.

        At the voltage V, lead 0 is raised by V/2 and lead 1 is lowered by V/2, bands and all. It is not
        self-consistent.

        Args:
            voltages: In volts, of any shape.
            mu: The chemical potential at zero bias, in eV.
            temperature: In kelvin.
            profile: The fraction of the drop at each atom, from 0 at lead 0 to 1 at lead 1: an array, or a function of
                the positions. The default is linear.
            tolerance: The relative error allowed in the integral over energy.
            checkpoint: A file that keeps the finished points, and from which the same call resumes.

        Returns:
            Amperes, shaped like `voltages`.

        Example:
            >>> cell = ase.build.nanotube(5, 5)
            >>> (Device(cell.repeat((1, 1, 4)), cell).iv_curve([0.05, 0.1], mu=0.3) * 1e6).round().tolist()
            [8.0, 15.0]
        """
        self._require_two_leads("An I-V curve")
        grid, mu = points_array(voltages, "The voltages"), finite_number(mu, "mu")
        settings = _thermal(temperature, tolerance)
        drop = response.linear_drop(self._region) if profile is None else self._on_atoms(profile, "profile")
        evaluator = self._evaluator.keeping(checkpoint, "iv_curve", grid, mu, settings, drop)
        # Each lead's bands move with its chemical potential, so those that it emits lie between mu - |V| and mu.
        _cut_tails.warn_in_windows(self._evaluator, mu - np.abs(grid[grid != 0])[:, None] * [0, 1], settings[0])
        biased = response.BiasedDevice(evaluator, drop, mu, *settings)
        if self._open_system.phonons:
            return questions.iv_curve(biased, grid.ravel()).reshape(grid.shape)
        if not self._open_system.chooses_kpoints or not grid.size:
            return biased.currents(grid.ravel()).reshape(grid.shape)
        points = [(self._currents(*biased.at(voltage), *settings)[0], self.sampling) for voltage in grid.flat]
        self.sampling = worst_of([sampling for _, sampling in points if sampling])
        return np.reshape([current for current, _ in points], grid.shape)

    def thermoelectric(
        self, mu: float, temperature: float, *, tolerance: float = 1e-6, checkpoint: PathLike | None = None
    ) -> Thermoelectric:
        """Find the linear response of a device with two leads to a voltage and to heat.

        Args:
            mu: The chemical potential, in eV.
            temperature: In kelvin, above zero.
            tolerance: The relative error allowed in the integral over energy.
            checkpoint: A file that keeps the finished points, and from which the same call resumes.

        Returns:
            The conductance, the Seebeck coefficient and the electrons' thermal conductance.
        """
        self._require_two_leads("The thermoelectric response")
        self._open_system.require_no_phonons("The thermoelectric response")
        finite_number(temperature, "temperature (in kelvin)", positive=True)
        evaluator = self._evaluator.keeping(checkpoint, "thermoelectric", mu, temperature, tolerance)
        mu, (temperature, tolerance) = finite_number(mu, "mu"), _thermal(temperature, tolerance)
        if self._open_system.chooses_kpoints:
            moments = self._summed(evaluator, summands.moments(self._open_system, mu, temperature, tolerance))[0]
        else:
            moments = response.moments(evaluator, mu, temperature, tolerance)
        _cut_tails.warn_in_windows(evaluator, np.array([[mu]]), temperature)
        return response.thermoelectric(evaluator, moments, mu, temperature)

    def density(
        self, mus: ArrayLike, temperature: float = 0.0, *, tolerance: float = 1e-6, checkpoint: PathLike | None = None
    ) -> np.ndarray:
        """Count the electrons on each atom.

        Bound states are counted, and are filled up to the lowest chemical potential. A reduced device counts only the
        states in its window.

        Args:
            mus: One chemical potential in eV, or one for each lead.
            temperature: In kelvin.
            tolerance: The relative error allowed in the integral over energy.
            checkpoint: A file that keeps the finished points, and from which the same call resumes.

        Returns:
            Electrons, both spins, shape (atoms,).

        Example:
            >>> device = Device(ase.build.nanotube(5, 5))
            >>> device.density(0.0).round(4)[:3].tolist()
            [1.0, 1.0, 1.0]
        """
        values = self._potentials(mus if np.ndim(mus) else np.repeat(mus, len(self.leads)))
        require_at_most(np.abs(values).max(), _HIGHEST_MU, "eV of chemical potential", "Check its units.")
        evaluator = self._evaluator.keeping(checkpoint, "density", values, temperature, tolerance)
        settings = _thermal(temperature, tolerance)
        if self._open_system.chooses_kpoints:
            return self._summed(evaluator, summands.density(self._open_system, values, *settings))[0]
        if self._open_system.is_coherent:
            electrons = count_electrons(evaluator, AllElectrons(values, *settings))
        else:
            electrons = questions.density(evaluator, values, *settings)
        grid_checks.warn_if_carriers_are_missed(self._open_system, values, settings[0])
        return electrons

    def dissipation(
        self, mus: ArrayLike, temperature: float = 0.0, *, tolerance: float = 1e-6, checkpoint: PathLike | None = None
    ) -> np.ndarray:
        """Find the heat that the electrons give to each atom's phonons. The rest of the power heats the leads.

        Args:
            mus: One chemical potential for each lead, in eV.
            temperature: Of the leads and the phonons, in kelvin.
            tolerance: The relative error allowed in the current, if it is looser than the scattering's own.
            checkpoint: A file that keeps where the loop stands, and from which the same call resumes.

        Returns:
            Watts, shape (atoms,). They are negative where the electrons cool the lattice, and zero with no inelastic
            scattering.

        Example:
            >>> Device(ase.build.nanotube(3, 3)).dissipation([0.2, 0.0]).sum().tolist()
            0.0
        """
        return questions.dissipation(*self._biased("dissipation", mus, temperature, tolerance, checkpoint))

    def current_spectrum(
        self, mus: ArrayLike, temperature: float = 0.0, *, tolerance: float = 1e-6, checkpoint: PathLike | None = None
    ) -> CurrentSpectrum:
        """Find the energies at which the current flows, all along a device with two opposite leads.

        Args:
            mus: The two chemical potentials, in eV. They must differ.
            temperature: In kelvin.
            tolerance: The relative error allowed in the current, if it is looser than the scattering's own, or 0.002.
            checkpoint: A file that keeps where the loop stands, and from which the same call resumes.

        Returns:
            The current per eV, by energy and position.
        """
        self._require_two_leads("A spectrum along the device")
        return questions.current_spectrum(*self._biased("spectrum", mus, temperature, tolerance, checkpoint))

    def local_currents(
        self, mus: ArrayLike, temperature: float = 0.0, *, tolerance: float = 1e-6, checkpoint: PathLike | None = None
    ) -> sparse.csr_matrix:
        """Find the current that a bias drives through each bond, at all energies together.

        Args:
            mus: One chemical potential for each lead, in eV.
            temperature: In kelvin.
            tolerance: The relative error allowed in the current, if it is looser than the scattering's own, or 0.002.
            checkpoint: A file that keeps where the loop stands, and from which the same call resumes.

        Returns:
            J[i, j], the flow of electrons from atom i to atom j in amperes, sparse, shape (atoms, atoms). What
            circulates in a magnetic field at the lowest chemical potential is left out.

        Example:
            >>> cell = ase.build.nanotube(3, 3)
            >>> bonds = Device(cell.repeat((1, 1, 2)), cell).local_currents([0.2, 0.1])
            >>> round(float(bonds[:12, 12:].sum()) * 1e6, 1)
            15.5
        """
        return questions.local_currents(*self._biased("local_currents", mus, temperature, tolerance, checkpoint))

    def _biased(
        self, name: str, mus: ArrayLike, temperature: float, tolerance: float, checkpoint: PathLike | None
    ) -> tuple[Evaluator, np.ndarray, float, float]:
        potentials, settings = self._potentials(mus), _thermal(temperature, tolerance)
        if np.ptp(potentials):
            _cut_tails.warn_in_windows(self._evaluator, potentials[None], temperature)
        return self._evaluator.keeping(checkpoint, name, potentials, settings), potentials, *settings

    def _lead(self, index: int) -> int:
        count = len(self.leads)
        if not isinstance(index, (int, np.integer)) or not -count <= index < count:
            raise ValueError(f"There is no lead {index!r}: the device has {count}, counted from 0.")
        return int(index) % count

    def _system(self, k: ArrayLike | None) -> System:
        points = self._region.kpoints.points
        if k is None and len(points) > 1:
            raise ValueError("This is defined at one transverse k-point. Give k=, one of device.kpts.")
        if self._open_system.chooses_kpoints:  # Any point will do.
            return self._open_system.at_kpoints(equally_weighted(as_points(k)[:1], False)).at(0)
        matches = [0] if k is None else np.flatnonzero(np.abs(points - as_points(k)[0]).max(axis=1) < 1e-6)
        if not len(matches):
            raise ValueError(f"k={k!r} is not one of device.kpts.")
        return self._evaluator.system(int(matches[0]))

    def _holding_at(self, energy: float) -> "Device":
        """This device, or one in a larger basis if it is reduced and too far off at this energy."""
        evaluator = _off_states.for_energies(self._evaluator, np.array([finite_number(energy, "The energy")]))
        return self if evaluator is self._evaluator else self._with(evaluator, self.reduction)

    def _coherent_system(self, k: ArrayLike | None, what: str) -> System:
        self._open_system.require_coherent(what)
        return self._system(k)

    def _require_two_leads(self, what: str) -> None:
        if len(self.leads) != 2:
            raise ValueError(f"{what} is for two leads, and this device has {len(self.leads)}.")

    def __repr__(self) -> str:
        return f"<Device of {len(self._atoms)} atoms and {len(self.leads)} leads, model {self.model.name!r}>"


def open_system_of(device: Device) -> OpenSystem:
    """What a Device holds, for the rest of the package."""
    return device._open_system


def values_on_atoms(device: Device, values: Potential, what: str) -> np.ndarray:
    """Any argument that has a value for each atom, shape (atoms,), with a warning if it suits the wrapped positions."""
    return device._on_atoms(values, what)


def with_open_system(device: Device, open_system: OpenSystem) -> Device:
    """A device of the same atoms that holds this instead, which is in the full basis."""
    return device._with(Evaluator(open_system), None)


def exact_system_of(device: Device, k: ArrayLike | None, purpose: str) -> System:
    """Its arrays at one k-point. `purpose` names what needs them, in the error for a device that has none."""
    device._open_system.require_exact(purpose)
    return device._coherent_system(k, purpose)


def _energies(energies: ArrayLike) -> np.ndarray:
    return finite_array(energies, "The energies")


def _thermal(temperature: float, tolerance: float) -> tuple[float, float]:
    temperature = finite_number(temperature, "temperature (in kelvin)", least=0)
    return temperature, finite_number(tolerance, "tolerance", least=1e-12)
