"""The scattering problem as one sparse system, with the leads' outgoing amplitudes among the unknowns.

No self-energy appears, so it holds at their poles too: Groth et al., New J. Phys. 16, 063065 (2014).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ._dense import dagger, largest
from ._modes import Modes, two_parts

_BOUND_STATE = 1e11  # 1/eV
_DAMPING = 1e-10  # eV
_REFINEMENTS = 2


class Contact(NamedTuple):
    """Where a lead holds the device: its amplitude a is factor^H psi[rows]."""

    rows: np.ndarray
    factor: np.ndarray


class SparseProblem:
    """`matrix` is E S - H on the scattering region."""

    def __init__(self, matrix: Any, contacts: list[Contact], modes: list[Modes]) -> None:
        self.size = size = matrix.shape[0]
        starts = size + np.cumsum([0, *(contact.factor.shape[1] for contact in contacts)])
        self._total = total = int(starts[-1])
        self._channels = np.concatenate([start + np.arange(each.channels) for start, each in zip(starts, modes)])
        self.incoming = np.zeros((total, len(self._channels)), complex)
        inner = matrix.tocoo()
        entries, column = [(inner.row, inner.col, inner.data)], 0
        for start, (rows, factor), each in zip(starts, contacts, modes):
            amplitude, force = two_parts(each.outgoing)
            own = start + np.arange(len(amplitude))
            entries += [
                _dense(rows, own, -factor @ force),
                _dense(own, rows, dagger(factor)),
                _dense(own, own, -amplitude),
            ]
            amplitude, force = two_parts(each.incoming)
            waves = slice(column, column + each.channels)
            self.incoming[rows, waves], self.incoming[own, waves] = factor @ force, amplitude
            column = waves.stop
        rows, columns, values = map(np.concatenate, zip(*entries))
        self._matrix = sparse.csc_matrix((values.astype(complex), (rows, columns)), shape=(total, total))
        self._damped = False
        try:
            self._factors = splu(self._matrix, diag_pivot_thresh=0.1)
            singular = not largest(self._factors.solve(np.cos(np.arange(total) ** 2.0) + 0j)) < _BOUND_STATE
        except RuntimeError:
            singular = True
        if singular:
            # A bound state lies at this energy. It takes no part in scattering, and damping keeps it out.
            self._damped = True
            self._factors = splu(self._matrix + sparse.diags(1j * _DAMPING * (np.arange(total) < size), format="csc"))

    def solve(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outgoing amplitudes (channels, n) and the states (rows, n) for right sides like `incoming`."""
        solution = self._factors.solve(sources)
        for _ in range(_REFINEMENTS if self._damped else 0):
            solution += self._factors.solve(sources - self._matrix @ solution)
        return solution[self._channels], solution[: self.size]

    def solve_from_rows(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `solve`, for a unit source on each of these rows: the states are columns of G."""
        sources = np.zeros((self._total, len(rows)), complex)
        sources[rows, np.arange(len(rows))] = 1
        return self.solve(sources)


def _dense(rows: np.ndarray, columns: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    i, j = np.nonzero(block)
    return rows[i], columns[j], block[i, j]
