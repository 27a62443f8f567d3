"""What all integrals along the real energy axis share: their pieces, their weights and the sum over k."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from ase.units import kB

from ..._core.checks import require_at_most
from ..._core.fermi import fermi
from ...parallel._internal import Cost, spread
from .._evaluator import Evaluator
from .._solvers.system import System
from .._span import Span

WINDOW = 24.0  # kT; Fermi's function is below 4e-11 beyond it
_MARKS = np.concatenate([[3.0, 7.0], np.arange(14, 660, 10)])  # kT
_LONGEST_SPAN = 0.6  # eV
_SAME_ENERGY = 1e-8  # eV
_WIDEST_RANGE = 500  # eV

Item = TypeVar("Item")


def real_spans(
    systems: list[System], low: float, high: float, *, subbands_of: Sequence[int] | None = None
) -> list[Span]:
    """The real axis from `low` to `high`, as far as the leads have bands, cut at their edges.

    A lead that is not among `subbands_of` cuts it only at the edges of gaps, which suits a loose tolerance.
    """
    lows, highs = zip(*(system.leads.band_range() for system in systems))
    low, high = max(low, min(lows)), min(high, max(highs))
    require_at_most(high - low, _WIDEST_RANGE, "eV to integrate over", "Voltages are in V, and temperatures in K.")
    edges = np.unique([edge for system in systems for edge in system.leads.band_edges(low, high, subbands_of)])
    edges = edges[np.diff(edges, prepend=-np.inf) > _SAME_ENERGY]
    cuts, spans = np.unique([low, *edges, high]) if high > low else np.zeros(0), []
    for start, end in zip(cuts, cuts[1:]):
        ends = np.linspace(start, end, int((end - start) / _LONGEST_SPAN) + 2).tolist()
        spans += [Span(a, b, a in edges, b in edges) for a, b in zip(ends, ends[1:])]
    return spans


def thermal_marks(mus: np.ndarray, temperature: float) -> np.ndarray:
    """Energies between which the occupations are smooth."""
    return np.unique(mus[:, None] + kB * temperature * np.concatenate([-_MARKS, [0], _MARKS]))


def sum_over_k(evaluator: Evaluator, integral: Callable[[Item], np.ndarray], kpoints: Sequence[Item]) -> np.ndarray:
    return np.sum(at_each_k(evaluator, integral, kpoints), axis=0)


def at_each_k(evaluator: Evaluator, integral: Callable[[Item], np.ndarray], kpoints: Sequence[Item]) -> np.ndarray:
    """Each k-point has band edges of its own, and so gets its own integral. The first axis counts them."""
    if len(kpoints) == 1 or evaluator.journal:  # Only the first process writes a checkpoint.
        return np.array([integral(k) for k in kpoints])
    cost = Cost(100 * evaluator.open_system.region.plan.seconds)
    return np.array(spread(integral, kpoints, label="k-points", cost=cost))


def thermal_slope(energies: np.ndarray, mu: float, temperature: float) -> np.ndarray:
    """-df/dE."""
    return fermi(energies, mu, temperature) * fermi(mu, energies, temperature) / (kB * temperature)


def occupation_excess(energies: np.ndarray, mus: np.ndarray, temperature: float) -> np.ndarray:
    """f(E, mu_i) - f(E, mu_j), shape (energies, i, j), as a product that keeps its accuracy in the tails."""
    filled, empty = fermi(energies[:, None], mus, temperature), fermi(mus, energies[:, None], temperature)
    return filled[:, :, None] * empty[:, None] - empty[:, :, None] * filled[:, None]
