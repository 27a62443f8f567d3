"""Densities of states and currents on the user's atoms, averaged over k."""

from functools import partial

import numpy as np
from scipy.sparse import csr_matrix

from ..._core.checks import require_memory
from ..._core.text import PathLike
from .._evaluator import Evaluator, Run
from .._solvers.system import System
from . import grid_checks
from .scattering import injected_density, row_currents


def ldos(
    evaluator: Evaluator,
    energies: np.ndarray,
    *,
    eta: float,
    source: int | None = None,
    summed: bool = False,
    checkpoint: PathLike | None = None,
) -> np.ndarray:
    """States per eV, shape (energies, atoms), or (energies,) if `summed`. With `source`, those that one lead fills."""
    if source is not None:
        evaluator.open_system.require_coherent("One lead's LDOS")
    width = 1 if summed else evaluator.open_system.region.count
    size = 24.0 * energies.size * width * len(evaluator.open_system.region.kpoints.points)
    require_memory(size, f"The LDOS of {width} atoms at {energies.size} energies", "Ask for fewer at a time.")
    run = Run(
        "DOS" if summed else "LDOS", states=True, checkpoint=checkpoint, settings=(eta, source), broadened=bool(eta)
    )
    task = partial(_ldos_at, evaluator, eta=eta, source=source, summed=summed)
    return grid_checks.average(evaluator, task, energies, run, time_reversal=source is None)


def _ldos_at(
    evaluator: Evaluator, system: System, energy: float, *, eta: float, source: int | None, summed: bool
) -> np.ndarray:
    open_system = evaluator.open_system
    if eta or not open_system.is_coherent:
        sigma = 0.0 if open_system.scattering is None else open_system.scattering.retarded
        rows = -system.green_diagonal(energy + 1j * eta, sigma).imag / np.pi
    else:
        rows = injected_density(system, system.scatter(energy, states=True), source)
    values = open_system.degeneracy * open_system.region.to_atoms(rows)
    return values.sum() if summed else values


def bond_currents(evaluator: Evaluator, energy: float, source: int) -> csr_matrix:
    """The flux from atom i to atom j of the states that come from `source`."""
    evaluator.open_system.require_coherent("A bond current")
    kpoints = evaluator.open_system.kpoints(time_reversal=False)
    task, run = partial(_bond_currents_at, evaluator, source=source), Run("bond currents", states=True)
    flows = evaluator.map(task, np.array([energy]), [k.point for k in kpoints], run)
    return csr_matrix(sum(k.weight * flow for k, (flow,) in zip(kpoints, flows)))


def _bond_currents_at(evaluator: Evaluator, system: System, energy: float, *, source: int) -> csr_matrix:
    to_atoms = evaluator.open_system.region.rows.summing_matrix[: evaluator.open_system.region.count]
    return to_atoms @ row_currents(system, system.scatter(energy, states=True), source) @ to_atoms.T
