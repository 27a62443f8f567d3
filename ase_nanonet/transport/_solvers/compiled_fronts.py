"""The multifrontal solver in the compiled kernel. It serves real, complex and time-reversal symmetric matrices.

It eliminates every row of H - E S + Sigma, bordered by the leads' V, with only the Hermitian part of each Sigma. That
leaves the reactance matrix on the channels, beside the few rows whose pivots were too small. Gamma is put back there.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..._core.checks import fits_in_memory
from ..._core.compiled import has_kernel
from ..._core.dense import LEAST_PIVOT, dagger, hermitian, largest, solve
from ..._core.kramers import with_partners
from .._leads.attached import Contact
from .._leads.modes import SelfEnergy
from .front_trees import FrontTree, FrontTrees, as_arrays, as_indices, has_kramers_pairs
from .interface import ClosedRegion, Unstable
from .lead_elements import LeadElement
from .problem import Problem, RegionMatrices
from .sweep import BySelfEnergies, Greens

# Of the largest hopping. A pivot that would subtract a larger term waits, since rounding errors grow in proportion.
_LARGEST_TERM = 1e4
_MOST_DELAYS = 48  # rows in one front, and an eighth of the largest; with more, E is on a degenerate level
_LARGEST_STATE = 1e6  # on a row that was left, for a unit source; it loses as many digits


class _Layouts:
    """What the kernel needs of a region's matrices, whatever the potential."""

    def __init__(self, matrices: RegionMatrices) -> None:
        if matrices.plan.solver == "sweep":
            matrices.plan.require_sweep_memory()
        # A copy has no memo. This is kept in the memo, and a cycle would keep the matrices alive.
        self._matrices, self._trees = replace(matrices), dict[int, FrontTrees]()
        self.h, self.s = as_arrays(matrices.h), None if matrices.s is None else as_arrays(matrices.s)
        self.is_real = all(each is None or each[3] == 1 for each in (self.h, self.s))
        self.hopping = _largest_hopping(matrices.h)

    @cached_property
    def has_pairs(self) -> bool:
        return has_kramers_pairs(self._matrices)

    def tree(self, parts: int, channels: int) -> FrontTree:
        if parts not in self._trees:
            self._trees[parts] = FrontTrees(self._matrices, parts)
        return self._trees[parts].best(channels)


def _largest_hopping(h: sparse.csr_matrix) -> float:
    """Among a thousand rows or so, which is enough for a scale; 1 if they have none."""
    step = h.shape[0] // 1000 | 1
    part = h[::step].tocoo()
    return largest(part.data[part.col != step * part.row]) or 1.0


class _Rest(NamedTuple):
    """What the elimination leaves: a Hermitian `matrix` over the `delayed` rows of H, and then all the channels.

    The channels are the leads' own times `mixing`, if there is one. `negative` counts the pivots below zero.
    """

    delayed: np.ndarray
    matrix: np.ndarray
    mixing: np.ndarray | None
    negative: int

    def in_own_channels(self, matrix: np.ndarray) -> np.ndarray:
        return matrix if self.mixing is None else self.mixing @ matrix @ dagger(self.mixing)

    def closed_region(self) -> ClosedRegion:
        size = len(self.delayed)
        levels, states = np.linalg.eigh(self.matrix[:size, :size])
        if not levels.all() or not np.isfinite(self.matrix).all():
            raise Unstable
        couplings = self.matrix[size:, :size] @ states
        reactance = self.matrix[size:, size:] - (couplings / levels) @ dagger(couplings)
        return ClosedRegion(self.negative + int((levels < 0).sum()), self.in_own_channels(reactance))


class CompiledFronts(BySelfEnergies):
    counts_levels = True

    @classmethod
    def offered(cls, problem: Problem, energy: float | None) -> "CompiledFronts | None":
        sizes = [each.nnz for each in (problem.matrices.h, problem.matrices.s) if each is not None]
        is_wanted = problem.plan.asked == "auto" or not problem.plan.on_atoms
        if not is_wanted or not has_kernel() or sum(sizes) > np.iinfo(np.intc).max:
            return None
        return problem.memo.of(cls, problem)

    def __init__(self, problem: Problem) -> None:
        self._operator = problem.operator
        self._layouts = layouts = problem.matrices.memo.of(_Layouts, problem.matrices)
        # Time reversal pairs the spins only under a potential that is alike for both.
        potential = problem.operator.potential
        self._may_pair = not layouts.is_real and layouts.has_pairs and np.array_equal(potential[::2], potential[1::2])
        layouts.tree(1 if layouts.is_real else 4 if self._may_pair else 2, 0)  # Workers then share it.

    def closed_region(self, energy: float, contacts: list[Contact], sigmas: list[SelfEnergy]) -> ClosedRegion:
        return self._eliminated(energy, contacts, sigmas, keep=False)[0].closed_region()

    def green(self, energy: complex, contacts: list[Contact], sigmas: list[SelfEnergy], keep: bool) -> Greens:
        from ..._core._kernel import substitute

        rest, factors, parts = self._eliminated(energy.real, contacts, sigmas, keep)
        # A source s feeds the region with x = s - i V^H psi / 2. The unknowns are psi on the delayed rows, and x.
        size, channels = len(rest.delayed), len(rest.matrix) - len(rest.delayed)
        sources = np.eye(len(rest.matrix), channels, -size, complex)
        system = rest.matrix.astype(complex)
        system[size:] = 0.5j * system[size:] + sources.T
        solution = solve(system, sources, keep * LEAST_PIVOT)
        if not largest(solution) < _LARGEST_STATE:
            raise Unstable
        green, states = rest.in_own_channels(2j * (solution - sources)[size:]), self._no_states()
        if keep:
            solution = solution if rest.mixing is None else solution @ dagger(rest.mixing)
            states = np.empty((len(states) + channels, channels), complex)
            states[rest.delayed], states[-channels:] = solution[:size], solution[size:] / self._layouts.hopping**0.5
            substitute(factors, states, channels, parts)
        return Greens(green, states[: len(self._operator.potential)], rest.closed_region)

    def _elements(self, contacts: list[Contact], sigmas: list[SelfEnergy]) -> tuple[list[LeadElement], int]:
        """The leads, and the real numbers that an entry needs with them."""
        elements = list(map(LeadElement.of, contacts, sigmas))
        if self._may_pair and len(paired := [both for each in elements if (both := each.paired())]) == len(elements):
            return paired, 4
        is_real = self._layouts.is_real and all(np.isrealobj(m) for each in elements for m in each[1:3])
        return elements, 1 if is_real else 2

    def _eliminated(
        self, energy: float, contacts: list[Contact], sigmas: list[SelfEnergy], keep: bool
    ) -> tuple[_Rest, object, int]:
        """What is left, the factors if asked to `keep` them, and the real numbers in an entry."""
        from ..._core._kernel import factorise

        layouts, rows, (elements, parts) = (
            self._layouts,
            len(self._operator.potential),
            self._elements(contacts, sigmas),
        )
        tree, step = layouts.tree(parts, sigmas[0].channels), 2 if parts == 4 else 1
        channels = sum(each.channels for each in sigmas)
        room = tree.largest + channels // step + _MOST_DELAYS + tree.largest // 8
        stored = tree.factor_bytes(sigmas[0].channels // step) + 48.0 * rows * channels if keep else 0.0
        if not fits_in_memory(24.0 * parts * room**2 + stored):
            raise Unstable  # The next solver may need less, or else it refuses the work.
        # V is scaled to an energy, so that one threshold serves all the entries.
        scale, first, blocks = layouts.hopping**0.5, rows // step, []
        for home, element in zip(tree.homes, elements):
            nodes, end = element.rows[::step] // step, first + element.gamma_factor.shape[1] // step
            order = np.argsort(tree.place[nodes])
            listed = as_indices(np.concatenate([nodes[order], np.arange(first, end)]))
            blocks.append((home, listed, element.lines(order, scale, parts)))
            first = end
        terms = [(*layouts.h, 1.0)] + ([] if layouts.s is None else [(*layouts.s, -energy)])
        diagonal = np.subtract(self._operator.potential[::step], energy if layouts.s is None else 0.0, dtype=float)
        limits = room, _LARGEST_TERM * layouts.hopping, LEAST_PIVOT * layouts.hopping
        found = factorise(tree.arrays, parts, tuple(terms), diagonal, tuple(blocks), channels // step, *limits, keep)
        if found is None:
            raise Unstable
        left = (step * np.frombuffer(found[0], np.intc)[:, None] + np.arange(step)).ravel()
        weights = np.where(left < rows, 1.0, 1 / scale)
        matrix = _whole(np.frombuffer(found[1]), len(left) // step, parts) * weights * weights[:, None]
        mixing = block_diag(*(each.mixing for each in elements)) if parts == 4 else None
        return _Rest(left[left < rows], matrix, mixing, step * found[2]), found[3], parts


def _whole(lines: np.ndarray, nodes: int, parts: int) -> np.ndarray:
    """A Hermitian matrix, from the kernel's lines of its upper triangle."""
    upper = lines.reshape(nodes, parts, nodes).swapaxes(1, 2).copy().reshape(nodes, nodes * parts)
    if parts > 1:
        upper = upper.view(complex)
    if parts == 4:
        np.fill_diagonal(upper[:, 1::2], 0)  # The two rows of a pair do not couple.
        upper = with_partners(upper)
    return hermitian(dagger(upper))
