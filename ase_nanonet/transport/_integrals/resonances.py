"""Finding the resonances that an integral's points would step over.

A narrow level leaves almost no trace in T or in the density a little way off. But the number of levels below an
energy can be counted exactly, from the signs of a factorisation, and the phase of the scattering matrix follows
that count up to a whole number. So a level hides in a piece if the phase, followed from node to node, falls short
of the counts at its two ends. Bisection on the count then finds it, whatever its width.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._observables.sampler import Run, Sampler
from .._solvers.interface import Scattering
from .._solvers.system import System
from .narrow_levels import weighted_solutions
from .pieces import NARROWEST_SAMPLED, RESOLUTION, Piece

_LARGEST_PHASE_STEP = 0.3  # turns between two nodes that can still be followed
_INSETS = (0.0, 1e-8, 1e-7, 1e-6)  # eV; a count on a band edge is taken this far inside its piece
_WIDEST_CORE = 1e-6  # eV
_NARROW = 300  # a level this many times narrower than its core is integrated in closed form
_HINT_ERRORS = np.array([1e-10, 1e-7, 1e-4])  # eV
_ON_LEVEL = np.array([0.0, -0.6, 0.6, -2.5, 2.5, -20, 20])  # its rough widths
_BESIDE_CORE = np.array([1.2, 5.0, 100.0])  # cores


class Suspicion(NamedTuple):
    """For each gap between a piece's nodes: whether the phase turns too fast there, and the levels that may hide.

    Levels are known only for a run of gaps between two counts, and each gap has the number of its run.
    """

    is_fast: np.ndarray
    hidden: np.ndarray

    @property
    def gaps(self) -> np.ndarray:
        return self.is_fast | (self.hidden != 0)


class Found(NamedTuple):
    """The pieces that take the place of one, and solutions that stand for the part of it that they leave out."""

    pieces: list[Piece]
    solutions: list[Scattering]


class LevelSearch:
    """Among the levels of the coherent systems at the k-points `points`."""

    def __init__(self, sampler: Sampler, points: list[int]) -> None:
        self._sampler, self._points = sampler, points
        self._counts: dict[float, float] = {}

    def _count_at(self, energies: Iterable[float]) -> None:
        if new := sorted(set(energies) - self._counts.keys()):
            counts = self._sampler.map(_level_count, np.array(new), self._points, Run("resonances"))
            self._counts.update(zip(new, np.sum(counts, axis=0)))

    def _count(self, energy: float, inward: float = 1.0) -> float:
        for inset in _INSETS:
            self._count_at([energy + inward * inset])
            if np.isfinite(count := self._counts[energy + inward * inset]):
                break
        return count

    def count_ends(self, pieces: list[Piece]) -> None:
        """All at once, so that the work can be shared out."""
        self._count_at(energy for piece in pieces for energy in _energies(piece)[[0, -1]].tolist())

    def inspect(self, piece: Piece) -> Suspicion:
        energies, bounds = _energies(piece).tolist(), piece.bounds
        counts = np.array([self._counts.get(energy, np.nan) for energy in energies])
        counts[[0, -1]] = self._count(energies[0]), self._count(energies[-1], -1.0)
        if np.isnan(counts[[0, -1]]).any():
            return Suspicion(np.zeros(len(bounds) - 1, bool), np.zeros(len(bounds) - 1))
        # In a long device the phase rises quickly but evenly. Without that rise it is slow enough to follow.
        even = (counts[-1] - counts[0]) * (bounds - piece.low) / (piece.high - piece.low)
        is_counted = np.isfinite(counts)
        residue = np.where(is_counted, counts, np.concatenate([[0], piece.phases, [0]])) - even
        known, steps = np.flatnonzero(np.isfinite(residue)), np.zeros(len(bounds) - 1)
        steps[known[:-1]] = (np.diff(residue[known]) + 0.5) % 1 - 0.5
        hidden = np.rint(np.diff(residue[is_counted]) - np.add.reduceat(steps, np.flatnonzero(is_counted)[:-1]))
        # Narrow levels raise the even rise, and a wide gap may then seem to hold a turn more than its neighbours do.
        widths = np.diff(bounds[known]) + 1e-17
        slopes = np.pad(steps[known[:-1]] / widths, 1, "edge")
        surplus = steps[known[:-1]] - widths * np.minimum(slopes[2:], slopes[:-2])
        is_fast = (np.abs(steps[known[:-1]]) > _LARGEST_PHASE_STEP) | (surplus > 2 * _LARGEST_PHASE_STEP)
        is_fast = is_fast[np.searchsorted(known, range(len(steps)), "right") - 1]
        return Suspicion(is_fast & piece.has_room, hidden[np.cumsum(is_counted)[:-1] - 1] * piece.has_room)

    def pursue(self, piece: Piece, stakes: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> Found:
        """One step towards clearing the gaps that have `stakes`: more nodes, or a level found.

        The samples hint at peaks with these `centres` and `widths`, in eV, which spare most of the search if true.
        """
        bounds, energies = piece.bounds, _energies(piece)
        middles, hinted = (bounds[1:] + bounds[:-1]) / 2, np.searchsorted(energies[1:-1], centres)
        for _ in range(len(stakes)):
            is_fast, hidden = (each * (stakes > 0) for each in self.inspect(piece))
            is_broad = (widths > NARROWEST_SAMPLED) & (is_fast | (hidden != 0))[hinted]
            if is_fast.any() or is_broad.any() or not hidden.any():
                is_fast[hinted[is_broad]] = False
                piece.want(np.append(middles[is_fast], piece.span.place(centres[is_broad])))
                break
            # Count at the middle node of the run, until one gap is left.
            gap = int((np.abs(hidden) * stakes).argmax())
            counted = [0, *(n for n, energy in enumerate(energies.tolist()) if energy in self._counts), len(middles)]
            first, last = max(n for n in counted if n <= gap), min(n for n in counted if n > gap)
            if last - first > 1:
                self._count_at([energies[(first + last) // 2].item()])
                continue
            # A pole of a lead's self-energy counts as minus one level. It is cut out too, or it could mask a true one.
            sign, (low, high) = np.sign(hidden[gap]), energies[gap : gap + 2].tolist()
            if level := self._locate(*self._bracket(low, high, centres[hinted == gap], sign), sign, high - low):
                return self._around(piece, *level, sign)
            piece.want(middles[gap : gap + 1])
            break
        return Found([piece], [])

    def _bracket(self, low: float, high: float, hints: np.ndarray, sign: int) -> tuple[float, float]:
        """A narrower range that holds a step of the count, if the first of `hints` leads to one."""
        for reach in _HINT_ERRORS[_HINT_ERRORS < (high - low) / 30] if len(hints) else ():
            if low < hints[0] - reach and hints[0] + reach < high and sign * self._rise(hints[0], reach) > 0.6:
                return hints[0] - reach, hints[0] + reach
        return low, high

    def _locate(self, low: float, high: float, sign: int, whole: float) -> tuple[float, float] | None:
        """The centre and the rough width of a step of the count. None if it is not far narrower than `whole`."""
        first, last = self._count(low), self._count(high, -1.0)
        while high - low > RESOLUTION:
            middle = self._count((low + high) / 2)
            # The smooth rise is alike in both halves, so the difference shows which one holds the step.
            excess = sign * ((middle - first) - (last - middle))
            if not abs(excess) > 0.5:
                break
            if excess > 0:
                high, last = (low + high) / 2, middle
            else:
                low, first = (low + high) / 2, middle
        centre, width = (low + high) / 2, (high - low) / 2
        # The search also ends if a midpoint happens to fall right on a narrow level.
        while width > RESOLUTION and sign * self._rise(centre, width / 4) > 0.6:
            width /= 4
        return (centre, width) if 8 * width < whole else None

    def _rise(self, centre: float, reach: float) -> float:
        return self._count(centre + reach) - self._count(centre - reach, -1.0)

    def _around(self, piece: Piece, centre: float, width: float, sign: int) -> Found:
        """A level is sampled. If it is too narrow for that, its core is cut out and integrated in closed form."""
        span, ends = piece.span, _energies(piece)[[0, -1]]
        if (core := self._core(centre, width, np.abs(ends - centre).min() / 4, sign)) is None:
            piece.want(span.place(centre + max(width, 10 * RESOLUTION) * _ON_LEVEL))
            return Found([piece], [])
        piece.want(span.place(centre + core * np.append(-_BESIDE_CORE, _BESIDE_CORE)))
        before, after = span.place(np.array([centre - core, centre + core])).tolist()
        solutions = weighted_solutions(self._sampler.system(self._points[0]), centre, core)
        return Found([piece.part(piece.low, before), piece.part(after, piece.high)], solutions)

    def _core(self, centre: float, width: float, room: float, sign: int) -> float | None:
        """The half-width of an interval that holds a very narrow level and lies far from all others."""
        if self._sampler.rates.any():  # A closed form for the coherent solution says nothing about a dephased one.
            return None
        core = min(_WIDEST_CORE, room)
        while core > _NARROW * width:
            if sign * (self._rise(centre, 30 * core) - self._rise(centre, core / 10)) < 0.5:
                return core
            core /= 10
        return None


def _level_count(system: System, energy: float) -> float:
    return system.level_count(energy)


def _energies(piece: Piece) -> np.ndarray:
    """Of the piece's ends and its nodes, where levels are counted. The ends keep off a band edge."""
    span = piece.span
    energies = span.at(piece.bounds)[0]
    inset = min(_INSETS[1], (span.end - span.start) / 1e5)
    if piece.low == 0:
        energies[0] = span.start + min(inset * span.starts_at_edge, (energies[1] - span.start) / 2)
    if piece.high == 1:
        energies[-1] = span.end - min(inset * span.ends_at_edge, (span.end - energies[-2]) / 2)
    return energies
