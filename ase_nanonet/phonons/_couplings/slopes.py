"""dH/du: how a model's matrix changes as each atom moves, with the change of the levels on its neighbours."""

from typing import NamedTuple

import numpy as np
from ase import Atoms

from ..._core.basis import AtomRows
from ..._core.network import Network
from ..._core.source import HamiltonianModel
from .._models import NO_FIELD
from .materials import bonded_network

_STEP = 2e-7  # Å; a wire bends so easily that the slopes must cancel to six digits when all its atoms move together

Site = tuple[int, ...]  # an atom, and the three steps to its cell


class Slopes(NamedTuple):
    """Moving an atom changes H only among the orbitals of that atom and its neighbours.

    Those are `rows` (atoms, orbitals) of the spinless matrix, in the cells `shifts` (atoms, orbitals, 3). `blocks`
    (atoms, 3, orbitals, orbitals) is in eV/Å, and is zero where an atom has fewer orbitals around it.
    """

    rows: np.ndarray
    shifts: np.ndarray
    blocks: np.ndarray


def slopes_of(source: HamiltonianModel, cell: Atoms) -> Slopes:
    """By differences, for a model that couples only bonded atoms."""
    network = bonded_network(cell)
    stars = [_star(network, (atom, 0, 0, 0)) for atom in range(len(cell))]
    # In an open cluster an atom moves without its images. The second shell completes the bonds of the first.
    sites = sorted({far for star in stars for near in star for far in _star(network, near)})
    index_of, (owners, *steps) = {site: index for index, site in enumerate(sites)}, np.transpose(sites)
    cluster = Atoms(cell.numbers[owners], cell.positions[owners] + np.transpose(steps) @ cell.cell.array)
    at_rest, _, layout = source.apply(cluster).matrices(NO_FIELD, None, np.zeros(len(cluster)))
    members = [np.array([index_of[site] for site in star]) for star in stars]
    in_cluster, in_cell = [layout.of(each) for each in members], AtomRows(source.apply(cell).orbital_counts, 1)
    size = max(map(len, in_cluster))
    slopes = Slopes(
        np.zeros((len(cell), size), int), np.zeros((len(cell), size, 3), int), np.zeros((len(cell), 3, size, size))
    )
    for atom, (own, rows) in enumerate(zip(members, in_cluster)):
        slopes.rows[atom, : len(rows)] = in_cell.of(owners[own])
        slopes.shifts[atom, : len(rows)] = np.repeat(np.transpose(steps)[own], layout.counts[own], axis=0)
    for together in _far_apart(stars):
        for axis in range(3):
            moved = cluster.copy()
            moved.positions[[members[atom][0] for atom in together], axis] += _STEP
            change = source.apply(moved).matrices(NO_FIELD, None, np.zeros(len(moved))).h.home - at_rest.home
            for atom in together:
                rows = in_cluster[atom]
                slopes.blocks[atom, axis, : len(rows), : len(rows)] = change[rows][:, rows].toarray() / _STEP
    return slopes


def _star(network: Network, site: Site) -> list[Site]:
    """A site, and then its neighbours."""
    arms = network.arms_of(np.array(site[:1]), network.coordination[site[0]])[0]
    around = np.column_stack([network.arms.second[arms], network.arms.shift[arms] + site[1:]])
    return [site, *map(tuple, around.tolist())]


def _far_apart(stars: list[list[Site]]) -> list[list[int]]:
    """Groups of atoms that share no neighbour, and so can move at once."""
    groups: list[tuple[list[int], set[Site]]] = []
    for atom, star in enumerate(stars):
        if (group := next((each for each in groups if each[1].isdisjoint(star)), None)) is None:
            groups.append(group := ([], set()))
        group[0].append(atom)
        group[1].update(star)
    return [atoms for atoms, _ in groups]
