"""The orders in which the compiled solver may eliminate a region, and what each would cost."""

from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from ..._core.kramers import has_kramers_form
from .problem import RegionMatrices

_ENTRIES_AT_ONCE = 2**20  # of H; this bounds the memory of the copies made while it is examined
# By the real numbers in an entry: the most nodes in a piece that is not cut. Smaller ones cost more than they save.
_LEAF = {1: 28, 2: 20, 4: 14}
_PIECE = 1.0  # fours of nodes in a piece of the band, over the square root of its width; the fastest that was found
# Seconds on one core. Only their ratios matter.
_PER_FLOP, _PER_NUMBER_MOVED, _PER_FRONT = 3e-11, 9e-10, 5e-7
_WORTH_IT = 0.85  # of the band's time, since the fronts of a dissection are less regular
# Dissection takes at least so many times w^3 flops for a piece as long as it is wide, with w nodes across.
_LEAST_DISSECTION_FLOPS = 6
_FEW_FLOPS = 1e7  # These take less time than the search for cuts would.

Pattern = tuple[np.ndarray, np.ndarray]  # the pointers and the columns of a CSR matrix


def as_indices(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.intc)


def as_arrays(matrix: sparse.csr_matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The pointers, the columns, the values, and the real numbers in a value."""
    values = np.ascontiguousarray(matrix.data, np.result_type(matrix.dtype, float))
    return as_indices(matrix.indptr), as_indices(matrix.indices), values, values.itemsize // 8


class FrontTree:
    """`order` lists the nodes, in pieces of `sizes`. A node is a row, or a Kramers pair if an entry has four `parts`.

    Lead p is added in front `homes[p]`. `arrays` is what the kernel takes.
    """

    def __init__(
        self, pattern: Pattern, order: np.ndarray, sizes: np.ndarray, contacts: list[np.ndarray], parts: int
    ) -> None:
        from ..._core._kernel import find_borders

        order, bounds = as_indices(order), as_indices(np.append(0, np.cumsum(sizes)))
        self.parts, self.place = parts, np.empty_like(order)
        self.place[order] = np.arange(len(order))
        firsts = [self.place[nodes].min(initial=len(order) - 1) for nodes in contacts]
        self.homes: list[int] = (np.searchsorted(bounds, firsts, "right") - 1).tolist()
        # A lead joins all the nodes of its contact.
        fronts = np.repeat(self.homes, [len(nodes) for nodes in contacts])
        extra = as_indices(np.sort(fronts)), as_indices(np.concatenate(contacts)[np.argsort(fronts, kind="stable")])
        children, border_bounds = np.zeros(len(sizes), np.intc), np.zeros(len(bounds), np.intc)
        borders = np.frombuffer(find_borders(pattern, order, bounds, extra, children, border_bounds), np.intc)
        self.arrays = order, bounds, children, border_bounds, borders
        self._own, self._borders = sizes.astype(float), np.diff(border_bounds).astype(float)
        self.largest = int((self._own + self._borders).max())

    def _borders_with(self, channels: int) -> np.ndarray:
        """The first lead's channels are carried from its front on, as so many nodes."""
        return self._borders + channels * (np.arange(len(self._own)) >= self.homes[0])

    def flops(self, channels: int) -> float:
        own, borders = self._own, self._borders_with(channels)
        return self.parts**2 * float((own * (own**2 / 3 + borders * (own + borders))).sum())

    def seconds(self, channels: int) -> float:
        moved = self.parts * ((self._own + self._borders_with(channels)) ** 2).sum() / 2
        return _PER_FLOP * self.flops(channels) + _PER_NUMBER_MOVED * moved + _PER_FRONT * len(self._own)

    def factor_bytes(self, channels: int) -> float:
        return 8 * self.parts * float(((self._own + 4) * (self._own + self._borders_with(channels))).sum())


class FrontTrees:
    """The band order, which runs from the first lead to the others, and nested dissection."""

    def __init__(self, matrices: RegionMatrices, parts: int) -> None:
        self._parts, self._plan, step = parts, matrices.plan, 2 if parts == 4 else 1
        self._step, self._h, self._s = step, matrices.h, matrices.s
        self._contacts = [np.unique(each.rows // step) for each in matrices.leads.contacts]
        self._band, self._choices = self._band_tree(), dict[int, FrontTree]()

    def best(self, channels: int) -> FrontTree:
        """For so many open channels in the first lead."""
        if channels not in self._choices:
            carried, band = channels // self._step, self._band
            may_pay = self._plan.on_atoms and band.flops(carried) > self._least_dissection_flops
            pays = may_pay and self._dissected.seconds(carried) < _WORTH_IT * band.seconds(carried)
            self._choices[channels] = self._dissected if pays else band
        return self._choices[channels]

    def _pattern(self) -> Pattern:
        """Of the nodes that H or S couples."""
        h, s, step = self._h, self._s, self._step
        if s is None and step == 1 and h.data.all():
            return as_indices(h.indptr), as_indices(h.indices)
        counts, columns = [np.zeros(1, int)], []
        for rows in _row_chunks(h):
            part = h[rows][::step] != 0 if s is None else (h[rows][::step] != 0) + (s[rows][::step] != 0)
            counts.append(np.diff(part.indptr))
            columns.append(part.indices // step)
        return as_indices(np.cumsum(np.concatenate(counts))), as_indices(np.concatenate(columns))

    def _positions(self) -> np.ndarray:
        return np.repeat(self._plan.graph.positions, self._plan.graph.weights // self._step, axis=0)

    def _band_tree(self) -> FrontTree:
        plan, step = self._plan, self._step
        order, layers = plan.rows[::step] // step, plan.sizes // step
        if not plan.on_atoms and len(plan.graph.weights) == len(layers):  # Each layer is one dense block.
            return FrontTree(self._pattern(), order, layers, self._contacts, self._parts)
        # If each layer is crossed in the same direction, a front holds about one layer and not two.
        positions, starts = self._positions()[order], np.cumsum(layers) - layers
        extents = np.maximum.reduceat(positions, starts) - np.minimum.reduceat(positions, starts)
        across = positions[:, extents.sum(axis=0).argmax()].round(3)
        order = order[np.lexsort((across, np.repeat(np.arange(len(layers)), layers)))]
        # A longer piece multiplies more zeros, and a shorter one moves its front more often.
        width = (layers.astype(float) ** 2).sum() / len(order)
        size = 4 * max(2, round((width / self._parts) ** 0.5 * _PIECE))
        sizes = np.diff([*range(0, len(order), size), len(order)])
        return FrontTree(self._pattern(), order, sizes, self._contacts, self._parts)

    @cached_property
    def _least_dissection_flops(self) -> float:
        """A rough bound, which spares a thin device the search for cuts."""
        extents, layers = np.sort(np.ptp(self._plan.graph.positions, axis=0)), self._plan.sizes / self._step
        pieces = np.clip(extents[2] / max(extents[1], 1e-9), 1, len(layers))
        return max(_LEAST_DISSECTION_FLOPS * self._parts**2 * pieces * np.median(layers) ** 3, _FEW_FLOPS)

    @cached_property
    def _dissected(self) -> FrontTree:
        from ..._core._kernel import dissect

        pattern, band, positions = self._pattern(), self._band.arrays[0], self._positions()
        axes = positions[:, np.ptp(positions, axis=0) > 0].T
        # On many lattices a slanting cut is the thinnest.
        slanting = [(one + sign * other) / 2**0.5 for one, other in combinations(axes, 2) for sign in (1, -1)]
        coordinates = np.ascontiguousarray(np.transpose([*axes, *slanting] or [positions[:, 0]]).round(3))
        is_contact = np.isin(band, np.concatenate(self._contacts))
        inner, ends = band[~is_contact], band[is_contact]
        pieces = np.frombuffer(dissect(pattern, coordinates, coordinates.shape[1], inner, _LEAF[self._parts]), np.intc)
        return FrontTree(pattern, np.append(inner, ends), np.append(pieces, len(ends)), self._contacts, self._parts)


def _row_chunks(matrix: sparse.csr_matrix) -> list[slice]:
    """Each starts at an even row."""
    rows = 2 * max(1, _ENTRIES_AT_ONCE * matrix.shape[0] // max(2 * matrix.nnz, 1))
    return [slice(start, start + rows) for start in range(0, matrix.shape[0], rows)]


def has_kramers_pairs(matrices: RegionMatrices) -> bool:
    """Whether time reversal pairs the rows of H and S."""
    if matrices.plan.spins != 2:
        return False
    both = [matrix for matrix in (matrices.h, matrices.s) if matrix is not None]
    return all(has_kramers_form(matrix[rows]) for matrix in both for rows in _row_chunks(matrix))
