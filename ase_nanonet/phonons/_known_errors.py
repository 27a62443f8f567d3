"""Warnings for a mobility that the model is known to put far from the measured one. They change no number."""

from typing import NamedTuple

import numpy as np
from ase import Atoms, units
from ase.build import bulk, mx2

from .._core.checks import holding_warnings, warn
from .._core.wording import advice, model_option
from ..hamiltonian import Hamiltonian
from ..hamiltonian._internal import problem_of
from ._couplings.choice import has_slopes
from ._couplings.constants import POLAR
from ._couplings.materials import Material

_FAIR = (0.6, 1.4)  # times the true mobility; the shipped defaults' masses stay within this
_STEP = 0.005  # 1/Å; even InSb's band is parabolic this near its edge
_HBAR2_OVER_M = units.Hartree * units.Bohr**2  # eV Å²
_WARM = 200.0  # K; from here InSb has thermal holes, and GaSb's L valleys fill
# In eV, from memory. Silicon's and the phosphides' are within a few kT, and Si's holes change by 2% without it.
_SPLIT_OFF = {"Ge": 0.3, "GaAs": 0.34, "InAs": 0.39, "AlAs": 0.28, "GaSb": 0.76, "InSb": 0.81, "AlSb": 0.68}
_SPLIT_OFF |= {"MoS2": 0.15}


class _Valley(NamedTuple):
    """Where it lies, in 2π/a, and its `masses` in free electrons' along Cartesian `directions`."""

    centre: tuple[float, float, float]
    directions: list[tuple[int, int, int]]
    masses: list[float]


def _central(mass: float) -> _Valley:
    return _Valley((0, 0, 0), [(1, 0, 0)], [mass])


def _across_x(mass: float) -> _Valley:
    """Along its axis such a valley has a double bottom, and no mass."""
    return _Valley((0.9, 0, 0), [(0, 1, 0)], [mass])


_LATTICES = {"Si": 5.43, "Ge": 5.658, "GaAs": 5.653, "InP": 5.869, "InAs": 6.058, "InSb": 6.479, "GaSb": 6.096}
_LATTICES |= {"GaP": 5.451, "AlAs": 5.661, "AlP": 5.467, "AlSb": 6.136, "MoS2": 3.18}  # Å
# By material, and by 1 for electrons or -1 for heavy holes. These are textbook values, from memory. MoS2's is the
# calculated one that its deformation potentials go with.
_VALLEYS = {
    ("Si", 1): _Valley((0.85, 0, 0), [(1, 0, 0), (0, 1, 0), (0, 0, 1)], [0.916, 0.19, 0.19]),
    ("Ge", 1): _Valley((0.5, 0.5, 0.5), [(1, 1, 1), (1, -1, 0), (1, 1, -2)], [1.59, 0.082, 0.082]),
    ("Si", -1): _Valley((0, 0, 0), [(1, 0, 0), (1, 1, 1)], [0.28, 0.72]),
    ("GaAs", 1): _central(0.067),
    ("InP", 1): _central(0.08),
    ("InAs", 1): _central(0.024),
    ("InSb", 1): _central(0.0135),
    ("GaSb", 1): _central(0.04),
    ("GaP", 1): _across_x(0.25),
    ("AlAs", 1): _across_x(0.22),
    ("AlP", 1): _across_x(0.21),
    ("AlSb", 1): _across_x(0.23),
    ("MoS2", 1): _Valley((2 / 3, 0, 0), [(1, 0, 0), (0, 1, 0)], [0.5, 0.5]),
}

_OF_CRYSTALS_ELECTRONS = {
    "InSb": (
        "InSb's mobility comes out too high: at 300 K the default set gives 1.7 times the measured one. The bands are "
        "those of 0 K, and the thermal holes of so narrow a gap, which scatter the electrons, are left out."
    ),
    "GaSb": (
        "GaSb's mobility comes out too high: at 300 K the default set gives 1.4 times the best measured one. Many of "
        "its electrons are in the slow L valleys, so the result hangs on their height, which is uncertain by about kT."
    ),
}


def warn_of_known_errors(
    material: Material, cell: Atoms, hamiltonian: Hamiltonian, sign: int, temperature: float, is_tabulated: bool
) -> None:
    """For the material's own phonons. `sign` is 1 for electrons and -1 for holes, and `temperature` is in K."""
    formula = material.formula
    if material.kind == "graphene":
        warn(
            "Graphene's mobility comes out too high: at 300 K and 1e12 carriers per cm² it is 2.5 times the measured "
            "limit. Its acoustic phonons have the calculated coupling, which gives a fifth of the measured resistivity."
        )
    elif sign < 0 and formula in _SPLIT_OFF and not hamiltonian.spin_orbit:
        warn(
            f"Without spin-orbit coupling the holes of {formula} fill a band that truly lies {_SPLIT_OFF[formula]:g} "
            "eV lower, so their mobility may be 2 or 3 times too low. Use a model that has it, and leave out "
            f"{advice('spin_orbit=False', '--no-spin-orbit')}."
        )
    elif complaint := _wrong_masses(formula, hamiltonian, sign):
        warn(complaint)
    elif sign < 0 and not is_tabulated:
        warn(
            "These holes couple to the phonons by a model's answer to strain, which is poor for them. In crystals of "
            "Si and GaAs, 'jancu1998' then gives 0.6 times the measured mobility; in Si, 'niquet2009' gives 1.6 times."
        )
    elif sign > 0 and formula in _OF_CRYSTALS_ELECTRONS and cell.pbc.all() and temperature >= _WARM:
        warn(_OF_CRYSTALS_ELECTRONS[formula])


def _wrong_masses(formula: str, hamiltonian: Hamiltonian, sign: int) -> str | None:
    """The model is judged on the perfect crystal, since strain and confinement change the masses rightly."""
    if (valley := _VALLEYS.get((formula, sign))) is None:
        return None
    a = _LATTICES[formula]
    crystal = mx2(a=a) if formula == "MoS2" else bulk(formula, "zincblende" if formula in POLAR else "diamond", a=a)
    try:
        with holding_warnings():
            perfect = Hamiltonian(crystal, hamiltonian.model, spin_orbit=hamiltonian.spin_orbit, charge=0)
    except ValueError:  # A model of matrices holds for its own cell alone.
        return None
    if (filled := problem_of(perfect).filled_bands) is None:
        return None
    steps = _STEP * np.array(valley.directions) / np.linalg.norm(valley.directions, axis=1, keepdims=True)
    points = 2 * np.pi / a * np.array(valley.centre) + np.vstack([np.zeros(3), steps, -steps])
    levels = perfect.eigenvalues(points @ crystal.cell.array.T / (2 * np.pi))
    # The mean of the two spins has no term linear in k.
    spins = 2 if perfect.spin_orbit else 1
    edge = sign * (levels[:, filled : filled + spins] if sign > 0 else levels[:, filled - spins : filled]).mean(axis=1)
    curvatures = (edge[1:].reshape(2, -1).sum(axis=0) - 2 * edge[0]) / _STEP**2
    lightness = np.maximum(curvatures / _HBAR2_OVER_M, 0)
    # The acceleration goes as the mean of 1 / m. The rate goes as the density of states, or as √m for polar phonons.
    power = 1.0 if formula == "MoS2" else 0.5 if formula in POLAR and has_slopes(perfect.model) else 1.5
    true = 1 / np.array(valley.masses)
    factor = np.prod(lightness / true) ** (power / len(true)) * lightness.sum() / true.sum()
    if _FAIR[0] < factor < _FAIR[1]:
        return None
    found = ", ".join(f"{1 / each:.2g}" if each > 0.01 else "over 100" for each in lightness)
    better = "silva_guillen2016" if formula == "MoS2" else "jancu1998"
    return (
        f"The model {hamiltonian.model.name!r} gives the {'electrons' if sign > 0 else 'holes'} of {formula} the wrong "
        f"mass: {found} in place of {', '.join(f'{each:g}' for each in valley.masses)}. That alone makes the mobility "
        f"too {'low' if factor < 1 else 'high'}, by 40% or more. Use {model_option(better)}."
    )
