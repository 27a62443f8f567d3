"""`mobility`: checks on the user's arguments, and the choice of the phonons."""

from typing import Any

import numpy as np
from ase import Atoms, units
from numpy.typing import ArrayLike

from .._core.atoms import as_atoms
from .._core.checks import finite_array, finite_number, holding_warnings, suggestion, warn
from .._core.wording import advice
from ..hamiltonian import Hamiltonian
from ..hamiltonian._internal import problem_of
from ..params._internal import ModelLike
from ._boltzmann.bands import Bands
from ._boltzmann.collisions import Coupling
from ._boltzmann.solution import converged_mobility, sampler_for
from ._boltzmann.valleys import GAPLESS, Survey
from ._couplings.choice import has_constants, has_slopes, lattice_couplings, tabulated_couplings, warn_of_ribbon
from ._couplings.constants import POLAR
from ._couplings.local import AtomPhonons, CellPhonons
from ._couplings.materials import Material, recognise, smallest_cell
from ._material_scattering import COLDEST, cell_modes

_SIGNS = {"electrons": 1, "holes": -1}
_SCATTERING = ("phonons", "model")
_HOTTEST = 1500.0  # K
_CM = 1e8  # Å
_ALONG = 1e-3  # the sine of the angle by which a direction may leave the periods
_PIEZOELECTRIC_BELOW = 150.0  # K; optical phonons freeze out, and the acoustic ones' field takes over
_EQUIPARTITION_ABOVE = 40.0  # K; an acoustic phonon that turns a carrier then has less than kT
_SCREENED_ABOVE = 1e18  # carriers per cm³; their plasma frequency then passes that of the optical phonons
_ATOMS_PER_CM3 = 4.4e22  # of a III-V compound, roughly


def mobility(
    atoms: Atoms,
    temperature: float = 300.0,
    *,
    carriers: str = "electrons",
    density: float | None = None,
    direction: ArrayLike | None = None,
    scattering: Any = "phonons",
    model: ModelLike = None,
    spin_orbit: bool | None = None,
) -> float:
    """Find the drift mobility that phonons allow, by Boltzmann's equation on the model's own bands.

    The grid of k-points refines itself, to about 3%. Impurities and rough surfaces do not scatter here.

    Args:
        atoms: Any periodic cell of a crystal, a sheet, a film, a wire or a tube, in Å.
        temperature: In K, from 10 to 1500.
        carriers: "electrons" or "holes".
        density: Of these carriers: per cm³ in a crystal, per cm² in a sheet and per cm in a wire. None is the limit of
            few. With no gap it is their excess over the other kind, and the mobility is that of both together.
        direction: Of the field and the current, as a Cartesian vector. None is the mean over the periodic directions.
        scattering: "phonons" is the material's own, for Si, Ge, the III-Vs, MoS2, graphene and carbon tubes. "model"
            takes the coupling from the model's dH/du even in a crystal of Si or Ge, as their wires do. An
            `ElectronPhonon` serves for any material.
        model: As for `Hamiltonian`.
        spin_orbit: Whether to include spin-orbit coupling. None includes it if the model has it. Holes need it.

    Returns:
        The mobility in cm²/Vs.

    Example:
        >>> round(mobility(ase.build.nanotube(13, 0)), -2)
        3500.0
    """
    temperature, atoms = finite_number(temperature, "The temperature (in K)", least=COLDEST), as_atoms(atoms)
    if temperature > _HOTTEST:
        raise ValueError(f"The temperature is in K, and at most {_HOTTEST:g}, not {temperature:g}.")
    if not isinstance(carriers, str) or carriers not in _SIGNS:
        raise ValueError(f"Unknown carriers {carriers!r}. {suggestion(carriers, _SIGNS)}")
    if density is not None:
        density = finite_number(density, "The density", least=0)
    whole = Hamiltonian(atoms, model, spin_orbit=spin_orbit)
    if whole.charge:
        raise ValueError(
            f"These atoms have a charge of {whole.charge:+g} e. Give neutral ones, and the carriers' density."
        )
    cell = smallest_cell(whole, atoms)
    projector = _projector(cell, direction)
    material = _material(cell, scattering)
    with holding_warnings():  # The user has had them for the whole cell.
        hamiltonian = Hamiltonian(cell, whole.model, spin_orbit=whole.spin_orbit, charge=0)
    bands = Bands(problem_of(hamiltonian), _SIGNS[carriers])
    dimensions = bands.zone.dimensions
    in_cell = None if density is None else density * bands.crystal.volume / _CM**dimensions
    if material is None:
        couplings = _given_couplings(scattering, bands)
    else:
        couplings = _own_couplings(material, cell, hamiltonian, bands, temperature, scattering == "model")
        is_tabulated = scattering == "phonons" and has_constants(material, cell)
        _warn_of_missing_physics(material, cell, temperature, in_cell or 0.0, is_tabulated)
    survey = Survey(bands)
    if survey.gap < GAPLESS and density is None:
        warn(
            "These atoms have no gap, so their mobility depends on the density. This is that of the thermal electrons "
            f"and holes of a neutral sample. Give {advice('density=', '--density')}, which may be 0."
        )
    sampler = sampler_for(bands, survey, couplings, units.kB * temperature, in_cell)
    return float(np.sum(projector * converged_mobility(sampler, couplings, dimensions)))


def _projector(cell: Atoms, direction: ArrayLike | None) -> np.ndarray:
    """The weight of each entry of the tensor, shape (3, 3)."""
    periods = cell.cell.array[cell.pbc]
    onto_periods = np.linalg.pinv(periods) @ periods
    if direction is None:
        return onto_periods / len(periods)
    vector = finite_array(direction, "The direction")
    if vector.shape != (3,) or not vector.any():
        raise ValueError(f"The direction is a Cartesian vector, such as (1, 1, 0), not {direction!r}.")
    vector = vector / np.linalg.norm(vector)
    if np.linalg.norm(vector - onto_periods @ vector) > _ALONG:
        raise ValueError(
            f"No current flows along {np.ravel(direction).tolist()}: these atoms repeat only along "
            f"{periods.round(3).tolist()}."
        )
    return np.outer(vector, vector)


def _material(cell: Atoms, scattering: Any) -> Material | None:
    """None if the user brings the coupling."""
    if isinstance(scattering, str) and scattering in _SCATTERING:
        return recognise(cell)
    if not (hasattr(scattering, "elastic") and hasattr(scattering, "modes")):
        raise ValueError(f"scattering is 'phonons', 'model' or an ElectronPhonon, not {scattering!r}.")
    return None


def _given_couplings(scattering: Any, bands: Bands) -> list[Coupling]:
    if getattr(scattering, "atoms", None) is not None:
        raise ValueError("In an endless structure all the atoms scatter. Give the ElectronPhonon no `atoms`.")
    modes = [(energy, strength) for energy, strength in [(0.0, scattering.elastic), *scattering.modes] if strength]
    if not modes:
        raise ValueError("That coupling is zero, so the mobility is infinite.")
    return [AtomPhonons(modes, bands)]


def _own_couplings(
    material: Material, cell: Atoms, hamiltonian: Hamiltonian, bands: Bands, temperature: float, from_model: bool
) -> list[Coupling]:
    can_differentiate = material.kind == "tetrahedral" and has_slopes(hamiltonian.model)
    if from_model and not can_differentiate:
        raise ValueError(
            f"The coupling is taken from the model only for Si, Ge and the III-Vs, with a set that answers to strain, "
            f"such as 'jancu1998'. This is {material.formula} with {hamiltonian.model.name!r}: use 'phonons'."
        )
    if has_constants(material, cell) and not from_model:
        return tabulated_couplings(material, cell, bands, units.kB * temperature)
    if can_differentiate:
        return lattice_couplings(material, cell, bands)
    return [CellPhonons(cell_modes(material, cell, hamiltonian, temperature, bands.sign), bands)]


def _warn_of_missing_physics(
    material: Material, cell: Atoms, temperature: float, in_cell: float, is_tabulated: bool
) -> None:
    warn_of_ribbon(material)
    if material.formula in POLAR and temperature < _PIEZOELECTRIC_BELOW:
        warn(
            f"Piezoelectric scattering is left out, which matters in {material.formula} below "
            f"{_PIEZOELECTRIC_BELOW:g} K. So this mobility is too high."
        )
    if material.formula in POLAR and in_cell / (cell.numbers > 1).sum() * _ATOMS_PER_CM3 > _SCREENED_ABOVE:
        warn("So many carriers screen the polar phonons. That is left out, so the phonons' own limit is higher.")
    if is_tabulated and temperature < _EQUIPARTITION_ABOVE:
        warn(
            f"The tabulated constants take acoustic phonons to be elastic and classical, which fails below "
            f"{_EQUIPARTITION_ABOVE:g} K."
        )
