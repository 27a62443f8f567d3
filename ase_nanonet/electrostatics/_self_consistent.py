"""The SelfConsistentDevice class: checks on the user's arguments, and sweeps."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from heapq import nsmallest
from typing import TypeAlias

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from .._core.atoms import Potential
from .._core.checks import finite_array, finite_number, require_at_most, suggestion, warn, whole_number
from .._core.text import PathLike
from .._scf._internal import ConvergenceError
from ..parallel._internal import Run, Store, fingerprint, in_turn, one_blas_thread
from ..transport import CurrentSpectrum, Device, Sampling
from ..transport._internal import Evaluator, FullBasis, Scattering, open_system_of, values_on_atoms, with_open_system
from ._bias_point import BiasPoint, BiasPointSolver, Voltages
from ._bodies import body_of, is_sheet
from ._charge_solver import ChargeSolver
from ._contacts import METAL_LENGTH, Contact, FloatingContact, MetalContact, barriers_of
from ._curve import Curve
from ._diagnosis import doubts_about
from ._gate_zero import gated_layers, zero_under
from ._hartree import Hartree
from ._parts import Charge, Dielectric, Gate
from ._poisson import Poisson
from ._reservoirs import find_reservoirs
from ._scattering import ScatteringChargeSolver, phonons_in_transistor
from ._shapes import Box
from ._slabs import Slabs
from ._space import Space
from ._state import State
from ._stored_sweeps import shape_identity, sweep_checkpoint
from ._surroundings import faces_of, make_grid, warn_if_touching
from ._sweep_runs import FEWEST_POINTS, runs_of
from ._transverse_points import TransversePoints

GateVoltages: TypeAlias = ArrayLike | Mapping[int | str, ArrayLike]

_BASES = ("auto", "reduced", "full")
_COLDEST = 10.0  # K; below it the occupations take too many poles
_LARGEST_VOLTAGE = 100.0  # V; more is a mistake of units
_MOST_POINTS = 100_000
_ERRORS_PER_ATOM = 2e-8, 5e-6  # electrons; the least that rounding allows a count, and what a heavy doping needs
_MOST_WIDENINGS = 6  # of the k-points that count the charge, at one bias point
_BYTES_PER_ROW = 1e4  # that a run of bias points may take, for its bases and its Green's functions
_STALE = 0.03  # eV; a state's own charges give its potential far better than this


def _listed(parts: object, kind: type, what: str) -> tuple:
    parts = [parts] if isinstance(parts, kind) else parts
    if not isinstance(parts, (list, tuple)) or not all(isinstance(each, kind) for each in parts):
        raise TypeError(f"{what} must be a list of {kind.__name__}(...).")
    return tuple(parts)


def _corners(points: np.ndarray) -> list[int]:
    """The bias points at which some voltage is highest or lowest, and the last."""
    return sorted({*points.argmin(axis=0), *points.argmax(axis=0), len(points) - 1})


class SelfConsistentDevice:
    """A device with its gates, dielectrics and doping, whose potential follows from Poisson's equation.

    Lead 0 is the source, at 0 V, and lead 1 the drain. The doping of the end cells goes on into the leads, and
    each lead's potential floats with its end of the device, unless `schottky` makes it a metal.

    Args:
        device: With two leads that point opposite ways. Any potential that it has stays, beneath the one solved for.
        gates: Any number of `Gate`.
        dielectrics: Any number of `Dielectric`. The rest of space is vacuum.
        donors: Ionised donors on each atom: one number, one for each atom, or a function that takes the positions,
            shape (atoms, 3), and gives those. Acceptors are negative.
        temperature: In kelvin, 10 at least.
        charges: Any number of fixed `Charge`.
        schottky: The electrons' barrier in eV at metal contacts, which take the place of the leads: one number, or the
            source's and the drain's. None, for both or for one, keeps the lead.
        scattering: An `ElectronPhonon`, or "phonons" for the material's own. None takes the device's, and with none
            there transport is ballistic.
        permittivity: That of the device's own volume, which takes the place of any dielectric there. The default is its
            material's. Tubes and flat sheets have none of their own.
        walls: A `Box` whose sides are the grid's, so that no field crosses them, as in an array of such devices. Its
            ends, and its sides along a period, do not count. The default is far out in the vacuum.
        refine: A factor on the density of the grid along each axis.
        basis: "reduced", "full", or "auto", which reduces cells of more than 150 orbitals.
        tolerance: How far the last iteration may move the potential, in eV. The current must be steady to 1% too.
        max_iterations: The most SCF iterations for one bias point.

    Attributes:
        gates: A tuple of `Gate`.
        dielectrics: A tuple of `Dielectric`.
        donors: On each atom, shape (atoms,).
        temperature: In kelvin.

    Example:
        >>> cell = ase.build.nanotube(7, 0)
        >>> device = Device(cell.repeat((1, 1, 36)), cell)
        >>> fet = SelfConsistentDevice(
        ...     device,
        ...     gates=[Gate(Cylinder([0, 0, 51], [0, 0, 102], 15, inner_radius=12))],
        ...     dielectrics=[Dielectric(Cylinder([0, 0, -5], [0, 0, 160], 12), 16.0)],
        ...     donors=lambda positions: 0.02 * (abs(positions[:, 2] - 76) > 26),
        ...     refine=0.5,
        ... )
        >>> bool(fet.solve(gate=0.8).electrons.sum() > 10)
        True
    """

    @one_blas_thread()
    def __init__(
        self,
        device: Device,
        gates: Sequence[Gate] = (),
        dielectrics: Sequence[Dielectric] = (),
        donors: Potential = None,
        temperature: float = 300.0,
        *,
        charges: Sequence[Charge] = (),
        schottky: ArrayLike | None = None,
        scattering: Scattering = None,
        permittivity: float | None = None,
        walls: Box | None = None,
        refine: float = 1.0,
        basis: str = "auto",
        tolerance: float = 1e-3,
        max_iterations: int = 40,
    ) -> None:
        if not isinstance(device, Device):
            raise TypeError(f"The first argument must be a Device, not {type(device).__name__}.")
        if basis not in _BASES:
            raise ValueError(f"Unknown basis {basis!r}. {suggestion(basis, _BASES)}")
        self._device, self._exact, self._basis = device, open_system_of(device).exact.ballistic, basis
        if not self._exact.is_coherent or (basis == "reduced" and self._exact.region.terms.field.any()):
            raise ValueError(
                "The loop needs a Device with no dephasing, and a reduced basis one with no magnetic field."
            )
        self._phonons = phonons_in_transistor(device, scattering)
        # Poisson's equation gives the field of any dopant atoms, with its screening, so the model must not.
        self._exact = replace(self._exact, basis=FullBasis(self._exact.region.without_coulomb_tails()))
        self.gates: tuple[Gate, ...] = _listed(gates, Gate, "gates")
        self.dielectrics: tuple[Dielectric, ...] = _listed(dielectrics, Dielectric, "dielectrics")
        self._parts: list[Gate | Dielectric] = [*self.gates, *self.dielectrics]
        self._charges: tuple[Charge, ...] = _listed(charges, Charge, "charges")
        self.donors: np.ndarray = values_on_atoms(device, donors, "doping")
        if np.abs(self.donors).max() > 10:
            raise ValueError("Donors are counted per atom, such as 0.001, and not per cm^3. The builders take either.")
        self.temperature: float = finite_number(temperature, "temperature (in kelvin)", least=_COLDEST)
        self._tolerance = finite_number(tolerance, "tolerance", positive=True)
        self._most = whole_number(max_iterations, "max_iterations")
        region = self._exact.region
        self._trapped_at = np.reshape([finite_array(each.position, "A position") for each in self._charges], (-1, 3))
        self._refine = refine = finite_number(refine, "refine", positive=True)
        if walls is not None and not isinstance(walls, Box):
            raise TypeError("walls must be one Box(corner, opposite_corner).")
        self._barriers = barriers_of(schottky)
        if basis == "reduced" and self._barriers != (None, None):
            raise ValueError("A metal contact couples to all of a cell's orbitals, so it needs basis='full' or 'auto'.")
        self._contacts: list[Contact] = [
            FloatingContact(region, lead) if barrier is None else MetalContact(region, lead, barrier, self.gates)
            for lead, barrier in enumerate(self._barriers)
        ]
        metals = [each.electrode for each in self._contacts if each.electrode is not None]
        beyond = tuple(METAL_LENGTH * (each.electrode is not None) for each in self._contacts)
        self._make_grid = partial(make_grid, region, [*self._parts, *metals], self._trapped_at, walls, beyond)
        self._grid = grid = self._make_grid(refine)
        grid.require_room()
        self._own = None if permittivity is None else finite_number(permittivity, "permittivity", least=1)
        self._body = body_of(region, grid, faces_of(region, grid.axes[2]), self._own)
        self._space = Space(grid.axes, grid.periods, [*self.gates, *metals], self.dielectrics, self._body)
        warn_if_touching(self._space, grid, device.atoms, len(self.gates))
        self._poisson = Poisson(grid, self._space)
        self._surroundings = (
            [(shape_identity(each.shape, grid), each.offset) for each in self.gates],
            [(shape_identity(each.shape, grid), each.permittivity) for each in self.dielectrics],
            (self._trapped_at, [each.charge for each in self._charges]),
            (self._barriers, self._own, repr(walls), refine),
        )
        self._warned: set[str] = set()

    @cached_property
    def _identity(self) -> str:
        """A hash of all that a state depends on. States and checkpoints store it, so it is part of their formats."""
        region = self._exact.region
        electrons = region.valence(), [lattice.electrons() for lattice in region.lattices]
        phonons = [self._phonons] if self._phonons else []  # listed only if there are any, so that older states open
        return fingerprint(self._exact, electrons, self._surroundings, self.donors, self.temperature, *phonons)

    @cached_property
    def _transverse(self) -> TransversePoints:
        return TransversePoints(self._exact, self.temperature, self.donors, self._barriers != (None, None))

    @property
    def _slabs(self) -> Slabs:
        return self._transverse.slabs

    @property
    def sampling(self) -> Sampling | None:
        """With ``kpts="auto"``, the k-points that now count the charge, and their error in it. Otherwise None."""
        return self._transverse.sampling if self._exact.chooses_kpoints else None

    @cached_property
    def _solver(self) -> ChargeSolver:
        # The count must be good to a percent of the lightest doping.
        doping = np.abs(np.bincount(self._slabs.layer, self.donors) / np.bincount(self._slabs.layer))[[0, -1]]
        error = np.clip(2.0 ** np.floor(np.log2(doping[doping > 0].min(initial=1) / 100)), *_ERRORS_PER_ATOM)
        sampled = self._transverse.open_system
        parts = sampled, self._slabs, self._contacts, self.temperature, self._basis, float(error)
        return ScatteringChargeSolver(*parts, self._phonons) if self._phonons else ChargeSolver(*parts)

    @cached_property
    def _hartree(self) -> Hartree:
        charges = np.array([each.charge for each in self._charges], float)
        trapped, rough = self._grid.charge_assignment(self._trapped_at).T @ charges, self._poisson
        if not rough.is_small:
            with suppress(ValueError):  # A very thin gate may not show on the coarser grid.
                rough = Poisson(self._make_grid(min(self._refine, 1), across=0.42), self._space)
        noise = 0.0 if self.donors.any() else self._solver.error * len(self.donors)
        positions = self.atoms.positions
        return Hartree(self._poisson, rough, self._slabs, self._contacts, positions, self.donors, trapped, noise)

    @cached_property
    def _gated(self) -> np.ndarray:
        return gated_layers(self.gates, self._slabs, self._grid.axes)

    @cached_property
    def _zeros(self) -> np.ndarray:
        """The level that each gate holds, on the model's scale. With no gate it is the source's."""
        zeros = [zero_under(layers, self._slabs, self.donors) for layers in self._gated]
        return np.array(zeros or [self._slabs.material_at(0).zero])

    @cached_property
    def _points(self) -> BiasPointSolver:
        reservoirs = find_reservoirs(self._slabs, self.donors, self._gated.sum(axis=0) > 0)
        return BiasPointSolver(self._hartree, self._solver, self._slabs, reservoirs, self.temperature, self.donors)

    @property
    def atoms(self) -> Atoms:
        """A copy of the device's atoms."""
        return self._device.atoms

    @property
    def grid_shape(self) -> tuple[int, ...]:
        """The nodes of Poisson's grid across the device, twice, and along it."""
        return self._grid.shape

    @property
    def bounds(self) -> np.ndarray:
        """Two opposite corners of a box that shows the device and what is near it; shape (2, 3), in Å."""
        grid, atoms = self._grid, self.atoms.positions @ self._grid.axes.T
        parts = [part.shape.extents(grid.axes).reshape(-1, 3) for part in self._parts]
        reach = max(40.0, np.ptp(atoms[:, 2]) / 4)
        points = np.vstack([atoms, *parts]).clip(atoms.min(axis=0) - reach, atoms.max(axis=0) + reach)
        ends = [(points[:, axis].min() - 3, points[:, axis].max() + 3) for axis in range(2)] + [
            tuple(grid.lines[2][[0, -1]])
        ]
        ends = [
            (line[0], line[0] + period) if period else pair
            for pair, line, period in zip(ends, grid.lines, grid.periods)
        ]
        corners = np.stack(np.meshgrid(*ends), axis=-1).reshape(-1, 3) @ grid.axes
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    def _voltages(self, gates: np.ndarray, drain: float) -> Voltages:
        if np.abs([*gates, drain]).max() > _LARGEST_VOLTAGE:
            raise ValueError(f"Voltages are in volts, and the limit is {_LARGEST_VOLTAGE:g}.")
        # The source's chemical potential is the zero of the first gate's channel, at zero potential.
        mus, flat = self._zeros[0] - np.array([0, drain]), np.zeros(len(self.donors))
        on_gates = [gate.offset + mus[0] - zero for gate, zero in zip(self.gates, self._zeros)] - gates
        on_metals = [each.potential(self._slabs, flat, mu) for each, mu in zip(self._contacts, mus) if each.electrode]
        return Voltages(np.append(on_gates, on_metals), mus)

    def _each_gate(self, gate: GateVoltages) -> list[np.ndarray]:
        if not isinstance(gate, Mapping):
            return [finite_array(gate, "The gate voltage")] * len(self.gates)
        keys = [each.name if each.name in gate else number for number, each in enumerate(self.gates)]
        if set(keys) != set(gate):
            names = [each.name or number for number, each in enumerate(self.gates)]
            raise ValueError(f"Give a voltage for each of the gates {names}, and no other; these are for {list(gate)}.")
        return [finite_array(gate[key], "A gate voltage") for key in keys]  # type: ignore[index]

    def solve(self, gate: GateVoltages = 0.0, drain: float = 0.0) -> State:
        """Find the potential and the current at one bias point.

        Args:
            gate: In volts: one number for all the gates, a list with one for each, or a dict by their names or numbers.
            drain: In volts. A positive one lowers the drain's chemical potential.

        Returns:
            The converged state.

        Raises:
            ConvergenceError: If it does not converge.
        """
        if not isinstance(gate, Mapping) and np.ndim(gate):
            if np.shape(gate) != (len(self.gates),):
                raise ValueError(
                    f"Give one voltage, or one for each of the {len(self.gates)} gates. For a curve, use sweep."
                )
            gate = dict(enumerate(np.asarray(gate)))
        each = {number: finite_number(value, "A gate voltage") for number, value in enumerate(self._each_gate(gate))}
        return self.sweep(dict(each), finite_number(drain, "The drain voltage")).states[0]  # type: ignore[arg-type]

    def sweep(self, gate: GateVoltages = 0.0, drain: ArrayLike = 0.0, *, checkpoint: PathLike | None = None) -> Curve:
        """Find the current at many bias points, each started from the nearest one before it.

        In one perfect semiconductor a long sweep also starts afresh every few points, so that cores can share it.

        Args:
            gate: The voltages of all the gates together, or a dict with those of each by its name or number.
            drain: The drain's voltages. They are broadcast against the gates', so ``[[0.05], [0.5]]`` gives two curves.
            checkpoint: A file that keeps the finished points, and from which the same call resumes.

        Returns:
            The curve, shaped like the voltages.

        Raises:
            ConvergenceError: If a point does not converge. The finished ones are in the checkpoint.
        """
        each = self._each_gate(gate)
        shown = (
            max(each, key=np.size)
            if isinstance(gate, Mapping) and each
            else np.zeros(())
            if isinstance(gate, Mapping)
            else finite_array(gate, "gate")
        )
        try:
            shown, drains, *each = np.broadcast_arrays(shown, finite_array(drain, "The drain voltage"), *each)
        except ValueError:
            raise ValueError(
                "The gate and drain voltages differ in number. For every pair of them, make the drain's a column: "
                "drain=[[0.05], [0.5]]."
            ) from None
        if not drains.size:
            raise ValueError("There are no voltages to sweep.")
        require_at_most(drains.size, _MOST_POINTS, "bias points", "Sweep fewer at a time.")
        points = np.column_stack([*(values.ravel() for values in each), drains.ravel()])
        results = in_turn(
            lambda index, done: self._solve_point(points, self._points, self._most, index, done),
            len(points),
            label="bias points",
            checkpoint=None if checkpoint is None else self._checkpoint(checkpoint, points),
            runs=partial(self._runs, points),
            memory=_BYTES_PER_ROW * self._exact.region.rows.size,
        )
        states = [self._state(point, record) for point, record in zip(points, results)]
        return Curve(shown.copy(), drains.copy(), np.reshape([state.current for state in states], drains.shape), states)

    def _checkpoint(self, path: PathLike, points: np.ndarray) -> Store:
        parts, trapped = repr((self.gates, self.dielectrics)), self._surroundings[2]
        setup = (parts, self.donors, self.temperature, self._grid.lines, self._own, self._basis)
        first_inputs = ("sweep", self._exact, setup, trapped, self._tolerance, points)
        return sweep_checkpoint(
            path,
            ("sweep 2", self._identity, self._basis, self._tolerance, points),
            first_inputs if self._barriers == (None, None) and not self._phonons else None,
            are_kept=self._solver.is_plain
            and not (is_sheet(self._body) or self._slabs.material_at(0).has_edge_off_grid),
        )

    @one_blas_thread()
    def _runs(self, points: np.ndarray) -> list[Run]:
        """Only in one perfect semiconductor is a fresh start nearly as good as a neighbour's solution."""
        is_shared_well = self._exact.chooses_kpoints or self._phonons  # Their own loops are long enough for the cores.
        if len(points) < FEWEST_POINTS or is_shared_well or not self._solver.is_plain:
            return []
        voltages = [self._voltages(point[:-1], point[-1]) for point in points]
        self._points.guess_side_by_side([voltages[n] for n in _corners(points)])
        self._make_basis(points)
        return runs_of(self._points, voltages, partial(self._solve_point, points), self._most)

    def _make_basis(self, points: np.ndarray) -> None:
        """One serves the whole sweep."""
        if self._solver.lacks_basis:
            corners = [self._voltages(points[n, :-1], points[n, -1]) for n in _corners(points)]
            self._solver.expect([(self._points.semiclassical(each), each.mus) for each in corners])

    @one_blas_thread()
    def _solve_point(
        self, points: np.ndarray, solver: BiasPointSolver, most: int, index: int, done: dict[int, np.ndarray]
    ) -> np.ndarray:
        self._make_basis(points)
        voltages, atoms = self._voltages(points[index, :-1], points[index, -1]), len(self.donors)
        nearest = nsmallest(2, done, key=lambda other: (np.abs(points[other] - points[index]).sum(), -other))
        earlier = [(self._voltages(points[n, :-1], points[n, -1]), BiasPoint.unpack(done[n], atoms)) for n in nearest]
        name = f"{points[index, :-1].round(4).tolist()} V on the gates and {points[index, -1]:.4g} V on the drain"
        guess = solver.guess(voltages, earlier)
        point = solver.converge(guess, voltages, self._tolerance, most, name)
        if self._exact.chooses_kpoints:
            point = self._with_enough_kpoints(point, voltages, name)
        return point.pack()

    def _with_enough_kpoints(self, point: BiasPoint, voltages: Voltages, name: str) -> BiasPoint:
        for _ in range(_MOST_WIDENINGS):
            if not self._transverse.widen_for(point.electrons - self._solver.fixed_electrons):
                current = self._solver.current_over_zone(point.potential, voltages.mus, self._exact.region.kpoints)
                return point._replace(current=current)
            del self._solver, self._hartree, self._points
            again = self._points.converge(point.potential, voltages, self._tolerance, self._most, name)
            point = again._replace(iterations=point.iterations + again.iterations)
        raise ConvergenceError(f"At {name} the carriers outgrow every choice of k-points. Give kpts as a grid.")

    def _state(self, point: np.ndarray, record: np.ndarray) -> State:
        found, mus = BiasPoint.unpack(record, len(self.donors)), self._voltages(point[:-1], point[-1]).mus
        on_gates, on_metals = np.split(found.electrode_charges, [len(self.gates)])
        on_contacts = np.zeros(2)
        on_contacts[[each.electrode is not None for each in self._contacts]] = on_metals
        doubts = doubts_about(
            found, self._exact.region, self._slabs, self._contacts, self.donors, offers_auto=not self._phonons
        )
        for topic in [topic for topic in doubts if topic not in self._warned]:
            self._warned.add(topic)
            warn(doubts[topic])
        return State(
            gate=point[:-1].copy(),
            drain=float(point[-1]),
            current=found.current,
            potential=found.potential,
            electrons=found.electrons.clip(0),
            holes=(-found.electrons).clip(0),
            chemical_potentials=mus,
            gate_charges=on_gates,
            iterations=found.iterations,
            residual=found.residual,
            origin=self,
            contact_charges=on_contacts,
            origin_hash=self._identity,
        )

    def require_own(self, state: State) -> None:
        """Check that a state is one of this device's.

        Args:
            state: One that was stored or solved for. That of format 1 has no hash, and gets a warning if its charges
                do not give its potential here.

        Raises:
            ValueError: If it is another device's.
        """
        if len(state.potential) != len(self.donors):
            raise ValueError(f"The state is of {len(state.potential)} atoms, and that device has {len(self.donors)}.")
        if len(state.gate) != len(self.gates) or state.origin_hash not in (None, self._identity):
            raise ValueError(
                "The state is of another transistor: its atoms, model, gates, dielectrics, contacts, doping, grid or "
                "temperature differ. Build the device with the very arguments that it had, or give none. "
                "A text file rounds positions, so atoms that came from one must be read from it again."
            )
        if state.origin_hash is None:
            misfit = np.abs(self._hartree.on_atoms(self._on_grid(state)) - state.potential).max()
            if misfit > _STALE and "stale" not in self._warned:
                self._warned.add("stale")
                warn(
                    f"In this device the state's charges give a potential {misfit:.2g} eV from its own, so it is of "
                    "another transistor. Build the device with the very arguments that it had."
                )

    def _on_grid(self, state: State) -> np.ndarray:
        electrodes = self._voltages(state.gate, state.drain).electrodes
        on_grid = self._hartree.on_grid(state.electrons - state.holes, electrodes)
        # With no electrode, Poisson's equation leaves a constant free.
        return on_grid if len(electrodes) else on_grid + np.mean(state.potential - self._hartree.on_atoms(on_grid))

    def device_at(self, state: State) -> Device:
        """Give the device at a state's potential. ``state.device`` is the same.

        Args:
            state: One of this device's.

        Returns:
            An exact Device, with its leads shifted and any scattering.
        """
        self.require_own(state)
        biased = self._solver.biased(state.potential, state.chemical_potentials)
        if self._exact.chooses_kpoints:
            biased = biased.at_kpoints(self._exact.region.kpoints)
        return with_open_system(self._device, replace(biased, scattering=self._phonons))

    def dissipation(self, state: State) -> np.ndarray:
        """Find the heat that the electrons give to each atom's phonons, in the loop's own basis.

        Args:
            state: One of this device's.

        Returns:
            Watts, shape (atoms,); per transverse cell for a sheet. They are zero with no inelastic scattering.
        """
        self.require_own(state)
        if not isinstance(self._solver, ScatteringChargeSolver):
            return np.zeros(len(self.donors))
        return self._solver.dissipation(state.potential, state.chemical_potentials)

    def current_spectrum(self, state: State) -> CurrentSpectrum:
        """Find the energies at which the current flows, all along the device, in the loop's own basis.

        Args:
            state: One of this device's, with a voltage on the drain.

        Returns:
            The current per eV, by energy and position, on the scale of `band_edges`.
        """
        self.require_own(state)
        if not isinstance(self._solver, ScatteringChargeSolver):
            raise ValueError("With no scattering the spectrum is the same all along. Use state.device.transmission.")
        return self._solver.current_spectrum(state.potential, state.chemical_potentials)

    def potential_at(self, state: State, points: ArrayLike) -> np.ndarray:
        """Give the potential anywhere in space.

        Args:
            state: One of this device's.
            points: In Å, shape (points, 3). Beyond the grid's faces the potential is that on them.

        Returns:
            An electron's potential energy in eV, shape (points,).
        """
        self.require_own(state)
        return self._grid.interpolation(finite_array(points, "The points").reshape(-1, 3)) @ self._on_grid(state)

    def band_edges(self, state: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the band edges along the device.

        Args:
            state: One of this device's.

        Returns:
            The distance along the transport direction in Å, and there the valence top and the conduction bottom in eV,
            on the scale of ``state.device``; each of shape (layers,). They are those of each layer's own material.
            In a metal both are its neutral level, and a band that the model lacks has NaN.
        """
        self.require_own(state)
        slabs, rises = self._slabs, self._slabs.rises(state.potential)
        low, high = (slabs.by_layer(slabs.of_materials(name) + rises) for name in ("valence_top", "conduction_bottom"))
        return slabs.averaging(slabs.layer) @ slabs.heights, low, high

    def __repr__(self) -> str:
        return f"<SelfConsistentDevice of {len(self.donors)} atoms and {len(self.gates)} gates, grid {self.grid_shape}>"


def space_of(fet: SelfConsistentDevice) -> tuple[Space, np.ndarray]:
    """What fills space, and the axes that its coordinates are along."""
    return fet._space, fet._grid.axes


def fast_evaluator_of(fet: SelfConsistentDevice, state: State) -> tuple[Evaluator, np.ndarray]:
    """The state's evaluator in the loop's own basis, and the layer of each atom."""
    return fet._solver.evaluator(state.potential, state.chemical_potentials), fet._slabs.layer
