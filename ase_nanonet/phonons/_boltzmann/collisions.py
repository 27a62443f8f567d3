"""The golden rule's rates between sampled states, and the linearised Boltzmann equation that they give.

With f the Fermi function, the equilibrium flow between two states is, both ways,

    P = 2π w w' sqrt(f (1 - f) f' (1 - f')) Σ |g|² [δ(E' - E - ħω) + δ(E' - E + ħω)] / (2 sinh(ħω / 2kT)).

A field displaces each state's occupation by its mean free path x, which solves Σ' P (x - x') = w f (1 - f) dE/dk:
Ziman, Electrons and Phonons (1960), chapter 7. So scattering into a state counts, and no relaxation time is assumed.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import constants
from scipy.sparse.linalg import LinearOperator, gmres

from .sampling import States

_CM2_PER_VS = 1e-16 * constants.e / constants.hbar  # from Å² eV / (ħ V)
_TAILS = 4  # standard deviations of a smeared δ
_ENTRIES_AT_ONCE = 2**23  # pairs of states times phonons
_MOST_PAIRS_AT_ONCE = 2**19
_GMRES_STEPS, _GMRES_RESTARTS = 200, 10


class Transitions(NamedTuple):
    """From state `starts[first]` to state `second`."""

    starts: np.ndarray
    first: np.ndarray
    second: np.ndarray


class Lines(NamedTuple):
    """Phonon `energies` in eV, where 0 is elastic, and their |g|² in eV² for one cell; (transitions, phonons).

    The energies may have one row for all. `which` picks the transitions that these are of.
    """

    which: np.ndarray | slice
    energies: np.ndarray
    strengths: np.ndarray


class Coupling(Protocol):
    """Some phonons: `branches` of them at each q, up to the energy `highest` in eV."""

    highest: float
    branches: int

    def between(self, states: States) -> Callable[[Transitions], Iterator[Lines]]:
        """Do once what all the transitions between these states need."""


class Flows(NamedTuple):
    """P in eV, from the independent states `rows` to the states `columns`, is `scales` times a row of `by_phonon`."""

    rows: np.ndarray
    columns: np.ndarray
    scales: np.ndarray
    energies: np.ndarray
    by_phonon: np.ndarray


def _amplitudes(states: States) -> np.ndarray:
    """sqrt(f (1 - f))"""
    return 0.5 / np.cosh(states.energies / states.kt / 2)


def flows(states: States, coupling: Coupling) -> Iterator[Flows]:
    lines_of, factors = coupling.between(states), np.sqrt(2 * np.pi) * states.weights * _amplitudes(states)
    energies, kt = states.energies.astype(np.float32), np.float32(states.kt)
    # δ is a Gaussian. With this variance its sum over a grid is 1 to 0.3%, wherever the grid lies.
    variances = (states.pitches**2 / 6).astype(np.float32)
    step = max(1, min(_MOST_PAIRS_AT_ONCE, _ENTRIES_AT_ONCE // coupling.branches) // len(energies))
    for start in range(0, len(states.independent), step):
        starts = states.independent[start : start + step]
        gaps, widths = np.abs(energies - energies[starts, None]), np.sqrt(variances + variances[starts, None])
        first, second = np.nonzero(gaps < coupling.highest + _TAILS * widths)
        gaps, widths = gaps[first, second, None], widths[first, second, None]
        scales = factors[starts][first] * factors[second] / (np.sqrt(2 * np.pi) * widths[:, 0])
        for which, phonons, strengths in lines_of(Transitions(starts, first, second)):
            phonons, gap, width = phonons.astype(np.float32), gaps[which], widths[which] * np.float32(2**0.5)
            is_elastic = phonons == 0
            occupied = 0.5 / np.where(is_elastic, np.float32(1), np.sinh(np.minimum(phonons / (2 * kt), 80)))
            deltas = _gaussian((gap - phonons) / width) + _gaussian((gap + phonons) / width)
            yield Flows(start + first[which], second[which], scales[which], phonons, strengths * occupied * deltas)


def _gaussian(x: np.ndarray) -> np.ndarray:
    # The cap keeps clear of denormal numbers, which are slow.
    return np.exp(-np.minimum(x * x, 30))


def collision_matrix(states: States, couplings: Sequence[Coupling]) -> np.ndarray:
    """P in eV, shape (independent states, states)."""
    matrix = np.zeros((len(states.independent), len(states.energies)))
    for coupling in couplings:
        for each in flows(states, coupling):
            matrix[each.rows, each.columns] += each.scales * each.by_phonon.sum(axis=1)
    return matrix


def free_paths(states: States, matrix: np.ndarray) -> np.ndarray:
    """Each state's x in Å, shape (states, 3)."""
    own, outflows = states.independent, matrix.sum(axis=1)
    if not outflows.all():
        raise ValueError("Some states do not scatter at all, so the mobility is infinite. Give an elastic coupling.")
    # In these units the equation is symmetric, and near to the identity.
    scales = np.sqrt(outflows * np.bincount(states.owners))[:, None]

    def unfolded(scaled: np.ndarray) -> np.ndarray:
        return np.einsum("sa,sab->sb", (scaled.reshape(-1, 3) / scales)[states.owners], states.turns)

    def apply(scaled: np.ndarray) -> np.ndarray:
        return scaled.ravel() - (scales * (matrix @ unfolded(scaled)) / outflows[:, None]).ravel()

    drive = (scales * (states.weights * _amplitudes(states) ** 2)[own, None] * states.slopes[own]) / outflows[:, None]
    norm = np.linalg.norm(drive)
    operator = LinearOperator((drive.size,) * 2, apply, dtype=float)
    solution, failed = gmres(operator, drive.ravel() / norm, atol=1e-5, restart=_GMRES_STEPS, maxiter=_GMRES_RESTARTS)
    if failed:
        raise RuntimeError("Boltzmann's equation did not converge: the phonons hardly relax the carriers' momentum.")
    return norm * unfolded(solution)


def mobility_tensor(states: States, paths: np.ndarray) -> np.ndarray:
    """In cm²/Vs, shape (3, 3)."""
    weights = states.weights * _amplitudes(states) ** 2 / (states.kt * states.carriers)
    return _CM2_PER_VS * (weights[:, None] * states.slopes).T @ paths
