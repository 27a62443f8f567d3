"""A few couplings of a whole cell that stand for all its phonons: they give the same mobility and heat."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from .._boltzmann.bands import Bands
from .._boltzmann.collisions import Coupling, collision_matrix, flows, free_paths, mobility_tensor
from .._boltzmann.sampling import States
from .local import CellPhonons, Modes

_GROUPS = (0.013, 0.042)  # eV; below the first, phonons count as elastic. The second parts silicon's two humps.
_MINOR = 0.1  # a group that takes less of the heat is merged into the other
# Polar phonons take energy and hardly turn a carrier. A coupling with no range cannot do both, so its strength is held
# to this many times that which relaxes the momentum.
_MOST_FOR_HEAT = 1.5
_ELASTIC_RANGE = 4.0  # the factor by which the elastic strength may move to make up the mobility


def fit_cell_modes(
    states: States, couplings: Sequence[Coupling], bands: Bands, inelastic: Modes | None = None
) -> Modes:
    """The elastic mode and one or two more, or the elastic one that goes with the given `inelastic` ones."""
    matrices, moments = _by_group(states, couplings)
    paths, copies = free_paths(states, matrices.sum(axis=0)), np.bincount(states.owners)
    wanted, own = np.trace(mobility_tensor(states, paths)), paths[states.independent]

    def friction(matrix: np.ndarray) -> float:
        """The sum of P (x - x')², which is a phonon's share of the resistance."""
        matrix = matrix.sum(axis=0)
        squares = matrix.sum(axis=1) * (own**2).sum(axis=1) + matrix @ (paths**2).sum(axis=1)
        return float(copies @ (squares - 2 * (own * (matrix @ paths)).sum(axis=1)))

    def unit(energy: float) -> np.ndarray:
        return collision_matrix(states, [CellPhonons([(energy, 1.0)], bands)])

    if inelastic is None:
        inelastic, heats = [], moments[1:, 1]
        for groups in [[1], [2]] if heats.min() > _MINOR * heats.sum() else [[1, 2]]:
            first, second = moments[groups].sum(axis=0)
            energy = round(second / first, 4)
            # Warm carriers lose heat as the sum of P ħω². The lowest group takes over that of the elastic phonons.
            heat, matrix = second + moments[0, 1] * (1 in groups), unit(energy)
            for_heat = heat / (energy**2 * copies @ matrix.sum(axis=(0, 2)))
            inelastic.append(
                (energy, min(for_heat, _MOST_FOR_HEAT * friction(matrices[groups].sum(0)) / friction(matrix)))
            )
    elastic, rest = unit(0.0), collision_matrix(states, [CellPhonons(inelastic, bands)])

    def excess(strength: float) -> float:
        return float(np.trace(mobility_tensor(states, free_paths(states, rest + strength * elastic))) / wanted - 1)

    guess = friction(matrices[0]) / friction(elastic)
    low, high = guess / _ELASTIC_RANGE, guess * _ELASTIC_RANGE
    strength = low if excess(low) <= 0 else high if excess(high) >= 0 else brentq(excess, low, high, rtol=1e-3)
    scale = 1 + excess(strength)  # The mobility goes as one over all the strengths.
    return [(float(energy), float(scale * each)) for energy, each in [(0.0, strength), *inelastic]]


def _by_group(states: States, couplings: Sequence[Coupling]) -> tuple[np.ndarray, np.ndarray]:
    """For each group of phonons, its collision matrix, and the sums of P ħω and P ħω² over the zone."""
    matrices = np.zeros((3, states.parts, len(states.independent), len(states.energies)))
    moments, copies = np.zeros((3, 2)), np.bincount(states.owners)
    for coupling in couplings:
        for each in flows(states, coupling):
            groups = np.searchsorted(_GROUPS, each.energies)
            for group in range(3):
                own = each.by_phonon * (groups == group)
                matrices[group, each.part, each.rows, each.columns] += each.scales * own.sum(axis=1)
                moments[group] += [(each.scales * copies[each.rows]) @ (own * each.energies**n).sum(1) for n in (1, 2)]
    return matrices, moments
