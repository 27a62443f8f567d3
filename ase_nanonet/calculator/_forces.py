"""The repulsive energy, and analytic forces and stress."""

from collections.abc import Iterator

import numpy as np
from ase.data import atomic_numbers

from ..hamiltonian._lattice_matrix import bloch_phases
from ..hamiltonian._neighbours import Bonds
from ..hamiltonian._slater_koster import bond_gradients
from ..hamiltonian._structure import Structure
from ._ground_state import GroundState

# Bonds, with the derivative of the energy by each bond's vector, shape (bonds, 3).
Gradients = tuple[Bonds, np.ndarray]


def repulsion(structure: Structure) -> tuple[float, list[Gradients]]:
    term = structure.model._repulsion
    if term is None:
        return 0.0, []
    count = len(structure.numbers)
    groups = [
        (potential, bonds.select(bonds.length < potential.cutoff))
        for pair, bonds in structure.bonds.items()
        if (potential := term.pairs.get(pair))
    ]
    sums = np.zeros(count)
    for potential, bonds in groups:
        values = potential.strength * potential.law(bonds.length)
        sums += np.bincount(bonds.first, values, count) + np.bincount(bonds.second, values, count)
    energy, slopes = 0.0, np.zeros(count)
    for symbol in structure.elements:
        atoms = structure.numbers == atomic_numbers[symbol]
        energy += term.embedding[symbol](sums[atoms]).sum()
        slopes[atoms] = term.embedding[symbol].deriv()(sums[atoms])
    gradients = []
    for potential, bonds in groups:
        radial = (slopes[bonds.first] + slopes[bonds.second]) * potential.strength * potential.law.slope(bonds.length)
        gradients.append((bonds, (radial / bonds.length)[:, None] * bonds.vector))
    return float(energy), gradients


def _band_gradients(state: GroundState) -> Iterator[Gradients]:
    """Hellmann and Feynman's Tr(rho dH), less the energy-weighted density times dS."""
    hamiltonian = state.hamiltonian
    structure, spins = hamiltonian._structure, hamiltonian._spins
    model, starts = structure.model, hamiltonian._offsets // spins
    terms = []
    for is_overlap, tables in enumerate((model._hoppings, model._overlaps)):
        for (a, b), table, bonds in structure.groups(tables):
            if table.integrals:
                slopes = bond_gradients(model._species[a], model._species[b], table, bonds.vector, bonds.length)
                rows = starts[bonds.first, None, None] + np.arange(slopes.shape[2])[:, None]
                columns = starts[bonds.second, None, None] + np.arange(slopes.shape[3])
                terms.append((is_overlap, bonds, slopes, (rows, columns), np.zeros_like(slopes[:, 0])))
    for (k, vectors), electrons, levels in zip(state.states(), state.electrons, state.levels):
        filled = electrons > 1e-18
        # Spin becomes part of the column index, so that the product traces over it.
        states = vectors[:, filled].reshape(hamiltonian.size // spins, -1)
        weights = [electrons] if hamiltonian.orthogonal else [electrons, -electrons * levels]
        densities = [(states.conj() * np.tile(each[filled], spins)) @ states.T for each in weights]
        for is_overlap, bonds, _, entries, total in terms:
            total += 2 * (densities[is_overlap][entries] * bloch_phases(k[None], bonds.shift)[0, :, None, None]).real
    for _, bonds, slopes, _, total in terms:
        yield bonds, np.einsum("niab,nab->ni", slopes, total)


def forces_and_virial(state: GroundState, repulsive: list[Gradients]) -> tuple[np.ndarray, np.ndarray]:
    """Forces (atoms, 3) in eV/Å, and the derivative by strain (3, 3) in eV, both of the free energy."""
    structure = state.hamiltonian._structure
    forces, virial = np.zeros((len(structure.numbers), 3)), np.zeros((3, 3))
    for bonds, gradients in (*_band_gradients(state), *repulsive):
        np.add.at(forces, bonds.first, gradients)
        np.add.at(forces, bonds.second, -gradients)
        virial += bonds.vector.T @ gradients
    return forces, (virial + virial.T) / 2
