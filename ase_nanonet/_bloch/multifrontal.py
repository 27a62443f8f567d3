"""A sparse Hermitian matrix factorised by nested dissection, in dense blocks.

Long hoppings make the factors nearly dense. SuperLU works through them a few columns at a time, and here they go to
BLAS whole. The signs of the pivots count the levels below the shift.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

_LEAF = 256  # rows; a smaller part is not worth cutting
_LARGE_BLOCK = 1000  # entries; from here on slices are faster than lists of rows


class Front(NamedTuple):
    """It eliminates the rows `own`, which couple to the later rows `border` once its `children` are gone."""

    own: slice
    border: np.ndarray
    children: list[int]


class Dissection:
    """An `order` of the rows, and the `fronts` in that order, for a symmetric `pattern` with a full diagonal.

    Each column of `coordinates` (rows, any) is a direction in which a cut is tried. The last `kept` rows stay last,
    and are not eliminated.
    """

    def __init__(self, pattern: sparse.csr_matrix, coordinates: np.ndarray, kept: int = 0) -> None:
        parts: list[tuple[np.ndarray, list[int]]] = []

        def dissect(rows: np.ndarray, outer: sparse.csr_matrix, chosen: np.ndarray) -> int:
            """The part `chosen` of these `rows`, whose pattern is `outer`."""
            children, rows = [], rows[chosen]
            if len(rows) > _LEAF:
                inside = outer[chosen][:, chosen]
                sides = best_cut(inside, coordinates[rows])
                if (sides == 1).any() and (sides == 2).any():
                    children = [dissect(rows, inside, np.flatnonzero(sides == side)) for side in (1, 2)]
                    rows = rows[sides == 0]
            parts.append((rows, children))
            return len(parts) - 1

        dissect(np.arange(pattern.shape[0]), pattern, np.arange(pattern.shape[0] - kept))
        # A separator's rows follow the first part that they touch, so that each border is a few unbroken runs.
        part_of = np.full(pattern.shape[0], len(parts))
        for number, (rows, _) in enumerate(parts):
            part_of[rows] = number
        touched = np.minimum.reduceat(part_of[pattern.indices], pattern.indptr[:-1])
        self.order = np.lexsort((touched, part_of))
        ordered, place, start = pattern[self.order], self.order.argsort(), 0
        self.fronts: list[Front] = []
        for rows, children in parts:
            own = slice(start, start := start + len(rows))
            is_reached = np.zeros(len(part_of), bool)
            is_reached[place[ordered.indices[ordered.indptr[own.start] : ordered.indptr[own.stop]]]] = True
            for child in children:
                is_reached[self.fronts[child].border] = True
            self.fronts.append(Front(own, start + np.flatnonzero(is_reached[start:]), children))

    @property
    def entries(self) -> float:
        """The numbers that the factors hold, with room for the largest front's work."""
        sizes = np.array([(front.own.stop - front.own.start, len(front.border)) for front in self.fronts], float)
        return float(sizes[:, 0] @ sizes.sum(axis=1) + 4 * sizes.sum(axis=1).max() ** 2)


def best_cut(pattern: sparse.csr_matrix, coordinates: np.ndarray) -> np.ndarray:
    """1 and 2 for the rows of two halves that do not couple, and 0 for the fewest rows between."""
    ranks, middles = coordinates.argsort(axis=0, kind="stable").argsort(axis=0), len(coordinates) // 2
    for _ in range(2):  # The separator comes out of the first half, so the second pass moves the cut to make up.
        is_second = ranks >= middles
        sides = np.where(is_second, 2, pattern @ is_second.astype(pattern.dtype) == 0)
        middles = (len(ranks) + (sides == 0).sum(axis=0)) // 2
    return sides[:, (sides == 0).sum(axis=0).argmin()]


class DenseFactors:
    """Bunch and Kaufman's P L D L^H P^T of a Hermitian block, of which only the lower triangle is read.

    D has blocks of one row or two. `negative` counts the negative eigenvalues. A singular block raises LinAlgError.
    """

    def __init__(self, block: np.ndarray) -> None:
        names = ("hetrf" if np.iscomplexobj(block) else "sytrf", "syconv")
        factorise, untangle = linalg.get_lapack_funcs(names, (block,))
        factors, pivots, singular = factorise(block, lower=True, lwork=64 * len(block))
        if singular or not np.isfinite(factors.diagonal()).all():
            raise np.linalg.LinAlgError
        self._lower, below, _ = untangle(factors, pivots, lower=True, overwrite_a=True)
        values, pairs = self._lower.diagonal().real.copy(), np.flatnonzero(pivots < 0).reshape(-1, 2)
        small = np.zeros((len(pairs), 2, 2), block.dtype)
        small[:, [0, 1], [0, 1]], small[:, 1, 0] = values[pairs], below[pairs[:, 0]]
        values[pairs], self._turns = np.linalg.eigh(small)
        order, partners = list(range(len(block))), np.abs(pivots) - 1
        partners[pairs[:, 0]] = pairs[:, 0]  # Of a pair, only the second row is swapped.
        for row, partner in enumerate(partners.tolist()):
            order[row], order[partner] = order[partner], order[row]
        self._values, self._pairs, self._order, self.negative = values, pairs, np.array(order), int((values < 0).sum())

    def whitening(self) -> np.ndarray:
        """T with T B T^H = diag(-1, ..., 1, ...). It costs as much as the factors, and turns solving into products."""
        (invert,) = linalg.get_lapack_funcs(("trtri",), (self._lower,))
        inverse = np.triu(invert(self._lower, lower=True, unitdiag=True)[0].T).T
        np.fill_diagonal(inverse, 1)
        inverse[self._pairs] = self._turns.conj().swapaxes(1, 2) @ inverse[self._pairs]
        inverse *= np.abs(self._values[:, None]) ** -0.5
        return inverse[self._values.argsort()].take(self._order.argsort(), axis=1)

    def solve(self, right_sides: np.ndarray) -> np.ndarray:
        """Shape (rows, any)."""
        (divide,), pairs = linalg.get_blas_funcs(("trsm",), (self._lower,)), self._pairs
        x = divide(1, self._lower, right_sides[self._order], lower=True, diag=True)
        x[pairs] = self._turns.conj().swapaxes(1, 2) @ x[pairs]
        x /= self._values[:, None]
        x[pairs] = self._turns @ x[pairs]
        return divide(1, self._lower, x, lower=True, diag=True, trans_a=2)[self._order.argsort()]


def _add(target: np.ndarray, places: np.ndarray, update: np.ndarray) -> None:
    """Add the lower triangle of the leading columns of a square `update`, whose rows go to the rising `places`."""
    count = update.shape[1]
    rows = np.flatnonzero(np.diff(places, prepend=-2) != 1).tolist()
    runs = [(a, b, slice(at, at + b - a)) for a, b, at in zip(rows, [*rows[1:], len(places)], places[rows].tolist())]
    for number, (start, end, _) in enumerate(runs[: np.searchsorted(rows, count)]):
        end, below = min(end, count), runs[number:]
        columns = slice(places[start], places[start] + end - start)
        if (len(places) - start) * (end - start) < _LARGE_BLOCK * len(below):
            target[places[start:], columns] += update[start:, start:end]
            continue
        for first, last, to in below:
            target[to, columns] += update[first:last, start:end]


class Factors:
    """Of a matrix whose rows are already in the dissection's order, in the precision of that matrix.

    `negative` counts its negative eigenvalues. A singular part raises LinAlgError. If rows were kept, those are the
    eigenvalues of the rest, and `complement` is the lower triangle of what its elimination adds to the kept rows.
    """

    def __init__(self, dissection: Dissection, matrix: sparse.csr_matrix) -> None:
        self.negative, self._dtype = 0, matrix.dtype
        self._steps: list[tuple[Front, np.ndarray, np.ndarray, int]] = []
        updates: dict[int, np.ndarray] = {}  # Only their lower triangles are kept up.
        place = np.zeros(matrix.shape[0], int)  # of a row within the present front
        for number, front in enumerate(dissection.fronts):
            size, outer = front.own.stop - front.own.start, len(front.border)
            place[front.own], place[front.border] = np.arange(size), size + np.arange(outer)
            panel, update = np.zeros((size + outer, size), matrix.dtype), np.zeros((outer, outer), matrix.dtype)
            ends = matrix.indptr[front.own.start : front.own.stop + 1]
            columns, values = matrix.indices[ends[0] : ends[-1]], matrix.data[ends[0] : ends[-1]]
            is_left = columns >= front.own.start
            panel[place[columns[is_left]], np.arange(size).repeat(np.diff(ends))[is_left]] = values[is_left].conj()
            for child in front.children:
                places, handed = place[dissection.fronts[child].border], updates.pop(child)
                inner = np.searchsorted(places, size)
                _add(panel, places, handed[:, :inner])
                _add(update, places[inner:] - size, handed[inner:, inner:])
            updates[number] = self._eliminate(front, panel, update) if size else update
        self.complement = updates[len(dissection.fronts) - 1]

    def _eliminate(self, front: Front, panel: np.ndarray, update: np.ndarray) -> np.ndarray:
        pivot = DenseFactors(panel[: panel.shape[1]])
        whitening, negative = pivot.whitening(), pivot.negative
        coupling = whitening.conj() @ panel[panel.shape[1] :].T
        self.negative += negative
        self._steps.append((front, whitening, coupling, negative))
        (add_square,) = linalg.get_blas_funcs(("herk" if np.iscomplexobj(panel) else "syrk",), (panel,))
        for sign, part in ((1, coupling[:negative]), (-1, coupling[negative:])):
            if part.size:  # BLAS sees the transposes, so it works in place and on the upper triangle.
                update = add_square(sign, part.conj().T, beta=1, c=update.T, overwrite_c=True).T
        return update

    def solve(self, right_sides: np.ndarray) -> np.ndarray:
        """Shape (rows, any)."""
        x = np.array(right_sides, self._dtype, order="C")
        self.forward(x)
        self.backward(x)
        return x.astype(right_sides.dtype)

    def forward(self, x: np.ndarray) -> None:
        """The first half of a solution, in place. It leaves the kept rows' right sides."""
        x = x.view(self._dtype)  # Real factors take the real and the imaginary parts as columns of their own.
        for front, whitening, coupling, negative in self._steps:
            x[front.own] = whitening @ x[front.own]
            x[front.own][:negative] *= -1
            x[front.border] -= (x[front.own].T @ coupling).T  # twice as fast as with the large factor first

    def backward(self, x: np.ndarray) -> None:
        """The second half, once the kept rows hold their solution."""
        x = x.view(self._dtype)
        for front, whitening, coupling, negative in reversed(self._steps):
            back = coupling @ x[front.border].conj()
            back[:negative] *= -1
            x[front.own] = ((x[front.own].conj() - back).T @ whitening).conj().T
