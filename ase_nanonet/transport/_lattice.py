"""A lead's lattice in space: its axis, its sites, and the matrices of its cell."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms
from ase.build import make_supercell
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from .._checks import require_memory
from ..hamiltonian._assembly import Assembler
from ..hamiltonian._lattice_matrix import LatticeMatrix
from ..hamiltonian._magnetic import periodic_gauge
from ..hamiltonian._neighbours import Bonds, kd_tree
from ..hamiltonian._structure import Structure
from ..params import Model

_PARALLEL = 1e-2  # radians; a direction only picks a cell vector, so it may be rough


class Terms(NamedTuple):
    """What goes into H besides the geometry, alike for a device and its leads."""

    model: Model
    spin_orbit: bool
    zeeman: np.ndarray | None
    field: np.ndarray

    def assembler(self, structure: Structure, periods: np.ndarray) -> tuple[Assembler, np.ndarray | None]:
        gauge = periodic_gauge(self.field, periods) if self.field.any() else None
        return Assembler(structure, self.spin_orbit, self.zeeman, gauge), gauge


class CellMatrices(NamedTuple):
    """H and S of a lead's principal cell, whose first cell vector points outward."""

    h: LatticeMatrix
    s: LatticeMatrix | None
    gauge: np.ndarray | None

    def at(self, transverse_k: np.ndarray) -> tuple[np.ndarray, ...]:
        """The arguments of LeadCell."""
        k = np.concatenate([[0], transverse_k, [0, 0]])[:3]
        return self.h.along_first_axis(k) + (() if self.s is None else self.s.along_first_axis(k))


def across(vectors: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """What is left of `vectors` outside the span of `periods`."""
    return vectors - vectors @ np.linalg.pinv(periods) @ periods if len(periods) else vectors


def is_parallel(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.linalg.norm(np.cross(a, b)) < _PARALLEL * np.linalg.norm(a) * np.linalg.norm(b))


class LeadLattice:
    """Site (m, n) is atom m of the cell moved n periods outward. The lead holds those with n >= `starts[m]`.

    Atoms with no orbitals are left out. `transverse` holds the other periods that a hopping crosses.
    """

    def __init__(self, atoms: Atoms, direction: np.ndarray, potential: Any, model: Model, name: str) -> None:
        self.model, self.name = model, name
        structure = Structure(
            atoms, model, lambda index: f"atom {index} ({atoms[index].symbol}) of {name.lower()}'s cell"
        )
        coupled = structure.coupled_axes()
        axis = self._axis(structure, coupled, direction)
        self.transverse_axes = np.flatnonzero(coupled & (np.arange(3) != axis))
        self.transverse = structure.cell[self.transverse_axes]
        onward = across(structure.cell[axis], self.transverse)
        self._sign = 1 if onward @ direction > 0 else -1
        self.period, self.normal = (self._sign * structure.cell[axis], self._sign * onward / np.linalg.norm(onward))
        self.spacing = float(np.linalg.norm(onward))
        active = structure.orbital_counts > 0
        cell = _padded_cell(self.period, self.transverse)
        own = Atoms(atoms.numbers[active], atoms.positions[active], cell=cell, pbc=cell.any(axis=1))
        own.new_array("potential", np.zeros(len(own)) if potential is None else potential[active])
        self._take(own)
        structure.warn_of_doubts()

    def _axis(self, structure: Structure, coupled: np.ndarray, direction: np.ndarray) -> int:
        axes = np.flatnonzero(structure.pbc).tolist()
        along = [axis for axis in axes if is_parallel(structure.cell[axis], direction)]
        # In a skewed sheet the direction may instead be the normal to the other periods.
        along += [
            axis
            for axis in axes
            if is_parallel(across(structure.cell[axis], structure.cell[coupled & (np.arange(3) != axis)]), direction)
        ]
        if not along:
            raise ValueError(
                f"{self.name} is not periodic along its direction {direction.round(3).tolist()}: its periodic cell "
                f"vectors are {structure.cell[axes].round(3).tolist()}. Point it along one, or set its cell and pbc."
            )
        return along[0]

    def _take(self, atoms: Atoms) -> None:
        self._atoms = atoms
        self.numbers, self.positions, self.potential = (atoms.numbers, atoms.positions, atoms.arrays["potential"])
        structure = Structure(atoms, self.model)
        groups = structure.coupling_bonds()
        if not groups or not _runs_on(bonds := Bonds(*map(np.concatenate, zip(*groups))), len(atoms)):
            raise ValueError(
                f"{self.name} does not couple to itself: no chain of bonds runs from one cell to the next, "
                f"{np.linalg.norm(self.period):.3f} Å on, with cutoffs up to "
                f"{max(structure.cutoffs.values(), default=0):.3g} Å. "
                "Check its cell vector, and remove any vacuum along it."
            )
        self._bonds = bonds
        self.nearest = np.full(len(atoms), np.inf)
        np.minimum.at(self.nearest, np.concatenate([bonds.first, bonds.second]), np.tile(bonds.length, 2))
        self.nearest[np.isinf(self.nearest)] = bonds.length.min()
        self.starts = -np.floor(self.positions @ self.normal / self.spacing + 1e-6).astype(int)

    def widen_to(self, periods: np.ndarray) -> None:
        """Take the device's transverse periods, which must be periods of this lattice."""
        multiples = (
            np.rint(periods @ np.linalg.pinv(self.transverse)) if len(self.transverse) else np.zeros((len(periods), 0))
        )
        if len(periods) != len(self.transverse) or np.abs(multiples @ self.transverse - periods).max(initial=0) > 1e-4:
            raise ValueError(
                f"{self.name} is periodic across its direction with {self.transverse.round(4).tolist()}, but the "
                f"device with {periods.round(4).tolist()}. Give them the same transverse cell vectors and pbc."
            )
        atoms, count = self._atoms.copy(), len(periods)
        if count:
            transformation = np.eye(3, dtype=int)
            transformation[1 : count + 1, 1 : count + 1] = multiples
            if np.linalg.det(transformation) < 0:
                transformation[1] *= -1
            atoms.cell = atoms.cell.complete()
            atoms = make_supercell(atoms, transformation, wrap=False)
            atoms.cell = _padded_cell(self.period, periods)
            self.transverse = periods
            self._take(atoms)

    @property
    def cells(self) -> int:
        """How many cells make the principal cell, which couples to its two neighbours alone."""
        bonds = self._bonds
        return int(np.abs(bonds.shift[:, 0] + self.starts[bonds.first] - self.starts[bonds.second]).max())

    def sites(self, first: int, count: int) -> Atoms:
        """`count` cells of the lead from its cell number `first`, with their potential.

        They are listed along the user's cell vector, so that a wire's two ends have equal matrices.
        """
        steps = (np.arange(first, first + count)[:: self._sign, None] + self.starts)[:, :, None]
        atoms = Atoms(np.tile(self.numbers, count), (self.positions + steps * self.period).reshape(-1, 3))
        atoms.new_array("potential", np.tile(self.potential, count))
        return atoms

    def matrices(self, terms: Terms, first: int = 0) -> CellMatrices:
        """Of the principal cell that begins at cell number `first`."""
        atoms = self.sites(first, self.cells)
        atoms.cell = _padded_cell(self.cells * self.period, self.transverse)
        atoms.pbc = atoms.cell.array.any(axis=1)
        assembler, gauge = terms.assembler(Structure(atoms, self.model), atoms.cell.array[atoms.pbc])
        size = assembler.offsets[-1]
        require_memory(150.0 * size**2, f"{self.name}'s cell of {size} orbitals", "Use a narrower or shorter cell.")
        return CellMatrices(assembler.hamiltonian(atoms.arrays["potential"]), assembler.overlap(), gauge)

    def sites_near(self, points: np.ndarray, reach: float) -> tuple[np.ndarray, ...]:
        """(point, m, n, distance) for each site of the whole lattice within `reach` of a point."""
        periods = np.vstack([self.period, self.transverse])
        own, own_steps, images, steps = _folded_with_images(self.positions, periods, reach)
        folded, point_steps = _folded(points, periods)
        pairs = kd_tree(folded).sparse_distance_matrix(kd_tree(images), reach, output_type="ndarray")
        image, atom = np.divmod(pairs["j"], len(own))
        return pairs["i"], atom, point_steps[pairs["i"], 0] + steps[image, 0] - own_steps[atom, 0], pairs["v"]

    def distance_from_axis(self, points: np.ndarray, reach: float) -> np.ndarray:
        """How far each point is from the nearest line of sites; infinite beyond `reach`."""
        periods = across(self.transverse, self.period[None])
        images = _folded_with_images(across(self.positions, self.period[None]), periods, reach)[2]
        return kd_tree(images).query(
            _folded(across(points, self.period[None]), periods)[0], distance_upper_bound=reach
        )[0]


def _padded_cell(period: np.ndarray, transverse: np.ndarray) -> np.ndarray:
    return np.vstack([period, transverse, np.zeros((2, 3))])[:3]


def _folded(points: np.ndarray, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    steps = np.floor(points @ np.linalg.pinv(periods)).astype(int)
    return points - steps @ periods, steps


def _folded_with_images(points: np.ndarray, periods: np.ndarray, reach: float) -> tuple[np.ndarray, ...]:
    folded, own_steps = _folded(points, periods)
    counts = np.ceil(reach * np.linalg.norm(np.linalg.pinv(periods), axis=0)).astype(int)
    steps = np.array(list(product(*(range(-count, count + 1) for count in counts))), dtype=int)
    return folded, own_steps, (folded + (steps @ periods)[:, None]).reshape(-1, 3), steps


def _runs_on(bonds: Bonds, count: int) -> bool:
    """Whether some loop of bonds ends in another cell along the first axis than it began in."""
    step = bonds.shift[:, 0]
    graph = sparse.csr_matrix((np.ones(len(step)), (bonds.first, bonds.second)), (count, count))
    steps = dict(zip(zip(bonds.first.tolist(), bonds.second.tolist()), step.tolist()))
    cell = np.zeros(count, int)
    for root in np.unique(connected_components(graph, directed=False)[1], return_index=True)[1]:
        order, parents = breadth_first_order(graph, root, directed=False)
        for atom, parent in zip(order[1:].tolist(), parents[order[1:]].tolist()):
            cell[atom] = cell[parent] + (steps[parent, atom] if (parent, atom) in steps else -steps[atom, parent])
    return bool((cell[bonds.first] + step != cell[bonds.second]).any())
