"""What is read off a scattering solution at one energy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import require_memory
from ..hamiltonian._angular import PAULI
from ._dense import dagger, largest
from ._modes import two_parts
from ._system import Scattering, System

_SOURCES_AT_ONCE = 128


@dataclass(frozen=True)
class ScatteringMatrix:
    """The unitary `matrix[out, in]` between the leads' Bloch waves, lead by lead; `channels` counts them.

    `incoming_k` and `outgoing_k` hold each lead's wave numbers along its outward direction, in 1/Å.
    """

    matrix: np.ndarray
    channels: list[int]
    incoming_k: list[np.ndarray]
    outgoing_k: list[np.ndarray]

    def block(self, source: int, drain: int) -> np.ndarray:
        """The amplitudes from one lead to another, shape (drain's channels, source's channels)."""
        leads = np.repeat(np.arange(len(self.channels)), self.channels)
        return self.matrix[np.ix_(leads == drain, leads == source)]


@dataclass(frozen=True)
class Eigenchannels:
    """Falling `transmissions` (channels,), with their scattering `states` (channels, the device's rows)."""

    transmissions: np.ndarray
    states: np.ndarray


@dataclass(frozen=True)
class Thermoelectric:
    """`conductance` in S, `seebeck` in V/K, and the electrons' `thermal_conductance` at zero current in W/K."""

    conductance: float
    seebeck: float
    thermal_conductance: float


def injected_density(system: System, result: Scattering) -> np.ndarray:
    """The states per eV that each lead fills, by Mulliken's rule; shape (leads, rows)."""
    states, overlap = result.states, system.matrices.s
    weights = states.real**2 + states.imag**2 if overlap is None else (states.conj() * (overlap @ states)).real
    return result.membership() @ weights.T / (2 * np.pi)


def eigenchannels(result: Scattering, source: int, drain: int) -> tuple[np.ndarray, np.ndarray]:
    """The transmissions, and the mixtures of the source's channels (as columns) that have them."""
    block = result.matrix[result.of(drain), result.of(source)]
    values, mixtures = np.zeros(block.shape[1]), np.eye(block.shape[1])
    if block.size:
        _, sizes, rows = np.linalg.svd(block)
        values[: len(sizes)], mixtures = sizes**2, dagger(rows)
    return values, mixtures


def row_currents(system: System, result: Scattering, source: int) -> Any:
    """The flux from row i to row j of the states that come from `source`, as a sparse matrix."""
    operator = sparse.triu(system.operator(result.energy), 1).tocoo()
    products = np.zeros(operator.nnz, complex)
    for state in result.states[:, result.of(source)].T:
        products += state[operator.row].conj() * state[operator.col]
    forward = sparse.csr_matrix((2 * (operator.data * products).imag, (operator.row, operator.col)), operator.shape)
    return forward - forward.T


def spin_transmissions(system: System, energy: float, source: int, drain: int, axis: np.ndarray) -> np.ndarray:
    """Shape (spin in the drain, spin in the source), up first."""
    result = system.scatter(energy, bloch=True)
    modes, up = system.modes(result.energy), (np.eye(2) + np.tensordot(axis, PAULI, 1)) / 2
    projectors = []
    for lead, waves in ((drain, modes[drain].outgoing[:, : modes[drain].channels]), (source, modes[source].incoming)):
        if not waves.size:
            return np.zeros((2, 2))
        terminal = system.matrices.terminals[lead]
        factor = terminal.cell.outward(terminal.side)
        amplitude, force = two_parts(waves)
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


def probe_transmissions(system: System, energy: float, rates: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """T[drain, source] among the leads and then the probes, which absorb at `rates` (eV) on each row.

    `probes` gives each row's probe, where its rate is not zero.
    """
    rows = np.flatnonzero(rates)
    leads, probe_of = len(system.contacts), np.unique(probes[rows], return_inverse=True)[1]
    count = leads + probe_of.max() + 1
    require_memory(40.0 * count**2, f"The matrix of {count - leads} probes", "Put the dephasing on fewer atoms.")
    problem, channels = system.regular(
        energy, lambda nearby: (system.sparse_problem(nearby, rates / 2), [m.channels for m in system.modes(nearby)])
    )
    result, lead_of = np.zeros((count, count)), np.repeat(np.arange(leads), channels)
    owners = np.concatenate([lead_of, leads + probe_of])
    gather = sparse.csr_matrix(
        (np.concatenate([np.ones(len(lead_of)), rates[rows]]), (owners, np.arange(len(owners)))), (count, len(owners))
    )

    def add(solution: tuple[np.ndarray, np.ndarray], sources: np.ndarray, strengths: Any) -> None:
        arriving = gather @ np.abs(np.vstack([solution[0], solution[1][rows]])) ** 2
        np.add.at(result.T, sources, (arriving * strengths).T)

    if len(lead_of):
        add(problem.solve(problem.incoming), lead_of, 1.0)
    # Probes pass current among themselves at a k-point where no lead is open, too.
    for start in range(0, len(rows), _SOURCES_AT_ONCE):
        some = slice(start, start + _SOURCES_AT_ONCE)
        add(problem.solve_from_rows(rows[some]), leads + probe_of[some], rates[rows[some]])
    return result


def without_probes(transmissions: np.ndarray, leads: int) -> np.ndarray:
    """The leads' transmissions when every probe gives back all it takes, after D'Amato and Pastawski."""
    if not transmissions[:, :leads].any():
        return transmissions[:leads, :leads]
    others = transmissions - np.diag(transmissions.diagonal())
    balance = np.diag(others.sum(axis=0)[leads:]) - others[leads:, leads:]
    live = np.flatnonzero(balance.diagonal() > 0)
    occupations = np.linalg.solve(balance[np.ix_(live, live)], transmissions[leads + live, :leads])
    return transmissions[:leads, :leads] + transmissions[:leads, leads + live] @ occupations
