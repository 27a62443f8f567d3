"""Densities of states and currents on the user's atoms, averaged over k."""

from functools import partial

import numpy as np
from scipy.sparse import csr_matrix

from ..._core.checks import require_memory
from ..._core.text import PathLike
from .._solvers.system import System
from .sampler import Run, Sampler
from .scattering import injected_density, row_currents


def ldos(
    sampler: Sampler,
    energies: np.ndarray,
    *,
    eta: float,
    source: int | None = None,
    summed: bool = False,
    checkpoint: PathLike | None = None,
) -> np.ndarray:
    """States per eV, shape (energies, atoms), or (energies,) if `summed`. With `source`, those that one lead fills."""
    width = 1 if summed else sampler.region.count
    size = 24.0 * energies.size * width * len(sampler.region.kpoints.points)
    require_memory(size, f"The LDOS of {width} atoms at {energies.size} energies", "Ask for fewer at a time.")
    run = Run(
        "DOS" if summed else "LDOS", states=True, checkpoint=checkpoint, settings=(eta, source), broadened=bool(eta)
    )
    task = partial(_ldos_at, sampler, eta=eta, source=source, summed=summed)
    return sampler.average(task, energies, run, time_reversal=source is None)


def _ldos_at(
    sampler: Sampler, system: System, energy: float, *, eta: float, source: int | None, summed: bool
) -> np.ndarray:
    if eta or sampler.rates.any():
        rows = -system.green_diagonal(energy + 1j * eta, sampler.rates / 2).imag / np.pi
    else:
        rows = injected_density(system, system.scatter(energy, states=True), source)
    values = sampler.degeneracy * sampler.region.to_atoms(rows)
    return values.sum() if summed else values


def bond_currents(sampler: Sampler, energy: float, source: int) -> csr_matrix:
    """The flux from atom i to atom j of the states that come from `source`."""
    kpoints = sampler.kpoints(time_reversal=False)
    task, run = partial(_bond_currents_at, sampler, source=source), Run("bond currents", states=True)
    flows = sampler.map(task, np.array([energy]), [k.point for k in kpoints], run)
    return csr_matrix(sum(k.weight * flow for k, (flow,) in zip(kpoints, flows)))


def _bond_currents_at(sampler: Sampler, system: System, energy: float, *, source: int) -> csr_matrix:
    to_atoms = sampler.region.rows.summing_matrix[: sampler.region.count]
    return to_atoms @ row_currents(system, system.scatter(energy, states=True), source) @ to_atoms.T
