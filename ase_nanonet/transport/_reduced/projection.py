"""A region's matrices in a basis that is small on some slabs, and the atoms' own orbitals everywhere else."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.basis import AtomRows
from ..._core.dense import dagger
from ...hamiltonian._internal import Graph, partition_atoms
from .._geometry.region import Region
from .._solvers.green_diagonal import green_blocks
from .._solvers.interface import Operator, Scattering
from .._solvers.plan import Plan
from .._solvers.system import RegionMatrices, System

_SLACK = 1e-4  # eV; the solvers may step this far aside from an energy


class OutsideWindow(ValueError):
    pass


class Part(NamedTuple):
    """A reduced slab: its atoms, their rows in the region, and its basis, shape (rows, size)."""

    atoms: np.ndarray
    rows: np.ndarray
    vectors: np.ndarray


class Projection:
    """The nodes are the `parts`, and then the atoms that stay whole. `layout` gives each node's reduced rows."""

    def __init__(self, region: Region, parts: list[Part], ends: list[int], is_complex: bool) -> None:
        self.parts, self.size = parts, region.rows.size
        node_of = np.full(len(region.atoms), -1)
        for node, part in enumerate(parts):
            node_of[part.atoms] = node
        whole = np.flatnonzero((node_of < 0) & (region.rows.counts > 0))
        node_of[whole], self.whole_rows = len(parts) + np.arange(len(whole)), region.rows.of(whole)
        weights = np.array([*(part.vectors.shape[1] for part in parts), *region.rows.counts[whole]])
        self.layout, atoms = AtomRows(weights, 1), np.flatnonzero(node_of >= 0)
        members = sparse.csr_matrix((np.ones(len(atoms)), (node_of[atoms], atoms)), (len(weights), len(node_of)))
        edges = (members @ region.edges @ members.T).tolil()
        edges.setdiag(0)
        self._edges = (edges.tocsr() > 0).astype(float)
        positions = members @ region.atoms.positions / np.asarray(members.sum(axis=1))
        graph = Graph(self._edges, weights, positions, np.array(ends[:1]), np.unique(ends[1:]).astype(int))
        partition = partition_atoms(graph, "layers", "optimal", np.arange(len(weights)), positions)
        contacts = [np.array([end]) for end in ends]
        self.plan = Plan(graph, partition, contacts, solver="sweep", spins=1, is_complex=is_complex, on_atoms=False)
        self._first_whole = int(self.layout.offsets[len(parts)])

    def span(self, node: int) -> slice:
        return slice(*self.layout.offsets[node : node + 2])

    def matrix(self, full: sparse.csr_matrix) -> sparse.csr_matrix:
        """A Hermitian matrix of the region, in this basis."""
        count, strips = len(self.parts), []
        for node, part in enumerate(self.parts):
            rows, neighbours = full[part.rows], self._edges[node].indices
            nodes = np.sort([node, *neighbours[neighbours < count]])
            blocks = [_between(part.vectors, rows[:, self.parts[n].rows], self.parts[n].vectors) for n in nodes]
            columns = [self.layout.of(nodes)]
            if (neighbours >= count).any():
                to_whole = rows[:, self.whole_rows]
                touched = np.unique(to_whole.indices)
                blocks.append(dagger(to_whole[:, touched].conj().T @ part.vectors))
                columns.append(self._first_whole + touched)
            strips.append(self._strip(np.hstack(blocks), np.concatenate(columns)))
        upper = sparse.vstack(strips, "csr")
        if not len(self.whole_rows):
            return upper
        lower = sparse.hstack([upper[:, self._first_whole :].conj().T, full[self.whole_rows][:, self.whole_rows]])
        return sparse.vstack([upper, lower], "csr")

    def _strip(self, values: np.ndarray, columns: np.ndarray) -> sparse.csr_matrix:
        indices, pointers = np.tile(columns.astype(np.int32), len(values)), np.arange(len(values) + 1) * len(columns)
        return sparse.csr_matrix((values.ravel(), indices, pointers), (len(values), self.layout.size))

    def diagonal_matrix(self, values: np.ndarray) -> sparse.csr_matrix:
        """A potential by row, in this basis. It is no longer diagonal, and its other terms matter."""
        strips = []
        for node, (_, rows, vectors) in enumerate(self.parts):
            own = values[rows]
            block = dagger(vectors) @ (own[:, None] * vectors) if np.ptp(own) else own[0] * np.eye(vectors.shape[1])
            strips.append(self._strip(block, self.layout.of(np.array([node]))))
        count = len(self.whole_rows)
        strips.append(
            sparse.csr_matrix(
                (values[self.whole_rows], self._first_whole + np.arange(count), np.arange(count + 1)),
                (count, self.layout.size),
            )
        )
        return sparse.vstack(strips, "csr")

    @cached_property
    def as_sparse(self) -> sparse.csr_matrix:
        """The whole basis as columns."""
        blocks = [*(part.vectors for part in self.parts), sparse.identity(len(self.whole_rows))]
        order = np.concatenate([*(part.rows for part in self.parts), self.whole_rows])
        return sparse.block_diag(blocks, "csr")[np.argsort(order)]

    def lift(self, states: np.ndarray) -> np.ndarray:
        states, result = np.ascontiguousarray(states, complex), np.empty((self.size, states.shape[1]), complex)
        for node, (_, rows, vectors) in enumerate(self.parts):
            result[rows] = (vectors @ states[self.span(node)].view(vectors.dtype)).view(complex)
        result[self.whole_rows] = states[self._first_whole :]
        return result

    def populations(self, states: np.ndarray, where: np.ndarray | None) -> np.ndarray:
        """The sum of the lifted states' squares, on the slabs that have rows `where`. One slab stays in the cache."""
        states, result = np.ascontiguousarray(states, complex), np.zeros(self.size)
        for node, (_, rows, vectors) in enumerate(self.parts if states.size else ()):
            if where is None or where[rows].any():
                lifted = states[self.span(node)].view(vectors.dtype).T @ vectors.T
                result[rows] = np.einsum("ij,ij->j", lifted, lifted.conj()).real
        result[self.whole_rows] = (np.abs(states[self._first_whole :]) ** 2).sum(axis=1)
        return result


def _between(left: np.ndarray, matrix: sparse.csr_matrix, right: np.ndarray) -> np.ndarray:
    used = np.flatnonzero(np.diff(matrix.indptr))  # Between two slabs only their faces couple.
    return dagger(left[used]) @ (matrix[used] @ right)


class ReducedSystem(System):
    """A `System` in the basis of a projection. `on_orbitals` is the operator that was projected."""

    def __init__(
        self, projection: Projection, matrices: RegionMatrices, shifts: np.ndarray, full: Operator, ranges: np.ndarray
    ) -> None:
        """`ranges` (3, 2) holds the user's window, the `limits` that the potential leaves of it, and `known`."""
        super().__init__(matrices, np.zeros(matrices.h.shape[0]), shifts)
        self._projection, self._full = projection, full
        self._window, self.limits, self.known = map(tuple, ranges.tolist())
        self.leads = self.leads.within(self.limits)
        self.expect(np.inf)  # The projection costs more than the tiles do.

    @property
    def on_orbitals(self) -> Operator:
        return self._full

    def lift(self, states: np.ndarray) -> np.ndarray:
        return self._projection.lift(states)

    def populations(self, states: np.ndarray, where: np.ndarray | None = None) -> np.ndarray:
        if self._full.s is not None:
            return super().populations(states)
        return self._projection.populations(states, where)

    def require_inside(self, energy: float) -> None:
        if not self.limits[0] - _SLACK <= energy <= self.limits[1] + _SLACK:
            raise self.refusal(f"{energy:g} eV is")

    def refusal(self, subject: str) -> OutsideWindow:
        holds = "holds from {:.4g} to {:.4g} eV".format(*self._window)
        if self.limits != self._window:
            left = "only {:.4g} to {:.4g} eV".format(*self.limits) if self.limits[0] < self.limits[1] else "nothing"
            holds += f", of which this potential leaves {left}"
        return OutsideWindow(
            f"{subject} outside the window of the reduced basis, which {holds}. Call reduced() with a wider window, "
            "or on a device that already has this potential."
        )

    def scatter(self, energy: float, *, states: bool = False, bloch: bool = False) -> Scattering:
        self.require_inside(energy)
        return super().scatter(energy, states=states, bloch=bloch)

    def broadened_transmissions(self, energy: complex) -> np.ndarray:
        self.require_inside(energy.real)
        return super().broadened_transmissions(energy)

    @cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows and the columns of the entries of G that are needed, and their places among its blocks."""
        projection, layers = self._projection, self._matrices.layers
        pattern = projection.diagonal_matrix(np.ones(projection.size)) if self.operator.s is None else self.operator.s
        rows, columns = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr)), pattern.indices
        starts, sizes = np.array(layers.starts), np.array(layers.sizes)
        i, j = (np.searchsorted(starts, layers.place[each], "right") - 1 for each in (rows, columns))
        beside = sizes[:-1] * sizes[1:]
        origins = np.cumsum([0, *sizes**2, *beside, *beside])
        block = np.select([i == j, i < j], [i, len(sizes) + i], 2 * len(sizes) - 1 + j)
        return (
            rows,
            columns,
            origins[block] + (layers.place[rows] - starts[i]) * sizes[j] + layers.place[columns] - starts[j],
        )

    def green_diagonal(self, energy: complex, absorption: np.ndarray | float = 0.0) -> np.ndarray:
        self.require_inside(energy.real)
        return self.diagonal_of(self.green_blocks(energy))

    def green_blocks(self, energy: complex, absorption: np.ndarray | float = 0.0) -> np.ndarray:
        self.plan.require_green_memory()
        green = green_blocks(self.operator, self._matrices.layers, self.leads, energy, 0.0)
        blocks = green.diagonal if self.operator.s is None else [block for part in green for block in part]
        return np.concatenate([block.ravel() for block in blocks]).take(self._entries[2])

    def per_entry(self, values: np.ndarray) -> np.ndarray:
        projection, (rows, columns, _) = self._projection, self._entries
        means = [np.full(part.vectors.shape[1], values[part.rows].mean()) for part in projection.parts]
        on_rows = np.concatenate([*means, values[projection.whole_rows]])
        return (on_rows[rows] + on_rows[columns]) / 2

    def diagonal_of(self, blocks: np.ndarray) -> np.ndarray:
        projection, (rows, columns, _) = self._projection, self._entries
        green = sparse.csr_matrix((blocks, (rows, columns)), self.operator.h.shape)
        if (overlap := self._full.s) is None:
            result = np.empty(projection.size, complex)
            for node, (_, own, vectors) in enumerate(projection.parts):
                block = green[projection.span(node), projection.span(node)].toarray()
                result[own] = np.einsum("ij,ij->i", (vectors @ block.view(vectors.dtype)).view(complex), vectors.conj())
            result[projection.whole_rows] = green.diagonal()[len(green.diagonal()) - len(projection.whole_rows) :]
            return result
        basis = projection.as_sparse
        dual = overlap @ basis
        halves = (basis @ green).multiply(dual.conj()) + (dual @ green).multiply(basis.conj())
        return np.asarray(halves.sum(axis=1)).ravel() / 2
