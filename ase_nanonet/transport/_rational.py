"""Rational interpolation in barycentric form: Berrut and Trefethen, SIAM Review 46, 501 (2004).

A resonance is a pole beside the real axis. A polynomial needs points all over it, and a rational function only a few.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

_ROUNDING = 1e-13  # A smaller singular value of the balanced Loewner matrix counts as zero.
_BALANCING_ROUNDS = 4  # of Sinkhorn's iteration; the rows and columns need be alike only roughly
_SKETCH = 16  # mixtures of the components that stand for all of them in a fit, whose cost grows with their number
# The nodes lie between 0 and 1, and these distances are in the same unit.
_CROWDED = 1e-4  # between support points; among closer ones the poles need polishing
_INFINITE = 1e6  # The pencil has two infinite eigenvalues, which rounding may leave finite.
_FAR = 10  # A pole further off makes no peak among the nodes,
_NEAR = 2  # and only one within this need be exact.
_ON_AXIS = 1e-14  # Rounding may put a real pole this far below the axis.
_POLISHES = 40  # the most steps of Aberth's iteration
_POLISHED = 1e-7  # of a pole's distance from the support; after a smaller step it has converged


class Rational:
    """Through `values` (nodes, functions) at the rising `nodes`. The functions share their poles.

    It is a sum over the values at the nodes `support`, with `weights`. The other nodes decide the weights.
    """

    def __init__(self, nodes: np.ndarray, values: np.ndarray) -> None:
        self.nodes = nodes
        # Several functions tell more of the poles than one does, so they leave more nodes for the support.
        is_test = np.arange(len(nodes)) % (2 if values.shape[1] < 3 else 3) == 1
        self.support, self._tests = np.flatnonzero(~is_test), nodes[is_test]
        self._points = nodes[self.support]
        self.weights = _barycentric_weights(self._tests[:, None] - self._points, values[is_test], values[~is_test])

    def _cauchy(self, x: np.ndarray) -> np.ndarray:
        distances = x[:, None] - self._points
        distances[distances == 0] = 1e-30
        return self.weights / distances

    def basis(self, x: np.ndarray) -> np.ndarray:
        """The factor on the value at each node; shape (x, nodes)."""
        terms, result = self._cauchy(x), np.zeros((len(x), len(self.nodes)))
        total = terms.sum(axis=1, keepdims=True)
        result[:, self.support] = terms / np.where(total, total, 1e-100)
        return result

    def log_error(self, x: np.ndarray) -> np.ndarray:
        """The logarithm of the interpolation's error at `x`, but for an unknown smooth term."""
        to_tests, to_support = (
            np.log(np.abs(x[:, None] - each) + 1e-30).sum(axis=1) for each in (self._tests, self._points)
        )
        denominator = np.log(np.abs(self._cauchy(x).sum(axis=1)) + 1e-100) + to_support
        return to_tests + to_support - len(self.nodes) / len(self._points) * denominator

    @cached_property
    def poles(self) -> np.ndarray:
        """Those on the real axis and above it."""
        pencil, metric = np.diag(np.append(0.0, self._points)), np.eye(len(self._points) + 1)
        roots = np.sqrt(np.abs(self.weights))
        pencil[0, 1:], pencil[1:, 0], metric[0, 0] = roots, np.sign(self.weights) * roots, 0
        real, imaginary, scale = lapack.dggev(pencil, metric, compute_vl=False, compute_vr=False)[:3]
        is_finite = np.hypot(real, imaginary) < _INFINITE * np.abs(scale)
        poles = (real + 1j * imaginary)[is_finite] / scale[is_finite]
        if np.diff(self._points).min(initial=1) < _CROWDED:
            poles = self._polished(poles)
        return poles[(np.abs(poles) < _FAR) & (poles.imag > -_ON_AXIS)]

    def _polished(self, poles: np.ndarray) -> np.ndarray:
        """Among crowded nodes the eigenvalues keep half of their digits. Aberth's iteration restores the rest."""
        poles = poles + 1e-9 * np.exp(1j * np.arange(1, len(poles) + 1))  # so that two real ones can become a pair
        with np.errstate(all="ignore"):
            for _ in range(_POLISHES):
                inverse = 1 / (poles[:, None] - self._points)
                others = 1 / (poles[:, None] - poles + np.diag(np.full(len(poles), np.inf)))
                slopes = inverse.sum(axis=1) - inverse**2 @ self.weights / (inverse @ self.weights)
                steps = np.nan_to_num(1 / (slopes - others.sum(axis=1)), posinf=0, neginf=0)
                poles = poles - steps
                is_moving = np.abs(steps) * np.abs(inverse).max(axis=1) > _POLISHED
                if not is_moving[np.abs(poles) < _NEAR].any():
                    break
        return poles

    def residues(self, poles: np.ndarray) -> np.ndarray:
        """The factor on the value at each node; shape (poles, nodes)."""
        terms, result = self._cauchy(poles), np.zeros((len(poles), len(self.nodes)), complex)
        slopes = -(terms**2 / np.where(self.weights, self.weights, 1)).sum(axis=1, keepdims=True)
        result[:, self.support] = terms / np.where(slopes, slopes, 1)
        return result


def sketch(values: np.ndarray) -> np.ndarray:
    """A few fixed, irregular mixtures of the columns, which have the poles of them all."""
    values = values[:, values.any(axis=0)] if values.shape[1] <= 4 * _SKETCH and values.any() else values
    if values.shape[1] <= _SKETCH:
        return values
    signed = values * np.cos(np.arange(values.shape[1]) ** 2.0)
    return np.add.reduceat(signed, np.arange(_SKETCH) * values.shape[1] // _SKETCH, axis=1)


def _barycentric_weights(distances: np.ndarray, tested: np.ndarray, supported: np.ndarray) -> np.ndarray:
    """The null vector of Loewner's matrix, or the nearest to one. `distances` is from each test to each support."""
    alternating = (-1.0) ** np.arange(len(supported))
    norms = np.abs(tested).max(axis=1, initial=0), np.abs(supported).max(axis=1)
    if not len(tested) or not (scale := max(norms[0].max(), norms[1].max())):
        return alternating
    # The values may span many decades. With the rows and columns balanced, each is fitted to its own size.
    sizes = ((norms[0][:, None] + norms[1]) / scale + 1e-30) / np.abs(distances)
    columns = np.ones(len(supported))
    for _ in range(_BALANCING_ROUNDS):
        rows = 1 / (sizes @ columns)
        columns = 1 / (rows @ sizes)
    loewner = (tested[:, :, None] - supported.T) / scale * (rows[:, None] * columns / distances)[:, None]
    loewner = loewner.reshape(-1, len(supported))
    _, singular, axes = np.linalg.svd(loewner, full_matrices=len(loewner) < len(supported))
    squares = np.full(len(supported), _ROUNDING**2)
    squares[: len(singular)] += singular**2
    # Simple data leave a choice of weights. Those nearest to alternating ones put no pole between the nodes.
    weights = columns * ((axes @ alternating * (squares.min() / squares) ** 2) @ axes)
    return weights / np.abs(weights).max()
