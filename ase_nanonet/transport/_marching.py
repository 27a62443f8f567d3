"""Transfer steps between factorisations, for lattices with about one orbital a site.

There most rows of (H - E) psi = 0 hold one unknown of the next layer, and give it by a few products. An
unknown that no row gives is carried as a free parameter, and a row that gives none as a constraint. The
solutions grow apart as they go, so every dozen layers or so one dense solve restores the self-energy form.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ._dense import LEAST_PIVOT, dagger, largest, solve
from ._sweep import LARGEST_MULTIPLIER, Front, Step, Unstable, absorbing_front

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
        self.rows, self.place = rows, np.argsort(rows)
        last = np.searchsorted(layer, count - 1)
        self._last_block = matrix.tocsr()[last:, last:].toarray()
        given = np.flatnonzero(giver >= 0)
        spare = np.setdiff1d(np.flatnonzero(layer < count - 1), giver[given], assume_unique=True)
        owners = np.concatenate([layer, layer[spare] + 1])
        slots = np.empty(len(owners), np.int32)
        slots[np.lexsort((np.concatenate([rounds, np.full(len(spare), size + 1)]), owners))] = np.arange(len(owners))
        slot_of = slots[:size]
        starts = np.concatenate([[0], np.cumsum(np.bincount(owners))])
        self._starts, self.sizes = starts.tolist(), np.bincount(layer).tolist()
        self._slot_of, self._rows_before = slot_of, [0, *np.cumsum(self.sizes).tolist()]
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

    def sweep(self, energy: float, potential: np.ndarray, sigma: np.ndarray, root: np.ndarray, keep: bool) -> Front:
        """As `hermitian_sweep`."""
        order, last = np.argsort(self._slots_of(0, 1)), len(self.sizes) - 1
        state = _State(0, sigma[np.ix_(order, order)], root[order], np.zeros((root.shape[1],) * 2, self._dtype))
        longest = int(np.clip(_BUFFER_ENTRIES / max(self.sizes) ** 2, 8, _MOST_LAYERS))
        stride = 4
        steps: list[Step] = []
        while state.layer < last:
            for _ in range(_RETRIES):
                stride = min(stride, last - state.layer)
                result, known, growth = self._advance(state, state.layer + stride, energy, potential)
                aimed = int(stride * np.log(_AIMED_GROWTH) / np.log(max(growth, 2.0)))
                if result is not None or (stride := min(stride - 1, aimed + 1)) < 1:
                    break
            if result is None:
                raise Unstable
            if keep:
                steps.append(partial(self._substitute, state, result.layer, known.copy(), energy, potential))
            state, stride = result, max(2, min(aimed, 2 * stride, longest))
        order = self._slots_of(last, last + 1) - self._starts[last]
        own = self._last_block + np.diag(potential[self.rows[-len(order) :]] - energy)
        return absorbing_front(own + state.sigma[np.ix_(order, order)], state.columns[order], state.corner, steps)

    def _slots_of(self, first: int, end: int) -> np.ndarray:
        """Of the rows of these layers."""
        return self._slot_of[self._rows_before[first] : self._rows_before[end]]

    def _march(
        self, here: int, there: int, energy: float, potential: np.ndarray, given: np.ndarray, forces: np.ndarray
    ) -> tuple[np.ndarray, int]:
        """The slots up to layer `there`, and the number of the first.

        `given` holds layer `here` and then the free unknowns; `forces` is what the earlier layers exert on it.
        """
        starts, size = self._starts, len(forces)
        origin, first, end = starts[max(here - 1, 0)], starts[here], starts[there + 1]
        slots = np.zeros((end - origin, given.shape[1]), self._dtype)
        slots[first - origin : first - origin + size] = given[:size]
        slots[self._free[self._free_before[here + 1] : self._free_before[there + 1]] - origin] = given[size:]
        slots[self._target[first : first + size] - origin] = self._factor[first : first + size, None] * forces
        pointers = self._pointers[starts[here + 1] : end + 1]
        span = slice(pointers[0], pointers[-1])
        values = self._values[span] + self._on_diagonal[span] * (potential[self._rows[span]] - energy)
        _add_product(pointers, self._columns[span] - origin, values, slots, slots[starts[here + 1] - origin :])
        return slots, origin

    def _advance(
        self, state: "_State", there: int, energy: float, potential: np.ndarray
    ) -> tuple["_State | None", np.ndarray, float]:
        """The state at layer `there`, or None if it is not accurate; the map that led there; and its growth."""
        here, sigma, columns, corner = state
        size, new_size, channels = len(sigma), self.sizes[there], len(corner)
        count = size + self._free_before[there + 1] - self._free_before[here + 1]

        # Every slot as a linear function of (psi here, free unknowns, the channels' amplitudes).
        forces = np.zeros((size, count + channels), self._dtype)
        forces[:, :size], forces[:, count:] = sigma, columns
        slots, origin = self._march(here, there, energy, potential, np.eye(count, count + channels), forces)
        known = slots[self._starts[there] - origin :][:new_size]
        if len(spare := self._spare[self._spare_before[here + 1] : self._spare_before[there + 1]]):
            known = np.vstack([known, slots[spare - origin]])
        growth = largest(known[:, :count])
        if not growth < _LARGEST_GROWTH:
            return None, known, growth if np.isfinite(growth) else 1e300

        forces = np.zeros((new_size + channels, count + channels), self._dtype)
        pointers = self._back.indptr[self._starts[there] :][: new_size + 1]
        span = slice(pointers[0], pointers[-1])
        _add_product(pointers, self._back.indices[span] - origin, self._back.data[span], slots, forces)
        forces[new_size:, :size] = dagger(columns)
        response = solve(known[:, :count].T, forces[:, :count].T).T
        sigma = response[:new_size, :new_size]
        # Nothing here keeps sigma Hermitian, so how far it is from that measures the rounding.
        error = largest(sigma - dagger(sigma)) / self._scale
        if not (largest(response[:, :new_size]) < LARGEST_MULTIPLIER and error < _LARGEST_ASYMMETRY):
            return None, known, growth
        corner = corner - response[new_size:] @ known[:, count:]
        columns = dagger(response[new_size:, :new_size])
        return _State(there, (sigma + dagger(sigma)) / 2, columns, (corner + dagger(corner)) / 2), known, growth

    def _substitute(
        self,
        state: "_State",
        there: int,
        known: np.ndarray,
        energy: float,
        potential: np.ndarray,
        ahead: np.ndarray,
        sources: np.ndarray,
    ) -> np.ndarray:
        """Find where the march must start to arrive at `ahead`, and march again."""
        ahead, sources = (np.ascontiguousarray(each, complex).view(self._dtype) for each in (ahead, sources))
        wanted = -known[:, len(known) :] @ sources
        wanted[self._slots_of(there, there + 1) - self._starts[there]] += ahead[: self.sizes[there]]
        given = solve(known[:, : len(known)], wanted, LEAST_PIVOT)
        forces = state.sigma @ given[: len(state.sigma)] + state.columns @ sources
        slots, origin = self._march(state.layer, there, energy, potential, given, forces)
        return slots[self._slots_of(state.layer, there) - origin].view(complex)


class _State(NamedTuple):
    """A Hermitian front on one layer, in the order of its slots."""

    layer: int
    sigma: np.ndarray
    columns: np.ndarray
    corner: np.ndarray


def _add_product(
    pointers: np.ndarray, columns: np.ndarray, values: np.ndarray, dense: np.ndarray, result: np.ndarray
) -> None:
    """result += A dense, for the CSR rows A. `result` may be later rows of `dense`."""
    rows, width = dense.shape
    kernel = _substitution_kernel()
    kernel(len(pointers) - 1, rows, width, pointers - pointers[0], columns, values, dense.ravel(), result.ravel())
