"""Transfer steps between factorisations, for lattices with about one orbital a site.

There most rows of (H - E) psi = 0 hold one unknown of the next layer, and give it by a few products. An
unknown that no row gives is carried as a free parameter, and a row that gives none as a constraint. The
solutions grow apart as they go, so every dozen layers or so one dense solve restores the self-energy form.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from ._dense import dagger, largest, solve
from ._sweep import LARGEST_MULTIPLIER, Front, Unstable, absorbing_front

_AIMED_GROWTH = 3e4
_LARGEST_GROWTH = 1e6
_LARGEST_ASYMMETRY = 2e-10
_MOST_FREE = 0.12  # of the unknowns
_MOST_ENTRIES_PER_ROW = 7
_BUFFER_ENTRIES = 2**22
_MOST_LAYERS = 96
_RETRIES = 6


@cache
def _substitution_kernel() -> Any:
    """SciPy's Y += A X on raw arrays, if it runs row by row, so that Y = X makes it a forward substitution.

    SciPy's public triangular solver costs more per call than a whole stretch of layers. This one is not
    public, so it is tried out first, and without it the ordinary sweep does the work.
    """
    try:
        from scipy.sparse._sparsetools import csr_matvecs

        values = np.array([1.0, 2.0, 0.0, 0.0, 0.0, 0.0])
        pointers, columns = np.array([0, 1, 2], np.int32), np.array([0, 1], np.int32)
        csr_matvecs(2, 3, 2, pointers, columns, np.array([3.0, 5.0]), values, values[2:])
    except (ImportError, TypeError, ValueError):
        return None
    return csr_matvecs if values.tolist() == [1, 2, 3, 6, 15, 30] else None


def plan_marching(h: Any, rows: np.ndarray, sizes: np.ndarray) -> "Marching | None":
    """None where the ordinary sweep is better."""
    if len(sizes) < 8 or h.nnz > _MOST_ENTRIES_PER_ROW * len(rows) or _substitution_kernel() is None:
        return None
    matrix = h[rows][:, rows].tocoo()
    layer = np.repeat(np.arange(len(sizes)), sizes)
    onward = (layer[matrix.col] > layer[matrix.row]) & (matrix.data != 0)
    strengths = np.abs(matrix.data[onward])
    if not len(strengths) or strengths.min() < 0.2 * strengths.max():
        return None
    matched = _match(matrix.row[onward], matrix.col[onward], layer)
    return None if matched is None else Marching(matrix, rows, layer, *matched, strengths.max())


def _match(rows: np.ndarray, unknowns: np.ndarray, layer: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """For each unknown, the row that gives it (or -1), and the round in which it does. All layers go at once."""
    size = len(layer)
    giver, rounds = np.full(size, -1), np.zeros(size, int)
    waiting, known = np.bincount(rows, minlength=size), np.zeros(size, bool)
    free = np.count_nonzero(np.bincount(unknowns, minlength=size)[layer > 0] == 0)
    for turn in range(1, size + 1):
        if not len(rows) or free > _MOST_FREE * size:
            break
        ready = np.flatnonzero(waiting[rows] == 1)
        giver[unknowns[ready]] = rows[ready]
        firsts = np.flatnonzero(np.diff(layer[rows], prepend=-1))
        stuck = firsts[~np.isin(layer[rows[firsts]], layer[rows[ready]])]
        free += len(stuck)
        settled = unknowns[np.concatenate([ready, stuck])]
        known[settled], rounds[settled] = True, turn
        done = known[unknowns]
        np.subtract.at(waiting, rows[done], 1)
        rows, unknowns = rows[~done], unknowns[~done]
    return None if free > _MOST_FREE * size else (giver, rounds)


class Marching:
    """Each layer has a slot for each of its unknowns, in the order found, then one for each spare row before it."""

    def __init__(
        self, matrix: Any, rows: np.ndarray, layer: np.ndarray, giver: np.ndarray, rounds: np.ndarray, scale: float
    ) -> None:
        size, count = len(layer), layer[-1] + 1
        self._scale, self._dtype = scale, matrix.dtype
        self.place = np.argsort(rows)
        given = np.flatnonzero(giver >= 0)
        spare = np.setdiff1d(np.flatnonzero(layer < count - 1), giver[given], assume_unique=True)
        owners = np.concatenate([layer, layer[spare] + 1])
        slots = np.empty(len(owners), np.int32)
        slots[np.lexsort((np.concatenate([rounds, np.full(len(spare), size + 1)]), owners))] = np.arange(len(owners))
        slot_of = slots[:size]
        starts = np.concatenate([[0], np.cumsum(np.bincount(owners))])
        self._starts, self.sizes = starts.tolist(), np.bincount(layer).tolist()
        self._first_order, self._last_order = (
            np.argsort(slot_of[layer == 0]),
            slot_of[layer == count - 1] - starts[-2],
        )
        self._free = np.sort(slot_of[(giver < 0) & (layer > 0)])
        self._spare = np.sort(slots[size:])
        self._free_before, self._spare_before = (np.searchsorted(s, starts).tolist() for s in (self._free, self._spare))

        # Row e writes factor[e] * (the rest of its terms) into target[e].
        target, factor = np.full(size, -1), np.ones(size, matrix.dtype)
        target[spare], target[giver[given]] = slots[size:], slot_of[given]
        is_pivot = giver[matrix.col] == matrix.row
        factor[matrix.row[is_pivot]] = -1 / matrix.data[is_pivot]
        self._target, self._factor = np.zeros(len(slots), int), np.zeros(len(slots), matrix.dtype)
        self._target[slot_of], self._factor[slot_of] = target, factor

        kept = ~is_pivot & (target[matrix.row] >= 0) & (matrix.row != matrix.col)
        own = np.flatnonzero(target >= 0)
        row, column = np.concatenate([matrix.row[kept], own]), np.concatenate([matrix.col[kept], own])
        values = factor[row] * np.concatenate([matrix.data[kept], matrix.diagonal()[own]])
        order = np.argsort(target[row], kind="stable")
        self._pointers = np.searchsorted(target[row][order], np.arange(len(slots) + 1)).astype(np.int32)
        self._columns, self._values = slot_of[column[order]], values[order]
        self._rows, self._on_diagonal = rows[row[order]], (factor[row] * (row == column))[order]
        back = layer[matrix.col] < layer[matrix.row]
        entries = (matrix.data[back], (slot_of[matrix.row[back]], slot_of[matrix.col[back]]))
        self._back = sparse.csr_matrix(entries, shape=(len(slots),) * 2)

    def sweep(self, energy: float, potential: np.ndarray, sigma: np.ndarray, root: np.ndarray) -> Front:
        """As `hermitian_sweep`, but without the last block's own terms."""
        order, last = self._first_order, len(self.sizes) - 1
        state = sigma[np.ix_(order, order)], root[order], np.zeros((root.shape[1],) * 2, self._dtype)
        longest = int(np.clip(_BUFFER_ENTRIES / max(self.sizes) ** 2, 8, _MOST_LAYERS))
        here, stride = 0, 4
        while here < last:
            for _ in range(_RETRIES):
                there = min(here + stride, last)
                result, growth = self._advance(here, there, energy, potential, *state)
                aimed = (there - here) * np.log(_AIMED_GROWTH) / np.log(max(growth, 2.0))
                if result is not None:
                    break
                stride = min(there - here - 1, int(aimed) + 1)
                if stride < 1:
                    raise Unstable
            else:
                raise Unstable
            state, here, stride = result, there, max(2, min(int(aimed), 2 * stride, longest))
        order = self._last_order
        return absorbing_front(state[0][np.ix_(order, order)], state[1][order], state[2], [])

    def _advance(
        self,
        here: int,
        there: int,
        energy: float,
        potential: np.ndarray,
        sigma: np.ndarray,
        columns: np.ndarray,
        corner: np.ndarray,
    ) -> tuple[Any, float]:
        """The front at layer `there`, or None if it is not accurate, and the growth on the way."""
        kernel, starts = _substitution_kernel(), self._starts
        origin, first, end = starts[max(here - 1, 0)], starts[here], starts[there + 1]
        size, new_size, channels = len(sigma), self.sizes[there], len(corner)
        free = self._free[self._free_before[here + 1] : self._free_before[there + 1]] - origin
        spare = self._spare[self._spare_before[here + 1] : self._spare_before[there + 1]] - origin
        count = size + len(free)
        width = count + channels

        # Every slot as a linear function of (psi here, free unknowns, the channels' amplitudes).
        slots = np.zeros((end - origin, width), self._dtype)
        flat = slots.reshape(-1)
        flat[(first - origin) * width : (first - origin + size) * width : width + 1] = 1
        slots[free, np.arange(size, count)] = 1
        targets, factors = (self._target[first : first + size] - origin, self._factor[first : first + size, None])
        slots[targets, :size], slots[targets, count:] = factors * sigma, factors * columns
        pointers = self._pointers[starts[here + 1] : end + 1]
        span = slice(pointers[0], pointers[-1])
        values = self._values[span] + self._on_diagonal[span] * (potential[self._rows[span]] - energy)
        ahead = flat[(starts[here + 1] - origin) * width :]
        kernel(
            len(pointers) - 1,
            len(slots),
            width,
            pointers - pointers[0],
            self._columns[span] - origin,
            values,
            flat,
            ahead,
        )

        arrived = slots[starts[there] - origin :][:new_size]
        known = np.vstack([arrived, slots[spare]]) if len(spare) else arrived
        growth = largest(known[:, :count])
        if not growth < _LARGEST_GROWTH:
            return None, growth if np.isfinite(growth) else 1e300
        forces = np.zeros((new_size + channels, width), self._dtype)
        pointers = self._back.indptr[starts[there] : starts[there] + new_size + 1]
        span = slice(pointers[0], pointers[-1])
        kernel(
            new_size,
            len(slots),
            width,
            pointers - pointers[0],
            self._back.indices[span] - origin,
            self._back.data[span],
            flat,
            forces.reshape(-1),
        )
        forces[new_size:, :size] = dagger(columns)
        response = solve(known[:, :count].T, forces[:, :count].T).T
        sigma = response[:new_size, :new_size]
        mirrored = dagger(sigma)
        if not (
            largest(response[:, :new_size]) < LARGEST_MULTIPLIER
            and largest(sigma - mirrored) < _LARGEST_ASYMMETRY * self._scale
        ):
            return None, growth
        corner = corner - response[new_size:] @ known[:, count:]
        return ((sigma + mirrored) / 2, dagger(response[new_size:, :new_size]), (corner + dagger(corner)) / 2), growth
