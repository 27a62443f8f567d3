"""The golden rule's rates between sampled states, and the linearised Boltzmann equation that they give.

With f Fermi's function, N Bose's, and w a state's share of the zone, the equilibrium flow between two states is

    P = 2π w w' f (1 - f) Σ |g|² [(N + f') δ(E' - E - ħω) + (N + 1 - f') δ(E' - E + ħω)].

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
_FROZEN = 30  # kT; a phonon above this is as good as never absorbed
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
    """P in eV, from the independent states `rows` to the states `columns`, is `scales` times a row of `by_phonon`.

    It holds for one `part` of each starting state's cell of the grid.
    """

    part: int
    rows: np.ndarray
    columns: np.ndarray
    scales: np.ndarray
    energies: np.ndarray
    by_phonon: np.ndarray


def _responses(states: States) -> np.ndarray:
    """w f (1 - f)"""
    return states.weights / (2 * np.cosh(states.energies / states.kt / 2)) ** 2


def flows(states: States, coupling: Coupling) -> Iterator[Flows]:
    lines_of, responses = coupling.between(states), _responses(states)
    energies, kt = states.energies.astype(np.float32), np.float32(states.kt)
    # δ is a Gaussian, so wide that its sum over a grid is 1 to 0.3% wherever the grid lies. Only the final state's
    # pitch counts: that is small at a band's edge, so the threshold for emission stays sharp.
    widths = (states.pitches / 3**0.5).astype(np.float32)
    heights = np.sqrt(2 * np.pi) * states.weights / widths
    # Where in its cell a state starts. A wire's rates have spikes, which one energy for each cell would hit by chance.
    rises = np.linalg.norm(states.slopes, axis=1).astype(np.float32) * np.float32(states.spacing)
    offsets = ((np.arange(states.parts) + 0.5) / states.parts - 0.5).tolist()
    step = max(1, min(_MOST_PAIRS_AT_ONCE, _ENTRIES_AT_ONCE // coupling.branches) // len(energies))
    for start in range(0, len(states.independent), step):
        starts = states.independent[start : start + step]
        gaps = energies - energies[starts, None]
        first, second = np.nonzero(
            np.abs(gaps) < coupling.highest + _TAILS * widths + offsets[-1] * rises[starts, None]
        )
        gaps, spreads = gaps[first, second, None], widths[second, None] * np.float32(2**0.5)
        scales, odds = responses[starts][first] * heights[second], np.exp(-energies[starts] / kt)[first, None]
        shifts = rises[starts][first, None]
        for which, phonons, strengths in lines_of(Transitions(starts, first, second)):
            phonons, gap, spread, odd = phonons.astype(np.float32), gaps[which], spreads[which], odds[which]
            growth = np.expm1(np.minimum(phonons / kt, _FROZEN))
            bose = 1 / np.where(phonons == 0, np.float32(np.inf), growth)
            # f / (1 - f) is `odd` at the start, and is smaller or larger by exp(ħω / kT) at the end.
            absorbed = strengths * (bose + odd / (odd + growth + 1))
            emitted = strengths * (bose + 1 / (1 + odd * (growth + 1)))
            for part, offset in enumerate(offsets):
                own = gap - offset * shifts[which]
                rates = absorbed * _gaussian((own - phonons) / spread) + emitted * _gaussian((own + phonons) / spread)
                yield Flows(part, start + first[which], second[which], scales[which], phonons, rates)


def _gaussian(x: np.ndarray) -> np.ndarray:
    # The cap keeps clear of denormal numbers, which are slow.
    return np.exp(-np.minimum(x * x, 30))


def collision_matrix(states: States, couplings: Sequence[Coupling]) -> np.ndarray:
    """P in eV, shape (parts, independent states, states)."""
    matrix = np.zeros((states.parts, len(states.independent), len(states.energies)))
    for coupling in couplings:
        for each in flows(states, coupling):
            matrix[each.part, each.rows, each.columns] += each.scales * each.by_phonon.sum(axis=1)
    return matrix


def free_paths(states: States, matrix: np.ndarray) -> np.ndarray:
    """Each state's x in Å, shape (states, 3)."""
    own, by_part = states.independent, matrix.sum(axis=2)
    if not by_part.all():
        raise ValueError("Some states do not scatter at all, so the mobility is infinite. Give an elastic coupling.")
    outflows = 1 / (1 / by_part).mean(axis=0)  # The parts of a cell conduct side by side.
    # In these units the equation is nearly symmetric, and near to the identity.
    scales = np.sqrt(outflows * np.bincount(states.owners))[:, None]

    def unfolded(scaled: np.ndarray) -> np.ndarray:
        return np.einsum("sa,sab->sb", (scaled.reshape(-1, 3) / scales)[states.owners], states.turns)

    def apply(scaled: np.ndarray) -> np.ndarray:
        return scaled.ravel() - (scales * (matrix @ unfolded(scaled) / by_part[..., None]).mean(axis=0)).ravel()

    drive = (scales * _responses(states)[own, None] * states.slopes[own]) / outflows[:, None]
    norm = np.linalg.norm(drive)
    operator = LinearOperator((drive.size,) * 2, apply, dtype=float)
    solution, failed = gmres(operator, drive.ravel() / norm, atol=1e-5, restart=_GMRES_STEPS, maxiter=_GMRES_RESTARTS)
    if failed:
        raise RuntimeError("Boltzmann's equation did not converge: the phonons hardly relax the carriers' momentum.")
    return norm * unfolded(solution)


def mobility_tensor(states: States, paths: np.ndarray) -> np.ndarray:
    """In cm²/Vs, shape (3, 3)."""
    weights = _responses(states) / (states.kt * states.carriers)
    return _CM2_PER_VS * (weights[:, None] * states.slopes).T @ paths
