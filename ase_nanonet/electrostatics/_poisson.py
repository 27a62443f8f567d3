"""Poisson's equation by finite volumes, for an electron's potential energy U in eV: div(eps grad U) = 4 pi k rho.

Each edge of the grid is a capacitor. Where a surface cuts it, its parts add in series along it and in parallel across
it, and an edge that meets a gate ends there. So shapes need not line up with the grid. No field crosses its faces.
"""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import product

import numpy as np
import pyamg
from scipy import constants, linalg, sparse

from ._grid import Grid
from ._space import Space

FOUR_PI_K = constants.e / constants.epsilon_0 * 1e10  # eV Å
_PIECES, _BISECTIONS = 4, 9
_MOST_ITERATIONS = 300
_LARGEST_BAND = 2.5e7  # entries
_INSET = 1e-6


def _crossing(
    value: Callable[[np.ndarray], np.ndarray], start: np.ndarray, vector: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """The fraction of each vector at which `value` stops being `first`."""
    low, width = np.zeros(len(start)), 1.0
    for _ in range(_BISECTIONS):
        width /= 2
        low += width * (value(start + (low + width)[:, None] * vector) == first)
    return low + width / 2


def _mean_inverse(space: Space, start: np.ndarray, vector: np.ndarray, axis: int) -> np.ndarray:
    """The mean of 1 / eps along each line. They all run along one `axis`."""
    permittivity = partial(space.permittivity, axis=axis)
    marks = np.linspace(_INSET, 1 - _INSET, _PIECES + 1)
    values, total = [permittivity(start + mark * vector) for mark in marks], np.zeros(len(start))
    for mark, before, after in zip(marks, values, values[1:]):
        share, cut = np.ones(len(start)), before != after
        share[cut] = _crossing(permittivity, start[cut] + mark * vector[cut], vector[cut] / _PIECES, before[cut])
        total += (share / before + (1 - share) / after) / _PIECES
    return total


def _first_gate(space: Space, start: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first gate on each line, or -1, and the fraction of the line before it."""
    gate, reach, pieces = np.full(len(start), -1), np.ones(len(start)), 4 * _PIECES
    for piece in range(pieces):
        left = np.flatnonzero(gate < 0)
        gate[left] = space.gate_at(start[left] + (piece + 1) / pieces * vector[left])
        hit = left[gate[left] >= 0]
        within = _crossing(
            space.gate_at, start[hit] + piece / pieces * vector[hit], vector[hit] / pieces, np.full(len(hit), -1)
        )
        reach[hit] = (piece + within) / pieces
    return gate, np.maximum(reach, 1e-3)


class Poisson:
    """With no gate the first node is held at zero. The caller must then keep the total charge at zero."""

    def __init__(self, grid: Grid, space: Space) -> None:
        grid.require_room()
        self.grid, self._space, self._nodes = grid, space, grid.coordinates()
        self._gate_of, self.electrodes = space.gate_at(self._nodes), len(space.gates)
        edges = [part for axis in range(3) if grid.shape[axis] > 1 for part in self._edges(axis)]
        first, second, capacitance = map(np.concatenate, zip(*edges))
        size = grid.size + len(space.gates)  # The gates are the last nodes.
        half = sparse.csr_matrix((capacitance, (first, second)), (size, size))
        self._whole = (sparse.diags(np.asarray((half + half.T).sum(axis=1)).ravel()) - half - half.T).tocsr()
        if len(unseen := np.flatnonzero(self._whole.diagonal()[grid.size :] == 0)):
            raise ValueError(
                f"Gate {unseen[0]} lies beyond the device's ends, or inside another gate, or is thinner than the grid "
                "resolves. Its coordinates are in Å, in the device's frame."
            )
        self._free = np.flatnonzero(self._gate_of < 0)[0 if space.gates else 1 :]
        rows = self._whole[self._free]
        self._matrix, self._to_gates = rows[:, self._free], rows[:, grid.size :]
        del self._nodes

    def _edges(self, axis: int) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """(node, node, capacitance in Å) for all the edges along one axis."""
        grid, space, others = self.grid, self._space, [each for each in range(3) if each != axis]
        index = np.indices(grid.shape).reshape(3, -1)
        first = np.flatnonzero(grid.steps(axis)[index[axis]])
        second = np.roll(np.arange(grid.size).reshape(grid.shape), -1, axis).ravel()[first]
        is_open = (self._gate_of[first] < 0) | (self._gate_of[second] < 0)
        first, second = first[is_open], second[is_open]
        start, length = self._nodes[first], grid.steps(axis)[index[axis, first]]
        vector = np.outer(length, np.eye(3)[axis])
        # How far the edge's face reaches back and ahead along each of the other two axes.
        sides = [(-np.roll(grid.steps(n), 1)[index[n, first]] / 2, grid.steps(n)[index[n, first]] / 2) for n in others]
        area = (sides[0][1] - sides[0][0]) * (sides[1][1] - sides[1][0])
        radius = np.sqrt(length**2 / 4 + sum(np.maximum(-back, ahead) ** 2 for back, ahead in sides))
        capacitance = space.permittivity(start + vector / 2, axis) * area / length
        cut = np.flatnonzero(space.clearance(start + vector / 2) < radius)
        quarters = [[side[cut] for side in pair] for pair in product(*sides)]
        capacitance[cut] = self._by_quarters(start[cut], vector[cut], quarters, others) / length[cut]

        distance = space.gate_distances(start + vector / 2).min(axis=0, initial=np.inf)
        near, is_plain, found = np.flatnonzero(distance <= length / 2 + 1e-6), np.ones(len(first), bool), []
        for node, origin, sign in ((first, start, 1), (second, start + vector, -1)):
            chosen = near[self._gate_of[node[near]] < 0]
            gate, reach = _first_gate(space, origin[chosen], sign * vector[chosen])
            chosen, gate, reach = chosen[gate >= 0], gate[gate >= 0], reach[gate >= 0]
            shortened = sign * reach[:, None] * vector[chosen] * (1 - 2.0**-_BISECTIONS)
            inverse = _mean_inverse(space, origin[chosen], shortened, axis)
            found.append((node[chosen], grid.size + gate, area[chosen] / (reach * length[chosen] * inverse)))
            is_plain[chosen] = False
        return [*found, (first[is_plain], second[is_plain], capacitance[is_plain])]

    def _by_quarters(
        self, start: np.ndarray, vector: np.ndarray, quarters: list[list[np.ndarray]], others: list[int]
    ) -> np.ndarray:
        """The sum of area times eps over the four quarters of each edge's face."""
        total = np.zeros(len(start))
        for sizes in quarters:
            moved = start.copy()
            moved[:, others] += np.transpose(sizes) / 2
            # Under a gate there may be no dielectric, and that vacuum must not count.
            in_gate = np.any([self._space.gate_at(moved + mark * vector) >= 0 for mark in (0, 0.5, 1)], axis=0)
            moved[in_gate] = start[in_gate] + 1e-4 * (moved - start)[in_gate]
            total += np.abs(sizes[0] * sizes[1]) / _mean_inverse(self._space, moved, vector, 3 - sum(others))
        return total

    @cached_property
    def _multigrid(self) -> pyamg.MultilevelSolver:
        smoothers = {
            "presmoother": ("gauss_seidel", {"sweep": "forward"}),
            "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
        }
        return pyamg.ruge_stuben_solver(self._matrix, max_coarse=300, coarse_solver="splu", **smoothers)

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        """An order of the free nodes, plane by plane along the longest open axis, and Cholesky's band in that order."""
        planes = np.unravel_index(self._free, self.grid.shape)[self._long_axis]
        order = np.argsort(planes, kind="stable")
        lower = sparse.tril(self._matrix[order][:, order], format="coo")
        band = np.zeros(((lower.row - lower.col).max() + 1, len(order)), order="F")
        band[lower.row - lower.col, lower.col] = lower.data
        return order, linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)

    @property
    def _long_axis(self) -> int:
        return int(np.where(self.grid.periods, 0, self.grid.shape).argmax())

    @property
    def is_small(self) -> bool:
        """Whether a factorisation is cheaper than multigrid. Its cost grows with the grid's narrowest cross-section."""
        return self.grid.size**2 / self.grid.shape[self._long_axis] < _LARGEST_BAND

    def prepare(self) -> None:
        _ = self._factors if self.is_small else self._multigrid

    def solve(
        self,
        charges: np.ndarray,
        gates: np.ndarray,
        start: np.ndarray | None = None,
        tolerance: float = 1e-6,
        enough: float = 0.0,
    ) -> np.ndarray:
        """U on all nodes, for `charges` in e on them and U on each gate. `start` is a guess of it.

        It stops at the relative `tolerance`, or sooner if its error is about `enough` (eV).
        """
        result = np.append(gates, 0.0)[self._gate_of]
        right = -FOUR_PI_K * charges[self._free] - self._to_gates @ gates
        if self.is_small:
            order, band = self._factors
            result[self._free[order]] = linalg.cho_solve_banded((band, True), right[order], check_finite=False)
        elif right.any():
            # The edges that end on a gate can be very short, and their huge terms would hide the others' residual.
            guess = np.zeros(len(right)) if start is None else start[self._free]
            scale = np.linalg.norm(FOUR_PI_K * charges) + np.abs(gates).max(initial=0) * 100
            if np.linalg.norm(right - self._matrix @ guess) > tolerance * scale:
                guess = self._by_multigrid(right, guess, tolerance * scale, enough)
            result[self._free] = guess
        return result

    def _by_multigrid(self, right: np.ndarray, guess: np.ndarray, residual: float, enough: float) -> np.ndarray:
        """Conjugate gradients, written out since a library's stop on the residual alone, and not on the error.

        One cycle of multigrid on the residual gives most of the error that is left, in eV.
        """
        cycle, rest = self._multigrid.aspreconditioner(), right - self._matrix @ guess
        direction, last_product = np.zeros(len(rest)), 1.0
        for _ in range(_MOST_ITERATIONS):
            error = cycle @ rest
            direction = error + (product_now := rest @ error) / last_product * direction
            pushed, last_product = self._matrix @ direction, product_now
            step = product_now / (direction @ pushed)
            guess, rest = guess + step * direction, rest - step * pushed
            if np.linalg.norm(rest) <= residual or np.abs(error).max() < enough:
                return guess
        raise RuntimeError("Poisson's equation did not converge. Look for shapes that are far too large or thin.")

    def gate_charges(self, potential: np.ndarray, gates: np.ndarray, charges: np.ndarray | None = None) -> np.ndarray:
        """In e. Any of the nodes' `charges` that lie within a gate are screened by it."""
        by_flux = -(self._whole[self.grid.size :] @ np.concatenate([potential, gates])) / FOUR_PI_K
        return by_flux if charges is None else by_flux - np.bincount(self._gate_of + 1, charges, len(gates) + 1)[1:]
