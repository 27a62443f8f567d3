"""What is read off a scattering solution at one energy."""

import numpy as np
from scipy import sparse

from ..._core.dense import dagger, largest
from ..._core.magnetic import PAULI
from .._geometry.region import Region
from .._leads.modes import amplitude_and_force
from .._solvers.interface import Scattering
from .._solvers.system import System


def injected_density(system: System, result: Scattering, lead: int | None) -> np.ndarray:
    """The states per eV that a lead fills, or all of them do; shape (rows,)."""
    return system.populations(result.states if lead is None else result.states[:, result.of(lead)]) / (2 * np.pi)


def injected_on_atoms(
    system: System, region: Region, result: Scattering, lead: int, factors: np.ndarray | float = 1.0
) -> np.ndarray:
    """The same on the user's atoms, times their `factors`."""
    where = np.zeros(len(region.atoms), bool)
    where[: region.count] = factors != 0
    populations = system.populations_on_atoms(result.states[:, result.of(lead)], region.rows, where)
    return factors * populations[: region.count] / (2 * np.pi)


def eigenchannels(result: Scattering, source: int, drain: int) -> tuple[np.ndarray, np.ndarray]:
    """The transmissions, and the mixtures of the source's channels (as columns) that have them."""
    block = result.matrix[result.of(drain), result.of(source)]
    values, mixtures = np.zeros(block.shape[1]), np.eye(block.shape[1])
    if block.size:
        _, sizes, rows = np.linalg.svd(block)
        values[: len(sizes)], mixtures = sizes**2, dagger(rows)
    return values, mixtures


def noise_and_transmission(system: System, energy: float, *, source: int, drain: int) -> np.ndarray:
    """The sums of T (1 - T) and of T over the eigenchannels. Their ratio is the Fano factor."""
    values, _ = eigenchannels(system.scatter(energy), source, drain)
    return np.array([(values * (1 - values)).sum(), values.sum()])


def row_currents(system: System, result: Scattering, source: int) -> sparse.csr_matrix:
    """The flux from row i to row j of the states that come from `source`, as a sparse matrix."""
    operator = sparse.triu(system.on_orbitals.at(result.energy), 1).tocoo()
    products = np.zeros(operator.nnz, complex)
    for state in system.lift(result.states[:, result.of(source)]).T:
        products += state[operator.row].conj() * state[operator.col]
    forward = sparse.csr_matrix((2 * (operator.data * products).imag, (operator.row, operator.col)), operator.shape)
    return forward - forward.T


def spin_transmissions(system: System, energy: float, *, source: int, drain: int, axis: np.ndarray) -> np.ndarray:
    """Shape (spin in the drain, spin in the source), up first."""
    result = system.scatter(energy, bloch=True)
    modes, up = system.leads.modes(result.energy), (np.eye(2) + np.tensordot(axis, PAULI, 1)) / 2
    projectors = []
    for lead, waves in ((drain, modes[drain].outgoing[:, : modes[drain].channels]), (source, modes[source].incoming)):
        if not waves.size:
            return np.zeros((2, 2))
        cell, side, _ = system.leads.cells[lead]
        factor = cell.outward(side)
        amplitude, force = amplitude_and_force(waves)
        on_rows = np.vstack([factor @ amplitude, factor @ force])
        projected = (up @ on_rows.reshape(-1, 2, waves.shape[1])).reshape(on_rows.shape)
        projector = np.linalg.lstsq(on_rows, projected, rcond=None)[0]
        if largest(on_rows @ projector - projected) > 1e-7 * largest(on_rows):
            raise ValueError(
                f"Lead {lead} does not conserve spin along {axis.round(3).tolist()}, so its channels have no spin to "
                "resolve. Choose the field's axis, and leads of an element with no spin-orbit term."
            )
        projectors.append([projector, np.eye(len(projector)) - projector])
    block = result.matrix[result.of(drain), result.of(source)]
    return np.array(
        [[np.linalg.norm(after @ block @ before) ** 2 for before in projectors[1]] for after in projectors[0]]
    )
