"""A sweep over every other block of a reduced basis. Those between are diagonalised once for each potential.

At each energy such a block then costs only products, which are several times as fast as a factorisation of its size.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.dense import dagger, largest
from .condensation import require_clear_of
from .interface import Operator
from .layers import Layers
from .plan import Plan
from .sweep import HermitianSweep

LARGEST_BLOCK = 400  # rows; a cell in the full basis takes too long to diagonalise


@dataclass
class _Order:
    sizes: list[int]
    place: np.ndarray


class _Between(NamedTuple):
    """A block's rows of H, its levels and its states, and as rows their hoppings to the blocks before and after it."""

    rows: np.ndarray
    levels: np.ndarray
    states: np.ndarray
    hoppings: np.ndarray


class AlternateSweep(HermitianSweep):
    """For an orthogonal basis."""

    def __init__(self, operator: Operator, layers: Layers, plan: Plan) -> None:
        last, self._dtype = len(layers.sizes) - 1, layers.dtype
        rows, kept = np.split(layers.rows, layers.starts[1:-1]), [*range(0, last, 2), last]
        self._rows, place = np.concatenate([rows[b] for b in kept]), np.full(len(layers.place), -1)
        place[self._rows] = np.arange(len(self._rows))
        super().__init__(operator, _Order([layers.sizes[b] for b in kept], place), plan)
        self._own, self._between = list[np.ndarray](), list[_Between]()
        for b in kept:
            panel, size = layers.panel(b, 0.0, operator.potential), layers.sizes[b]
            if b + 1 < last:
                own, onward, _ = layers.blocks(b + 1, 0j, operator.potential)
                levels, states = np.linalg.eigh(own)
                self._between.append(
                    _Between(rows[b + 1], levels, states, dagger(states) @ np.hstack([panel[size:], onward]))
                )
                panel = panel[:size]
            self._own.append(panel.T.copy())
        self._sorted = np.sort(np.concatenate([each.levels for each in self._between]))
        self._strength = max(largest(each.hoppings) for each in self._between)

    def _levels_outside_blocks(self, energy: float) -> int:
        return int(np.searchsorted(self._sorted, energy))

    def _panels(self, energy: float, extra: int) -> Iterator[np.ndarray]:
        require_clear_of(self._sorted, energy, self._strength)
        sizes, carried = self._blocks.sizes, np.zeros(())
        for index, (size, own) in enumerate(zip(sizes, self._own)):
            # The panel is filled as its transpose, so that LAPACK gets its columns without a copy.
            panel = np.zeros((size, sum(sizes[index : index + 2]) + extra), self._dtype)
            own_part, after = panel[:, : own.shape[1]], np.zeros(())
            if index < len(self._between):
                _, levels, _, hoppings = self._between[index]
                scaled, conjugate = hoppings / (energy - levels)[:, None], hoppings.conj()
                np.matmul(scaled[:, :size].T, conjugate, out=panel[:, : hoppings.shape[1]])
                after = scaled[:, size:].T @ conjugate[:, size:]
            own_part += own
            panel[:, :size] += carried
            panel.ravel()[:: panel.shape[1] + 1] -= energy
            carried = after
            yield panel.T

    def _on_all_rows(self, states: np.ndarray, energy: complex) -> np.ndarray:
        result = np.empty((len(self._blocks.place), states.shape[1]), complex)
        result[self._rows], start = states, 0
        # Real matrices act on the real and imaginary parts as they lie in memory, at half the cost.
        states = np.ascontiguousarray(states, complex).view(self._dtype)
        for size, (rows, levels, vectors, hoppings) in zip(self._blocks.sizes, self._between):
            amplitudes = hoppings @ states[start : start + hoppings.shape[1]] / (energy.real - levels)[:, None]
            result[rows], start = (vectors @ amplitudes).view(complex), start + size
        return result
