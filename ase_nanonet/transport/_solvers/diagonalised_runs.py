"""A sweep over every few blocks of a reduced basis. The runs between are diagonalised once for each potential.

At each energy a run then costs only products, which are several times as fast as factorisations of its blocks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.dense import dagger, largest, routine
from .condensation import require_clear_of
from .interface import Operator
from .layers import Layers
from .plan import Plan
from .sweep import HermitianSweep

LARGEST_BLOCK = 400  # rows; a cell in the full basis takes too long to diagonalise
_RUN_ROWS = 320
_LONGEST_RUN = 6  # blocks


@dataclass
class _Order:
    sizes: list[int]
    place: np.ndarray


class _Run(NamedTuple):
    """A run's rows of H, its levels and its states, and as rows their hoppings to the blocks before and after it."""

    rows: np.ndarray
    levels: np.ndarray
    states: np.ndarray
    hoppings: np.ndarray

    def self_energy(self, energy: float) -> np.ndarray:
        """The lower triangle of what it adds to those two blocks."""
        scaled = dagger(self.hoppings * np.abs(energy - self.levels)[:, None] ** -0.5)
        below, terms = np.searchsorted(self.levels, energy), np.zeros((len(scaled),) * 2, scaled.dtype, order="F")
        for sign, part in ((1.0, scaled[:, :below]), (-1.0, scaled[:, below:])):
            if part.size:
                terms = routine("syrk", part.dtype == complex)(sign, part, 1.0, terms, lower=True, overwrite_c=True)
        return terms


def _diagonalised(layers: Layers, potential: np.ndarray, blocks: range, back: np.ndarray) -> _Run:
    """`back` is the hopping from the first of these blocks to the one before it."""
    origin, end = layers.starts[blocks.start], layers.starts[blocks.stop]
    lower = np.zeros((layers.starts[blocks.stop + 1] - origin, end - origin), layers.dtype)
    for b in blocks:
        panel, start = layers.panel(b, 0.0, potential), layers.starts[b] - origin
        lower[start : start + len(panel), start : start + panel.shape[1]] = panel
    levels, states = np.linalg.eigh(lower[: end - origin])
    hoppings = np.hstack([dagger(states[: len(back)]) @ back, dagger(lower[end - origin :] @ states)])
    return _Run(layers.rows[origin:end], levels, states, hoppings)


class RunSweep(HermitianSweep):
    """For an orthogonal basis."""

    def __init__(self, operator: Operator, layers: Layers, plan: Plan) -> None:
        last, self._dtype = len(layers.sizes) - 1, layers.dtype
        length = int(np.clip(_RUN_ROWS // np.mean(layers.sizes), 1, _LONGEST_RUN))
        rows, kept = np.split(layers.rows, layers.starts[1:-1]), [*range(0, last, length + 1), last]
        self._rows, place = np.concatenate([rows[b] for b in kept]), np.full(len(layers.place), -1)
        place[self._rows] = np.arange(len(self._rows))
        super().__init__(operator, _Order([layers.sizes[b] for b in kept], place), plan)
        self._own, self._runs = list[np.ndarray](), list[_Run]()
        for b, after in zip(kept, [*kept[1:], last]):
            panel, size = layers.panel(b, 0.0, operator.potential), layers.sizes[b]
            if after > b + 1:
                self._runs.append(_diagonalised(layers, operator.potential, range(b + 1, after), panel[size:]))
                panel = panel[:size]
            self._own.append(panel.copy("F"))
        self._sorted = np.sort(np.concatenate([each.levels for each in self._runs]))
        self._strength = max(largest(each.hoppings) for each in self._runs)

    def _levels_outside_blocks(self, energy: float) -> int:
        return int(np.searchsorted(self._sorted, energy))

    def _panels(self, energy: float, extra: int) -> Iterator[np.ndarray]:
        require_clear_of(self._sorted, energy, self._strength)
        sizes, carried = self._blocks.sizes, np.zeros(())
        for index, (size, own) in enumerate(zip(sizes, self._own)):
            panel = np.zeros((sum(sizes[index : index + 2]) + extra, size), self._dtype, order="F")
            panel[: len(own)] = own
            panel[:size] += carried
            panel.ravel("F")[:: len(panel) + 1] -= energy
            carried = np.zeros(())
            if index < len(self._runs):
                terms = self._runs[index].self_energy(energy)
                panel[: len(terms)] += terms[:, :size]
                carried = terms[size:, size:]
            yield panel

    def _on_all_rows(self, states: np.ndarray, energy: complex) -> np.ndarray:
        result = np.empty((len(self._blocks.place), states.shape[1]), complex)
        result[self._rows], start = states, 0
        # Real matrices act on the real and imaginary parts as they lie in memory, at half the cost.
        states = np.ascontiguousarray(states, complex).view(self._dtype)
        for size, (rows, levels, vectors, hoppings) in zip(self._blocks.sizes, self._runs):
            amplitudes = hoppings @ states[start : start + hoppings.shape[1]] / (energy.real - levels)[:, None]
            result[rows], start = (vectors @ amplitudes).view(complex), start + size
        return result
