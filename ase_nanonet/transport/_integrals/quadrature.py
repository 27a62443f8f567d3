"""Adaptive Gauss-Kronrod integration on a contour. It asks for its points in batches, which can be shared out."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._core.checks import warn
from ..._core.wording import advice

MAX_POINTS = 40_000  # in one integral; one that cannot converge ends here, with a warning
_NARROWEST = 1e-12  # of a segment; in a narrower panel rounding would move the rule's points

# Simpson's rule on five even nodes, for a mean; and that less the rule on three of them. The difference is about the
# error at a step, and 15 times the error elsewhere.
SIMPSON, HALVED_LESS_WHOLE = np.array([[1, 4, 2, 4, 1], [-1, 4, -6, 4, -1]]) / 12


def _kronrod(order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes on (0, 1), their weights, and those weights less the embedded Gauss rule's."""
    gauss, gauss_weights = legendre.leggauss(order)
    # The added nodes are the roots of the polynomial that is orthogonal to P(order) times all lower ones.
    x, w = legendre.leggauss(2 * order + 2)
    basis = legendre.legvander(x, order + 1)
    products = (basis[:, : order + 1] * (w * basis[:, order])[:, None]).T @ basis
    added = legendre.legroots([*np.linalg.solve(products[:, :-1], -products[:, -1]), 1])
    nodes = np.concatenate([gauss, added])
    weights = np.linalg.solve(legendre.legvander(nodes, 2 * order).T, np.eye(2 * order + 1)[0])
    return (nodes + 1) / 2, weights, weights - np.concatenate([gauss_weights / 2, np.zeros(order + 1)])


NODES, WEIGHTS, _ERROR_WEIGHTS = _kronrod(7)


class Segment(NamedTuple):
    """A straight path. If `singular`, points crowd at its ends so that square roots there become smooth."""

    start: complex
    end: complex
    singular: bool = False

    def at(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points at `u` from 0 to 1, and their derivatives by u."""
        where, slope = (u * u * (3 - 2 * u), 6 * u * (1 - u)) if self.singular else (u, np.ones_like(u))
        return self.start + (self.end - self.start) * where, (self.end - self.start) * slope


class _Panel(NamedTuple):
    """The part of a segment from u = `low` to `high`, on which one rule is applied."""

    segment: Segment
    low: float = 0.0
    high: float = 1.0

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The rule's points, and the length that the panel would have if it were as dense everywhere as there."""
        points, slopes = self.segment.at(self.low + (self.high - self.low) * NODES)
        return points, (self.high - self.low) * slopes

    def halves(self) -> list["_Panel"]:
        middle = (self.low + self.high) / 2
        return [self._replace(high=middle), self._replace(low=middle)]


def integrate(
    function: Callable[[np.ndarray], np.ndarray], segments: Sequence[Segment], tolerance: float
) -> np.ndarray:
    """The imaginary part of the integral of a smooth `function`, which maps points (n,) to values (n, components).

    The errors are brought under `tolerance` times the largest integral of a component's absolute value.
    """
    fresh, used = [_Panel(segment) for segment in segments], 0
    done: list[tuple[_Panel, np.ndarray]] = []  # value, error and absolute value; shape (3, components)
    while True:
        points, lengths = np.array([panel.nodes() for panel in fresh]).swapaxes(0, 1)
        values = (function(points.ravel()).reshape(*points.shape, -1) * lengths[:, :, None]).imag
        done += zip(fresh, np.stack([WEIGHTS @ values, abs(_ERROR_WEIGHTS @ values), WEIGHTS @ abs(values)], axis=1))
        used, sums = used + points.size, np.array([each for _, each in done])
        total, error, size = sums.sum(axis=0)
        allowed = tolerance * size.max() + 1e-300
        if error.max() <= allowed:
            return total
        # Refine the worst panels, leaving those whose errors together are well within the tolerance.
        errors = sums[:, 1].max(axis=1)
        order = np.argsort(errors)
        too_large = order[np.cumsum(errors[order]) > allowed / 2]
        worst = {n for n in too_large if done[n][0].high - done[n][0].low > _NARROWEST}
        if not worst or used + 2 * len(worst) * len(NODES) > MAX_POINTS:
            warn_of_error(tolerance * error.max() / allowed, tolerance, used)
            return total
        fresh = [half for n in sorted(worst) for half in done[n][0].halves()]
        done = [each for n, each in enumerate(done) if n not in worst]


def warn_of_error(reached: float, tolerance: float, points: int) -> None:
    warn(
        f"An energy integral reached a relative error of {reached:.0e}, not {tolerance:.0e}, in {points} points: the "
        "spectrum has very many sharp features. "
        + advice("Raise `tolerance`, or narrow the range of energies.", "Narrow the range of energies.")
    )
