"""The Hartree potential on the atoms, by Poisson's equation, and the non-linear predictor around it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..parallel._internal import Cost, fingerprint, one_blas_thread, spread
from ._contacts import Contact
from ._density_models import DensityModel
from ._grid import Grid
from ._poisson import Poisson
from ._slabs import Slabs

_EXACTLY, _ROUGHLY = 1e-6, 1e-4  # tolerances of Poisson's solver: for a result, and for a guess
_CORRECTIONS = 5  # by the fine grid, of what the coarse one has predicted
_SMALL_CORRECTION = 0.01  # eV; the coarse grid is within a few percent, so this leaves well under a millivolt
_NEWTON_STEPS = 300
_SETTLED = 1e-8  # eV; a step of Newton's method that is far below any tolerance
_DISTANT_GROUND = 1e4  # eV for each electron; with no electrode, this keeps the device neutral


class Density(NamedTuple):
    """The `electrons` beyond the neutral atoms' under a `potential` (eV), and a `model` of their answer to another.

    `profile` says on which atoms that answer lies, if it is known better than the slabs' materials tell.
    """

    potential: np.ndarray
    electrons: np.ndarray
    model: DensityModel
    profile: np.ndarray | None = None


class Hartree:
    """`donors` are on the atoms at `positions`, and `trapped` holds the other fixed charges on the grid's nodes.

    The predictor makes do with the capacitances of a coarser grid, `rough`. With no electrode, a net charge within
    `noise` (electrons) counts as none.
    """

    @one_blas_thread()
    def __init__(
        self,
        poisson: Poisson,
        rough: Poisson,
        slabs: Slabs,
        contacts: list[Contact],
        positions: np.ndarray,
        donors: np.ndarray,
        trapped: np.ndarray,
        noise: float,
    ) -> None:
        def reading_and_assignment(grid: Grid) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
            own, faces = grid.charge_assignment(positions), (each.charge_on_face(slabs, grid) for each in contacts)
            return own, sum((each for each in faces if each is not None), own)

        self._poisson, self._slabs, self._noise, self._last = poisson, slabs, noise, np.zeros(poisson.grid.size)
        self._reading, self._assignment = reading_and_assignment(poisson.grid)
        self._fixed = self._assignment.T @ donors + trapped
        self._on_grid_per_electron = np.asarray(self._assignment.sum(axis=1)).ravel()
        self._rough = rough, *reading_and_assignment(rough.grid)
        self.identity = fingerprint(poisson.grid.lines, positions, self._fixed)
        rough.prepare()
        self._responses = self._responses_to(slabs.means)

    def prepare(self) -> None:
        """Do now what each worker would otherwise do for itself."""
        self._poisson.prepare()

    @property
    def cost(self) -> Cost:
        """Of a prediction."""
        return Cost(1e-6 * self._poisson.grid.size)

    def _responses_to(self, means: sparse.csr_matrix) -> np.ndarray:
        """The potential on the atoms for one electron in each slab; shape (atoms, slabs)."""
        task, cost = partial(self._response, means), Cost(2e-7 * self._rough[0].grid.size)
        responses: list[np.ndarray] = spread(task, range(means.shape[0]), label="capacitances", cost=cost)
        return np.transpose(responses)

    def _response(self, means: sparse.csr_matrix, slab: int) -> np.ndarray:
        rough, reading, assignment = self._rough
        charges = -(means[slab] @ assignment).toarray()[0]
        return reading @ rough.solve(charges, np.zeros(rough.electrodes), tolerance=_ROUGHLY)

    def on_grid(
        self, electrons: np.ndarray, electrodes: np.ndarray, tolerance: float = _EXACTLY, enough: float = 0.0
    ) -> np.ndarray:
        """`electrodes` holds the potential energy on each, in eV. The rest is as in `Poisson.solve`."""
        charges = self._fixed - self._assignment.T @ electrons
        self._last = self._poisson.solve(charges, electrodes, self._last, tolerance, enough)
        return self._last.copy()

    def on_atoms(self, on_grid: np.ndarray) -> np.ndarray:
        return self._reading @ on_grid

    def electrode_charges(self, electrons: np.ndarray, electrodes: np.ndarray) -> np.ndarray:
        """In e."""
        charges = self._fixed - self._assignment.T @ electrons
        return self._poisson.gate_charges(self.on_grid(electrons, electrodes), electrodes, charges)

    def predicted(
        self, start: Density, electrodes: np.ndarray, *, roughly: bool = False, enough: float = 0.0
    ) -> Density:
        """Solve Poisson's equation, with each slab's electrons answering to its own change of potential."""
        potential, electrons, model, profile = start
        means, of_slabs, averaging = self._slabs.means, self._responses, model.averaging()
        if profile is not None:
            of_slabs = self._responses_to(means := self._slabs.averaging(self._slabs.slab, profile))
        slab_of_group = np.arange(len(averaging)) % means.shape[0]
        of_states, deposits = of_slabs[:, slab_of_group], means[slab_of_group]
        for _ in range(1 if roughly else _CORRECTIONS):
            frozen = self.on_atoms(self.on_grid(electrons, electrodes, _ROUGHLY if roughly else _EXACTLY, enough))
            responses = of_states
            if not len(electrodes):
                surplus = self._on_grid_per_electron @ electrons - self._fixed.sum()
                surplus -= np.clip(surplus, -self._noise, self._noise)
                frozen = frozen + np.mean(potential - frozen) + _DISTANT_GROUND * surplus
                responses = responses + _DISTANT_GROUND * (deposits @ self._on_grid_per_electron)
            so_far, if_frozen = (averaging @ (means @ (each - start.potential)) for each in (potential, frozen))
            added = _balance(model.electrons, model.electrons(so_far)[0], if_frozen, averaging @ (means @ responses))
            potential, electrons = frozen + responses @ added, electrons + deposits.T @ added
            if np.ptp(of_states @ added) < _SMALL_CORRECTION:
                break
        return Density(potential, electrons, model)


class HartreeTerm:
    """The mean-field term at one bias point. `prediction` keeps the charge that goes with its last potential."""

    def __init__(self, hartree: Hartree, electrodes: np.ndarray, enough: float = 0.0) -> None:
        self._hartree, self._electrodes, self._enough = hartree, electrodes, enough

    def potential(self, density: Density) -> np.ndarray:
        self.prediction = self._hartree.predicted(density, self._electrodes, enough=self._enough)
        return self.prediction.potential


def _balance(
    model: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    before: np.ndarray,
    frozen: np.ndarray,
    responses: np.ndarray,
) -> np.ndarray:
    """The electrons q that the slabs gain, for which the model gives `before` + q at the rises `frozen` + R q.

    That is the least point of a convex energy, so Newton's method with a line search finds it at any temperature.
    """
    added = np.zeros(len(before))
    rises = frozen.copy()
    count, slope = model(rises)
    for _ in range(_NEWTON_STEPS):
        step = np.linalg.solve(np.eye(len(added)) + slope[:, None] * responses, count - before - added)
        change = responses @ step
        low, high, length, first = 0.0, 1.0, 1.0, change @ (added + before - count)
        for _ in range(40):
            count, slope = model(rises + length * change)
            gradient = change @ (added + length * step + before - count)
            if first >= 0 or (gradient <= 0 and (length == 1 or gradient > first / 2)) or abs(gradient) < -first / 100:
                break
            low, high = (low, length) if gradient > 0 else (length, high)
            length = (low + high) / 2
        added, rises = added + length * step, rises + length * change
        if np.abs(length * change).max() < _SETTLED:
            break
    return added
