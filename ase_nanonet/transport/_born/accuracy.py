"""What a solution is for, and how much each bin's width spoils that."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ase.units import kB
from scipy import sparse

from .state import State

_FOR_HEAT = 3  # times the tolerance
_LEAST_HEAT = 1e-4  # of the power that the current brings; less need not be right in itself
_LEVEL_JUMP = 2.0  # One level between two energies raises Re tr G by 4 over their distance, or more.
_MOST_GAIN = 1e6  # that a level's peak may bring, over what its tails show
_NO_CURRENT = 1e-40  # eV times the units of T


@dataclass(frozen=True)
class Counting:
    """Electrons are counted beyond the occupations `reference(energies)`, of shape (energies, atoms or 1).

    They lie in `window` (eV). Their sums over the `groups` of atoms are held to the tolerance, unless there are fewer
    than `least` on each atom. If `is_exact`, no atom's states are taken to be filled as its group's are.
    """

    reference: Callable[[np.ndarray], np.ndarray]
    window: tuple[float, float]
    groups: np.ndarray
    least: float
    is_exact: bool = True


@dataclass(frozen=True)
class Goal:
    """The results that must be right to the relative `tolerance`."""

    tolerance: float
    current: bool = True
    heat: bool = False
    counting: Counting | None = None


class Accuracy:
    """All errors and weights are relative to the results."""

    def __init__(self, state: State, goal: Goal) -> None:
        self._state, self._goal, bins = state, goal, state.bins
        self._spread = np.ptp(bins.occupations, axis=1)
        self.current = max(np.abs(state.currents).sum() / 2, _NO_CURRENT)
        # Each of these is a spectrum, shape (bins, parts), and whether its parts' errors add up.
        self._spectra: list[tuple[np.ndarray, bool]] = []
        self.results: list[tuple[np.ndarray, float]] = []  # each with the size that its changes are held against
        self._by_descent = np.zeros(state.sites.groups)
        if goal.current:
            self._spectra.append((state.cuts.spectra * state.cuts.shares / self.current, False))
            self._by_descent += state.cuts.of_groups / self.current
            self.results.append((state.currents, 2 * self.current))
        if goal.heat and len(state.descents):
            gaps = state.transitions.gaps[:, None]
            power = self.current * (self._spread @ bins.widths)
            size = _FOR_HEAT * (np.abs((gaps * state.descents).sum(axis=0)).sum() + _LEAST_HEAT * power) + 1e-300
            halves = gaps * state.descents / (2 * size)
            self._spectra.append((state.transitions.on_bins(halves, halves) / bins.widths[:, None], True))
            self._by_descent += gaps.max() / size
            self.results.append(((gaps * state.descents).sum(axis=0), size))
        if counting := goal.counting:
            self._reference, atoms = counting.reference(bins.centres), np.arange(len(counting.groups))
            summing = sparse.csr_matrix((np.ones(len(atoms)), (counting.groups, atoms)))
            electrons = (summing @ state.on_atoms(self._reference).T).T
            self.electrons = np.abs(bins.widths @ electrons).sum() + counting.least * len(atoms)
            self._spectra.append((electrons / self.electrons, True))
            self.results.append((bins.widths @ electrons, self.electrons))

    def change_from(self, before: list[tuple[np.ndarray, float]] | None) -> float:
        """Of the `results`, since an earlier sweep's."""
        if before is None:
            return np.inf
        return max(float(np.abs(new - old).sum() / size) for (new, size), (old, _) in zip(self.results, before))

    @cached_property
    def importance(self) -> np.ndarray:
        """Of each bin; it sums to 1."""
        sizes = sum(_combined(np.abs(each), adds) for each, adds in self._spectra) * self._state.bins.widths
        return (sizes + 1e-300) / (sizes + 1e-300).sum()

    @cached_property
    def errors(self) -> np.ndarray:
        """Of each bin."""
        centres, widths = self._state.bins[:2]
        of_samples = [_combined(_midpoint_errors(centres, widths, each), adds) for each, adds in self._spectra]
        return np.max(of_samples, axis=0) + self._of_transitions() + self._of_hidden_levels()

    def _of_transitions(self) -> np.ndarray:
        """A wide bin stands for its centre, though narrow ones may be joined to just one side of it."""
        state, transitions = self._state, self._state.transitions
        if not len(transitions.gaps):
            return np.zeros(len(self._spread))
        upper, lower = state.bins.widths[transitions.upper], state.bins.widths[transitions.lower]
        moments = state.descents * transitions.errors[:, None]
        net = transitions.on_bins(moments * (upper > 1.5 * lower)[:, None], -moments * (lower > 1.5 * upper)[:, None])
        smooth_over = max(kB * state.model.temperature, min(state.model.spectrum.energies) / 4)
        return np.abs(net) @ self._by_descent / smooth_over

    def _of_hidden_levels(self) -> np.ndarray:
        """However narrow a level is, it shows in the real part of G at the energies on each side."""
        state, traces = self._state, self._state.samples.traces
        distances = np.diff(state.bins.centres)[:, None]
        if len(distances) < 2:
            return np.zeros(len(traces))
        slopes = np.diff(traces.real, axis=0) / distances
        beside = np.pad(slopes, ((1, 1), (0, 0)), "reflect")
        jumps = (slopes - (beside[2:] + beside[:-2]) / 2) * distances
        has_level = (jumps * distances > _LEVEL_JUMP) & (slopes > np.maximum(beside[2:], beside[:-2]))
        weights = has_level * [k.weight for k in state.model.sampler.points]
        # Where the states are about as many as the jump, their peak is resolved, and the spectra show its error.
        relative_width = (np.abs(traces.imag[1:] + traces.imag[:-1]) / np.maximum(jumps, 1e-300)).clip(0, 1)
        weights = weights * (relative_width < 1)

        def on_either_side(values: np.ndarray) -> np.ndarray:
            return np.maximum(values[1:], values[:-1])

        errors = np.zeros(len(distances))
        if self._goal.current:
            most = (weights * relative_width).sum(axis=1) * on_either_side(self._spread) / self.current
            tails = on_either_side(np.abs(self._spectra[0][0]).max(axis=1))
            errors += distances[:, 0] * np.minimum(most, _MOST_GAIN * tails)
        if self._goal.counting:
            filled = state.bins.filled[:, None] + state.states[:, state.model.sampler.group_of_atom]
            excess = on_either_side(np.abs(filled - self._reference).max(axis=1))
            errors += weights.sum(axis=1) * excess / self.electrons
        return (np.pad(errors, (1, 0)) + np.pad(errors, (0, 1))) / 2


def _combined(values: np.ndarray, adds: bool) -> np.ndarray:
    return values.sum(axis=1) if adds else values.max(axis=1)


def _midpoint_errors(centres: np.ndarray, widths: np.ndarray, values: np.ndarray) -> np.ndarray:
    """From how far each value lies off the curve through its neighbours. A step or a peak shows there at once."""
    if len(centres) < 5:
        return np.abs(values) * widths[:, None]
    (off_line, lever), (off_cubic, _) = (_off_curve(centres, values, reach) for reach in (1, 2))
    # The errors of a smooth curvature cancel between bins of one width, so they count by a half.
    smooth = off_line / lever * widths[:, None] ** 2 / 24
    return widths[:, None] * (np.minimum(off_line, off_cubic) / 3 + smooth)


def _off_curve(centres: np.ndarray, values: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """By Lagrange's interpolation from `reach` neighbours on each side. Also the product of their distances."""
    own, count = np.arange(len(centres))[:, None], 2 * reach
    others = (own - reach).clip(0, len(centres) - count - 1) + np.arange(count)
    others += others >= own
    distances, rest = centres[others] - centres[own], values.copy()
    for j in range(count):
        factors = [distances[:, i] / (distances[:, i] - distances[:, j]) for i in range(count) if i != j]
        rest -= np.prod(factors, axis=0)[:, None] * values[others[:, j]]
    return np.abs(rest), np.abs(distances.prod(axis=1, keepdims=True))
