"""Finding the resonances that an integral's points would step over.

A narrow level leaves almost no trace in T or in the density a little way off. But the number of levels below an
energy can be counted exactly, from the signs of a factorisation, and the phase of the scattering matrix follows
that count up to a whole number. So a level hides in a piece if the phase, followed from node to node, falls short
of the counts at its two ends. Bisection on the count then finds it, whatever its width.
"""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from .._evaluator import Evaluator, Run
from .._solvers.system import System
from .interpolation import Peaks
from .pieces import RESOLUTION, Piece

_LARGEST_PHASE_STEP = 0.3  # turns between two nodes that can still be followed
# Turns by which a gap rises more than its neighbours explain.
_UNCLEAR_SURPLUS = 1.5 * _LARGEST_PHASE_STEP  # It needs more nodes.
_LEVEL_SURPLUS = 2 * _LARGEST_PHASE_STEP  # It holds a level.
_INSETS = (0.0, 1e-8, 1e-7, 1e-6)  # eV; a count on a band edge is taken this far inside its piece
_WIDEST_CORE = 1e-6  # eV; the closed form takes the leads and the occupations to be constant across it
_WIDEST_POLE = 1e-4  # eV; within some 1e-5 eV of one there is no count
_NARROW = 300  # a level this many times narrower than its core is integrated in closed form
_ISOLATED = 30  # cores; another level within these would spoil the closed form's straight background
_MOST_OF_A_LEVEL = 0.6  # turns; the count rises by more across an interval that holds a level
_FAR_NARROWER = 8  # times; a step of the count that is less sharp within its range may be the smooth rise
_HINT_ERRORS = 1e-10, 2e-9  # eV; a peak that a fit predicts is confirmed by counts this far to each side
_FEW_NODES = 24  # A piece with fewer waits for more samples, which may clear its gaps without a count.
# Where nodes go around a level that was found: on its top, its flanks and its tails, or else outside its core.
_ON_LEVEL = np.array([0.0, -0.6, 0.6, -2.5, 2.5, -20, 20])  # its rough widths
_BESIDE_CORE = np.array([1.2, 5.0, 100.0])  # cores


class Suspicion(NamedTuple):
    """For each gap between a piece's nodes: whether the phase is unclear there, and the levels that may hide.

    Levels are known only for a run of gaps between two counts, and each gap has the number of its run. `runs` holds
    the gap at which each one's run begins, and that at which the next does. `rises` is the size of the count's smooth
    change.
    """

    is_unclear: np.ndarray
    hidden: np.ndarray
    runs: np.ndarray
    rises: np.ndarray

    @property
    def gaps(self) -> np.ndarray:
        return self.is_unclear | (self.hidden != 0)


class Found(NamedTuple):
    """The pieces that take the place of one, and the centre and half-width (eV) of any core that they leave out."""

    pieces: list[Piece]
    cores: list[tuple[float, float]]


class LevelSearch:
    """Among the levels of the coherent systems at the k-points `points`."""

    def __init__(self, evaluator: Evaluator, points: list[int]) -> None:
        self._evaluator, self._points = evaluator, points
        self._counts: dict[float, float] = {}
        self._spare: dict[float, float] = {}
        self._poles: list[tuple[float, float]] = []  # of the leads' self-energies, and by how much the count falls

    def remember(self, energies: np.ndarray, counts: np.ndarray) -> None:
        """Counts that came with samples, or NaN. They serve in place of new ones, should those be needed."""
        is_known = np.isfinite(counts)
        self._spare.update(zip(energies[is_known].tolist(), counts[is_known]))

    def _count_at(self, energies: Iterable[float]) -> None:
        needed = set(energies)
        self._counts.update((energy, self._spare[energy]) for energy in needed & self._spare.keys())
        if new := sorted(needed - self._counts.keys()):
            counts = self._evaluator.map(
                _level_count, np.array(new), self._points, Run("resonances", stored_as="_level_count")
            )
            self._counts.update(zip(new, np.sum(counts, axis=0)))

    def _count(self, energy: float, inward: float = 1.0) -> float:
        for inset in _INSETS:
            self._count_at([energy + inward * inset])
            if np.isfinite(count := self._counts[energy + inward * inset]):
                break
        return count + sum(fall for pole, fall in self._poles if pole < energy)

    def count_around(self, error_bounds: dict[Piece, np.ndarray]) -> None:
        """Have a count on each side of the gaps that have a bound. All are made at once, to share out the work."""
        needed: list[float] = []
        for piece, own in error_bounds.items():
            energies, (first, last) = _energies(piece).tolist(), np.flatnonzero(own)[[0, -1]]
            for outward in (energies[first::-1], energies[last + 1 :]):
                needed += [] if any(energy in self._counts for energy in outward) else outward[:1]
        self._count_at(needed)

    def inspect(self, piece: Piece) -> Suspicion:
        """The gaps outside the counts are left unclear."""
        energies, bounds, size = _energies(piece).tolist(), piece.bounds, len(piece.nodes) + 1
        counts = np.array(
            [
                self._count(energy, -1.0 if n == size else 1.0) if energy in self._counts else np.nan
                for n, energy in enumerate(energies)
            ]
        )
        result = Suspicion(np.ones(size, bool), np.zeros(size), np.zeros((size, 2), int), np.zeros(size))
        if len(counted := np.flatnonzero(np.isfinite(counts))) < 2:
            # There is no count to be had on a flat band.
            return result._replace(is_unclear=np.zeros(size, bool))
        phases = np.where(np.isfinite(counts), counts, np.concatenate([[np.nan], piece.phases, [np.nan]]))
        known = counted[0] + np.flatnonzero(np.isfinite(phases[counted[0] : counted[-1] + 1]))
        # In a long device the phase rises quickly but smoothly. Without that rise it is slow enough to follow.
        smooth = PchipInterpolator(bounds[counted], counts[counted])(bounds[known])
        steps = (np.diff(phases[known] - smooth) + 0.5) % 1 - 0.5  # each to the nearest whole turn
        starts = np.searchsorted(known, counted)
        run = np.repeat(np.arange(len(counted) - 1), np.diff(starts))
        hidden = -np.rint(np.add.reduceat(steps, starts[:-1]))[run]
        # The smooth rise has taken in any levels between two counts. Then a gap holds more than its neighbours explain.
        # Beside a band edge it is smooth in u for the band that begins there, and in the energy for the others.
        rises = np.diff(smooth) + steps
        surplus = np.minimum(
            _surplus(rises, np.diff(bounds[known])), _surplus(rises, np.diff(np.take(energies, known)))
        )
        is_alone = np.diff(starts)[run] == 1
        hidden += is_alone * np.rint(surplus * (np.abs(surplus) > _LEVEL_SURPLUS))
        is_unclear = (np.abs(steps) > _LARGEST_PHASE_STEP) | (np.abs(surplus) > _UNCLEAR_SURPLUS)
        inside, step = slice(counted[0], counted[-1]), np.repeat(np.arange(len(steps)), np.diff(known))
        result.is_unclear[inside] = is_unclear[step]
        result.hidden[inside] = hidden[step]
        result.runs[inside] = counted[run[step, None] + np.arange(2)]
        result.rises[inside] = np.abs(np.diff(smooth))[step]
        return result._replace(is_unclear=result.is_unclear & piece.has_room, hidden=result.hidden * piece.has_room)

    def pursue(self, piece: Piece, error_bounds: np.ndarray, peaks: Peaks, is_early: bool) -> Found:
        """One step towards clearing the gaps that have `error_bounds`: more nodes, or a level found.

        The samples hint at `peaks`, which spare most of the search if true.
        It `is_early` if more nodes are needed anyway, and those may clear the gaps for free.
        """
        bounds, energies = piece.bounds, _energies(piece)
        middles, hinted = (bounds[1:] + bounds[:-1]) / 2, np.searchsorted(energies[1:-1], peaks.centres)
        for _ in range(len(error_bounds)):
            found = self.inspect(piece)
            open_bounds = error_bounds * found.gaps
            piece.want(peaks.aims[open_bounds[hinted] > 0])
            can_wait = is_early and len(piece.nodes) < _FEW_NODES and not open_bounds[hinted].any()
            if len(piece.wanted) or can_wait or not open_bounds.any():
                break
            if cut := self.cut_out_peak(piece, peaks.centres[(open_bounds[hinted] > 0) & np.isnan(peaks.aims)]):
                return cut
            gap = int(open_bounds.argmax())
            (first, last), sign = found.runs[gap], np.sign(found.hidden[gap])
            middle = energies[(first + last) // 2].item()
            if last - first > 1 and middle not in self._counts and (sign or found.rises[gap] > _LARGEST_PHASE_STEP):
                self._count_at([middle])
                continue
            low, high = energies[[first, last]].tolist()
            if sign and (level := self._locate(low, high, sign)):
                centre, width = level
                if sign < 0 and width < _WIDEST_POLE and (fall := -np.rint(self._rise(centre, 2 * width))) > 0:
                    # A pole of a lead's self-energy counts as minus one level, and could mask a true one. The integrand
                    # is smooth there, and no sweep can be run near it, so it is only taken out of the counts.
                    self._poles.append((centre, fall))
                    continue
                if cut := self._cut_out(piece, centre, width, sign):
                    return cut
                piece.want(piece.span.place(centre + max(width, 10 * RESOLUTION) * _ON_LEVEL))
            is_slow = found.is_unclear & (found.rises < _LARGEST_PHASE_STEP) & (open_bounds > 0)
            piece.want(np.append(middles[gap], middles[is_slow]))
            break
        return Found([piece], [])

    def cut_out_peak(self, piece: Piece, centres: np.ndarray) -> Found | None:
        """The first of these peaks of a fit that the counts show to be a very narrow level."""
        for centre, reach in product(centres.tolist(), _HINT_ERRORS):
            if self._rise(centre, reach) > _MOST_OF_A_LEVEL and (cut := self._cut_out(piece, centre, reach, 1)):
                return cut
        return None

    def _locate(self, low: float, high: float, sign: int) -> tuple[float, float] | None:
        """The centre and the rough width of a step of the count. None if it is not far narrower than the range."""
        first, last, whole = self._count(low), self._count(high, -1.0), high - low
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
        while width > RESOLUTION and sign * self._rise(centre, width / 4) > _MOST_OF_A_LEVEL:
            width /= 4
        return (centre, width) if _FAR_NARROWER * width < whole else None

    def _rise(self, centre: float, reach: float) -> float:
        return self._count(centre + reach) - self._count(centre - reach, -1.0)

    def _cut_out(self, piece: Piece, centre: float, width: float, sign: int) -> Found | None:
        """The core of a level that is too narrow to be sampled is integrated in closed form. None for another level."""
        span, ends = piece.span, _energies(piece)[[0, -1]]
        if (core := self._core(centre, width, np.abs(ends - centre).min() / 4, sign)) is None:
            return None
        piece.want(span.place(centre + core * np.append(-_BESIDE_CORE, _BESIDE_CORE)))
        before, after = span.place(np.array([centre - core, centre + core])).tolist()
        return Found([piece.part(piece.low, before), piece.part(after, piece.high)], [(centre, core)])

    def _core(self, centre: float, width: float, room: float, sign: int) -> float | None:
        """The half-width of an interval that holds a very narrow level and lies far from all others."""
        # A closed form for the coherent solution says nothing about a dephased one.
        if not self._evaluator.open_system.is_coherent:
            return None
        core = min(_WIDEST_CORE, room)
        while core > _NARROW * width:
            if sign * (self._rise(centre, _ISOLATED * core) - self._rise(centre, core / 10)) < 0.5:
                return core
            core /= 10
        return None


def _surplus(rises: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """How much more each gap rises than the slopes beside it explain. A fall counts too, but a small rise does not."""
    slopes, middles = rises / widths, np.cumsum(widths) - widths / 2
    if len(slopes) < 3:
        return np.minimum(rises, 0)
    # The first and the last gap go by the two on their one side.
    gaps = np.arange(len(slopes))
    one, other = np.where(gaps, gaps - 1, 2), np.where(gaps < gaps[-1], gaps + 1, gaps[-1] - 2)
    line = slopes[one] + (slopes[other] - slopes[one]) * (middles - middles[one]) / (middles[other] - middles[one])
    # Beside a peak the slope is no guide, and the lesser one stands.
    expected = np.minimum(line, 2 * np.minimum(slopes[one], slopes[other])).clip(0) * widths
    return np.maximum(rises - expected, 0) + np.minimum(rises, 0)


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
