"""Filling the levels."""

from dataclasses import dataclass

import numpy as np
from ase.units import kB
from scipy.optimize import brentq
from scipy.special import entr, expit

_DEGENERATE = 1e-7  # eV


@dataclass(frozen=True)
class Filling:
    """`fractions` (k-points, bands) from 0 to 1; the band `energy` and T S, in eV per cell."""

    fermi_level: float
    fractions: np.ndarray
    energy: float
    entropy_term: float


def fractions_at(levels: np.ndarray, fermi_level: float, temperature: float) -> np.ndarray:
    if temperature > 0:
        return expit((fermi_level - levels) / (kB * temperature))
    return np.where(np.abs(levels - fermi_level) < _DEGENERATE, 0.5, levels < fermi_level)


def fill(levels: np.ndarray, capacities: np.ndarray, electrons: float, temperature: float) -> Filling:
    """Put `electrons` into `levels` (k-points, bands), each of which holds `capacities[k]`."""
    weights = np.broadcast_to(capacities[:, None], levels.shape)
    fermi_level, fractions = _fill_cold(levels, weights, electrons)
    entropy = 0.0
    if temperature > 0 and 1e-9 < electrons < weights.sum() - 1e-9:
        kt, cold = kB * temperature, fractions

        def surplus(mu: float) -> float:
            # Electrons and holes are counted apart, so that the tiny numbers in a gap are not rounded away.
            return float((weights * ((1 - cold) * expit((mu - levels) / kt) - cold * expit((levels - mu) / kt))).sum())

        if surplus(fermi_level) != 0:
            reach = np.ptp(levels) + 50 * kt
            fermi_level = brentq(surplus, fermi_level - reach, fermi_level + reach, xtol=1e-14, maxiter=500)
        fractions = fractions_at(levels, fermi_level, temperature)
        entropy = kt * float((weights * (entr(fractions) + entr(1 - fractions))).sum())
    return Filling(float(fermi_level), fractions, float((weights * fractions * levels).sum()), entropy)


def _fill_cold(levels: np.ndarray, weights: np.ndarray, electrons: float) -> tuple[float, np.ndarray]:
    """The Fermi level lies mid-gap, or on the last level, whose degenerate copies share what is left."""
    order = np.argsort(levels, axis=None)
    rising = levels.ravel()[order]
    last = min(int(np.searchsorted(np.cumsum(weights.ravel()[order]), electrons - 1e-7)), levels.size - 1)
    top = rising[last]
    below, shared = levels < top - _DEGENERATE, np.abs(levels - top) <= _DEGENERATE
    share = float(np.clip((electrons - weights[below].sum()) / weights[shared].sum(), 0, 1))
    above = rising[rising > top + _DEGENERATE]
    if share > 1 - 1e-7:
        return (top + above[0]) / 2 if len(above) else top + 2 * _DEGENERATE, (below | shared).astype(float)
    return top, below + share * shared
