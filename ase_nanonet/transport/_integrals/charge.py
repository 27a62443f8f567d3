"""The one routine for the electrons on each atom of an open system, in and out of equilibrium.

A `Count` says what they are counted from, and what fills the states at first. That part is analytic, so it is taken
above the real axis, where bound states count too. What the leads add to it is integrated on the real axis.
"""

from abc import abstractmethod
from functools import partial
from typing import Protocol

import numpy as np
from ase.units import kB
from scipy.sparse.linalg import eigsh

from ..._core.kpoints import WeightedK
from .._evaluator import Evaluator, Run
from .._solvers.system import System
from .adaptive import Integrand, RealAxisIntegral
from .interpolation import Estimate
from .narrow_levels import weighted_solutions
from .real_axis import real_spans, sum_over_k, thermal_marks

_DENSE_OVERLAP = 300  # rows; up to here a dense solver finds the least eigenvalue of S sooner


class Count(Protocol):
    """The leads have the chemical potentials `mus` (eV) and the `temperature` (K).

    `tolerance` is that of the integral on the real axis, against the most that any atom has.
    """

    @property
    def mus(self) -> np.ndarray: ...

    @property
    def temperature(self) -> float: ...

    @property
    def tolerance(self) -> float: ...

    @property
    def relaxation(self) -> float:
        """In eV; the region absorbs the leads' states at this rate."""

    def background(self, evaluator: Evaluator, k: WeightedK) -> np.ndarray:
        """The analytic part at one k-point, with its weight and for one spin. It begins with the atoms' counts."""

    def size(self, largest: float) -> float:
        """The electrons on an atom that the tolerance is held against, if the background has up to `largest`."""

    def injected(self, evaluator: Evaluator, k: WeightedK) -> "Injected":
        """What the leads add to it."""

    def tail(self, largest: float) -> float:
        """How many kT beyond the chemical potentials still matter, if an atom has up to `largest` electrons."""


def count_electrons(evaluator: Evaluator, count: Count, is_fed: bool = True) -> np.ndarray:
    """For both spins, shaped as the count's background is. Unless it `is_fed`, it is that alone."""
    open_system, atoms = evaluator.open_system, evaluator.open_system.region.count
    open_system.require_coherent("The electron density")
    total = sum_over_k(evaluator, partial(count.background, evaluator), open_system.kpoints())
    if np.ptp(count.mus) and is_fed:
        injected = partial(_injected, evaluator, count, float(np.abs(total[:atoms]).max()))
        # The waves at -k follow from those at k only if flux is conserved. A checkpoint keeps each k-point's own.
        kpoints = open_system.kpoints(time_reversal=not count.relaxation and not evaluator.journal)
        total[:atoms] += sum_over_k(evaluator, injected, kpoints)
    return open_system.degeneracy * total


def _injected(evaluator: Evaluator, count: Count, largest: float, k: WeightedK) -> np.ndarray:
    tail = count.tail(largest) * (kB * count.temperature)
    integrand, ends = count.injected(evaluator, k), (count.mus.min() - tail, count.mus.max() + tail)
    spans = real_spans([evaluator.system(k.point)], *ends, subbands_of=integrand.subbands_of)
    integral = RealAxisIntegral(integrand, count.tolerance, floor=1.0, beside=count.size(largest))
    return k.total_weight * integral.extend(spans)


class Injected(Integrand):
    """Electrons per eV on each atom, from the scattering states of the leads `feeding`; the mean over k and -k."""

    diverge = True
    subbands_of: list[int] | None = None  # as in `real_spans`
    negligible = 0.0  # No search is made for a narrow level whose occupation is off by less.

    def __init__(self, evaluator: Evaluator, k: WeightedK, count: Count, feeding: list[int]) -> None:
        super().__init__(evaluator, [k.point], thermal_marks(count.mus, count.temperature))
        self._opposite_share = k.opposite_weight / k.total_weight if k.opposite_weight else 0.0
        self.relaxation = count.relaxation
        self.feeding, self.components = feeding, evaluator.open_system.region.count

    @property
    @abstractmethod
    def identity(self) -> object:
        """All that its samples depend on."""

    def is_fed(self, channels: np.ndarray) -> bool:
        return bool(channels[self.feeding].any())

    def samples(self, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        run = Run("injected density", states=True, stored_as=["_sample", self.identity])
        values, phases = zip(*self.evaluator.map(self.sample, energies, self.points, run)[0])
        return np.array(values), np.array(phases)

    def sample(self, system: System, energy: float) -> tuple[np.ndarray, np.ndarray]:
        if self.relaxation:  # No level is then narrow enough to hide, so no phase is needed to look for one.
            return self.of_solution(system, system.damped(energy, self.relaxation)), np.full(2, np.nan)
        result = system.scatter(energy, states=True)
        values = self.of_solution(system, result)
        if self._opposite_share and result.states.size:
            values = values + self._opposite_share * (self.of_solution(system, result.time_reversed()) - values)
        return values, system.phase_and_count(result)

    def across_level(self, centre: float, core: float) -> np.ndarray:
        values, system = super().across_level(centre, core), self.evaluator.system(self.points[0])
        if not self._opposite_share:
            return values
        solutions = weighted_solutions(system, centre, core, time_reversed=True)
        opposite = [self.of_solution(system, each) for each in solutions]
        return values + self._opposite_share * (np.sum(opposite, axis=0) - values)

    def error_bounds(self, values: np.ndarray, estimate: Estimate) -> np.ndarray:
        # However narrow a level is, it holds a whole electron if an open lead fills it.
        occupations = (estimate.largest_weights * values.any(axis=(0, 2))).max(axis=1)
        return occupations * (occupations > self.negligible)


def spectral_radius(system: System) -> float:
    """No state lies further from zero than this, in eV, by Gershgorin's theorem."""
    h, s, potential = system.operator
    reach = abs(h).sum(axis=1).max() + np.abs(potential).max()
    for (cell, _, _), shift in zip(system.leads.cells, system.leads.shifts):
        reach += (np.abs(cell.h0) + np.abs(cell.h1) + np.abs(cell.h1.T)).sum(axis=1).max() + abs(shift)
    if s is not None:
        if s.shape[0] < _DENSE_OVERLAP:
            smallest = np.linalg.eigvalsh(s.toarray())[0]
        else:
            # The start is seeded, so that every run and every MPI rank gets the same path.
            start = np.random.default_rng(0).normal(size=s.shape[0]).astype(s.dtype)
            smallest = eigsh(s, 1, which="SA", tol=1e-2, maxiter=5000, v0=start)[0][0]
        reach = max(4 * reach / smallest, *(np.abs(each.cell.bands.extent()).max() for each in system.leads.cells))
    return float(reach)
