"""The real part of the modes' self-energy, which is the Hilbert transform of their Gamma.

The grid holds all the occupied states. The empty ones above it give Gamma(E) = D² [(N + 1) A(E - ħω) + N A(E + ħω)],
and the transform of their A is what Re G has beyond that of the A on the grid.
"""

from collections.abc import Iterator

import numpy as np

from .._self_energies.phonons import Spectrum
from .grid import bose

_SMOOTHING = 0.15  # of ħω. The states off the grid give a smooth shift, and any finer detail in it is the grid's error.
_ROWS_AT_ONCE = 256


def _batches(count: int) -> Iterator[slice]:
    return (slice(start, start + _ROWS_AT_ONCE) for start in range(0, count, _ROWS_AT_ONCE))


def _hilbert(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """At the centres: the principal value of the integral of values(E') / (2 pi (E - E'))."""
    centres = (edges[1:] + edges[:-1]) / 2
    kernels = (np.diff(np.log(np.abs(centres[some, None] - edges)), axis=1) for some in _batches(len(centres)))
    return -np.vstack([kernel @ values for kernel in kernels]) / (2 * np.pi)


def _smoothed(edges: np.ndarray, values: np.ndarray, shift: float) -> np.ndarray:
    """At the centres less `shift`, by a weighted straight line through the values near each."""
    centres, widths, parts = (edges[1:] + edges[:-1]) / 2, np.diff(edges), []
    for some in _batches(len(centres)):
        distances = centres - (centres[some, None] - shift).clip(centres[0], centres[-1])
        distances /= np.maximum(_SMOOTHING * abs(shift), widths[np.abs(distances).argmin(axis=1), None])
        weights = widths * np.exp(-np.minimum(distances**2 / 2, 300))
        zeroth, first, second = ((weights * distances**n).sum(axis=1, keepdims=True) for n in range(3))
        parts.append(weights * (second - first * distances) / (zeroth * second - first**2) @ values)
    return np.vstack(parts)


def level_shifts(
    edges: np.ndarray, gamma: np.ndarray, real: np.ndarray, spectral: np.ndarray, spectrum: Spectrum, temperature: float
) -> np.ndarray:
    """In eV. `gamma` is the modes' on the grid, and `real` is Re G. All have the shape (bins, entries)."""
    total, beyond_grid = _hilbert(edges, gamma), real - _hilbert(edges, spectral)
    for energy, strength in zip(spectrum.energies, spectrum.strengths):
        # A phonon above the highest states lies off the grid too.
        at_top = ((edges[1:] + energy - edges[-1]) / np.diff(edges)).clip(0, 1)[:, None]
        emitted = _smoothed(edges, beyond_grid + _hilbert(edges, at_top * spectral), energy)
        phonons = bose(energy, temperature)
        total += strength * ((phonons + 1) * emitted + phonons * _smoothed(edges, beyond_grid, -energy))
    return total
