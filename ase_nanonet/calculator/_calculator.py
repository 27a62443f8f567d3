"""NanoNetCalculator."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, PropertyNotImplementedError, all_changes
from ase.dft.kpoints import BandPath
from ase.spectrum.band_structure import BandStructure
from ase.spectrum.doscollection import GridDOSCollection
from ase.spectrum.dosdata import GridDOSData
from ase.stress import full_3x3_to_voigt_6_stress
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix

from .._checks import finite_array, finite_number
from ..hamiltonian import Hamiltonian
from ..hamiltonian._hamiltonian import _one_point
from ..hamiltonian._kpoints import KPoints, gamma_grid, parse_kpoints
from ..hamiltonian._model_choice import choose_model
from ..hamiltonian._structure import Potential, check_atoms, evaluate_potential
from ..params import Model, available_models
from ..params._model import ModelLike
from . import _analysis, _parameters
from ._analysis import Selection
from ._band_paths import band_path
from ._forces import forces_and_virial, repulsion
from ._ground_state import GroundState, Sampling
from ._occupations import fractions_at

# The size in Å of the crystal that a default grid stands for, by the number of periodic axes.
_GRID_LENGTH = (0, 100, 60, 30)
_DOS_GRID_LENGTH = (0, 600, 300, 72)

_Value = TypeVar("_Value")


class NanoNetCalculator(Calculator):
    """Tight-binding electronic structure as an ASE calculator.

    The energy is the band energy, the sum of the occupied levels. Only with a model that has a repulsive
    term ("xu1992", "kwon1994") is it a total energy, with forces and stress.

    `model`, `potential` and `spin_orbit` are as in `Hamiltonian`. `kpts` takes any of ASE's forms; the
    default is a Gamma-centred grid. `temperature` (kelvin) sets the Fermi-Dirac occupations. `bandpath`
    is the default path of `band_structure`. Every method answers for the atoms as they are now.
    """

    implemented_properties = ["energy", "free_energy", "charges", "forces", "stress"]
    default_parameters = _parameters.DEFAULTS
    ignored_changes = {"initial_charges", "initial_magmoms"}
    accepts_bandpath_keyword = True  # or ASE's calculate_band_structure would overwrite kpts

    def __init__(
        self,
        model: ModelLike = None,
        *,
        kpts: Any = None,
        spin_orbit: bool | None = None,
        potential: Potential = None,
        temperature: float = 0.0,
        bandpath: Any = None,
        atoms: Atoms | None = None,
    ) -> None:
        self._attached: Atoms | None = None
        self._cache: dict[str, Any] = {}
        self._seen: dict[str, Any] = {}
        super().__init__(atoms=atoms)
        self.set(
            model=model,
            kpts=kpts,
            spin_orbit=spin_orbit,
            potential=potential,
            temperature=temperature,
            bandpath=bandpath,
        )

    # ASE's protocol

    def _get_name(self) -> str:
        return "nanonet"

    def set_atoms(self, atoms: Atoms) -> None:
        self._attached = atoms

    def set(self, **parameters: Any) -> dict[str, Any]:
        """Change parameters, and return those that differ from before."""
        values = {key: _parameters.checked(key, value) for key, value in parameters.items()}
        changed = {key: value for key, value in values.items() if not _parameters.same(self.parameters[key], value)}
        self.parameters.update(changed)
        if set(changed) - {"bandpath"}:
            self.reset()
        return changed

    def reset(self) -> None:
        super().reset()
        self._cache = {}

    def todict(self, skip_default: bool = True) -> dict[str, Any]:
        """Plain data from which `NanoNetCalculator(**data)` gives the same numbers. Computes nothing."""
        model = None
        with suppress(ValueError):  # atoms that no model fits can still be stored
            model = self.model
        data = _parameters.stored(self.parameters, model, self._attached)
        defaults = _parameters.DEFAULTS
        return {
            key: value for key, value in data.items() if not (skip_default and _parameters.same(value, defaults[key]))
        }

    def _inputs(self, atoms: Atoms) -> dict[str, Any]:
        """The parameters by value: a function's results can change while it stays the same object."""
        inputs = {key: value for key, value in self.parameters.items() if key != "bandpath"}
        if callable(inputs["potential"]):
            inputs["potential"] = evaluate_potential(inputs["potential"], atoms.positions)
        return inputs

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        # ASE calls this and then todict when it stores atoms, which may not be those last attached.
        self._attached = atoms
        if changes := super().check_state(atoms, tol):
            return changes
        unchanged = all(_parameters.same(self._seen.get(key), value) for key, value in self._inputs(atoms).items())
        return [] if unchanged else list(all_changes)

    def _now(self, atoms: Atoms | None = None) -> Atoms:
        """The current atoms, with whatever was computed for others thrown away."""
        atoms = self._attached if atoms is None else atoms
        if atoms is None:
            raise ValueError("The calculator has no atoms. Attach it first: atoms.calc = NanoNetCalculator(...).")
        check_atoms(atoms)
        if self.check_state(atoms):
            self.reset()
            self._seen = {key: _parameters.checked(key, value) for key, value in self._inputs(atoms).items()}
            self.atoms = atoms.copy()
        return self.atoms

    def get_property(self, name: str, atoms: Atoms | None = None, allow_calculation: bool = True) -> Any:
        return super().get_property(name, self._attached if atoms is None else atoms, allow_calculation)

    def calculate(
        self, atoms: Atoms | None = None, properties: Sequence[str] | None = None, system_changes: Any = all_changes
    ) -> None:
        atoms, wanted = self._now(atoms), set(properties or ["energy"])
        needs_forces = bool(wanted & {"forces", "stress"})
        if needs_forces:
            self._require_forces(atoms, "stress" in wanted)
        state = self._ground_state()
        if needs_forces or "charges" in wanted:
            state.keep_states()
        repulsive_energy, repulsive_gradients = repulsion(state.hamiltonian._structure)
        energy = state.filling.energy + repulsive_energy
        self.results.update(energy=energy, free_energy=energy - state.filling.entropy_term)
        if "charges" in wanted:
            self.results["charges"] = state.mulliken_charges()
        if needs_forces:
            self.results["forces"], virial = forces_and_virial(state, repulsive_gradients)
            if atoms.cell.rank == 3:
                self.results["stress"] = full_3x3_to_voigt_6_stress(virial / atoms.get_volume())

    def _require_forces(self, atoms: Atoms, stress: bool) -> None:
        if not self.model.has_forces:
            sets = " and ".join(repr(name) for name, info in available_models().items() if info.has_forces)
            raise PropertyNotImplementedError(
                f"The model {self.model.name!r} has no repulsive term, so it gives no forces or stress. "
                f"The shipped sets with forces are {sets}."
            )
        if callable(self.parameters["potential"]):
            raise PropertyNotImplementedError(
                "There are no forces with a potential that is a function of position, as its gradient is unknown. "
                "Give one energy per atom."
            )
        if stress and atoms.cell.rank < 3:
            raise PropertyNotImplementedError("Stress needs a volume: give the cell three vectors.")

    # What is computed once for a structure

    def _cached(self, key: str, build: Callable[[], _Value]) -> _Value:
        self._now()
        if key not in self._cache:
            self._cache[key] = build()
        return self._cache[key]

    @property
    def model(self) -> Model:
        """The model in use for the current atoms."""
        if self._attached is None:
            return Model.load(self.parameters["model"])
        return self._cached("model", lambda: choose_model(self.parameters["model"], [self.atoms]))

    @property
    def hamiltonian(self) -> Hamiltonian:
        """The matrices of the current atoms."""
        return self._cached(
            "hamiltonian",
            lambda: Hamiltonian(
                self.atoms, self.model, potential=self._seen["potential"], spin_orbit=self._seen["spin_orbit"]
            ),
        )

    def _kpoints(self) -> KPoints:
        kpts = self.parameters["kpts"]
        return self._cached(
            "kpoints", lambda: self._default_grid(_GRID_LENGTH) if kpts is None else parse_kpoints(kpts, self.atoms)
        )

    def _default_grid(self, lengths: tuple[int, ...]) -> KPoints:
        # Across vacuum nothing disperses, so an axis counts only if a bond crosses it.
        coupled = self.hamiltonian._structure.coupled_axes()
        return gamma_grid(self.atoms.cell.array, coupled, lengths[coupled.sum()])

    def _ground_state(self) -> GroundState:
        def build() -> GroundState:
            kpoints = self._kpoints()
            grid = kpoints if kpoints.is_grid else self._default_grid(_GRID_LENGTH)
            return GroundState(self.hamiltonian, grid, self.parameters["temperature"])

        return self._cached("ground state", build)

    def _sampling(self) -> Sampling:
        """The levels at the user's k-points, which may be a path."""

        def build() -> Sampling:
            kpoints = self._kpoints()
            return self._ground_state() if kpoints.is_grid else Sampling(self.hamiltonian, kpoints)

        return self._cached("sampling", build)

    def _dos_sampling(self) -> Sampling:
        if self._kpoints().is_grid and self.parameters["kpts"] is not None:
            return self._ground_state()
        return self._cached("dos", lambda: Sampling(self.hamiltonian, self._default_grid(_DOS_GRID_LENGTH)))

    # Levels, as ase.dft reads them

    def get_fermi_level(self) -> float:
        """In eV; mid-gap for an insulator. It comes from a grid, the default one if `kpts` is a path."""
        return self._ground_state().filling.fermi_level

    def get_number_of_spins(self) -> int:
        """2 with spin-orbit: ASE takes one channel to be doubly occupied, so spinor levels are dealt into two."""
        return 2 if self.hamiltonian.spinful else 1

    def get_spin_polarized(self) -> bool:
        return False

    def get_number_of_bands(self) -> int:
        return self.hamiltonian.size

    def _channel(self, spin: int | None) -> slice:
        count = self.get_number_of_spins()
        if spin is not None and spin not in range(count):
            raise ValueError(f"There is no spin channel {spin}; there are {count}.")
        return slice(None) if spin is None else slice(spin, None, count)

    def get_eigenvalues(self, kpt: int = 0, spin: int | None = None) -> np.ndarray:
        """All levels at a k-point, in eV. With spin-orbit, `spin` 0 or 1 gives every second one."""
        sampling = self._sampling()
        return sampling.levels[sampling.place[kpt], self._channel(spin)].copy()

    def get_occupation_numbers(self, kpt: int = 0, spin: int | None = None) -> np.ndarray:
        """The electrons in each level: up to 2, or up to 1 with spin-orbit. The k-point's weight is not included."""
        sampling, state = self._sampling(), self._ground_state()
        if sampling is state:
            fractions = state.filling.fractions[state.place[kpt]]
        else:
            fractions = fractions_at(self.get_eigenvalues(kpt), self.get_fermi_level(), self.parameters["temperature"])
        return fractions[self._channel(spin)] * 2 / self.get_number_of_spins()

    def get_bz_k_points(self) -> np.ndarray:
        return self._kpoints().points.copy()

    def get_ibz_k_points(self) -> np.ndarray:
        """The same as `get_bz_k_points`: time reversal is used inside, and does not show."""
        return self.get_bz_k_points()

    def get_bz_to_ibz_map(self) -> np.ndarray:
        return np.arange(len(self._kpoints().points))

    def get_k_point_weights(self) -> np.ndarray:
        return self._kpoints().weights.copy()

    # Spectra

    def _path(self, path: Any, npoints: int | None) -> BandPath:
        return band_path(self._now(), path, npoints, self.parameters["bandpath"], self.parameters["kpts"])

    def band_structure(self, path: Any = None, *, npoints: int | None = None) -> BandStructure:
        """Bands along a BandPath, labels such as "GXL", or a list of points; energies (1, k-points, bands).

        The default is `bandpath`, else `kpts` if that is a path, else ASE's path for the periodic axes.
        The reference is the Fermi level, or 0 for a model with no 'electrons'.
        """
        path = self._path(path, npoints)
        energies = self.hamiltonian.eigenvalues(path.kpts)
        return BandStructure(path, energies[None], self.get_fermi_level() if self.model._electrons else 0.0)

    def band_weights(self, path: Any = None, *, atoms: Selection = None, orbitals: Selection = None) -> np.ndarray:
        """Each state's Mulliken weight on `atoms` (indices or symbols) and `orbitals`; (k-points, bands)."""
        mask = _analysis.selected_rows(self.hamiltonian, atoms, orbitals)
        return _analysis.projections(self.hamiltonian, self._path(path, None).kpts, csr_matrix(mask * 1.0))[1][..., 0]

    def _dos_input(self, energies: ArrayLike | None, width: float) -> tuple[Sampling, np.ndarray, float]:
        width = finite_number(width, "width", positive=True)
        grid = None if energies is None else finite_array(energies, "The energies")
        if grid is not None and (
            grid.ndim != 1 or not grid.size or not np.allclose(grid, np.linspace(grid[0], grid[-1], grid.size))
        ):
            raise ValueError("ASE's DOS types need evenly spaced energies, such as np.linspace(-5, 5, 501).")
        sampling = self._dos_sampling()
        if grid is None:
            low, high = sampling.levels.min() - 6 * width, sampling.levels.max() + 6 * width
            grid = np.linspace(low, high, min(int(4 * (high - low) / width), 100_000))
        return sampling, grid, width

    def dos(self, energies: ArrayLike | None = None, *, width: float = 0.1) -> GridDOSData:
        """States per eV and cell, both spins, on the model's energy scale.

        Levels become Gaussians of standard deviation `width` (eV). With no `kpts` grid, a fine one is used.
        """
        sampling, grid, width = self._dos_input(energies, width)
        return GridDOSData(grid, _analysis.total_dos(sampling, grid, width), info={"label": "total"})

    def pdos(
        self,
        energies: ArrayLike | None = None,
        *,
        by: str | Sequence[str] = ("symbol", "shell"),
        atoms: Selection = None,
        orbitals: Selection = None,
        width: float = 0.1,
    ) -> GridDOSCollection:
        """`dos` split by any of "atom", "symbol", "shell" and "orbital", which are the keys of each part's info."""
        mask = _analysis.selected_rows(self.hamiltonian, atoms, orbitals)
        infos, groups = _analysis.row_groups(self.hamiltonian, by, mask)
        sampling, grid, width = self._dos_input(energies, width)
        return GridDOSCollection.from_data(grid, _analysis.projected_dos(sampling, groups, grid, width), info=infos)

    def effective_mass(self, band: int, k: ArrayLike, direction: ArrayLike, *, step: float = 5e-4) -> float:
        """The mass of a band at fractional `k` along a Cartesian direction, in electron masses.

        It is negative at a maximum. `step` is that of the finite differences, in 1/Å.
        """
        step = finite_number(step, "step", positive=True)
        return _analysis.effective_mass(self.hamiltonian, band, _one_point(k), direction, step)

    def states_near(self, energy: float, count: int = 6, k: ArrayLike | None = None) -> tuple[np.ndarray, np.ndarray]:
        """See `Hamiltonian.states_near`."""
        return self.hamiltonian.states_near(energy, count, k)

    def band_edges(self, k: ArrayLike | None = None, *, near: float = 0.5) -> tuple[float, float]:
        """See `Hamiltonian.band_edges`."""
        return self.hamiltonian.band_edges(k, near=near)
