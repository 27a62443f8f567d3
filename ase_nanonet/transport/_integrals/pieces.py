"""One piece of an integral along the real axis: its samples, the integral that they give, and where to sample next."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from .rational import Rational

RESOLUTION = 4e-13  # eV; the least distance at which rounding lets two energies be told apart
_APPROACH = 1e-3
_NARROWEST_SAMPLED = 5e-8  # eV; on a narrower peak the rounding of the energy would show
_GAUSS = legendre.leggauss(12)
_GRADES = 3.0 ** np.arange(32)
_SKETCH = 16  # mixtures of the components that stand for all of them in a fit
_MOST_NODES = 44
_ON_PEAK = 1.5  # half-widths


class Span(NamedTuple):
    """A range of energies whose ends may be band edges. The square roots there are smooth in u, from 0 to 1."""

    start: float
    end: float
    starts_at_edge: bool = False
    ends_at_edge: bool = False

    @property
    def _angles(self) -> tuple[float, float]:
        """The energy is linear in the sine of an angle, which turns at each edge."""
        return -np.pi / 2 if self.starts_at_edge else -0.01, np.pi / 2 if self.ends_at_edge else 0.01

    def at(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The energies, and their derivatives by u."""
        first, last = self._angles
        half, scale = (last - first) / 2 * u, (self.end - self.start) / (np.sin(last) - np.sin(first))
        energies = self.start + 2 * scale * np.cos(first + half) * np.sin(half)
        return energies, scale * (last - first) * np.cos(first + 2 * half)

    def place(self, energies: np.ndarray) -> np.ndarray:
        """The inverse of `at`."""
        first, last = self._angles
        shares = (energies - self.start) / (self.end - self.start)
        return (np.arcsin((np.sin(first) + shares * (np.sin(last) - np.sin(first))).clip(-1, 1)) - first) / (
            last - first
        )


class Weighting(Protocol):
    """The integrand is the sum over `terms` of known weights times sampled values. Only those are interpolated.

    The weights vary smoothly between the energies `marks`. If the values `diverge`, they do so at band edges.
    """

    marks: np.ndarray
    diverge: bool

    def weights(self, energies: np.ndarray) -> np.ndarray:
        """Shape (energies, terms, results)."""


class Estimate(NamedTuple):
    """The integral, its error and that of its absolute value; each of shape (results times components,).

    The rest are for each gap between the nodes: its largest error; and for each term too, the largest weight there and
    the weight's integral.
    """

    value: np.ndarray
    error: np.ndarray
    size: np.ndarray
    gap_errors: np.ndarray
    peaks: np.ndarray
    areas: np.ndarray


class Peaks(NamedTuple):
    """Those of a fit that have no node on them: their energies, and the nodes to try, or NaN if they are too narrow."""

    centres: np.ndarray
    aims: np.ndarray


class _Mesh(NamedTuple):
    """Gauss's points, so dense that the interpolants are integrated exactly. Gap n begins at the point `firsts[n]`."""

    points: np.ndarray
    lengths: np.ndarray
    firsts: np.ndarray


@dataclass(eq=False)
class Piece:
    """The part of a span from u = `low` to `high`. The samples at the rising `nodes` may be taken anywhere in it.

    `values` has shape (nodes, terms, components), and `phases` holds Friedel's. `ages` says in which round each was
    taken. `wanted` lists the nodes to sample next.
    """

    span: Span
    low: float
    high: float
    wanted: np.ndarray
    nodes: np.ndarray = field(default_factory=lambda: np.zeros(0))
    values: np.ndarray = field(default_factory=lambda: np.zeros(0))
    phases: np.ndarray = field(default_factory=lambda: np.zeros(0))
    ages: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def bounds(self) -> np.ndarray:
        """Of the gaps between the nodes."""
        return np.concatenate([[self.low], self.nodes, [self.high]])

    @property
    def has_room(self) -> np.ndarray:
        """For each gap, whether another node could be told from its ends."""
        return np.diff(self.span.at(self.bounds)[0]) > 25 * RESOLUTION

    def add(self, values: np.ndarray, phases: np.ndarray) -> None:
        """The samples at the nodes that were wanted."""
        # The first samples are checked by leaving two of them out.
        ages = np.full(len(values), self.ages.max(initial=0) + 1)
        if not len(self.nodes):
            self.values, ages[[1, -2]] = values[:0], 2
        order = np.argsort(np.append(self.nodes, self.wanted))
        self.nodes, self.values, self.phases, self.ages = (
            np.concatenate(pair)[order]
            for pair in ((self.nodes, self.wanted), (self.values, values), (self.phases, phases), (self.ages, ages))
        )
        self.wanted = np.zeros(0)

    def part(self, low: float, high: float) -> "Piece":
        """With the samples that lie there. Two nodes are wanted, to check them, and more if they are few."""
        kept = (self.nodes > low) & (self.nodes < high)
        wanted = self.wanted[(self.wanted > low) & (self.wanted < high)]
        part = Piece(
            self.span, low, high, wanted, *(each[kept] for each in (self.nodes, self.values, self.phases, self.ages))
        )
        for _ in range(max(2, 6 - len(part.nodes)) - len(wanted)):
            bounds = np.sort(np.append(part.bounds, part.wanted))
            widest = np.diff(bounds).argmax()
            part.wanted = np.append(part.wanted, bounds[widest : widest + 2].mean())
        return part

    def halves_if_crowded(self) -> list["Piece"]:
        if len(self.nodes) + len(self.wanted) <= _MOST_NODES:
            return [self]
        # The cut goes through a wide gap, which is far from any peak.
        third = len(self.nodes) // 3
        gap = third + np.diff(self.nodes)[third : 2 * third].argmax()
        cut, beside = self.nodes[gap : gap + 2] @ [[0.95, 0.9], [0.05, 0.1]]
        self.want(np.array([beside]))  # so that neither half reaches far beyond its nodes
        return [self.part(self.low, cut), self.part(cut, self.high)]

    def want(self, nodes: np.ndarray) -> None:
        """Ask for those of these nodes that are inside the piece, and apart from all the others."""
        for node in nodes[(nodes > self.low) & (nodes < self.high)]:
            energies = self.span.at(np.concatenate([[node], self.bounds, self.wanted]))[0]
            if np.abs(energies[1:] - energies[0]).min() > 5 * RESOLUTION:
                self.wanted = np.append(self.wanted, node)


def first_piece(span: Span, count: int) -> Piece:
    """With `count` of Chebyshev's nodes wanted."""
    return Piece(span, 0.0, 1.0, np.sin(np.pi * (np.arange(count) + 0.5) / (2 * count)) ** 2)


class Interpolation:
    """Of a piece's samples. Its error is taken as its distance from the one that lacks the newest of them."""

    def __init__(self, piece: Piece, weighting: Weighting) -> None:
        self._piece, values = piece, piece.values
        if weighting.diverge:
            values = values * piece.span.at(piece.nodes)[1][:, None, None]
        sketch, is_old = _sketch(values.reshape(len(values), -1)), np.ones(len(values), bool)
        newest = max(2, int(np.count_nonzero(piece.ages == piece.ages.max())))
        is_old[np.argsort(piece.ages, kind="stable")[-newest:]] = False
        is_old[len(is_old) // 2] |= not is_old.any()
        self._fit, earlier = Rational(piece.nodes, sketch), Rational(piece.nodes[is_old], sketch[is_old])

        self._mesh = mesh = _mesh(piece, self._fit.poles, weighting.marks)
        energies, slopes = piece.span.at(mesh.points)
        weights, basis = weighting.weights(energies), self._fit.basis(mesh.points)
        measure = weights * (mesh.lengths * (1 if weighting.diverge else slopes))[:, None, None]
        change = basis.copy()
        change[:, is_old] -= earlier.basis(mesh.points)
        self._importance = np.abs(measure).max(axis=(1, 2)) / mesh.lengths

        def by_gap(factors: np.ndarray, measure: np.ndarray) -> np.ndarray:
            rule = np.add.reduceat(factors[:, None, :, None] * measure.swapaxes(1, 2)[:, :, None], mesh.firsts)
            return (rule.reshape(-1, values.shape[0] * values.shape[1]) @ values.reshape(-1, values.shape[2])).reshape(
                len(rule), -1
            )

        integrals, errors = by_gap(basis, measure), np.abs(by_gap(change, measure))
        sizes = by_gap(basis, np.abs(measure)) if weights.min() < 0 < weights.max() else integrals
        self._unsampled = self._unsampled_peaks()
        for pole, residue in zip(self._unsampled, self._fit.residues(self._unsampled)):
            # What a peak with no node on it holds is only a guess, however well the two fits agree.
            point = np.abs(mesh.points - pole.real).argmin()
            held = measure[point].T @ np.tensordot(residue, values, 1) / mesh.lengths[point]
            # A pole right beside a node lets the fit pass through a value that it does not explain.
            gap, nearest = np.searchsorted(piece.nodes, pole.real), np.abs(pole - piece.nodes).argmin()
            reach = np.diff(piece.bounds)[nearest : nearest + 2].sum() / (abs(pole - piece.nodes[nearest]) + 1e-17)
            errors[gap] += max(2 * np.pi, reach) * np.abs(held).ravel()
        largest = np.abs(weights).max(axis=2)
        self.estimate = Estimate(
            integrals.sum(axis=0),
            errors.sum(axis=0),
            np.abs(sizes).sum(axis=0),
            errors.max(axis=1),
            np.maximum.reduceat(largest, mesh.firsts),
            np.add.reduceat(largest * (mesh.lengths * slopes)[:, None], mesh.firsts),
        )

    def _unsampled_peaks(self) -> np.ndarray:
        piece, poles = self._piece, self._fit.poles
        poles = poles[(poles.real > piece.low) & (poles.real < piece.high)]
        is_missed = np.abs(poles[:, None] - piece.nodes).min(axis=1) > _ON_PEAK * poles.imag
        return poles[is_missed & piece.has_room[np.searchsorted(piece.nodes, poles.real)]]

    @property
    def peaks(self) -> Peaks:
        poles = self._unsampled
        centres, slopes = self._piece.span.at(poles.real)
        # From afar a peak's place shows far better than its width, so a sharp one is approached in steps.
        beside = _APPROACH * np.abs(poles[:, None] - self._piece.nodes).min(axis=1)
        is_clear = poles.imag > beside
        aims = np.where(is_clear, poles.real, poles.real + beside)
        return Peaks(centres, np.where(slopes * np.maximum(poles.imag, beside) > _NARROWEST_SAMPLED, aims, np.nan))

    def next_nodes(self, count: int) -> np.ndarray:
        """Where the weighted error should be largest, after Leja and Bagby; at most one in each gap."""
        piece, mesh = self._piece, self._mesh
        gaps = np.repeat(np.arange(len(mesh.firsts)), np.diff(mesh.firsts, append=len(mesh.points)))
        doubts = self._fit.doubt(mesh.points) + np.log(self._importance + 1e-300)
        # A node right beside another would test nothing.
        shares = (mesh.points - piece.bounds[gaps]) / np.diff(piece.bounds)[gaps]
        is_clear = (
            ((shares > 0.1) | (gaps == 0)) & ((shares < 0.9) | (gaps == gaps[-1])) & (np.abs(shares - 0.5) < 0.45)
        )
        doubts[~(is_clear & piece.has_room[gaps]) | np.isin(gaps, np.searchsorted(piece.nodes, piece.wanted))] = -np.inf
        chosen: list[float] = []
        worst = int((self.estimate.gap_errors * piece.has_room).argmax())
        aims = self.peaks.aims
        peaks = aims[np.isfinite(aims) & (np.searchsorted(piece.nodes, aims) == worst)]
        for turn in range(count):
            # The first goes where the last two fits differ most.
            best = int(np.where(gaps == worst, doubts, -np.inf).argmax() if not turn else doubts.argmax())
            if np.isfinite(doubts[best]):
                chosen.append(peaks[0] if not turn and len(peaks) else mesh.points[best])
                doubts += np.log(np.abs(mesh.points - chosen[-1]) + 1e-30)
                doubts[gaps == gaps[best]] = -np.inf
        return np.array(chosen)


def _sketch(values: np.ndarray) -> np.ndarray:
    """A few fixed, irregular mixtures of the columns, which have the poles of them all."""
    values = values[:, values.any(axis=0)] if values.shape[1] <= 4 * _SKETCH and values.any() else values
    if values.shape[1] <= _SKETCH:
        return values
    signed = values * np.cos(np.arange(values.shape[1]) ** 2.0)
    return np.add.reduceat(signed, np.arange(_SKETCH) * values.shape[1] // _SKETCH, axis=1)


def _mesh(piece: Piece, poles: np.ndarray, marks: np.ndarray) -> _Mesh:
    """Cut at the nodes and the marks, and graded towards each pole and each cluster of nodes."""
    bounds, span = piece.bounds, piece.span
    widths, centres = np.diff(bounds), poles.real.clip(piece.low, piece.high)
    distances = np.abs(poles - centres)
    # A pole that has no node near it counts as an error, so it need only be passed symmetrically.
    distances = np.maximum(distances, np.abs(poles[:, None] - piece.nodes).min(axis=1) / 100) + 1e-17
    centres = np.append(centres, piece.nodes)
    offsets = np.append(distances, 2 * np.minimum(widths[1:], widths[:-1]))[:, None] * _GRADES
    graded = centres[:, None] + np.array([-offsets, offsets])
    is_needed = 2 * offsets < widths[np.searchsorted(piece.nodes, graded)]
    marks = span.place(marks[(marks > span.start) & (marks < span.end)])
    cuts = np.concatenate([bounds, graded[is_needed], centres[is_needed.any(axis=(0, 2))], marks])
    cuts = np.unique(cuts.clip(piece.low, piece.high))
    halves = np.diff(cuts)[:, None] / 2
    points = cuts[:-1, None] + halves * (1 + _GAUSS[0])
    return _Mesh(points.ravel(), (halves * _GAUSS[1]).ravel(), len(_GAUSS[0]) * np.searchsorted(cuts, bounds[:-1]))
