"""The occupations at which every group gives back, at each energy, just the electrons that phonons bring it there.

G is held as it is, so each group is a Büttiker probe with an occupation phi. The states on it are then filled to
f = phi - I / a, where I is the probe's current and a its sum of transmissions. Newton's method makes I equal to the
phonons' collision integral of f. The current is then conserved, however far the widths are from their final values.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, gmres, splu

from .grid import Bins, Transitions

_MOST_NEWTON_STEPS = 14
_MOST_KRYLOV_STEPS = 80
_SETTLED = 1e-7  # of the largest occupation at an energy, and of the current
_ROUNDING = 1e-13  # of all that flows both ways
_STIFFNESS = 1e-12  # It holds the occupation of a level that nothing fills or empties, and changes no solution.
_COARSE_UNKNOWNS = 2500  # of the preconditioner that joins the energies
_MOST_SECTIONS = 16
_LARGEST_INVERTED = 100  # groups; factors cost a quarter as much as inverses, but take a call at each energy
_LEAST_SCALE = 1e-60


class Occupied(NamedTuple):
    """Of the groups' `probes` and their `states`, less the bins' `filled`; shape (bins, groups).

    `flows` (bins, leads + groups) go into the region, in the units of T.
    """

    probes: np.ndarray
    states: np.ndarray
    flows: np.ndarray
    is_balanced: bool


class Balance:
    """`between` (bins, nodes, nodes) is T with no diagonal, and `totals` are its rows' sums with the diagonal.

    `offsets` (bins, nodes) flow besides. `products` (pairs, groups) is tr(A A) between the bins of each transition, and
    `collisions` (bins, groups) is what the phonons bring besides, in eV.
    """

    def __init__(
        self,
        bins: Bins,
        transitions: Transitions,
        between: np.ndarray,
        totals: np.ndarray,
        offsets: np.ndarray,
        products: np.ndarray,
    ) -> None:
        self._bins, self._transitions, self._between, self._offsets = bins, transitions, between, offsets
        self._leads = leads = bins.occupations.shape[1]
        self._sums, self._totals = between.sum(axis=2), np.maximum(totals[:, leads:], 1e-300)
        self._down, self._up = (each[:, None] * products for each in (transitions.down, transitions.up))
        self._scales = np.maximum(np.abs(bins.occupations).max(axis=1, keepdims=True), _LEAST_SCALE)
        self._bounds = bins.occupations.min(axis=1, keepdims=True), bins.occupations.max(axis=1, keepdims=True)
        self._origins = np.take_along_axis(bins.occupations, np.abs(bins.occupations).argmin(axis=1)[:, None], 1)
        self.collisions: np.ndarray | float = 0.0

    def flows(self, probes: np.ndarray) -> np.ndarray:
        nodes = np.hstack([self._bins.occupations, probes])
        nodes = nodes - self._origins  # Nothing at all then flows in equilibrium.
        return self._sums * nodes - (self._between @ nodes[..., None])[..., 0] + self._offsets

    def states(self, probes: np.ndarray, flows: np.ndarray) -> np.ndarray:
        return probes - flows[:, self._leads :] / self._totals

    def _ends(self, states: np.ndarray) -> tuple[np.ndarray, ...]:
        """f and 1 - f in the upper bin of each pair, and then in the lower."""
        filled, (upper, lower) = self._bins.filled[:, None], (self._transitions.upper, self._transitions.lower)
        full, empty = filled + states, (1 - filled) - states
        return full[upper], empty[upper], full[lower], empty[lower]

    def descents(self, states: np.ndarray) -> tuple[np.ndarray, float]:
        """The net flow down each transition in eV, shape (pairs, groups); and the sum of all that goes both ways."""
        allowed, (upper, lower) = states.clip(*self._bounds), (self._transitions.upper, self._transitions.lower)
        full_above, empty_above, full_below, empty_below = self._ends(allowed)
        down, up = self._down * full_above * empty_below, self._up * full_below * empty_above
        net = down - up
        # A trial may overfill a state. Past the leads' occupations the flow goes on straight, or it would run away.
        if (beyond := states - allowed).any():
            net += (self._down * empty_below + self._up * full_below) * beyond[upper]
            net -= (self._down * full_above + self._up * empty_above) * beyond[lower]
        return net, float(down.sum() + up.sum())

    def solve(self, probes: np.ndarray) -> Occupied:
        """From a guess."""
        widths, leads = self._bins.widths[:, None], self._leads
        step, before, precondition = np.inf, np.inf, None
        for number in range(_MOST_NEWTON_STEPS + 1):
            flows = self.flows(probes)
            states = self.states(probes, flows)
            descents, gross = self.descents(states)
            residual = widths * flows[:, leads:] - self._transitions.on_bins(-descents, descents) - self.collisions
            size, net = np.abs(residual).sum(), np.abs(widths * flows[:, :leads]).sum()
            noise = _ROUNDING * (gross + (widths * self._scales * self._totals).sum())
            is_stuck = number > 2 and size > before / 2 and size < noise + 1e3 * _SETTLED * net
            if not size or (step < _SETTLED**0.5 and size < _SETTLED * net) or is_stuck or number == _MOST_NEWTON_STEPS:
                break
            jacobian = _Jacobian(self, states.clip(*self._bounds))
            if precondition is None or (step > 0.1 and len(self._down)):
                precondition = None  # Its memory is needed for the next.
                precondition = jacobian.preconditioner()
            change = self._newton_step(jacobian, precondition, residual)
            step, before = float(np.abs(change / self._scales).max()), size
            probes = probes - change
        return Occupied(probes, states, flows, bool(size <= noise + 1e3 * _SETTLED * net))

    def _newton_step(
        self, jacobian: "_Jacobian", precondition: Callable[[np.ndarray], np.ndarray], residual: np.ndarray
    ) -> np.ndarray:
        right, shape, scales = precondition(residual), residual.shape, self._scales
        if not len(self._down) or not (size := np.abs(right / scales).max()):
            return right  # With no transitions the preconditioner is exact.

        def product(vector: np.ndarray) -> np.ndarray:
            return (precondition(jacobian.times(vector.reshape(shape) * scales)) / scales).ravel()

        operator = LinearOperator((residual.size,) * 2, product, dtype=float)
        found = gmres(operator, (right / scales).ravel() / size, atol=0.0, restart=_MOST_KRYLOV_STEPS, maxiter=1)[0]
        return size * found.reshape(shape) * scales


def _solver_of(matrices: Iterator[np.ndarray], shape: tuple[int, ...]) -> Callable[[np.ndarray], np.ndarray]:
    """It takes a vector for each of the matrices, which stacked would have this `shape`."""
    if shape[1] > _LARGEST_INVERTED:
        factors = [lapack.dgetrf(each.T, overwrite_a=True)[:2] for each in matrices]
        return lambda vectors: np.array([lapack.dgetrs(*own, each, trans=1)[0] for own, each in zip(factors, vectors)])
    inverses = np.empty(shape)
    for index, matrix in enumerate(matrices):
        inverses[index] = np.linalg.inv(matrix)
    return lambda vectors: (inverses @ vectors[..., None])[..., 0]


class _Jacobian:
    """Of the residual, by the probes' occupations."""

    def __init__(self, balance: Balance, states: np.ndarray) -> None:
        leads, self._transitions = balance._leads, balance._transitions
        self._between, self._sums = balance._between[:, leads:, leads:], balance._sums[:, leads:]
        self._widths, self._totals = balance._bins.widths[:, None], balance._totals
        full_above, empty_above, full_below, empty_below = balance._ends(states)
        is_between_bins = (self._transitions.upper != self._transitions.lower)[:, None]
        # A descent grows by `_by_upper` with the upper occupation, and falls by `_by_lower` with the lower one.
        self._by_upper = (balance._down * empty_below + balance._up * full_below) * is_between_bins
        self._by_lower = (balance._down * full_above + balance._up * empty_above) * is_between_bins
        self._relaxation = self._transitions.on_bins(self._by_upper, self._by_lower)
        self._stiffness = _STIFFNESS * (self._widths * self._sums + self._relaxation) + 1e-280

    def _flows(self, change: np.ndarray) -> np.ndarray:
        """For changes of shape (bins, groups, any)."""
        return self._sums[..., None] * change - self._between @ change

    def times(self, change: np.ndarray) -> np.ndarray:
        flows, transitions = self._flows(change[..., None])[..., 0], self._transitions
        states = change - flows / self._totals
        descents = self._by_upper * states[transitions.upper] - self._by_lower * states[transitions.lower]
        return self._widths * flows + transitions.on_bins(descents, -descents) + self._stiffness * change

    def preconditioner(self) -> Callable[[np.ndarray], np.ndarray]:
        """Each energy is solved exactly by itself, after a few long sections have been solved at all energies."""
        factors = self._widths - self._relaxation / self._totals
        diagonal = factors * self._sums + self._relaxation + self._stiffness
        norms = self._widths * self._sums + self._relaxation + self._stiffness
        matrices = (
            (np.diag(diagonal[index]) - factors[index, :, None] * between) / norms[index, :, None]
            for index, between in enumerate(self._between)
        )
        solve = _solver_of(matrices, self._between.shape)

        def at_each_energy(residual: np.ndarray) -> np.ndarray:
            return solve(residual / norms)

        if not len(self._by_upper):
            return at_each_energy
        in_sections = self._in_sections(norms)

        def both(residual: np.ndarray) -> np.ndarray:
            rough = in_sections(residual)
            return rough + at_each_energy(residual - self.times(rough))

        return both

    def _in_sections(self, norms: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Galerkin's method, with one change of occupation for all the groups of a section."""
        (bins, groups), transitions = norms.shape, self._transitions
        count = min(groups, _MOST_SECTIONS, max(2, _COARSE_UNKNOWNS // bins))
        members = 1.0 * (np.arange(groups)[:, None] * count // groups == np.arange(count))
        flows = self._flows(np.broadcast_to(members, (bins, groups, count)))
        states = members - flows / self._totals[..., None]
        own = (
            self._widths[..., None] * flows
            + self._relaxation[..., None] * states
            + self._stiffness[..., None] * members
        )
        blocks, rows, columns = [members.T @ own], [np.arange(bins)], [np.arange(bins)]
        for into, source, slopes in (
            (transitions.lower, transitions.upper, self._by_upper),
            (transitions.upper, transitions.lower, self._by_lower),
        ):
            some = np.array_split(np.arange(len(into)), len(into) // bins + 1)
            blocks += [-members.T @ (slopes[each, :, None] * states[source[each]]) for each in some]
            rows, columns = [*rows, into], [*columns, source]
        i, j = np.broadcast_arrays(
            count * np.concatenate(rows)[:, None, None] + np.arange(count)[:, None],
            count * np.concatenate(columns)[:, None, None] + np.arange(count),
        )
        sizes = (norms @ members).ravel()
        values = np.concatenate(blocks).ravel() / sizes[i.ravel()]
        factors = splu(sparse.csc_matrix((values, (i.ravel(), j.ravel())), (bins * count,) * 2), diag_pivot_thresh=0.0)
        return lambda residual: factors.solve((residual @ members).ravel() / sizes).reshape(bins, count) @ members.T
