"""Adaptive integration along the real axis. It asks for its points in batches, so that they can be shared out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import compress

import numpy as np

from ...parallel._internal import one_blas_thread, staying_workers
from .._evaluator import Evaluator, Run
from .._solvers.interface import Scattering
from .._solvers.system import System
from .._span import Span
from . import quadrature
from .interpolation import Estimate, Interpolation
from .narrow_levels import weighted_solutions
from .pieces import Piece, first_piece
from .resonances import LevelSearch

_FIRST_NODES = 7  # in a span; an odd number, so that one lies in its middle
_FEWEST_NODES, _SLIGHT = 3, 3.0  # in a span whose share of the weights is under so many times the tolerance
_WORTH_COUNTING = 0.3  # of the error allowed; levels that could add no more, in all pieces together, are not looked for
_LEFT_ALONE = 0.7  # of the error allowed; the best pieces, whose errors together stay within it, are not refined
_LARGEST_SHARE = 1e6  # times the error allowed; a cap that keeps the ratio from overflowing
_NODES_PER_NEW = 5  # A piece grows by a fifth in each round, so that it ends with few more nodes than it needs.


class Integrand(ABC):
    """A `Weighting` of values that are quadratic in the scattering solutions at the k-points `points`."""

    components: int
    diverge = False

    def __init__(self, evaluator: Evaluator, points: list[int], marks: np.ndarray) -> None:
        self.evaluator, self.points, self.marks = evaluator, points, marks

    @abstractmethod
    def weights(self, energies: np.ndarray) -> np.ndarray:
        """Shape (energies, terms, results)."""

    @abstractmethod
    def is_fed(self, channels: np.ndarray) -> bool:
        """Whether the values can be other than zero where the leads have so many open channels."""

    @abstractmethod
    def samples(self, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, shape (energies, terms, components), and `System.phase_and_count`, shape (energies, 2)."""

    @abstractmethod
    def of_solution(self, system: System, result: Scattering) -> np.ndarray:
        """The values, shape (terms, components), for one solution of a coherent system."""

    def across_level(self, centre: float, core: float) -> np.ndarray:
        """The values' integral within `core` (eV) of a level that is far narrower."""
        system = self.evaluator.system(self.points[0])
        return np.sum([self.of_solution(system, each) for each in weighted_solutions(system, centre, core)], axis=0)

    @abstractmethod
    def error_bounds(self, values: np.ndarray, estimate: Estimate) -> np.ndarray:
        """The most that a hidden level could add in each gap between the samples `values`."""


class RealAxisIntegral:
    """Each component's estimated error is brought under `tolerance` times the integral of its absolute value.

    Where `floor` times the largest such integral is more, that counts instead. So does `floor` times `beside`, the size
    of what the result will be added to.
    """

    def __init__(self, integrand: Integrand, tolerance: float, floor: float, beside: float = 0.0) -> None:
        self._integrand, self._tolerance, self._floor, self._beside = integrand, tolerance, floor, beside
        self._search = LevelSearch(integrand.evaluator, integrand.points)
        self._fits: dict[Piece, Interpolation] = {}
        self._outside_pieces: np.ndarray | float = 0.0
        self._narrow_levels: list[tuple[np.ndarray, np.ndarray]] = []
        self._used, self._area = 0, 0.0

    @one_blas_thread()
    @staying_workers()
    def extend(self, spans: Sequence[Span]) -> np.ndarray:
        """Add these spans to the range. Returns the integral over all of it, shape (results times components,)."""
        fresh = self._first_pieces(fed_spans(self._integrand, spans))
        while True:
            self._sample(fresh)
            if not self._fits:
                return np.zeros(self._integrand.weights(np.zeros(1)).shape[2] * self._integrand.components)
            pieces = list(self._fits)
            estimates = [fit.estimate for fit in self._fits.values()]
            values = np.array([each.value for each in estimates])
            errors = np.array([each.error for each in estimates])
            sizes = np.array([each.size for each in estimates])
            total, size = values.sum(axis=0) + self._outside_pieces, sizes.sum(axis=0) + np.abs(self._outside_pieces)
            allowed = self._tolerance * np.maximum(size, self._floor * max(size.max(), self._beside)) + 1e-300
            least = _WORTH_COUNTING * allowed.min() / len(pieces)
            error_bounds = self._error_bounds(pieces, least)
            missed = np.array([each.max() for each in error_bounds])
            error = errors.sum(axis=0) + missed.sum()
            if (error <= allowed).all():
                return total
            shares = (np.minimum(errors + missed[:, None], _LARGEST_SHARE * allowed) / allowed).max(axis=1)
            order, fresh = np.argsort(shares), []
            for index in np.sort(order[np.cumsum(shares[order]) > _LEFT_ALONE]):
                fresh += self._refine(pieces[index], error_bounds[index] * (error_bounds[index] > least), allowed.min())
            if not fresh or self._used + sum(len(piece.wanted) for piece in fresh) > quadrature.MAX_POINTS:
                quadrature.warn_of_error(self._tolerance * (error / allowed).max(), self._tolerance, self._used)
                return total

    def _first_pieces(self, spans: list[Span]) -> list[Piece]:
        """A span whose weights could add little gets few nodes. If it matters after all, its error shows that."""
        pieces = [first_piece(span, _FIRST_NODES) for span in spans]
        areas = []
        for piece in pieces:
            energies, slopes = piece.span.at(piece.wanted)
            areas.append((slopes * np.abs(self._integrand.weights(energies)).max(axis=(1, 2))).mean())
        self._area += sum(areas)
        return [
            first_piece(piece.span, _FEWEST_NODES) if area < _SLIGHT * self._tolerance * self._area else piece
            for piece, area in zip(pieces, areas)
        ]

    def rules(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each piece's and each narrow level's `Interpolation.rule`, for values that do not diverge."""
        return [fit.rule() for fit in self._fits.values()] + self._narrow_levels

    def _sample(self, pieces: list[Piece]) -> None:
        if not pieces:
            return
        energies = np.concatenate([piece.span.at(piece.wanted)[0] for piece in pieces])
        values, levels = self._integrand.samples(energies)
        phases, counts = levels.T
        self._search.remember(energies, counts)
        cuts = np.cumsum([len(piece.wanted) for piece in pieces])[:-1]
        for piece, *own in zip(pieces, np.split(values, cuts), np.split(phases, cuts)):
            piece.add(*own)
            self._fits[piece] = Interpolation(piece, self._integrand)
        self._used += len(values)

    def _error_bounds(self, pieces: list[Piece], least: float) -> list[np.ndarray]:
        """What may be missed in each gap of each piece. Below `least`, no levels are counted to rule it out."""
        error_bounds = {
            piece: self._integrand.error_bounds(piece.values, self._fits[piece].estimate)
            * np.isfinite(piece.phases).any()
            for piece in pieces
        }
        counted = {piece: own * (own > least) for piece, own in error_bounds.items() if own.max() > least}
        self._search.count_around(counted)
        for piece in counted:
            error_bounds[piece] = error_bounds[piece] * self._search.inspect(piece).gaps
        return list(error_bounds.values())

    def _refine(self, piece: Piece, error_bounds: np.ndarray, allowed: float) -> list[Piece]:
        """The pieces that take its place, each with nodes wanted. There are none if nothing more can be done."""
        fit, integrand = self._fits[piece], self._integrand
        # A level that the fit has found by itself hides no longer, but may still be too narrow to sample.
        found = self._search.cut_out_peak(piece, fit.worst_narrow_peaks) if np.isfinite(piece.phases).any() else None
        if found is None and error_bounds.any():
            found = self._search.pursue(piece, error_bounds, fit.peaks, is_early=fit.estimate.error.max() > allowed)
        parts, cores = found or ([piece], [])
        for centre, core in cores:
            energies, values = np.array([centre]), integrand.across_level(centre, core)
            self._outside_pieces += (integrand.weights(energies)[0].T @ values).ravel()
            self._narrow_levels.append((energies, values[None]))
        if parts == [piece]:
            piece.want(fit.next_nodes(max(2, len(piece.nodes) // _NODES_PER_NEW) - len(piece.wanted)))
            if not len(piece.wanted):
                return []
            parts = piece.halves_if_crowded()
        del self._fits[piece]
        return parts


def fed_spans(integrand: Integrand, spans: Sequence[Span]) -> list[Span]:
    """The spans end at the edges of the leads' gaps, so one energy tells whether a span counts at all."""
    if not spans:
        return []
    middles = np.array([span.at(first_piece(span, _FIRST_NODES).wanted)[0][_FIRST_NODES // 2] for span in spans])
    # Between two samples of a band a channel is surely open. Elsewhere the lead must be solved.
    least = np.sum([integrand.evaluator.system(point).leads.surely_open(middles) for point in integrand.points], axis=0)
    # A checkpoint lists every span's channels.
    is_fed = np.array([integrand.is_fed(own) and not integrand.evaluator.journal for own in least])
    run = Run("channels", stored_as="_open_channels")
    if not is_fed.all():
        channels = np.sum(integrand.evaluator.map(_open_channels, middles[~is_fed], integrand.points, run), axis=0)
        is_fed[~is_fed] = list(map(integrand.is_fed, channels))
    return list(compress(spans, is_fed))


def _open_channels(system: System, energy: float) -> np.ndarray:
    return np.array(system.leads.open_channels(energy))
