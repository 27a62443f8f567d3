"""A `System` that is solved in a reduced basis, and answers on the atoms' own orbitals."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._core.basis import AtomRows
from .._green.rgf import Blocks
from .._solvers.compiled_green import compiled_entries
from .._solvers.green_diagonal import green_blocks
from .._solvers.interface import Operator, Scattering
from .._solvers.problem import RegionMatrices
from .._solvers.system import System
from .projection import Projection

_SLACK = 1e-4  # eV; the solvers may step this far aside from an energy


class OutsideWindow(ValueError):
    pass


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

    @property
    def parts_and_whole_rows(self) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
        return [(part.rows, part.vectors) for part in self._projection.parts], self._projection.whole_rows

    def lift(self, states: np.ndarray) -> np.ndarray:
        return self._projection.lift(states)

    def populations_on_atoms(self, states: np.ndarray, rows: AtomRows, where: np.ndarray) -> np.ndarray:
        if self._full.s is not None:
            return super().populations_on_atoms(states, rows, where)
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

    def damped(self, energy: float, eta: float) -> Scattering:
        self.require_inside(energy)
        return super().damped(energy, eta)

    def broadened_transmissions(self, energy: complex) -> np.ndarray:
        self.require_inside(energy.real)
        return super().broadened_transmissions(energy)

    @cached_property
    def _wanted(self) -> sparse.csr_matrix:
        """It has the entries of G that are needed."""
        return self._projection.within_nodes if self.operator.s is None else self.operator.s

    @cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray]:
        """Their rows and their columns."""
        return np.repeat(np.arange(self._wanted.shape[0]), np.diff(self._wanted.indptr)), self._wanted.indices

    @cached_property
    def _places_in_blocks(self) -> np.ndarray:
        layers, (rows, columns) = self.matrices.layers, self._entries
        starts, sizes = np.array(layers.starts), np.array(layers.sizes)
        i, j = (np.searchsorted(starts, layers.place[each], "right") - 1 for each in (rows, columns))
        beside = sizes[:-1] * sizes[1:]
        origins = np.cumsum([0, *sizes**2, *beside, *beside])
        block = np.select([i == j, i < j], [i, len(sizes) + i], 2 * len(sizes) - 1 + j)
        return origins[block] + (layers.place[rows] - starts[i]) * sizes[j] + layers.place[columns] - starts[j]

    def _as_matrix(self, entries: np.ndarray) -> sparse.csr_matrix:
        return sparse.csr_matrix((entries, self._wanted.indices, self._wanted.indptr), self._wanted.shape)

    def green_diagonal(self, energy: complex, sigma: np.ndarray | float = 0.0) -> np.ndarray:
        self.require_inside(energy.real)
        return self.diagonal_of(self._packed_green(energy))

    def _packed_green(self, energy: complex) -> np.ndarray:
        entries = compiled_entries(self, complex(energy), 0.0, self._wanted)
        return self.packed(green_blocks(self, energy)) if entries is None else entries

    def packed(self, matrix: Blocks) -> np.ndarray:
        blocks = matrix.diagonal if self.operator.s is None else [block for part in matrix for block in part]
        return np.concatenate([block.ravel() for block in blocks]).take(self._places_in_blocks)

    def green_entries(self, energy: complex, rows: AtomRows) -> np.ndarray:
        """With overlaps the way to the atoms is dear, so it is gone only once, after the sum over energies."""
        packed = self._packed_green(energy)
        return self._projection.traces(packed) if self.operator.s is None else packed

    def traces_on_atoms(self, entries: np.ndarray, rows: AtomRows) -> np.ndarray:
        return entries.real if self.operator.s is None else rows.summing_matrix @ self.diagonal_of(entries).real

    def per_entry(self, values: np.ndarray, rows: AtomRows) -> np.ndarray:
        if self.operator.s is None:
            return values
        projection, values = self._projection, values[rows.atom_of_row]
        means = [np.full(part.vectors.shape[1], values[part.rows].mean()) for part in projection.parts]
        on_rows = np.concatenate([*means, values[projection.whole_rows]])
        return (on_rows[self._entries[0]] + on_rows[self._entries[1]]) / 2

    def summing(self, groups: sparse.csr_matrix, rows: AtomRows) -> sparse.csr_matrix:
        """A basis vector that lies across two groups is shared by its weight in each, which is near enough."""
        if (overlap := self.operator.s) is None:
            return groups
        projection, groups = self._projection, (groups @ rows.summing_matrix).tocsc()
        squares = {id(part.vectors): part.vectors for part in projection.parts}
        squares = {key: np.abs(vectors) ** 2 for key, vectors in squares.items()}
        shares = [sparse.csr_matrix(groups[:, part.rows] @ squares[id(part.vectors)]) for part in projection.parts]
        by_row = sparse.csr_matrix((overlap.data.conj(), np.arange(overlap.nnz), overlap.indptr))
        return sparse.hstack([*shares, groups[:, projection.whole_rows]], "csr") @ by_row

    def diagonal_of(self, packed: np.ndarray) -> np.ndarray:
        projection, green = self._projection, self._as_matrix(packed)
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
