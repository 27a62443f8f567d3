"""The real part of the modes' self-energy, which is the Hilbert transform of their Gamma.

Gamma(E) = D² [(N + 1) A(E - ħω) + N A(E + ħω) + G^n(E + ħω) - G^n(E - ħω)]. The transform of A is Re G, so only the
occupied states need be on the grid.
"""

import numpy as np

from .._self_energies.phonons import Spectrum
from .grid import bose, overlaps

_SOFTENING = 0.2  # of a bin's width; it stands for the mean over the bin, where a logarithm would diverge
_ROWS_AT_ONCE = 256


def level_shifts(
    edges: np.ndarray, real: np.ndarray, electrons: np.ndarray, spectrum: Spectrum, temperature: float
) -> np.ndarray:
    """In eV. `real` and `electrons` are Re G and G^n, and all have the shape (bins, entries)."""
    centres, widths, total = (edges[1:] + edges[:-1]) / 2, np.diff(edges), np.zeros(real.shape)
    for energy, strength in zip(spectrum.energies, spectrum.strengths):
        phonons = bose(energy, temperature)
        for sign, weight, end in ((1, phonons + 1, 0), (-1, phonons, -1)):
            shared = overlaps(edges, sign * energy).tocsr()
            outside = widths - np.asarray(shared.sum(axis=1)).ravel()
            total += strength * weight * (shared @ real + np.outer(outside, real[end])) / widths[:, None]
        for start in range(0, len(centres), _ROWS_AT_ONCE):
            some = slice(start, start + _ROWS_AT_ONCE)
            blur = (_SOFTENING * widths[some, None]) ** 2
            above, below = (np.log((centres[some, None] + s * energy - edges) ** 2 + blur) for s in (1, -1))
            total[some] -= strength * np.diff(above - below, axis=1) @ electrons / (4 * np.pi)
    return total
