"""Integrating across a level that is too narrow to be sampled in floating point.

Near it the scattering matrix and the states have the Breit-Wigner form X0 + sum over n of A_n / (x / Z_n + i G_n / 2),
with x the distance from the level and G_n the widths of its degenerate states. Z_n is the share of a state that lies
in the region and not in the leads. All of these can be read off a few solutions at a safe distance.
"""

import numpy as np

from ..._core.dense import dagger
from .._solvers.interface import Scattering
from .._solvers.system import System
from .quadrature import NODES, WEIGHTS

# eV. Rounding alone gives a bound state a width not far below this, and an electron would take hours to enter.
_NARROWEST_OPEN_LEVEL = 1e-20
_SLOPE_STEP = 1e-6  # eV; the step of a central difference of the self-energies, far above the energy's rounding
_ROUNDING = 1e-12  # of the widest of degenerate states; a smaller width is that one's rounding


def weighted_solutions(system: System, centre: float, core: float, *, time_reversed: bool = False) -> list[Scattering]:
    """Made-up solutions over which any quadratic observable sums to its integral from `centre` - `core` to + `core`.

    The `time_reversed` ones have their poles on the other side of the real axis.
    """
    # With the leads frozen, all four solutions have the same channels, and can be added.
    frozen = system.with_leads_frozen_at(centre)
    solutions = [frozen.scatter(centre + step * core, states=True, bloch=True) for step in (1, -1, 0.5, -0.5)]
    solutions = [each.time_reversed() for each in solutions] if time_reversed else solutions
    far_above, far_below, above, below = (np.vstack([each.matrix, each.states]) for each in solutions)
    # These combinations cancel the pole in the first case, and the background's slope in the second.
    background = (4 * (far_above + far_below) - (above + below)) / 6
    residue = core * (2 * (above - below) - (far_above - far_below)) / 6

    channels = len(solutions[0].matrix)
    on_rows = residue[channels:]
    widths, mixtures = np.linalg.eigh(dagger(on_rows) @ system.operator.times_overlap(on_rows))
    is_open = widths > max(_NARROWEST_OPEN_LEVEL, _ROUNDING * widths.max(initial=0))
    widths, mixtures = widths[is_open], mixtures[:, is_open]
    shares = _shares_in_region(system, centre, on_rows @ mixtures / np.sqrt(widths))
    # At a distance of `core`, a level's own width lowers its amplitude a little.
    correction = 1 + 1.25 * (widths / core) ** 2
    amplitudes = [background, *(c * np.outer(residue @ u, u.conj()) for u, c in zip(mixtures.T, correction))]
    weights = _square_root_of_products(widths * correction**2, shares, core)
    mixed = np.tensordot(weights.conj() if time_reversed else weights, amplitudes, (0, 0))
    return [Scattering(centre, solutions[0].channels, each[:channels], each[channels:], True) for each in mixed]


def _shares_in_region(system: System, energy: float, states: np.ndarray) -> np.ndarray:
    """Z = 1 / (1 - dSigma/dE) for states of unit norm in the region."""
    leads, slopes = system.leads, np.zeros(states.shape[1])
    sides = (leads.self_energies_on_contacts(energy + step) for step in (_SLOPE_STEP, -_SLOPE_STEP))
    for (rows, _), above, below in zip(leads.contacts, *sides):
        slopes += np.einsum("in,ij,jn->n", states[rows].conj(), above - below, states[rows]).real / (2 * _SLOPE_STEP)
    return 1 / (1 - slopes)


def _square_root_of_products(widths: np.ndarray, shares: np.ndarray, core: float) -> np.ndarray:
    """L with L L^H the integrals of g_n conj(g_m) over the core, for g = 1 and for each pole."""
    finest = (widths * shares).min(initial=core) / 2
    reach = np.arcsinh(core / finest)
    cuts = np.linspace(-reach, reach, 2 * int(reach) + 2)
    graded = (cuts[:-1, None] + np.diff(cuts)[:, None] * NODES).ravel()
    x, weights = finest * np.sinh(graded), finest * np.cosh(graded) * np.outer(np.diff(cuts), WEIGHTS).ravel()
    functions = np.vstack([np.ones_like(x), 1 / (x / shares[:, None] + 0.5j * widths[:, None])]) * np.sqrt(weights)
    return dagger(np.linalg.qr(dagger(functions))[1])
