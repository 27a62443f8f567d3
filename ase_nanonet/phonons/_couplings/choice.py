"""Which couplings stand for a material's own phonons."""

from ase import Atoms

from ..._core.checks import warn
from ...params import Model
from ...params._internal import parameters_of
from .._boltzmann.bands import Bands
from .._boltzmann.collisions import Coupling
from .constants import POLAR, POTENTIALS, graphene_modes, tube_modes
from .deformation import ValleyPhonons
from .lattice import LatticePhonons
from .local import AtomPhonons, Modes
from .materials import Material
from .polar import PolarPhonons


def has_constants(material: Material, cell: Atoms) -> bool:
    """Whether tabulated constants hold. Those of a crystal scatter too little in a wire or a film."""
    return material.kind != "tetrahedral" or (material.formula in ("Si", "Ge") and bool(cell.pbc.all()))


def has_slopes(model: Model) -> bool:
    """Whether the model answers to strain, and is of the form whose dH/du is taken here."""
    parameters = parameters_of(model)
    if parameters.tetrahedral is None or not parameters.tetrahedral.neighbours or any(parameters.overlaps.values()):
        return False
    return all(len(ranges) <= 1 for ranges in parameters.hoppings.values())


def carbon_modes(material: Material, kt: float) -> Modes:
    """D² on each atom."""
    return tube_modes(material.diameter, kt) if material.kind == "tube" else graphene_modes(kt)


def warn_of_ribbon(material: Material) -> None:
    if material.kind == "ribbon":
        warn(
            "A ribbon is given graphene's phonons, since none of its own are known. Its edges' vibrations are missing, "
            "so it may scatter several times more. For other constants, give scattering=ElectronPhonon(...)."
        )


def tabulated_couplings(material: Material, cell: Atoms, bands: Bands, kt: float) -> list[Coupling]:
    if material.formula == "C":
        return [AtomPhonons(carbon_modes(material, kt), bands)]
    return [ValleyPhonons(POTENTIALS[material.formula, bands.sign], cell, bands, kt)]


def lattice_couplings(material: Material, cell: Atoms, bands: Bands) -> list[Coupling]:
    couplings: list[Coupling] = [LatticePhonons(cell, bands)]
    if material.formula in POLAR:
        couplings.append(PolarPhonons(POLAR[material.formula], bands))
    return couplings
