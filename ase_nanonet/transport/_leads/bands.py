"""The real bands of a lead, as far as integrals over energy need them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._core.dense import dagger, largest
from ...hamiltonian._internal import dense_levels

_BAND_SAMPLES = 32  # over the zone; an even number, so that its centre and its face are among them
_FLAT = 1e-10  # eV; a band that changes less between samples has no extremum to search for
_SEARCH = {"xatol": 1e-6, "maxiter": 16}  # radians and steps; the energy's error is only of second order in the angle


class CellBlocks(NamedTuple):
    """`h0` is a lead's cell, and `h1` the hopping from it to the next cell outward. `s0` and `s1` are the overlaps."""

    h0: np.ndarray
    h1: np.ndarray
    s0: np.ndarray | None = None
    s1: np.ndarray | None = None

    def bloch_matrices(self, angle: float) -> tuple[np.ndarray, np.ndarray | None]:
        """H and S for a wave whose phase grows by `angle` in each cell."""

        def summed(cell: np.ndarray, onward: np.ndarray) -> np.ndarray:
            return cell + onward * np.exp(-1j * angle) + dagger(onward) * np.exp(1j * angle)

        return summed(self.h0, self.h1), None if self.s0 is None or self.s1 is None else summed(self.s0, self.s1)


class LeadBands:
    def __init__(self, blocks: CellBlocks, real: bool) -> None:
        self._blocks, self._real = blocks, real
        self._extremes: dict[tuple[int, int], float] = {}

    def _levels(self, angle: float) -> np.ndarray:
        return dense_levels(*self._blocks.bloch_matrices(angle))

    @cached_property
    def sampled(self) -> np.ndarray:
        """Shape (samples over the zone, bands)."""
        count = _BAND_SAMPLES // 2 + 1 if self._real else _BAND_SAMPLES
        bands = np.array([self._levels(2 * np.pi * index / _BAND_SAMPLES) for index in range(count)])
        return np.vstack([bands, bands[-2:0:-1]]) if self._real else bands

    def edges(self, low: float, high: float, of_gaps: bool = False) -> list[float]:
        """The energies between `low` and `high` at which a channel may open or close; `of_gaps`, the only one."""
        bands, step = self.sampled, 2 * np.pi / _BAND_SAMPLES
        before, after = bands - np.roll(bands, 1, axis=0), bands - np.roll(bands, -1, axis=0)
        slack = np.abs(before) + np.abs(after)
        turning = (before * after >= 0) & (bands + slack >= low) & (bands - slack <= high)
        if of_gaps:
            lowest, highest = bands.min(axis=0), bands.max(axis=0)
            has_gap_below = np.concatenate([[True], lowest[1:] > highest[:-1], [True]])
            # Between the samples another valley may turn out to be the lowest.
            is_bottom = (bands - slack <= lowest) & has_gap_below[:-1]
            is_top = (bands + slack >= highest) & has_gap_below[1:]
            turning &= is_bottom | is_top
        edges = []
        for sample, band in np.argwhere(turning[: _BAND_SAMPLES // 2 + 1] if self._real else turning).tolist():
            if slack[sample, band] < _FLAT or (self._real and sample % (_BAND_SAMPLES // 2) == 0):
                # The band is flat, or time reversal puts its extremum on this very sample.
                edges.append(bands[sample, band])
                continue
            if (sample, band) not in self._extremes:
                sign = -np.sign(before[sample, band] + after[sample, band])
                found = optimize.minimize_scalar(
                    lambda angle, sign=sign, band=band: sign * self._levels(angle)[band],
                    bounds=((sample - 1) * step, (sample + 1) * step),
                    options=_SEARCH,
                )
                self._extremes[sample, band] = sign * found.fun
            edges.append(self._extremes[sample, band])
        return [edge for edge in edges if low < edge < high]

    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """For each band, an energy below its bottom and one above its top."""
        slack = np.abs(np.diff(self.sampled, 2, axis=0)).max(axis=0) / 2
        return self.sampled.min(axis=0) - slack, self.sampled.max(axis=0) + slack

    def count_spanning(self, energies: np.ndarray) -> np.ndarray:
        bottoms, tops = self.sampled.min(axis=0) + _FLAT, self.sampled.max(axis=0) - _FLAT
        return ((bottoms < energies[:, None]) & (energies[:, None] < tops)).sum(axis=1)

    def cover(self, energies: np.ndarray) -> np.ndarray:
        """Whether each energy lies in a band."""
        (below, above), bottoms, tops = self.ranges(), self.sampled.min(axis=0), self.sampled.max(axis=0)
        for edge in self.edges(energies.min(), energies.max(), of_gaps=True):  # It may lie between the samples.
            bottoms[(below <= edge) & (edge < bottoms)] = edge
            tops[(tops < edge) & (edge <= above)] = edge
        return np.searchsorted(np.sort(bottoms), energies) > np.searchsorted(np.sort(tops), energies)

    def extent(self) -> tuple[float, float]:
        """An interval that holds all the bands."""
        slack = largest(np.diff(self.sampled, axis=0))
        return self.sampled.min() - slack, self.sampled.max() + slack
