"""Which energies are solved: the first grid, and how it grows until it holds all that matters."""

import numpy as np
from ase.units import kB

from ..._core.checks import require_at_most
from ..._core.fermi import fermi
from .accuracy import Accuracy, Goal
from .grid import trisected
from .state import Model, State

_BINS_PER_KT, _BINS_PER_PHONON = 3, 3
_USUAL_BINS, _MOST_FIRST_BINS = 90, 400  # across the first window
_WIDEST_BIN = 0.02  # eV, within a band
_NEAR_BAND = 0.05  # eV; scattering spreads a band's states about this far beyond its edge
_WIDE = 6  # steps in a bin that is far from all the leads' bands
_GROWTH = 0.04  # of its distance from the window: the width of a bin that serves only the real part
_OFF_ROUND = 0.382  # of a step; it keeps the centres off any round band edge
_FURTHEST = 90.0  # kT from a chemical potential; a current that flows further out is under 1e-44 A
_NARROWEST = 1e-11  # eV
_WIDEST_RANGE = 50  # eV
_STATES_PER_EV = 1.0  # on an atom, at most, for what may lie beyond the window


class Window:
    """`mus` are the leads' chemical potentials, in eV."""

    def __init__(self, model: Model, mus: np.ndarray, goal: Goal) -> None:
        self._model, self._mus, self._goal, self._kt = model, mus, goal, kB * model.temperature
        limits, ranges = [], []
        for system in model.sampler.systems():
            limits.append([*system.limits, *system.known])
            ranges += [
                np.add(e.cell.bands.ranges(), shift) for e, shift in zip(system.leads.cells, system.leads.shifts)
            ]
        self._refusal, (self._bottoms, self._tops) = system.refusal, np.sort(np.hstack(ranges))
        self._limits, self._known = ((each[0].max(), each[1].min()) for each in np.transpose(limits).reshape(2, 2, -1))
        highest = max(model.spectrum.energies, default=0.0)
        # Absorption is rare, but it may be all the scattering that there is.
        tail = max((2 - np.log(goal.tolerance)) * self._kt, min(highest, 20 * self._kt) + 5 * self._kt)
        ends = [(mus.min() - tail, mus.max() + tail)] * goal.current + [goal.counting.window if goal.counting else ()]
        low, high = min(each[0] for each in ends if each), max(each[1] for each in ends if each)
        require_at_most(high - low, _WIDEST_RANGE, "eV to integrate over", "Voltages are in V, and temperatures in K.")
        self._core, self._step = (max(low, self._limits[0]), min(high, self._limits[1])), self._first_step(high - low)
        if self._core[0] >= self._core[1]:
            raise self._refusal("The chemical potentials are")

    def _first_step(self, span: float) -> float:
        spectrum = self._model.spectrum
        step = min(max(self._kt / _BINS_PER_KT, span / _USUAL_BINS), _WIDEST_BIN)
        if spectrum.energies:
            strongest = spectrum.energies[np.argmax(spectrum.strengths)]
            step = strongest / max(np.ceil(strongest / step), _BINS_PER_PHONON)
        return float(max(step, span / _MOST_FIRST_BINS))

    def _edges(self, low: float, high: float) -> np.ndarray:
        """From `low` to `high`, or a little further to lie on whole steps."""
        origin, step = self._mus.min() + _OFF_ROUND * self._step, self._step
        steps = np.arange(np.floor((low - origin) / step + 1e-6), np.ceil((high - origin) / step - 1e-6) + 1)
        edges = origin + step * steps
        in_band = np.searchsorted(self._bottoms, edges + _NEAR_BAND) > np.searchsorted(self._tops, edges - _NEAR_BAND)
        edges = edges[in_band | (steps % _WIDE == 0) | (steps == steps[0]) | (steps == steps[-1])]
        if self._kt < step:  # The occupations jump there.
            steps = np.unique(self._mus[(self._mus >= edges[0]) & (self._mus <= edges[-1])])
            edges = np.union1d(edges[np.abs(edges[:, None] - steps).min(axis=1, initial=1) > step / 50], steps)
        return np.unique(edges.clip(*self._limits))

    def first_edges(self, earlier: np.ndarray | None = None) -> np.ndarray:
        """They go on from any `earlier` ones, of a like problem."""
        if earlier is not None:
            earlier = earlier[(earlier >= self._limits[0]) & (earlier <= self._limits[1])]
        if earlier is not None and len(earlier) > 1:
            return self._extended(earlier, *self._core)
        edges = self._edges(*self._core)
        if self._model.sampler.phonons.real_part != "full" or not self._model.spectrum.energies:
            return edges
        # Every occupied state shifts the levels, and so do the empty ones a phonon away.
        reach = 2 * max(self._model.spectrum.energies)
        edges = self._edges(edges[0] - reach, edges[-1] + reach)
        below = [edges[0]]
        while below[-1] > self._bottoms[0] - reach:
            below.append(below[-1] - max(self._step, _GROWTH * (edges[0] - below[-1])))
        return np.union1d(below, edges)

    def _extended(self, edges: np.ndarray, low: float, high: float) -> np.ndarray:
        more = self._edges(min(low, edges[0]), max(high, edges[-1]))
        clear = self._step / 10
        below, above = more[more < edges[0] - clear], more[more > edges[-1] + clear]
        return np.concatenate([below[: len(below) * (low < edges[0])], edges, above[: len(above) * (high > edges[-1])]])

    def _missing(self, state: State, accuracy: Accuracy, side: int, energy: float) -> float:
        """A bound on the share of the results that lies beyond `energy`, below it if `side` is 0."""
        mu, temperature, goal = (self._mus.min(), self._mus.max())[side], self._model.temperature, self._goal
        tail = float(fermi(energy, mu, temperature) if side else fermi(mu, energy, temperature))
        # A bias of much less than kT parts the occupations by only so much.
        driven = tail * min(self._kt, np.ptp(self._mus)) + max((mu - energy) * (2 * side - 1), 0)
        channels = max(np.sort(state.samples.channels[-side])[-2:].min(), 1)
        shares = [channels * driven / accuracy.current] * goal.current
        if goal.counting and side:
            shares.append(_STATES_PER_EV * len(goal.counting.groups) * tail * self._kt / accuracy.electrons)
        return max(shares, default=0.0)

    def better_edges(self, state: State, accuracy: Accuracy) -> np.ndarray | None:
        """None if the state's own are good enough."""
        edges, tolerance = state.edges, self._goal.tolerance
        assert edges is not None
        errors = accuracy.errors * (np.diff(edges) > _NARROWEST)
        ends = [edges[0], edges[-1]]
        for side, sign in enumerate((-1, 1)):
            room = sign * ((self._mus.min(), self._mus.max())[side] + sign * _FURTHEST * self._kt - ends[side])
            if (excess := self._missing(state, accuracy, side, ends[side]) / (tolerance / 5)) > 1 and room > 0:
                # The current may well be larger than is known so far.
                ends[side] += sign * self._kt * min(np.log(excess) + 1, 12)
        wider = self._extended(edges, *ends)
        if len(wider) > len(edges):
            return wider
        if errors.sum() > tolerance:
            order = np.argsort(errors)
            return trisected(edges, order[np.cumsum(errors[order]) > max(tolerance / 2, errors.sum() / 8)])
        return None

    def require_inside_basis(self, state: State, accuracy: Accuracy) -> None:
        for side, known in enumerate(self._known):
            if np.isfinite(known) and self._missing(state, accuracy, side, known) > 3 * self._goal.tolerance:
                raise self._refusal("Some of the electrons that matter are")
