"""A lead's self-energy by interpolation, for loops that ask for it at thousands of nearby energies.

Between two band edges it is analytic in the variable u of a `Span`, so a rational function of a few samples gives it.
Each value is checked against Dyson's equation, and one that fails is solved for.
"""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy import linalg

from ..._core.dense import dagger, largest
from .._rational import Rational, sketch
from .._span import Span, chebyshev_nodes
from .cache import LeadCache
from .cell import LeadCell
from .modes import SelfEnergy
from .pencil import SingularEnergy

LARGEST_RANK = 200  # Of a larger lead, too few tables would fit in the cache.
_NODES = 24
_HALVINGS = 3  # of a span whose table fails, as it does where two decaying waves merge
_LONGEST = 0.25  # eV; a table ends at each multiple of this, so that it does not depend on what was asked before
_OFF_EDGE = 1e-7  # eV; nearer than this, the error in the edge's own energy would show
_NARROWEST = 1e-3  # eV; a narrower span gets too few requests to repay a table
_RESIDUAL = 1e-7  # of the self-energy


class _Table:
    def __init__(self, cell: LeadCell, side: int, span: Span) -> None:
        nodes, self._span = chebyshev_nodes(_NODES), span
        solved = [cell.self_energies(energy)[side] for energy in span.at(nodes)[0].tolist()]
        sigmas = [each for each in solved if each is not None]
        # The search for band edges may have missed a narrow gap.
        if len(sigmas) < _NODES or len({each.channels for each in sigmas}) > 1:
            raise SingularEnergy
        self._channels, values = sigmas[0].channels, np.array([each.full for each in sigmas])
        self._is_real, self._fit = cell.real, Rational(nodes, sketch(values.reshape(_NODES, -1).view(float)))
        self._values = values[self._fit.support]

    def at(self, energy: float) -> SelfEnergy:
        factors = self._fit.basis(self._span.place(np.array([energy])))[0, self._fit.support]
        sigma = np.tensordot(factors, self._values.view(float), 1).view(complex)
        hermitian, gamma = (sigma + dagger(sigma)) / 2, 1j * (sigma - dagger(sigma))
        if self._is_real:
            hermitian, gamma = hermitian.real, gamma.real
        if not self._channels:
            return SelfEnergy(hermitian, gamma[:, :0])
        sizes, axes = linalg.eigh(gamma, subset_by_index=(len(gamma) - self._channels, len(gamma) - 1))
        if sizes[0] <= 0:
            raise SingularEnergy
        return SelfEnergy(hermitian, axes * np.sqrt(sizes))


def _table_or_none(cell: LeadCell, side: int, span: Span) -> _Table | None:
    with suppress(SingularEnergy):
        return _Table(cell, side, span)
    return None


def _edges_between(cell: LeadCell, low: float, high: float) -> np.ndarray:
    return np.sort(cell.bands.edges(low, high))


def interpolated_self_energy(
    cell: LeadCell, side: int, key: object, energy: float, cache: LeadCache
) -> SelfEnergy | None:
    """None if it must be solved for. `key` names the cell in the `cache`, which keeps the tables."""
    low = _LONGEST * float(np.floor(energy / _LONGEST))
    edges = cache.get((key, "edges", low), partial(_edges_between, cell, low, low + _LONGEST))
    place, cuts = int(np.searchsorted(edges, energy)), [low, *edges.tolist(), low + _LONGEST]
    span = Span(cuts[place], cuts[place + 1], place > 0, place < len(edges))
    if span.end - span.start < _NARROWEST or np.abs(edges - energy).min(initial=1) < _OFF_EDGE:
        return None
    for _ in range(_HALVINGS + 1):
        if (table := cache.lasting((key, side, span), partial(_table_or_none, cell, side, span))) is not None:
            with suppress(SingularEnergy):
                sigma = table.at(energy)
                residual = largest(cell.dyson_residual(energy, side, sigma.full))
                if residual < _RESIDUAL * max(1.0, largest(sigma.hermitian)):
                    return sigma
        middle = (span.start + span.end) / 2
        span = (
            span._replace(end=middle, ends_at_edge=False)
            if energy < middle
            else span._replace(start=middle, starts_at_edge=False)
        )
    return None
