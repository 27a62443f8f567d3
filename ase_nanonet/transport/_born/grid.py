"""The energies: bins of any widths, each sampled at its centre, and the transitions that phonons make between them.

A transition takes the overlap of one bin with another that is moved by ħω, so no step need divide any ħω. It
conserves the electrons and obeys detailed balance exactly, whatever the bins are.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from ase.units import kB
from scipy import sparse
from scipy.special import expit

from ..._core.fermi import fermi
from .._self_energies.phonons import Spectrum

_SLIVER = 1e-9  # of the narrower bin; a smaller overlap is rounding
_OF_A_POINT = 1.0  # the weight that a single energy has in place of a width


class Bins(NamedTuple):
    """`occupations` (bins, leads) are the leads' f less `filled`, which is 1 for the lower bins and else 0.

    So an occupation keeps its digits both where it is nearly 0 and where it is nearly 1.
    """

    centres: np.ndarray
    widths: np.ndarray
    filled: np.ndarray
    occupations: np.ndarray

    @classmethod
    def at_points(cls, energies: np.ndarray, occupations: np.ndarray) -> "Bins":
        """Single energies, at each of which the leads have the same `occupations`."""
        ones = np.ones(len(energies))
        return cls(energies, _OF_A_POINT * ones, 0 * ones, np.outer(ones, occupations))

    def reach(self, index: int) -> float:
        """In eV, from that bin's centre to its edges. A single energy has none."""
        return 0.0 if self.widths[index] == _OF_A_POINT else float(self.widths[index] / 2)

    @classmethod
    def between(cls, edges: np.ndarray, mus: np.ndarray, temperature: float) -> "Bins":
        centres, middle = (edges[1:] + edges[:-1]) / 2, (mus.min() + mus.max()) / 2
        column = centres[:, None]
        occupations = np.where(column < middle, -fermi(mus, column, temperature), fermi(column, mus, temperature))
        return cls(centres, np.diff(edges), 1.0 * (centres < middle), occupations)


def trisected(edges: np.ndarray, which: np.ndarray) -> np.ndarray:
    """The bins `which` are cut in three, so that their centres stay centres."""
    widths = np.diff(edges)[which]
    return np.sort(np.concatenate([edges, edges[which] + widths / 3, edges[which + 1] - widths / 3]))


def interpolated(old: np.ndarray, values: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Rows at the energies `new`, from those at `old`."""
    places = np.interp(new, old, np.arange(len(old)))
    below = places.astype(int)
    above, share = np.minimum(below + 1, len(old) - 1), (places - below)[:, None]
    return (1 - share) * values[below] + share * values[above]


def overlaps(edges: np.ndarray, shift: float) -> sparse.coo_matrix:
    """In eV, of each bin (row) with each bin (column) that has been raised by `shift`."""
    cuts = np.sort(np.concatenate([edges, edges + shift]))
    cuts = cuts[(cuts >= max(edges[0], edges[0] + shift)) & (cuts <= min(edges[-1], edges[-1] + shift))]
    middles, lengths, widths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts), np.diff(edges)
    rows, columns = ((np.searchsorted(edges, each) - 1).clip(0, len(widths) - 1) for each in (middles, middles - shift))
    is_kept = lengths > _SLIVER * np.minimum(widths[rows], widths[columns])
    return sparse.coo_matrix((lengths[is_kept], (rows[is_kept], columns[is_kept])), (len(widths),) * 2)


def bose(energy: float, temperature: float) -> float:
    with np.errstate(over="ignore"):
        return float(1 / np.expm1(energy / (kB * temperature))) if temperature else 0.0


class Transitions:
    """Each pair of bins that a mode joins: from the bin `upper` to the bin `lower`, which may be the same one.

    `down` and `up` are the overlap times D² times N + 1 and N, in eV³. `gaps` are the differences of the centres, and
    `errors` are those less ħω.
    """

    def __init__(self, edges: np.ndarray | None, count: int, spectrum: Spectrum, temperature: float) -> None:
        """With no `edges`, there are `count` energies, and no modes."""
        self._count, parts = count, [np.zeros((5, 0))]
        for energy, strength in zip(spectrum.energies, spectrum.strengths):
            assert edges is not None
            pairs, centres = overlaps(edges, energy), (edges[1:] + edges[:-1]) / 2
            gaps = centres[pairs.row] - centres[pairs.col]
            total = strength * (2 * bose(energy, temperature) + 1) * pairs.data
            parts.append(np.array([pairs.row, pairs.col, total, gaps, gaps - energy]))
        upper, lower, total, self.gaps, self.errors = np.hstack(parts)
        self.upper, self.lower = upper.astype(int), lower.astype(int)
        # The two ways are in the ratio that the centres ask for, so no current flows in equilibrium.
        ratios = self.gaps / (kB * temperature) if temperature else np.where(self.gaps > 0, np.inf, 0)
        self.down, self.up = total * expit(ratios), total * expit(-ratios)

    @cached_property
    def rates(self) -> sparse.csr_matrix:
        """[into, from]."""
        places = np.concatenate([self.lower, self.upper]), np.concatenate([self.upper, self.lower])
        return sparse.csr_matrix((np.concatenate([self.down, self.up]), places), (self._count,) * 2)

    @cached_property
    def _ends(self) -> list[sparse.csr_matrix]:
        pairs = np.arange(len(self.upper))
        shape = self._count, len(pairs)
        return [sparse.csr_matrix((np.ones(len(pairs)), (each, pairs)), shape) for each in (self.upper, self.lower)]

    def on_bins(self, at_upper: np.ndarray, at_lower: np.ndarray) -> np.ndarray:
        """Sum values of the pairs onto their two bins."""
        return self._ends[0] @ at_upper + self._ends[1] @ at_lower
