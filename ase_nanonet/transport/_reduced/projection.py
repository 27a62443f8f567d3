"""A region's matrices in a basis that is small on some slabs, and the atoms' own orbitals everywhere else."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.basis import AtomRows
from ..._core.dense import dagger, largest
from ...hamiltonian._internal import Graph, partition_atoms
from .._geometry.region import Region
from .._solvers.plan import Plan
from .populations import LikeSlabs

_ALIKE = 1e-11  # eV; the rounding of the positions makes like slabs differ by less


class Part(NamedTuple):
    """A reduced slab: its atoms, their rows in the region, and its basis, shape (rows, size)."""

    atoms: np.ndarray
    rows: np.ndarray
    vectors: np.ndarray


class Projected(NamedTuple):
    """For each part, its dense blocks from left to right, which like parts share. Then the rows that stay whole."""

    strips: list[list[np.ndarray]]
    whole: sparse.csr_matrix | None


class Projection:
    """The nodes are the `parts`, and then the atoms that stay whole. `layout` gives each node's reduced rows."""

    def __init__(self, region: Region, parts: list[Part], ends: list[int], is_complex: bool) -> None:
        self.parts, self.size, self._dtype = parts, region.rows.size, np.dtype(complex if is_complex else float)
        self._on_orbitals, node_of = region.rows, np.full(len(region.atoms), -1)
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
        # For each part, the nodes that its rows have entries on: its neighbours and itself.
        self._beside = [np.sort([node, *self._edges[node].indices]) for node in range(len(parts))]
        self._first_whole = int(self.layout.offsets[len(parts)])

    def span(self, node: int) -> slice:
        return slice(*self.layout.offsets[node : node + 2])

    def _zeros(self, nodes: list[np.ndarray], dtype: np.dtype) -> sparse.csr_matrix:
        """Zeros on the rows of each part, in the columns of its `nodes`. A large basis has no room for a copy."""
        columns, heights = [self.layout.of(own) for own in nodes], self.layout.counts[: len(nodes)]
        pointers = np.cumsum([0, *np.repeat([len(own) for own in columns], heights)])
        indices = np.empty(pointers[-1], np.int32)
        for node, own in enumerate(columns):
            indices[slice(*pointers[self.layout.offsets[node : node + 2]])].reshape(-1, len(own))[:] = own
        return sparse.csr_matrix(
            (np.zeros(len(indices), dtype), indices, pointers), (self._first_whole, self.layout.size)
        )

    def project(self, full: sparse.csr_matrix) -> Projected:
        """A Hermitian matrix of the region."""
        count, known, strips = len(self.parts), _KnownProducts(), []
        to_whole = [sparse.csr_matrix((len(self.whole_rows), 0))]
        for part, nodes in zip(self.parts, self._beside):
            rows, others = full[part.rows], [self.parts[n] for n in nodes[nodes < count]]
            strips.append([known.between(part.vectors, rows[:, other.rows], other.vectors) for other in others])
            touched = self.layout.of(nodes[nodes >= count]) - self._first_whole
            block = rows[:, self.whole_rows[touched]].conj().T @ part.vectors
            strips[-1].append(dagger(block))
            pointers = np.searchsorted(touched, np.arange(len(self.whole_rows) + 1)) * block.shape[1]
            columns = np.tile(np.arange(block.shape[1]), len(block))
            to_whole.append(
                sparse.csr_matrix((block.ravel(), columns, pointers), (len(self.whole_rows), block.shape[1]))
            )
        if not len(self.whole_rows):
            return Projected(strips, None)
        return Projected(strips, sparse.hstack([*to_whole, full[self.whole_rows][:, self.whole_rows]], "csr"))

    def matrix(self, projected: Projected, potential: np.ndarray | None = None) -> sparse.csr_matrix:
        """With a `potential` by row added. That is no longer diagonal, and its other terms matter."""
        upper, lower = self._zeros(self._beside, self._dtype), projected.whole
        for node, ((_, rows, vectors), nodes, blocks) in enumerate(zip(self.parts, self._beside, projected.strips)):
            if potential is not None and (own := potential[rows]).any():
                is_flat = np.ptp(own) < _ALIKE
                term = own[0] * np.eye(vectors.shape[1]) if is_flat else dagger(vectors) @ (own[:, None] * vectors)
                place = int(np.searchsorted(nodes, node))
                blocks = [*blocks[:place], blocks[place] + term, *blocks[place + 1 :]]
            first, end = upper.indptr[self.layout.offsets[node : node + 2]]
            np.concatenate(blocks, axis=1, out=upper.data[first:end].reshape(vectors.shape[1], -1))
        if lower is None:
            return upper
        if potential is not None:
            lower = lower + sparse.diags(potential[self.whole_rows], self._first_whole, lower.shape)
        return sparse.vstack([upper, lower], "csr")

    @cached_property
    def within_nodes(self) -> sparse.csr_matrix:
        """A matrix that has an entry wherever a potential does."""
        own = self._zeros(list(np.arange(len(self.parts))[:, None]), np.dtype(bool))
        return sparse.vstack(
            [own, sparse.eye(len(self.whole_rows), self.layout.size, self._first_whole, bool, "csr")], "csr"
        )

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

    @cached_property
    def _like_slabs(self) -> list[LikeSlabs]:
        groups: dict[int, list[int]] = {}
        for node, part in enumerate(self.parts):
            groups.setdefault(id(part.vectors), []).append(node)
        found = []
        for nodes in groups.values():
            first, atoms = self.parts[nodes[0]], np.array([self.parts[node].atoms for node in nodes])
            rows = self.layout.of(np.array(nodes)).reshape(len(nodes), -1)
            found.append(LikeSlabs(first.vectors, self._on_orbitals.counts[first.atoms], atoms, rows))
        return found

    def populations(self, states: np.ndarray, where: np.ndarray) -> np.ndarray:
        """The sum of the lifted states' squares on each of the region's atoms, in the slabs with atoms `where`."""
        states = np.ascontiguousarray(states, complex)
        squares = (np.abs(states[self._first_whole :]) ** 2).sum(axis=1)
        result = np.bincount(self._on_orbitals.atom_of_row[self.whole_rows], squares, len(where)).astype(float)
        for slabs in self._like_slabs if states.size else ():
            if len(chosen := np.flatnonzero(where[slabs.atoms].any(axis=1))):
                result[slabs.atoms[chosen]] = slabs.populations(states, chosen)
        return result

    def traces(self, entries: np.ndarray) -> np.ndarray:
        """The trace over each of the region's atoms, of the matrix that has these `entries` `within_nodes`."""
        starts = self.within_nodes.indptr
        result = self._on_orbitals.summing_matrix[:, self.whole_rows] @ entries[starts[self._first_whole] :]
        for slabs in self._like_slabs:
            size = slabs.rows.shape[1]
            blocks = [entries[start : start + size**2] for start in starts[slabs.rows[:, 0]]]
            result[slabs.atoms] = slabs.traces(np.reshape(blocks, (-1, size, size)))
        return result


class _KnownProducts:
    """Most slabs are alike, so most blocks need to be projected only once."""

    def __init__(self) -> None:
        self._last: dict[tuple[int, int], list[tuple[sparse.csr_matrix, np.ndarray]]] = {}

    def between(self, left: np.ndarray, matrix: sparse.csr_matrix, right: np.ndarray) -> np.ndarray:
        """left^H matrix right."""
        known = self._last.setdefault((id(left), id(right)), [])
        for other, product in known:  # a slab's own block, and its hoppings each way
            if largest((matrix - other).data) < _ALIKE:
                return product
        used = np.flatnonzero(np.diff(matrix.indptr))  # Between two slabs only their faces couple.
        known[:] = [*known[-2:], (matrix, dagger(left[used]) @ (matrix[used] @ right))]
        return known[-1][1]
