"""The Device class: checks on the user's arguments, and the shapes and units of the results."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike
from scipy import sparse

from .._checks import finite_array, finite_number, warn
from .._text import PathLike
from ..hamiltonian._kpoints import as_points
from ..hamiltonian._magnetic import parse_field, zeeman_term
from ..hamiltonian._model_choice import choose_model, uses_spin_orbit
from ..hamiltonian._orderings import Order
from ..hamiltonian._structure import Potential, check_atoms, elements_of, evaluate_potential, name_atom
from ..params._model import Model, ModelLike
from . import _integrals, _observables, _response
from ._default_leads import Leads, as_leads, lead_cells
from ._lattice import Terms
from ._lead import parse_direction
from ._observables import Eigenchannels, ScatteringMatrix, Thermoelectric
from ._region import Region
from ._sampler import Sampler
from ._self_energies import retarded_energy
from ._system import System

_POTENTIAL_JUMP = 0.01  # eV


class Device:
    """A structure between half-infinite leads. It keeps a copy of its input, in eV, Å and kelvin.

    `leads` is None (a periodic wire is its own lead), one periodic Atoms (used at both ends), or a list of
    Lead. `model`, `potential`, `spin_orbit`, `field` and `zeeman` are as in `Hamiltonian`; the potential acts
    on the device's atoms only. `kpts` samples the periods across the transport direction, and results are
    then per transverse cell. `dephasing` (eV; one number or one per atom) puts a Büttiker probe of that
    level width on each atom. `order` is as in `Hamiltonian.block_tridiagonal`; a function sees the device's
    atoms and then any cells of the leads that were added. `solver` is "auto", "sweep" or "sparse".

    Transmissions count the channels of the basis: per spin if it is spinless. Densities, conductances and
    currents include both spins. `tolerance` is the relative error allowed in an energy integral.
    `checkpoint` is a file in which finished points are kept, and from which a run resumes.
    """

    def __init__(
        self,
        atoms: Atoms,
        leads: Leads = None,
        model: ModelLike = None,
        *,
        potential: Potential = None,
        spin_orbit: bool | None = None,
        kpts: Any = None,
        field: ArrayLike | None = None,
        zeeman: bool | float = False,
        dephasing: Potential = None,
        order: Order = "auto",
        solver: str = "auto",
    ) -> None:
        cells, attached = lead_cells(atoms, leads)
        self._atoms = atoms.copy()
        self._atoms.pbc &= atoms.cell.array.any(axis=1)  # along a lead pbc is ignored, and needs no cell vector
        check_atoms(self._atoms, "The device")
        self.model: Model = choose_model(attached if model is None else model, [self._atoms, *cells])
        values = evaluate_potential(potential, atoms.positions)
        rates = evaluate_potential(dephasing, atoms.positions, "dephasing")
        finite_number(rates.min(), "The dephasing", least=0)
        elements = elements_of(np.concatenate([each.numbers for each in (atoms, *cells)]))
        self.spin_orbit: bool = uses_spin_orbit(spin_orbit, self.model, elements)
        field = parse_field(field)
        terms = Terms(self.model, self.spin_orbit, zeeman_term(field, zeeman), field)
        self.leads = tuple(as_leads(atoms, leads, self.model, kpts))
        self._region = Region(self._atoms, self.leads, terms, kpts, order, solver)
        self._set_potential(values, rates)

    def _set_potential(self, values: np.ndarray, dephasing: np.ndarray) -> None:
        self._sampler = Sampler(self._region, values, dephasing)
        for index, (lead, place) in enumerate(zip(self.leads, self._region.placements)):
            at_contact = values[place.atoms]
            # Disorder that reaches the contact is no step.
            if lead.potential is None and abs(at_contact.mean()) > max(_POTENTIAL_JUMP, 2 * at_contact.std()):
                warn(
                    f"The potential jumps at lead {index}: it is {at_contact.mean():.3g} eV on "
                    f"{name_atom(self._atoms.numbers, place.atoms[0])} and the rest of the contact, and 0 in the lead. "
                    "Give Lead(..., potential=...) the same value, or 0 if the step is meant."
                )

    def with_potential(self, potential: Potential) -> "Device":
        """This device with another potential. It shares the matrices, the blocks and the leads' solutions."""
        other = copy.copy(self)
        other._set_potential(evaluate_potential(potential, self._atoms.positions), self._sampler.dephasing)
        return other

    # What was set up

    @property
    def atoms(self) -> Atoms:
        """A copy of the device's atoms."""
        return self._atoms.copy()

    @property
    def kpts(self) -> np.ndarray:
        """The transverse k-points, fractional in the device's cell; shape (k-points, 3)."""
        return self._region.kpoints.points.copy()

    @property
    def block_sizes(self) -> list[int]:
        """The rows in each block, from lead 0 to the others."""
        return self._region.plan.sizes.tolist()

    @property
    def solver(self) -> str:
        """The solver that is tried first: "sweep" or "sparse"."""
        return self._region.plan.solver

    def lead_atoms(self, lead: int, cells: int = 3) -> Atoms:
        """The first `cells` cells of a lead, where they lie. Atoms with no orbitals are left out."""
        return self._region.lattices[self._lead(lead)].sites(0, cells)

    def matrices(self, k: ArrayLike | None = None) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """H and S of the scattering region: the device's rows first, then any cells of the leads it needed."""
        system = self._system(k)
        overlap = sparse.identity(self._region.size, format="csr") if system.matrices.s is None else system.matrices.s
        return (-system.operator(0.0)).tocsr(), overlap.copy()

    def self_energy(
        self, energy: complex, lead: int, *, eta: float = 0.0, k: ArrayLike | None = None
    ) -> sparse.csr_matrix:
        """A lead's retarded self-energy, on the rows of `matrices`."""
        system, lead = self._system(k), self._lead(lead)
        rows, sigma = system.contacts[lead].rows, system.self_energies(retarded_energy(energy, eta))[lead]
        return sparse.csr_matrix(
            (sigma.ravel(), (np.repeat(rows, len(rows)), np.tile(rows, len(rows)))), (self._region.size,) * 2
        )

    def _lead(self, index: int) -> int:
        count = len(self.leads)
        if not isinstance(index, (int, np.integer)) or not -count <= index < count:
            raise ValueError(f"There is no lead {index!r}: the device has {count}, counted from 0.")
        return int(index) % count

    def _system(self, k: ArrayLike | None) -> System:
        points = self._region.kpoints.points
        if k is None and len(points) > 1:
            raise ValueError("This is defined at one transverse k-point. Give k=, one of device.kpts.")
        matches = [0] if k is None else np.flatnonzero(np.abs(points - as_points(k)[0]).max(axis=1) < 1e-6)
        if not len(matches):
            raise ValueError(f"k={k!r} is not one of device.kpts.")
        return self._sampler.system(int(matches[0]))

    def _require_coherent(self, what: str) -> None:
        if self._sampler.dephasing.any():
            raise ValueError(f"{what} needs coherent transport. Make a Device with no dephasing.")

    def _require_two_leads(self, what: str) -> None:
        if len(self.leads) != 2:
            raise ValueError(f"{what} is for two leads, and this device has {len(self.leads)}.")

    # Spectra

    def transmission(
        self,
        energies: ArrayLike,
        source: int = 0,
        drain: int = 1,
        *,
        eta: float = 0.0,
        checkpoint: PathLike | None = None,
    ) -> np.ndarray:
        """T from `source` to `drain`, shaped like `energies`; the reflection if they are one lead.

        `eta` (eV) broadens the device and the leads, and so absorbs flux. Without it results are exact. On a
        band edge or a flat band they are the limit from the side with fewer open channels.
        """
        grid, source, drain = _energies(energies), self._lead(source), self._lead(drain)
        values = self._sampler.transmissions(grid, self._sampler.shares(), self._eta(eta, source, drain), checkpoint)
        return values[:, drain, source].reshape(grid.shape)

    def _eta(self, eta: float, source: int, drain: int) -> float:
        if eta := finite_number(eta, "eta", least=0):
            self._require_coherent("A transmission with eta")
            if source == drain:
                raise ValueError(
                    "With eta the leads have no channels to count, so there is no reflection. Leave it out."
                )
        return eta

    def transmission_matrix(self, energies: ArrayLike, *, checkpoint: PathLike | None = None) -> np.ndarray:
        """T[..., drain, source], with reflections on the diagonal. Columns sum to the open channels."""
        grid = _energies(energies)
        values = self._sampler.transmissions(grid, self._sampler.shares(), 0.0, checkpoint)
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
        """T at each of `kpts`, shape (energies, k-points)."""
        self._require_coherent("A k-resolved transmission")
        grid, source, drain = _energies(energies), self._lead(source), self._lead(drain)
        values = self._sampler.resolved_transmissions(grid, self._eta(eta, source, drain), checkpoint)
        return values[..., drain, source].T.reshape(*grid.shape, len(values))

    def spin_transmission(
        self, energies: ArrayLike, source: int = 0, drain: int = 1, *, axis: str | ArrayLike | None = None
    ) -> np.ndarray:
        """T[..., spin in the drain, spin in the source], up first, along `axis`: by default the field, or z.

        The two leads must conserve spin along it.
        """
        self._require_coherent("A spin-resolved transmission")
        grid, source, drain = _energies(energies), self._lead(source), self._lead(drain)
        field = self._region.terms.field
        unit = parse_direction(axis if axis is not None else field if field.any() else "z")
        if self._region.spins == 1:
            return self.transmission(grid, source, drain)[..., None, None] * np.eye(2)
        values = self._sampler.average(
            lambda system, energy: _observables.spin_transmissions(system, energy, source, drain, unit),
            grid,
            "spin transmission",
        )
        return values.reshape(*grid.shape, 2, 2)

    def fano_factor(self, energies: ArrayLike, source: int = 0, drain: int = 1) -> np.ndarray:
        """The sum of T(1 - T) over that of T, on the eigenchannels; NaN where nothing is transmitted."""
        self._require_coherent("The Fano factor")
        grid, source, drain = _energies(energies), self._lead(source), self._lead(drain)

        def moments(system: System, energy: float) -> np.ndarray:
            values, _ = _observables.eigenchannels(system.scatter(energy), source, drain)
            return np.array([(values * (1 - values)).sum(), values.sum()])

        noise, total = self._sampler.average(moments, grid, "Fano factor").reshape(-1, 2).T
        return np.divide(noise, total, out=np.full(grid.size, np.nan), where=total > 0).reshape(grid.shape)

    def dos(self, energies: ArrayLike, *, eta: float = 0.0, checkpoint: PathLike | None = None) -> np.ndarray:
        """States per eV on the device's atoms, shaped like `energies`. Bound states show only with `eta`."""
        grid = _energies(energies)
        return self._sampler.ldos(grid, finite_number(eta, "eta", least=0), None, True, checkpoint).reshape(grid.shape)

    def ldos(
        self, energies: ArrayLike, *, eta: float = 0.0, source: int | None = None, checkpoint: PathLike | None = None
    ) -> np.ndarray:
        """States per eV on each atom, shape (energies, atoms); with `source`, only those that lead fills."""
        grid, eta = _energies(energies), finite_number(eta, "eta", least=0)
        if source is not None:
            source = self._lead(source)
            self._require_coherent("One lead's LDOS")
            if eta:
                raise ValueError("One lead's LDOS is defined at real energy. Leave out eta.")
        return self._sampler.ldos(grid, eta, source, False, checkpoint).reshape(*grid.shape, len(self._atoms))

    # One energy

    def scattering_matrix(self, energy: float, *, k: ArrayLike | None = None) -> ScatteringMatrix:
        self._require_coherent("The scattering matrix")
        system = self._system(k)
        result = system.scatter(finite_number(energy, "The energy"), bloch=True)
        modes = system.modes(result.energy)
        periods = [lattice.cells * np.linalg.norm(lattice.period) for lattice in self._region.lattices]
        incoming = [np.angle(each.incoming_factors) / period for each, period in zip(modes, periods)]
        outgoing = [np.angle(each.outgoing_factors) / period for each, period in zip(modes, periods)]
        return ScatteringMatrix(result.matrix, result.channels, incoming, outgoing)

    def scattering_states(self, energy: float, source: int = 0, *, k: ArrayLike | None = None) -> np.ndarray:
        """The state that each incoming Bloch wave of `source` makes, shape (channels, rows).

        Rows are those of `Hamiltonian(atoms).basis`. |psi|^2 / 2 pi is the state's share of the LDOS, in 1/eV.
        """
        self._require_coherent("A scattering state")
        result = self._system(k).scatter(finite_number(energy, "The energy"), states=True, bloch=True)
        return result.states[: self._region.offsets[len(self._atoms)], result.of(self._lead(source))].T

    def eigenchannels(
        self, energy: float, source: int = 0, drain: int = 1, *, k: ArrayLike | None = None
    ) -> Eigenchannels:
        self._require_coherent("An eigenchannel")
        result = self._system(k).scatter(finite_number(energy, "The energy"), states=True)
        values, mixtures = _observables.eigenchannels(result, self._lead(source), self._lead(drain))
        states = result.states[: self._region.offsets[len(self._atoms)], result.of(self._lead(source))]
        return Eigenchannels(values, (states @ mixtures).T)

    def bond_currents(self, energy: float, source: int = 0) -> sparse.csr_matrix:
        """J[i, j], the flux from atom i to atom j of the states from `source`, in the units of T.

        Across any cut that parts `source` from the other leads, and crosses no bond to a lead, it sums to T.
        """
        self._require_coherent("A bond current")
        source = self._lead(source)
        return self._sampler.bond_currents(finite_number(energy, "The energy"), source)

    # Integrals over energy

    def conductance(
        self, mu: ArrayLike, temperature: float = 0.0, *, source: int = 0, drain: int = 1, tolerance: float = 1e-6
    ) -> Any:
        """Siemens, at the chemical potential `mu`: a float, or an array shaped like `mu`."""
        mus, pair = finite_array(mu, "mu"), (self._lead(source), self._lead(drain))
        temperature, tolerance = _thermal(temperature, tolerance)
        if pair[0] == pair[1]:
            raise ValueError("A conductance needs two different leads.")
        return _response.conductances(self._sampler, mus, temperature, tolerance, [pair]).reshape(mus.shape)[()]

    def conductance_matrix(self, mu: float, temperature: float = 0.0, *, tolerance: float = 1e-6) -> np.ndarray:
        """G in siemens, with I = G V for the currents into the device and small voltages on the leads."""
        return _response.conductance_matrix(self._sampler, finite_number(mu, "mu"), *_thermal(temperature, tolerance))

    def resistance(
        self,
        mu: float,
        temperature: float = 0.0,
        *,
        current: Sequence[int] = (0, 1),
        voltage: Sequence[int] | None = None,
        tolerance: float = 1e-6,
    ) -> float:
        """Ohms: the voltage between the two leads `voltage`, per current between the two leads `current`.

        `voltage` defaults to `current`. The other leads draw no current. It is infinite if none can flow.
        """
        pairs = [[self._lead(lead) for lead in pair] for pair in (current, current if voltage is None else voltage)]
        if any(len(set(pair)) != 2 or len(pair) != 2 for pair in pairs):
            raise ValueError("`current` and `voltage` each name two different leads, such as (0, 1).")
        return _response.resistance(self.conductance_matrix(mu, temperature, tolerance=tolerance), *pairs)

    def _potentials(self, mus: ArrayLike) -> np.ndarray:
        values = finite_array(mus, "The chemical potentials")
        if values.shape != (len(self.leads),):
            raise ValueError(f"Give one chemical potential for each of the {len(self.leads)} leads, not {mus!r}.")
        return values

    def current(self, mus: ArrayLike, temperature: float = 0.0, *, tolerance: float = 1e-6) -> Any:
        """Amperes, for one chemical potential per lead; positive where electrons enter the device.

        With two leads it is a float, the flow from lead 0 to lead 1. With more it has one value per lead.
        The potential stays as it is; `iv_curve` lets it follow the bias.
        """
        values = _response.currents(self._sampler, self._potentials(mus), *_thermal(temperature, tolerance))
        return float(values[0]) if len(values) == 2 else values

    def iv_curve(
        self,
        voltages: ArrayLike,
        mu: float,
        temperature: float = 0.0,
        *,
        profile: Potential = None,
        tolerance: float = 1e-5,
    ) -> np.ndarray:
        """Amperes at each voltage V, with lead 0 raised by V/2 and lead 1 lowered by V/2, bands and all.

        `profile` is the fraction of the drop at each atom, from 0 at lead 0 to 1 at lead 1, as an array or a
        function of the positions. The default is linear. It is not self-consistent.
        """
        self._require_two_leads("An I-V curve")
        grid, mu = finite_array(voltages, "The voltages"), finite_number(mu, "mu")
        settings = _thermal(temperature, tolerance)
        drop = (
            _response.linear_drop(self._region)
            if profile is None
            else evaluate_potential(profile, self._atoms.positions, "profile")
        )
        return _response.iv_curve(self._sampler, drop, grid.ravel(), mu, *settings).reshape(grid.shape)

    def thermoelectric(self, mu: float, temperature: float, *, tolerance: float = 1e-6) -> Thermoelectric:
        """The conductance, the Seebeck coefficient and the electrons' thermal conductance."""
        self._require_two_leads("The thermoelectric response")
        finite_number(temperature, "temperature (in kelvin)", positive=True)
        return _response.thermoelectric(self._sampler, finite_number(mu, "mu"), *_thermal(temperature, tolerance))

    def density(self, mus: ArrayLike, temperature: float = 0.0, *, tolerance: float = 1e-6) -> np.ndarray:
        """The electrons on each atom, for one chemical potential or for one per lead.

        Bound states are counted, and are filled up to the lowest chemical potential.
        """
        self._require_coherent("The electron density")
        values = self._potentials(mus if np.ndim(mus) else np.repeat(mus, len(self.leads)))
        return _integrals.electrons(self._sampler, values, *_thermal(temperature, tolerance))

    def __repr__(self) -> str:
        return f"<Device of {len(self._atoms)} atoms and {len(self.leads)} leads, model {self.model.name!r}>"


def _energies(energies: ArrayLike) -> np.ndarray:
    return finite_array(energies, "The energies")


def _thermal(temperature: float, tolerance: float) -> tuple[float, float]:
    temperature = finite_number(temperature, "temperature (in kelvin)", least=0)
    return temperature, finite_number(tolerance, "tolerance", least=1e-12)
