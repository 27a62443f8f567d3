"""Adaptive integration along the real axis. It asks for its points in batches, so that they can be shared out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ...parallel._internal import one_blas_thread
from .._observables.sampler import Sampler
from .._solvers.interface import Scattering
from .._solvers.system import System
from . import quadrature
from .pieces import Estimate, Interpolation, Piece, Span, first_piece
from .resonances import LevelSearch

_FIRST_NODES = 7
_WORTH_COUNTING = 0.03  # of the error allowed


class Integrand(ABC):
    """A `Weighting` of values that are quadratic in the scattering solutions at the k-points `points`."""

    components: int
    diverge = False

    def __init__(self, sampler: Sampler, points: list[int], marks: np.ndarray) -> None:
        self.sampler, self.points, self.marks = sampler, points, marks

    @abstractmethod
    def weights(self, energies: np.ndarray) -> np.ndarray:
        """Shape (energies, terms, results)."""

    @abstractmethod
    def samples(self, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, shape (energies, terms, components), and Friedel's phases."""

    @abstractmethod
    def of_solution(self, system: System, result: Scattering) -> np.ndarray:
        """The values, shape (terms, components), for one solution of a coherent system."""

    @abstractmethod
    def stakes(self, values: np.ndarray, estimate: Estimate) -> np.ndarray:
        """The most that a hidden level could add in each gap between the samples `values`."""


class RealAxisIntegral:
    """Each component's estimated error is brought under `tolerance` times the integral of its absolute value.

    Where `floor` times the largest such integral is more, that counts instead. So does `floor` times `beside`, the size
    of what the result will be added to.
    """

    def __init__(self, integrand: Integrand, tolerance: float, floor: float, beside: float = 0.0) -> None:
        self._integrand, self._tolerance, self._floor, self._beside = integrand, tolerance, floor, beside
        self._search = LevelSearch(integrand.sampler, integrand.points)
        self._fits: dict[Piece, Interpolation] = {}
        self._outside_pieces: np.ndarray | float = 0.0
        self._used = 0

    @one_blas_thread()
    def extend(self, spans: Sequence[Span]) -> np.ndarray:
        """Add these spans to the range. Returns the integral over all of it, shape (results times components,)."""
        fresh = [first_piece(span, _FIRST_NODES) for span in spans]
        while True:
            self._sample(fresh)
            if not self._fits:
                return np.zeros(self._integrand.weights(np.zeros(1)).shape[2] * self._integrand.components)
            pieces = list(self._fits)
            values, errors, sizes = (np.array([self._fits[piece].estimate[n] for piece in pieces]) for n in range(3))
            total, size = values.sum(axis=0) + self._outside_pieces, sizes.sum(axis=0) + np.abs(self._outside_pieces)
            allowed = self._tolerance * np.maximum(size, self._floor * max(size.max(), self._beside)) + 1e-300
            stakes = self._stakes(pieces, allowed.min())
            missed = np.array([each.max() for each in stakes])
            error = errors.sum(axis=0) + missed.sum()
            if (error <= allowed).all():
                return total
            # Refine the worst pieces, leaving those whose errors together are well within the tolerance.
            shares = (np.minimum(errors + missed[:, None], 1e6 * allowed) / allowed).max(axis=1)
            order, fresh = np.argsort(shares), []
            for index in np.sort(order[np.cumsum(shares[order]) > 0.7]):
                fresh += self._refine(pieces[index], stakes[index], allowed.min())
            if not fresh or self._used + sum(len(piece.wanted) for piece in fresh) > quadrature.MAX_POINTS:
                quadrature.warn_of_error(self._tolerance * (error / allowed).max(), self._tolerance, self._used)
                return total

    def _sample(self, pieces: list[Piece]) -> None:
        if not pieces:
            return
        values, phases = self._integrand.samples(np.concatenate([piece.span.at(piece.wanted)[0] for piece in pieces]))
        cuts = np.cumsum([len(piece.wanted) for piece in pieces])[:-1]
        for piece, *own in zip(pieces, np.split(values, cuts), np.split(phases, cuts)):
            piece.add(*own)
            self._fits[piece] = Interpolation(piece, self._integrand)
        self._used += len(values)

    def _stakes(self, pieces: list[Piece], allowed: float) -> list[np.ndarray]:
        """What may be missed in each gap of each piece. Where that is little, no levels are counted to rule it out."""
        stakes = {
            piece: self._integrand.stakes(piece.values, self._fits[piece].estimate) * np.isfinite(piece.phases).any()
            for piece in pieces
        }
        by_stake = sorted(pieces, key=lambda piece: stakes[piece].max())
        is_worth = np.cumsum([stakes[piece].max() for piece in by_stake]) > _WORTH_COUNTING * allowed
        self._search.count_ends(counted := [piece for piece, worth in zip(by_stake, is_worth) if worth])
        for piece in counted:
            stakes[piece] = stakes[piece] * self._search.inspect(piece).gaps
        return list(stakes.values())

    def _refine(self, piece: Piece, stakes: np.ndarray, allowed: float) -> list[Piece]:
        """The pieces that take its place, each with nodes wanted. There are none if nothing more can be done."""
        fit, integrand, parts = self._fits[piece], self._integrand, [piece]
        if (stakes := stakes * (stakes > _WORTH_COUNTING * allowed)).any():
            parts, solutions = self._search.pursue(piece, stakes, *fit.peaks)
            for each in solutions:
                values = integrand.of_solution(integrand.sampler.system(integrand.points[0]), each)
                self._outside_pieces += (integrand.weights(np.array([each.energy]))[0].T @ values).ravel()
        if parts == [piece]:
            piece.want(fit.next_nodes(max(2, len(piece.nodes) // 5) - len(piece.wanted)))
            if not len(piece.wanted):
                return []
            parts = piece.halves_if_crowded()
        del self._fits[piece]
        return parts
