"""Which material a periodic cell is made of, for the choice of its phonons."""

from typing import NamedTuple

import numpy as np
from ase import Atoms

from ..._core.atoms import bare_copy, elements_of, name_atom
from ..._core.network import Network, covalent_bonds
from ..._core.periodicity import components
from ..._core.primitive import primitive_cell
from ...hamiltonian import Hamiltonian
from ...hamiltonian._internal import problem_of, whole_atoms

_CATIONS, _ANIONS = {"Al", "Ga", "In"}, {"P", "As", "Sb"}
_OUT_OF_SHAPE = 0.3  # Å; how far an atom may lie from a ribbon's plane or a tube's wall
_HEXAGON_COSINES = (-0.66, -0.35)  # 131 and 110 degrees; a pentagon has 108
_WAY_OUT = "Give a coupling of your own: scattering=ElectronPhonon(...)."


class Material(NamedTuple):
    """`kind` is "tetrahedral", "MoS2", "graphene", "ribbon" or "tube". A tube's `diameter` is in Å."""

    kind: str
    formula: str
    diameter: float = 0.0


def smallest_cell(hamiltonian: Hamiltonian, given: Atoms) -> Atoms:
    """The primitive cell of the `given` atoms, in one piece, with pbc on just the axes that truly repeat."""
    problem = problem_of(hamiltonian)
    axes = np.array(problem.periodic_axes)
    if not axes.any():
        raise ValueError(
            "These atoms do not repeat in any direction, so they have no bands to scatter between. Give the periodic "
            "cell of a crystal, a sheet or a wire, with pbc on along its periods."
        )
    atoms = bare_copy(whole_atoms(problem.structure))
    atoms.pbc = axes
    atoms.set_masses(given.get_masses())
    return primitive_cell(atoms, axes)


def recognise(cell: Atoms) -> Material:
    """The material of a primitive cell. It is an error if its phonons are not known."""
    elements, dimensions = set(elements_of(cell.numbers)) - {"H"}, int(cell.pbc.sum())
    cations, anions = elements & _CATIONS, elements & _ANIONS
    if elements in ({"Si"}, {"Ge"}) or (len(elements), len(cations), len(anions)) == (2, 1, 1):
        _require_tetrahedral(cell)
        return Material("tetrahedral", "".join([*cations, *anions]) or elements.pop())
    if elements == {"Mo", "S"}:
        if dimensions != 2 or len(cell) != 3:
            raise _unknown(cell, "MoS2's are those of one perfect, endless layer")
        return Material("MoS2", "MoS2")
    if elements == {"C"}:
        return _carbon(cell)
    cause = "they are known for Si, Ge, the compounds of Al, Ga or In with P, As or Sb, MoS2, graphene and carbon tubes"
    if len(elements) > 1 and elements <= {"Si", "Ge"} | _CATIONS | _ANIONS:
        cause = "an alloy, a junction or a dopant scatters by its disorder too, which one repeated cell leaves out"
    raise _unknown(cell, cause)


def _unknown(cell: Atoms, cause: str) -> ValueError:
    return ValueError(f"There are no built-in phonons for this {cell.get_chemical_formula()}: {cause}. {_WAY_OUT}")


def bonded_network(cell: Atoms) -> Network:
    return Network(len(cell), covalent_bonds(cell))


def _require_tetrahedral(cell: Atoms) -> None:
    bonds = bonded_network(cell).coordination
    if (wrong := bonds != np.where(cell.numbers == 1, 1, 4)).any():
        atom = wrong.argmax()
        raise _unknown(
            cell,
            f"{name_atom(cell.numbers, atom)} of its primitive cell has {bonds[atom]} bonds. Only diamond and "
            "zincblende with no vacancies are covered, and their surfaces need ase_nanonet.build.passivate",
        )
    if cell.pbc.all() and len(cell) != 2:
        raise _unknown(cell, f"its primitive cell has {len(cell)} atoms, where a perfect cubic crystal's has two")


def _carbon(cell: Atoms) -> Material:
    carbon = cell[cell.numbers == 6]
    network, periods = bonded_network(carbon), cell.cell.array[cell.pbc]
    one, other = network.corners()
    cosines = np.einsum("ij,ij->i", network.units[one], network.units[other])
    is_honeycomb = len(cosines) and _HEXAGON_COSINES[0] < cosines.min() and cosines.max() < _HEXAGON_COSINES[1]
    if is_honeycomb and components(len(carbon), network.arms.first, network.arms.second)[0] == 1:
        if len(periods) == 2 and len(cell) == 2:
            return Material("graphene", "C")
        if len(periods) == 1:
            across = carbon.positions - carbon.positions @ np.linalg.pinv(periods) @ periods
            across -= across.mean(axis=0)
            radii = np.linalg.norm(across, axis=1)
            if (network.coordination == 3).all() and len(cell) == len(carbon) and np.ptp(radii) < _OUT_OF_SHAPE:
                return Material("tube", "C", 2 * float(radii.mean()))
            widest = across[radii.argmax()] / radii.max()
            if np.linalg.norm(across - np.outer(across @ widest, widest), axis=1).max() < _OUT_OF_SHAPE:
                return Material("ribbon", "C")
    raise _unknown(cell, "carbon's are those of one perfect layer of graphene, a flat ribbon or a single-walled tube")
