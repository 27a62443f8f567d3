"""(H(k) - E S(k))^-1 of a large cell, with the work that does not depend on k done once.

Only the bonds through the cell's faces have a Bloch phase. One end of each goes into the seam, and the rest of the cell
is its interior. The interior sees the seam's atoms on both sides, as images that are rows of their own. So its factors
serve every k, and are real if the hoppings are. A k-point then has only the seam left to factorise.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from .._core.lattice_matrix import LatticeMatrix, bloch_phases
from .._core.neighbours import leading_sign
from .crystal import BlochCrystal
from .multifrontal import DenseFactors, Dissection, Factors, best_cut

# Times the rows that cut the opened cell in two. A square has 2 and a cube 3. A narrow cell is better cut across.
_WIDEST_SEAM = 4.0


class Inverse(Protocol):
    """`negative` counts the levels below the shift."""

    @property
    def negative(self) -> int: ...

    def solve(self, right_sides: np.ndarray) -> np.ndarray: ...


class Inverter(Protocol):
    """`entries` counts the numbers that it needs room for."""

    entries: float

    def at(self, k: np.ndarray, h: sparse.csr_matrix, s: sparse.csr_matrix, shift: float, is_single: bool) -> Inverse:
        """`h` and `s` are the matrices at this k. A singular part raises LinAlgError."""


def _precision(is_complex: bool, is_single: bool) -> type:
    return ((np.float64, np.float32), (np.complex128, np.complex64))[is_complex][is_single]


def _rounded(matrix: sparse.csr_matrix, is_single: bool) -> sparse.csr_matrix:
    entries = matrix.data.astype(_precision(matrix.dtype.kind == "c", is_single))  # The matrix's own astype would sort.
    return sparse.csr_matrix((entries, matrix.indices, matrix.indptr), matrix.shape)


def _pattern(matrices: list[sparse.csr_matrix]) -> sparse.csr_matrix:
    """Positive where any of them has an entry, and on the diagonal."""
    ones = [sparse.csr_matrix((np.ones(m.nnz, np.float32), m.indices, m.indptr), m.shape) for m in matrices]
    return sum(ones, sparse.identity(ones[0].shape[0], np.float32, "csr"))


def _codes(shifts: np.ndarray) -> np.ndarray:
    """One number for each row of three."""
    return np.ravel_multi_index(tuple((shifts - shifts.min(axis=0)).T), np.ptp(shifts, axis=0) + 1)


class _Entries(NamedTuple):
    """Of a lattice matrix. `shifts` (entries, 3) lead from the row's cell to the column's, once both are wrapped."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    shifts: np.ndarray

    @classmethod
    def through_faces(cls, matrix: LatticeMatrix, cells: np.ndarray) -> tuple["_Entries", sparse.csr_matrix]:
        """Those with a shift, and the matrix of the others. `cells` (rows, 3) are where the orbitals lie."""
        parts, kinds = [], _codes(cells)
        within: list[sparse.csr_matrix] = []
        for shift, block in matrix.blocks().items():
            rows, columns = np.arange(matrix.size).repeat(np.diff(block.indptr)), block.indices
            some = np.flatnonzero((kinds[rows] != kinds[columns]) | any(shift))
            shifts = shift + cells[columns[some]] - cells[rows[some]]
            some, shifts = some[shifts.any(axis=1)], shifts[shifts.any(axis=1)]
            parts.append((rows[some], columns[some], block.data[some], shifts))
            block.data[some] = 0
            block.eliminate_zeros()
            within += [block] if block.nnz or not within else []
        return cls(*map(np.concatenate, zip(*parts))), sum(within[1:], within[0])


def inverter_for(crystal: BlochCrystal) -> Inverter:
    fractions = crystal.centres @ crystal.reciprocal[crystal.axes].T / (2 * np.pi)
    wrapped = crystal.centres - np.floor(fractions) @ crystal.periods
    coordinates = np.column_stack([fractions % 1, wrapped]).round(6)
    moves = crystal.atoms.positions[crystal.atom_of_row] + crystal.offsets - wrapped
    cells = np.rint(moves @ np.linalg.pinv(crystal.atoms.cell.array)).astype(int)
    matrices = [each for each in (crystal.h, crystal.s) if each is not None]
    parts = [_Entries.through_faces(each, cells) for each in matrices]
    is_seam = np.zeros(crystal.size, bool)
    for crossing, _ in parts:
        is_seam[crossing.columns[leading_sign(crossing.shifts) > 0]] = True
    cut = best_cut(_pattern([within for _, within in parts]), coordinates) == 0
    if 0 < is_seam.sum() <= min(_WIDEST_SEAM * cut.sum(), crystal.size / 2):
        return _Opened(parts, is_seam, cells, coordinates)
    half = _pattern([block for each in matrices for block in (each.home, *each.forward.values())])
    return _Whole(Dissection((half + half.T).tocsr(), coordinates))


class _Whole:
    """Factorises all of the matrix at each k."""

    def __init__(self, dissection: Dissection) -> None:
        self._dissection, self.entries = dissection, dissection.entries

    def at(self, k: np.ndarray, h: sparse.csr_matrix, s: sparse.csr_matrix, shift: float, is_single: bool) -> Inverse:
        order = self._dissection.order
        factors = Factors(self._dissection, _rounded((h - shift * s).tocsr(), is_single)[order][:, order])
        return _Reordered(factors.negative, factors, order)


class _Reordered(NamedTuple):
    negative: int
    factors: Factors
    order: np.ndarray

    def solve(self, right_sides: np.ndarray) -> np.ndarray:
        solution = np.empty_like(right_sides)
        solution[self.order] = self.factors.solve(right_sides[self.order])
        return solution


class _Opened:
    """Keeps the interior's factors. `parts` are those of H and of any S, as `_Entries.through_faces` gives them."""

    def __init__(
        self,
        parts: list[tuple[_Entries, sparse.csr_matrix]],
        is_seam: np.ndarray,
        cells: np.ndarray,
        coordinates: np.ndarray,
    ) -> None:
        interior, self._seam, size = np.flatnonzero(~is_seam), np.flatnonzero(is_seam), len(is_seam)
        outward = [_Entries(*(each[~is_seam[crossing.rows]] for each in crossing)) for crossing, _ in parts]
        shifts = np.concatenate([np.zeros((1, 3), int), *(each.shifts for each in outward)])
        _, first, kinds = np.unique(_codes(shifts), return_index=True, return_inverse=True)
        # The interior's rows, with a copy of all the columns for each shift. Few of those are used.
        wide, shape, start = [], (size, size * len(first)), 1
        for each, (_, within) in zip(outward, parts):
            columns = each.columns + size * kinds[start : (start := start + len(each.rows))]
            home = sparse.csr_matrix((within.data, within.indices + size * kinds[0], within.indptr), shape)
            wide.append((home + sparse.csr_matrix((each.values, (each.rows, columns)), shape))[interior])
        is_image = np.bincount(np.concatenate([each.indices for each in wide]), minlength=shape[1]) > 0
        is_image[interior + size * kinds[0]] = False
        used = np.concatenate([interior + size * kinds[0], np.flatnonzero(is_image)])
        square = [each[:, used] for each in wide]
        for each in square:
            each.resize(len(used), len(used))
        outer = _pattern(square)
        pattern = sparse.vstack([outer[: len(interior)], outer[:, len(interior) :].T], format="csr")
        self._dissection = Dissection(pattern, coordinates[interior], int(is_image.sum()))
        order = self._dissection.order
        self._matrices = [each[order][:, order] for each in square]
        if len(square) == 1:
            self._matrices.append(sparse.identity(len(used), format="csr"))
        kind, rows = np.divmod(used[order], size)
        self._cells = shifts[first][kind] - cells[rows]  # An amplitude there has the phase of this cell.
        self._interior, self._images = rows[: len(interior)], np.searchsorted(self._seam, rows[len(interior) :])
        self.entries = self._dissection.entries + 4.0 * len(self._seam) ** 2
        self._kept: dict[bool, tuple[float, Factors]] = {}  # the latest in each precision

    def _interior_factors(self, shift: float, is_single: bool) -> Factors:
        if (kept := self._kept.get(is_single)) is None or kept[0] != shift:
            self._kept.pop(is_single, None)
            h, s = self._matrices
            factors = Factors(self._dissection, _rounded((h - shift * s).tocsr(), is_single))
            # Only the lower triangle is right. With half its diagonal, it and its adjoint add up to the whole.
            factors.complement = np.tril(factors.complement)
            factors.complement[np.diag_indices(len(self._images))] /= 2
            self._kept[is_single] = kept = shift, factors
        return kept[1]

    def at(self, k: np.ndarray, h: sparse.csr_matrix, s: sparse.csr_matrix, shift: float, is_single: bool) -> Inverse:
        factors, seam, count = self._interior_factors(shift, is_single), self._seam, len(self._interior)
        phases = bloch_phases(k[None], self._cells)[0]
        dtype = _precision(any(map(np.iscomplexobj, (phases, h.data, s.data, factors.complement))), is_single)
        phases, images = phases.astype(dtype), np.arange(len(self._images))
        folding = sparse.csr_matrix((phases[count:].conj(), (self._images, images)), (len(seam), len(images)))
        half = folding.conj() @ (folding @ factors.complement).T
        block = (h[seam] - shift * s[seam])[:, seam].astype(dtype).toarray() + half.T + half.conj()
        last, rows = DenseFactors(block), (self._interior, seam)
        return _Closed(factors.negative + last.negative, factors, last, rows, phases[:count, None], folding)


class _Closed(NamedTuple):
    """The interior's factors and the seam's at one k. `folding` sums the images' right sides onto the seam."""

    negative: int
    factors: Factors
    of_seam: DenseFactors
    rows: tuple[np.ndarray, np.ndarray]
    phases: np.ndarray
    folding: sparse.csr_matrix

    def solve(self, right_sides: np.ndarray) -> np.ndarray:
        (interior, seam), given = self.rows, np.array(right_sides, self.phases.dtype, order="C")
        x = np.zeros((len(interior) + self.folding.shape[1], given.shape[1]), given.dtype)
        inside, images = x[: len(interior)], x[len(interior) :]
        inside[:] = self.phases * given[interior]
        self.factors.forward(x)
        given[seam] = self.of_seam.solve(given[seam] + self.folding @ images)
        images[:] = self.folding.conj().T @ given[seam]
        self.factors.backward(x)
        given[interior] = self.phases.conj() * inside
        return (given if np.iscomplexobj(right_sides) else given.real).astype(right_sides.dtype)
