"""A material's phonons as a few local couplings, for the Green's functions."""

import numpy as np
from ase import Atoms, units

from .._core.checks import holding_warnings, warn
from ..hamiltonian import Hamiltonian
from ..hamiltonian._internal import problem_of
from ..params._internal import parameters_of
from ._boltzmann.bands import Bands
from ._boltzmann.solution import cheap_states, sampler_for
from ._boltzmann.valleys import GAPLESS, Survey
from ._couplings.choice import (
    carbon_modes,
    has_constants,
    has_slopes,
    lattice_couplings,
    tabulated_couplings,
    warn_of_ribbon,
)
from ._couplings.fitting import fit_cell_modes
from ._couplings.local import Modes
from ._couplings.materials import Material, recognise, smallest_cell

COLDEST = 10.0  # K; below it a valley's occupied part is too small to find, and impurities decide anyway
_WARM = 250.0  # K; colder carriers hardly meet the optical phonons, which hot ones in a device still emit
_ROOM = 300.0  # K
_STAND_IN = "jancu1998"
_UNLIKE = 2.0  # electrons and holes whose couplings differ by more than this factor cannot share them
_MOST_REMEMBERED = 16

_remembered: dict[tuple, Modes] = {}  # A device's leads, and a sweep's devices, ask for the same fit.


def material_scattering(
    cell: Atoms, hamiltonian: Hamiltonian, *, temperature: float, window: tuple[float, float]
) -> list[tuple[float, float]]:
    """(ħω in eV, W in eV²) for a lead's periodic `cell`, whose carriers lie in `window` (eV). ħω = 0 is elastic.

    A state's width is 2π W (N or N + 1; 1 if elastic) ρ(E ± ħω), with ρ the cell's density of states per spin. With
    these W, Boltzmann's equation gives the mobility that `mobility` does at a low density.
    """
    smallest = smallest_cell(hamiltonian, cell)
    material = recognise(smallest)
    warn_of_ribbon(material)
    if material.kind in ("tube", "graphene"):
        modes = _carbon(material, smallest, temperature)
    else:
        modes = _in_window(material, smallest, hamiltonian, temperature, window)
    return [(float(energy), float(strength * len(smallest) / len(cell))) for energy, strength in modes]


def _carbon(material: Material, cell: Atoms, temperature: float) -> Modes:
    """Every state lies on all atoms alike, so there is nothing to fit. The two optical modes become one."""
    *soft, (one, first), (other, second) = carbon_modes(material, units.kB * temperature)
    optical = round((one * first + other * second) / (first + second), 4), first + second
    return [(energy, strength / (cell.numbers == 6).sum()) for energy, strength in [*soft, optical]]


def _in_window(
    material: Material, cell: Atoms, hamiltonian: Hamiltonian, temperature: float, window: tuple[float, float]
) -> Modes:
    with holding_warnings():  # The user has had them for the whole cell.
        own = Hamiltonian(cell, hamiltonian.model, spin_orbit=hamiltonian.spin_orbit, charge=0)
    survey, problem = Survey(Bands(problem_of(own), 1)), problem_of(hamiltonian)
    if material.kind == "ribbon" and survey.gap < GAPLESS:
        return _carbon(material, cell, temperature)
    lowest, highest = np.sort(window) - np.mean(problem.potential + problem.electrostatic)
    depths = {1: highest - survey.edge, -1: survey.edge - survey.gap - lowest}
    signs = [sign for sign, depth in depths.items() if depth > 0] or [max(depths, key=lambda sign: depths[sign])]
    fits = [cell_modes(material, cell, own, temperature, sign) for sign in signs]
    return fits[0] if len(fits) == 1 else _shared(fits, units.kB * max(temperature, COLDEST))


def _shared(fits: list[Modes], kt: float) -> Modes:
    """The mean for electrons and holes: an elastic mode, and one more that takes the same heat."""
    totals = [sum(each / np.tanh(energy / (2 * kt)) if energy else each for energy, each in fit) for fit in fits]
    if max(totals) > _UNLIKE * min(totals):
        warn(
            f"Electrons and holes both conduct here, and share one coupling to the phonons, though theirs differ by a "
            f"factor of {max(totals) / min(totals):.1f}. So one scatters too much and the other too little. Where only "
            "one matters, give scattering=ElectronPhonon(...)."
        )
    energies, strengths = np.transpose([mode for fit in fits for mode in fit[1:]])
    energy = round(energies @ strengths / strengths.sum(), 4)
    return [(0.0, sum(fit[0][1] for fit in fits) / len(fits)), (energy, strengths.sum() / len(fits))]


def cell_modes(material: Material, cell: Atoms, hamiltonian: Hamiltonian, temperature: float, sign: int) -> Modes:
    """The W of a primitive `cell`, for electrons if `sign` is 1 and for holes if it is -1."""
    if not has_constants(material, cell) and not has_slopes(hamiltonian.model):
        warn(
            f"The model {hamiltonian.model.name!r} does not answer to strain, so it has no coupling to phonons. One "
            f"is fitted to the rates of {_STAND_IN!r}, with no range or direction. Use that model for the full one."
        )
        with holding_warnings():
            hamiltonian = Hamiltonian(cell, _STAND_IN, spin_orbit=hamiltonian.spin_orbit, charge=0)
    if (
        (material.formula, sign) == ("Si", 1)
        and hamiltonian.spin_orbit
        and parameters_of(hamiltonian.model).tetrahedral
    ):
        with holding_warnings():  # These electrons do not feel it, and it would triple the time.
            hamiltonian = Hamiltonian(cell, hamiltonian.model, spin_orbit=False, charge=0)
    key = (problem_of(hamiltonian).identity, cell.get_masses().tobytes(), temperature, sign)
    if key not in _remembered:
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        inelastic = cell_modes(material, cell, hamiltonian, _ROOM, sign)[1:] if temperature < _WARM else None
        _remembered[key] = _fit(material, cell, hamiltonian, units.kB * max(temperature, COLDEST), sign, inelastic)
    return _remembered[key]


def _fit(
    material: Material, cell: Atoms, hamiltonian: Hamiltonian, kt: float, sign: int, inelastic: Modes | None
) -> Modes:
    bands = Bands(problem_of(hamiltonian), sign)
    if has_constants(material, cell):
        couplings = tabulated_couplings(material, cell, bands, kt)
    else:
        couplings = lattice_couplings(material, cell, bands)
    states = cheap_states(sampler_for(bands, Survey(bands), couplings, kt), couplings, bands.zone.dimensions)
    return fit_cell_modes(states, couplings, bands, inelastic)
