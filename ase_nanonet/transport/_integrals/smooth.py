"""A rough integral along the real axis, for a device that is known to have no narrow resonance.

Over a barrier T rises by many decades while Fermi's function falls by as many. Their product is a plain bell, which
Simpson's rule needs a sixth of the samples for that a rational fit of T does.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...parallel._internal import staying_workers
from .._span import Span
from . import quadrature
from .adaptive import Integrand, fed_spans

_WIDEST_PANEL = 7.0  # kT; the bell is some 3 kT wide, so that two of the first nodes lie on it
_NARROWEST = 1e-9  # of a span
_LEFT_ALONE = 0.7  # of the error allowed; the best panels, whose errors together stay within it, are not halved
# Of a panel's integral, for each unit of its logarithm's third difference, and the most such units. With 0.02, a few
# in a hundred tunnel junctions are off by over 2%, and from 0.04 on none by 1%.
_BUMP_ERROR, _LARGEST_BUMP = 0.1, 3.0
_OFF_THE_END = 1e-7  # of a span; its very end may lie on the limit of a reduced basis


class _Panel(NamedTuple):
    span: Span
    low: float
    high: float

    @property
    def nodes(self) -> list[float]:
        middle = (self.low + self.high) / 2
        return [self.low, (self.low + middle) / 2, middle, (middle + self.high) / 2, self.high]

    def halves(self) -> list["_Panel"]:
        return [self._replace(high=self.nodes[2]), self._replace(low=self.nodes[2])]


def _errors(values: np.ndarray) -> np.ndarray:
    """Of each panel, from `values` (panels, nodes, results).

    Simpson's own estimate may vanish by chance on the flank of a broad resonance. But the logarithm of a plain bell is
    a parabola, so its departure from one is a second sign.
    """
    sizes = np.abs(values)
    logarithms = np.log(np.where(sizes.all(axis=1, keepdims=True), sizes, 1))
    bumps = np.abs(np.diff(logarithms, 3, axis=1)).max(axis=1).clip(max=_LARGEST_BUMP)
    plain = np.abs(quadrature.HALVED_LESS_WHOLE @ values)
    return np.maximum(plain, _BUMP_ERROR * bumps * (quadrature.SIMPSON @ sizes)).max(axis=1)


class SmoothIntegral:
    """As `RealAxisIntegral`, for values with one component. `kt` is in eV."""

    def __init__(self, integrand: Integrand, tolerance: float, kt: float, beside: float) -> None:
        self._integrand, self._tolerance, self._kt, self._beside = integrand, tolerance, kt, beside
        self._results = integrand.weights(np.zeros(1)).shape[2]
        self._panels: list[_Panel] = []
        self._values: dict[tuple[Span, float], np.ndarray] = {}

    @staying_workers()
    def extend(self, spans: Sequence[Span]) -> np.ndarray:
        """Add these spans to the range. Returns the integral over all of it."""
        for span in fed_spans(self._integrand, spans):
            # Beside a band edge the nodes crowd, which leaves fewer for the rest.
            width = (span.end - span.start) * (1.5 if span.starts_at_edge or span.ends_at_edge else 1)
            count = max(1 + span.starts_at_edge + span.ends_at_edge, int(np.ceil(width / _WIDEST_PANEL / self._kt)))
            self._panels += [_Panel(span, *ends) for ends in pairwise(np.linspace(0, 1, count + 1).tolist())]
        while self._panels:
            self._sample()
            values = np.array([[(p.high - p.low) * self._values[p.span, u] for u in p.nodes] for p in self._panels])
            total = (quadrature.SIMPSON @ values).sum(axis=0)
            allowed = self._tolerance * max(np.abs(total).max(), self._beside) + 1e-300
            errors = _errors(values) / allowed
            if (error := errors.sum()) <= 1:
                return total
            order = np.argsort(errors)
            worst = {
                n for n in order[np.cumsum(errors[order]) > _LEFT_ALONE] if np.ptp(self._panels[n][1:]) > _NARROWEST
            }
            if not worst or len(self._values) > quadrature.MAX_POINTS:
                quadrature.warn_of_error(self._tolerance * error, self._tolerance, len(self._values))
                return total
            self._panels = [new for n, p in enumerate(self._panels) for new in (p.halves() if n in worst else [p])]
        return np.zeros(self._results)

    def _sample(self) -> None:
        for span in {panel.span for panel in self._panels}:  # On a band edge the energy stands still.
            edges = [0.0] * span.starts_at_edge + [1.0] * span.ends_at_edge
            self._values |= {(span, u): np.zeros(self._results) for u in edges}
        if new := sorted({(panel.span, u) for panel in self._panels for u in panel.nodes} - self._values.keys()):
            energies, slopes = np.transpose([span.at(np.clip(u, _OFF_THE_END, 1 - _OFF_THE_END)) for span, u in new])
            samples = self._integrand.samples(energies)[0][:, :, 0]
            self._values |= zip(new, np.einsum("n,nt,ntr->nr", slopes, samples, self._integrand.weights(energies)))
