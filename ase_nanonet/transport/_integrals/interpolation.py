"""From a piece's samples to its integral, the error of that, and the best places for more samples."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from .._rational import Rational, sketch
from .pieces import Piece

# Of the distance from a peak to the nearest node. From afar a peak's place shows far better than its width, so a sharp
# one is approached in steps.
_APPROACH = 1e-3
_NARROWEST_SAMPLED = 5e-8  # eV; on a narrower peak the rounding of the energy would show
_GAUSS = legendre.leggauss(12)  # in each interval of the mesh; its points cost no solutions, so they can be many
_GRADES = 3.0 ** np.arange(32)  # distances of the mesh's cuts from a pole, in its widths; they span a float's digits
_FINEST_GRADE = 100  # parts of the distance from a pole to the nearest node
_ON_PEAK = 1.5  # half-widths; a node within these has sampled the peak's height
# A node right beside another would test nothing. Both are in parts of its gap.
_CLEAR_OF_NODES = 0.1, 0.9
_CLEAR_OF_ENDS = 0.45  # from the middle; it holds for the first and the last gap, which end at no node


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
    largest_weights: np.ndarray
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


class Interpolation:
    """Of a piece's samples. Its error is taken as its distance from the one that lacks the newest of them."""

    def __init__(self, piece: Piece, weighting: Weighting) -> None:
        self._piece = piece
        self._values = (
            piece.values * piece.span.at(piece.nodes)[1][:, None, None] if weighting.diverge else piece.values
        )
        mixtures, is_old = sketch(self._values.reshape(len(piece.nodes), -1)), _is_old(piece.ages)
        self._fit, earlier = Rational(piece.nodes, mixtures), Rational(piece.nodes[is_old], mixtures[is_old])
        self._unsampled = self._unsampled_peaks()

        self._mesh = mesh = _mesh(piece, self._fit.poles, weighting.marks)
        energies, slopes = piece.span.at(mesh.points)
        weights, basis = weighting.weights(energies), self._fit.basis(mesh.points)
        self._weights = weights if weighting.diverge else weights * slopes[:, None, None]  # for each unit of u
        change = basis.copy()
        change[:, is_old] -= earlier.basis(mesh.points)

        integrals = self._by_gap(basis, self._weights)
        errors = np.abs(self._by_gap(change, self._weights))
        self._add_unsampled_peaks(errors)
        sizes = self._by_gap(basis, np.abs(self._weights)) if weights.min() < 0 < weights.max() else integrals
        largest = np.abs(weights).max(axis=2)
        self.estimate = Estimate(
            value=integrals.sum(axis=0),
            error=errors.sum(axis=0),
            size=np.abs(sizes).sum(axis=0),
            gap_errors=errors.max(axis=1),
            largest_weights=np.maximum.reduceat(largest, mesh.firsts),
            areas=np.add.reduceat(largest * (mesh.lengths * slopes)[:, None], mesh.firsts),
        )

    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Energies, and the values there times their lengths: any weight that is as smooth may be summed over them."""
        energies, slopes = self._piece.span.at(self._mesh.points)
        values = np.tensordot(self._fit.basis(self._mesh.points), self._piece.values, 1)
        return energies, values * (slopes * self._mesh.lengths)[:, None, None]

    def _by_gap(self, basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weighted integrals of the function that has this basis on the mesh; shape (gaps, results)."""
        values, mesh = self._values, self._mesh
        basis = basis * mesh.lengths[:, None]
        if values.shape[2] == 1:
            return np.add.reduceat(np.einsum("pt,ptr->pr", basis @ values[:, :, 0], weights), mesh.firsts)
        # With many components it is cheaper to make a rule for each gap first.
        rule = np.add.reduceat(np.einsum("pn,ptr->prnt", basis, weights), mesh.firsts)
        return np.tensordot(rule, values, 2).reshape(len(rule), -1)

    def _add_unsampled_peaks(self, errors: np.ndarray) -> None:
        """What a peak with no node on it holds is only a guess, however well the two fits agree."""
        nodes, widths = self._piece.nodes, np.diff(self._piece.bounds)
        for pole, residue in zip(self._unsampled, self._fit.residues(self._unsampled)):
            weights = self._weights[np.abs(self._mesh.points - pole.real).argmin()]
            held = np.abs(weights.T @ np.tensordot(residue, self._values, 1)).ravel()
            # A pole right beside a node lets the fit pass through a value that it does not explain.
            nearest = np.abs(pole - nodes).argmin()
            reach = widths[nearest : nearest + 2].sum() / (abs(pole - nodes[nearest]) + 1e-17)
            errors[np.searchsorted(nodes, pole.real)] += max(2 * np.pi, reach) * held

    def _unsampled_peaks(self) -> np.ndarray:
        piece, poles = self._piece, self._fit.poles
        poles = poles[(poles.real > piece.low) & (poles.real < piece.high)]
        is_missed = np.abs(poles[:, None] - piece.nodes).min(axis=1) > _ON_PEAK * poles.imag
        return poles[is_missed & piece.has_room[np.searchsorted(piece.nodes, poles.real)]]

    @property
    def peaks(self) -> Peaks:
        poles = self._unsampled
        centres, slopes = self._piece.span.at(poles.real)
        beside = _APPROACH * np.abs(poles[:, None] - self._piece.nodes).min(axis=1)
        is_clear = poles.imag > beside
        aims = np.where(is_clear, poles.real, poles.real + beside)
        return Peaks(centres, np.where(slopes * np.maximum(poles.imag, beside) > _NARROWEST_SAMPLED, aims, np.nan))

    @property
    def worst_narrow_peaks(self) -> np.ndarray:
        """The energies of those that are too narrow to sample, in the gap with the largest error."""
        (centres, aims), gaps = self.peaks, np.searchsorted(self._piece.nodes, self._unsampled.real)
        return centres[np.isnan(aims) & (gaps == self.estimate.gap_errors.argmax())]

    def next_nodes(self, count: int) -> np.ndarray:
        """Where the weighted error should be largest, after Leja and Bagby; at most one in each gap."""
        piece, mesh = self._piece, self._mesh
        gaps = np.repeat(np.arange(len(mesh.firsts)), np.diff(mesh.firsts, append=len(mesh.points)))
        log_errors = self._fit.log_error(mesh.points) + np.log(np.abs(self._weights).max(axis=(1, 2)) + 1e-300)
        shares = (mesh.points - piece.bounds[gaps]) / np.diff(piece.bounds)[gaps]
        is_clear = np.abs(shares - 0.5) < _CLEAR_OF_ENDS
        is_clear &= (shares > _CLEAR_OF_NODES[0]) | (gaps == 0)
        is_clear &= (shares < _CLEAR_OF_NODES[1]) | (gaps == gaps[-1])
        is_taken = np.isin(gaps, np.searchsorted(piece.nodes, piece.wanted))
        log_errors[~is_clear | ~piece.has_room[gaps] | is_taken] = -np.inf
        chosen: list[float] = []
        worst = int((self.estimate.gap_errors * piece.has_room).argmax())
        aims = self.peaks.aims
        peaks = aims[np.isfinite(aims) & (np.searchsorted(piece.nodes, aims) == worst)]
        for turn in range(count):
            # The first goes where the last two fits differ most.
            best = int(np.where(gaps == worst, log_errors, -np.inf).argmax() if not turn else log_errors.argmax())
            if np.isfinite(log_errors[best]):
                chosen.append(peaks[0] if not turn and len(peaks) else mesh.points[best])
                log_errors += np.log(np.abs(mesh.points - chosen[-1]) + 1e-30)
                log_errors[gaps == gaps[best]] = -np.inf
        return np.array(chosen)


def _is_old(ages: np.ndarray) -> np.ndarray:
    """All but the last round's nodes. Two are left out at least, and one is kept."""
    newest = np.clip(np.count_nonzero(ages == ages.max()), 2, len(ages) - 1)
    return ~np.isin(range(len(ages)), np.argsort(ages, kind="stable")[-newest:])


def _mesh(piece: Piece, poles: np.ndarray, marks: np.ndarray) -> _Mesh:
    """Cut at the nodes and the marks, and graded towards each pole and each cluster of nodes."""
    bounds, span = piece.bounds, piece.span
    widths, centres = np.diff(bounds), poles.real.clip(piece.low, piece.high)
    distances = np.abs(poles - centres)
    # A pole that has no node near it counts as an error, so it need only be passed symmetrically.
    distances = np.maximum(distances, np.abs(poles[:, None] - piece.nodes).min(axis=1) / _FINEST_GRADE) + 1e-17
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
