"""The device cut into short pieces, each of which answers to its own potential as a piece of a lead's crystal would.

That answer is only the loop's predictor, after Trellakis et al., J. Appl. Phys. 81, 7880 (1997). It sets how fast the
loop converges, and not what to.
"""

import numpy as np
from ase import Atoms
from scipy import sparse

from ..transport._internal import LeadLattice, Region
from ._grid import Grid
from ._material import Material

_SHORTEST, _WIDEST = 4.0, 30.0  # Å
_MOST_PIECES = 400
_ON_SITE = 0.8  # Å


class Channel:
    """`piece` is that of each atom, and `profile` each atom's share in a cell's carriers. `cells` is each piece's size.

    `means` (pieces, atoms) takes the potential that a piece's carriers see, and `ends` (2, atoms) that of each end
    cell.
    """

    def __init__(self, region: Region, grid: Grid, temperature: float) -> None:
        atoms, lattices = region.atoms[: region.count], region.lattices
        same = (
            len(lattices[0].numbers) == len(lattices[1].numbers)
            and abs(lattices[0].spacing - lattices[1].spacing) < 1e-3
        )
        first = Material(region, 0, temperature)
        is_same = same and all(_on_sites(lattices[0], lattices[1].sites(0, 1)) >= 0)
        self.materials = [first, first if is_same else Material(region, 1, temperature)]
        coordinates, (low, high) = atoms.positions @ grid.axes.T, grid.lines[2][[0, -1]]
        period = lattices[0].spacing * np.ceil(max(_SHORTEST, (high - low) / _MOST_PIECES) / lattices[0].spacing)
        count = max(1, round((high - low) / period))
        self.slice = ((coordinates[:, 2] - low) / (high - low) * count).astype(int).clip(0, count - 1)
        has_rows, across = region.rows.counts[: region.count] > 0, coordinates[:, :2] - coordinates[:, :2].min(axis=0)
        widths = np.ptp(across, axis=0) + 1e-6
        strips = np.clip(np.rint(widths / _WIDEST), 1, max(1, int((_MOST_PIECES / count) ** 0.5)))
        places = np.column_stack([self.slice, (across / widths * strips).astype(int)])
        self.piece = np.unique(places, axis=0, return_inverse=True)[1].ravel()

        # A piece is of the lead's material whose sites it has more of, and else of the nearer lead's.
        sites = [_on_sites(lattice, atoms) for lattice in lattices[: 1 if is_same else 2]]
        nearer = coordinates[:, 2] > (low + high) / 2
        votes = np.bincount(self.piece, 1.0 * (sites[-1] >= 0) - (sites[0] >= 0) + 0.01 * (2.0 * nearer - 1))
        self.material = (votes > 0) * int(not is_same)
        self.profile = np.zeros(len(atoms))
        for number, (material, site) in enumerate(zip(self.materials, sites)):
            own = self.material[self.piece] == number
            self.profile[own] = np.where(site >= 0, material.profile[site], material.profile.mean())[own]
        self.profile = self.profile * has_rows + 1e-12
        self.cells = np.bincount(self.piece, self.profile)
        self.means = sparse.csr_matrix((self.profile / self.cells[self.piece], (self.piece, np.arange(len(atoms)))))
        self.is_end = np.array(
            [coordinates[:, 2] < low + lattices[0].spacing, coordinates[:, 2] > high - lattices[1].spacing]
        )
        self.ends = self.is_end * self.profile / (self.is_end @ self.profile)[:, None]
        # For each end: how far each atom is from the face, and from the end cell's middle in periods.
        self._depths = np.array([coordinates[:, 2] - low, high - coordinates[:, 2]]).clip(0)
        self._leverage = self.is_end * (self._depths / [[lattice.spacing] for lattice in lattices] - 0.5)
        self.heights = self.means @ coordinates[:, 2]
        self.midgaps = np.array([material.midgap for material in self.materials])[self.material]

    def deposits(self, grid: Grid, positions: np.ndarray) -> sparse.csr_matrix:
        """Shape (atoms, nodes). Its transpose puts the atoms' charges on the grid.

        A face of the grid acts as a mirror, which would reverse the dipole of a polar crystal's cells and so charge the
        face. The lead goes on unreversed, so that charge is taken off again.
        """
        total = grid.clouds(positions)
        for outward, depths, leverage in zip((-grid.axes[2], grid.axes[2]), self._depths, self._leverage):
            own = np.flatnonzero(leverage)
            on_face = grid.clouds(positions[own] + np.outer(depths[own], outward))
            total = total + sparse.diags(leverage).tocsr()[:, own] @ on_face
        return total

    def of_pieces(self, name: str) -> np.ndarray:
        """A band edge of each piece's material."""
        return np.array([getattr(material, name) for material in self.materials])[self.material]

    def carriers(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In each piece whose Fermi level is `levels` above its mid-gap, and their slope."""
        first, second = (np.array(material.carriers(levels)) for material in self.materials)
        count, slope = self.cells * np.where(self.material, second, first)
        return count, slope

    def levels_for(self, carriers: np.ndarray) -> np.ndarray:
        first, second = (material.level_for(carriers / self.cells) for material in self.materials)
        return np.where(self.material, second, first)


def _on_sites(lattice: LeadLattice, atoms: Atoms) -> np.ndarray:
    """The atom of a lead's cell on whose site each atom is, or -1."""
    near, site = lattice.sites_near(atoms.positions, _ON_SITE), np.full(len(atoms), -1)
    near = near.select(atoms.numbers[near.point] == lattice.numbers[near.atom])
    site[near.point] = near.atom
    return site
