"""Landauer's integrals of the transmission over energy, such as Eq. 12 of the NanoNET paper."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from ase.units import kB

from ..._core.kpoints import WeightedK
from .. import _off_states
from .._evaluator import Evaluator, Run
from .._observables import transmission
from .._observables.transverse_grid import is_grid, warn_if_grid_is_coarse
from .._solvers.interface import Scattering
from .._solvers.system import System
from .adaptive import Integrand, RealAxisIntegral
from .interpolation import Estimate
from .real_axis import WINDOW, at_each_k, real_spans, thermal_marks
from .smooth import SmoothIntegral

OfTransmissions = Callable[[np.ndarray, np.ndarray], np.ndarray]

LOOSE = 1e-2  # From this tolerance on, the integral finds the steps at the band edges by itself at less cost.
FIRST_TAIL = 7.0  # kT beyond where Fermi's function is the tolerance; most integrals then need no more
OUTSIDE_WINDOW = 0.003  # of the result
_WIDEST_SMOOTH = 50.0  # kT of bias; in the cold, a fit of T needs fewer samples than the occupations would
_MANY_KPOINTS = 4  # With fewer, solving one before the others would leave the cores idle for too long.
WIDEST_WINDOW = 650.0  # kT; exp(-709) underflows


@dataclass(frozen=True)
class LandauerIntegral:
    """The integral of `integrand(energies, T[energy, drain, source])`, which has shape (energies, components).

    It must be linear in T, fall off as Fermi's function does outside `mus`, and integrate to about `scale` where T = 1.
    `tolerance` and `floor` are as in `RealAxisIntegral`. The result will be added to others of the size `beside`.
    Unless the device `has_wells`, a loose integral makes no search for resonances.
    """

    evaluator: Evaluator
    integrand: OfTransmissions
    mus: np.ndarray
    temperature: float
    tolerance: float
    scale: float = 1.0
    floor: float = 1.0
    beside: float = 0.0
    has_wells: bool = True

    def value(self, *, checks_grid: bool = False) -> np.ndarray:
        """With `checks_grid` there is a warning if the transverse k-points are too few for it."""
        open_system, reach = self.evaluator.open_system, WINDOW * kB * self.temperature
        kpoints, ends = open_system.kpoints(), (self.mus.min() - reach, self.mus.max() + reach)
        # Over a barrier the current may come from any height, so a reduced basis is searched to its limits.
        low, high = (-np.inf, np.inf) if self.temperature else ends
        trusted = _off_states.for_integral(self.evaluator, low, high, self.integrand)
        parts = replace(self, evaluator=trusted)._parts()
        result = parts.sum(axis=0)
        if open_system.is_reduced:
            outside = sum(k.total_weight * self._outside_window(self.evaluator.system(k.point)) for k in kpoints)
            if outside > OUTSIDE_WINDOW * np.abs(result).max():
                raise self.evaluator.system(0).refusal("Too much of the range that the leads' occupations differ in is")
        if checks_grid and is_grid(open_system):
            values = unweighted(self.evaluator, parts) if open_system.is_coherent else None
            warn_if_grid_is_coarse(
                open_system, self._roughly_at_each_point, values, ends, offers_auto=open_system.is_coherent
            )
        return result

    def _parts(self) -> np.ndarray:
        kpoints = self.evaluator.open_system.kpoints()
        # A self-energy mixes the k-points, so they must then be integrated together.
        if not self.evaluator.open_system.is_coherent:
            return self._over(kpoints)[None]
        groups = [[k] for k in kpoints]
        if self.tolerance < LOOSE or len(groups) < _MANY_KPOINTS or not self.temperature:
            return at_each_k(self.evaluator, self._over, groups)
        # Most k-points add little, and need not be right to their own size. So the likeliest one goes first.
        first = int(np.argmax([self._largest_weight(k) for k in kpoints]))
        largest = self._over(groups.pop(first))
        others = replace(self, beside=max(self.beside, np.abs(largest).max() / len(kpoints)))
        return np.insert(at_each_k(self.evaluator, others._over, groups), first, largest, axis=0)

    def _largest_weight(self, k: WeightedK) -> float:
        """Roughly, at the energies where every lead has a band."""
        leads, count = self.evaluator.system(k.point).leads, self.evaluator.open_system.leads
        levels = [each.cell.bands.sampled.ravel() + shift for each, shift in zip(leads.cells, leads.shifts)]
        return min(np.abs(self.integrand(each, np.ones((len(each), count, count)))).max() for each in levels)

    def _roughly_at_each_point(self, evaluator: Evaluator) -> np.ndarray:
        return unweighted(evaluator, replace(self, evaluator=evaluator, tolerance=LOOSE)._parts())

    def _outside_window(self, system: System) -> float:
        """Roughly the most that the energies outside a reduced basis's window could add."""
        kt, total = max(kB * self.temperature, 1e-9), 0.0
        for end, limit, sign in zip(system.known, system.limits, (-1, 1)):
            # In the tails the integrand falls off within a few kT, so the channels that are open at the limit count.
            reach = max(0.0, (sign * (self.mus - end)).max()) + 20 * kt
            energies = end + sign * reach * (np.arange(200) + 0.5) / 200
            channels = max(1, *system.leads.open_channels(limit))
            weights = self.integrand(energies, np.ones((len(energies), *[self.evaluator.open_system.leads] * 2)))
            total += channels * np.abs(weights).max(axis=1).mean() * reach
        return total

    def _over(self, kpoints: list[WeightedK]) -> np.ndarray:
        kt, systems = kB * self.temperature, [self.evaluator.system(k.point) for k in kpoints]
        is_loose, marks = self.tolerance >= LOOSE, thermal_marks(self.mus, self.temperature)
        integrand = Transmitted(self.evaluator, kpoints, marks, self.integrand, is_loose)
        is_smooth = is_loose and not self.has_wells and np.ptp(self.mus) < _WIDEST_SMOOTH * kt
        integral = (
            SmoothIntegral(integrand, self.tolerance, kt, self.beside)
            if is_smooth
            else RealAxisIntegral(integrand, self.tolerance, self.floor, self.beside)
        )
        if_all_open = sum(k.total_weight for k in kpoints) * self.scale * systems[0].leads.rank
        lowest, highest, window = self.mus.min(), self.mus.max(), min(WINDOW, FIRST_TAIL - np.log(self.tolerance))
        ranges = [(lowest - window * kt, highest + window * kt)]
        subbands_of: list[int] | None = [] if is_loose else None
        while True:
            spans = [span for ends in ranges for span in real_spans(systems, *ends, subbands_of=subbands_of)]
            result = integral.extend(spans)
            # In a gap or under a barrier the tails carry it all, so go out until the rest cannot matter.
            allowed = self.tolerance * max(np.abs(result).max(), self.beside) + 1e-300
            needed = np.log(if_all_open) - np.log(allowed) if kt and if_all_open else 0
            if window >= min(needed, WIDEST_WINDOW):
                return result
            inner, window = window, min(needed + 1, 1.5 * window, WIDEST_WINDOW)
            ranges = [(lowest - window * kt, lowest - inner * kt), (highest + inner * kt, highest + window * kt)]


def unweighted(evaluator: Evaluator, parts: np.ndarray) -> np.ndarray:
    """From the weighted parts at the k-points that are computed to the values at all of them."""
    weights = np.array([k.total_weight for k in evaluator.open_system.kpoints()])
    return (parts / weights[:, None])[evaluator.open_system.partners.place]


class Transmitted(Integrand):
    """Its terms are the transmissions between each two different leads."""

    def __init__(
        self,
        evaluator: Evaluator,
        kpoints: list[WeightedK],
        marks: np.ndarray,
        weighting: OfTransmissions,
        trusts_tails: bool,
    ) -> None:
        super().__init__(evaluator, [k.point for k in kpoints], marks)
        self._kpoints, self._weighting, self._trusts_tails = kpoints, weighting, trusts_tails
        is_term = ~np.eye(evaluator.open_system.leads, dtype=bool)
        # Between two leads, as much goes one way as the other.
        units = np.eye(is_term.size).reshape(-1, *is_term.shape)[is_term.ravel()]
        self._units = is_term[None] * 1.0 if evaluator.open_system.leads <= 2 else units
        self.components = 1

    def weights(self, energies: np.ndarray) -> np.ndarray:
        shape = (len(energies), *self._units.shape[1:])
        return np.stack([self._weighting(energies, np.broadcast_to(unit, shape)) for unit in self._units], axis=1)

    def _terms(self, transmissions: np.ndarray) -> np.ndarray:
        return np.einsum("nij,tij->nt", transmissions, self._units)[:, :, None] / max(self._units[0].sum(), 1)

    def is_fed(self, channels: np.ndarray) -> bool:
        return bool(np.count_nonzero(channels) > 1)

    def samples(self, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        evaluator = self.evaluator
        run = Run("transmission", stored_as="_transmissions_and_phase")
        solved = evaluator.map(_transmissions_and_phase, energies, self.points, run)
        phases = np.array([[phase for _, phase in at_k] for at_k in solved]).sum(axis=0)
        if not evaluator.open_system.is_coherent:  # The coherent levels are still where resonances may be.
            return self._terms(transmission.transmissions(evaluator, energies, kpoints=self._kpoints)), phases
        return self._terms(self._with_opposite_k(np.array([each for each, _ in solved[0]]))), phases

    def error_bounds(self, values: np.ndarray, estimate: Estimate) -> np.ndarray:
        # A resonance that slips between two nodes opens one channel over about their gap at most. Its tails show in T,
        # so where that is tiny, Breit and Wigner's formula bounds its area by the square root of T.
        weight = sum(k.total_weight for k in self._kpoints)
        through = np.pad(np.abs(values).max(axis=(1, 2)) / weight, 1, "edge")
        shares = np.minimum(1, 3 * np.sqrt(np.maximum(through[1:], through[:-1]))) if self._trusts_tails else 1
        return 2 * weight * shares * estimate.areas.sum(axis=1)

    def of_solution(self, system: System, result: Scattering) -> np.ndarray:
        return self._terms(self._with_opposite_k(result.transmissions()[None]))[0]

    def _with_opposite_k(self, transmissions: np.ndarray) -> np.ndarray:
        (k,) = self._kpoints
        return k.weight * transmissions + k.opposite_weight * transmissions.swapaxes(1, 2)


def _transmissions_and_phase(system: System, energy: float) -> tuple[np.ndarray, np.ndarray]:
    result = system.scatter(energy)
    return result.transmissions(), system.phase_and_count(result)
