"""The electrons on each atom, in and out of equilibrium."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from ase.units import kB
from scipy.sparse.linalg import eigsh

from ..._core.fermi import fermi
from .._observables.sampler import Run, Sampler, WeightedK
from .._observables.scattering import injected_density
from .._solvers.interface import Scattering
from .._solvers.system import System
from .adaptive import Integrand, RealAxisIntegral
from .interpolation import Estimate
from .poles import fermi_poles
from .quadrature import Segment, integrate
from .real_axis import WINDOW, occupation_excess, real_spans, sum_over_k, thermal_marks

_POLES = 4
_TAIL = 7.0  # kT
_RUN, _INJECTED = Run("density", states=True), Run("injected density", states=True)


@dataclass(frozen=True)
class DensityIntegral:
    """All states are filled up to the lowest of `mus`, and each lead's own states from there up to its own."""

    sampler: Sampler
    mus: np.ndarray
    temperature: float
    tolerance: float

    def value(self) -> np.ndarray:
        sampler = self.sampler
        total = sum_over_k(sampler, self._equilibrium, sampler.kpoints())
        if np.ptp(self.mus):
            injected = partial(self._injected, float(total.max()))
            total = total + sum_over_k(sampler, injected, sampler.kpoints(time_reversal=False))
        return sampler.degeneracy * total

    def _injected(self, beside: float, k: WeightedK) -> np.ndarray:
        """The error counts against the whole density, of which `beside` is the most that an atom has already."""
        kt = kB * self.temperature
        tail = min(WINDOW, 2 - np.log(self.tolerance)) if beside > 0.1 else WINDOW
        ends = self.mus.min() - tail * kt, self.mus.max() + tail * kt
        integrand = InjectedDensity(self.sampler, k.point, self.mus, self.temperature, int(self.mus.argmin()))
        spans = real_spans([self.sampler.system(k.point)], *ends)
        return k.weight * RealAxisIntegral(integrand, self.tolerance, floor=1.0, beside=beside).extend(spans)

    def _green_at(self, system: System, energy: complex) -> np.ndarray:
        return self.sampler.region.to_atoms(system.green_diagonal(energy))

    def _equilibrium(self, k: WeightedK) -> np.ndarray:
        system, kt = self.sampler.system(k.point), kB * self.temperature
        if self.sampler.reduction is not None and self.mus.max() + _TAIL * kt > system.known[1]:
            raise system.refusal(f"The chemical potential, with its tail of {_TAIL:g} kT, is")
        found = self._by_poles(k) if kt and self.sampler.reduction is None else None
        return self._by_contour(k) if found is None else found

    def _by_poles(self, k: WeightedK) -> np.ndarray | None:
        """None if there are so few electrons that the error of the expansion would show."""
        mu, kt, region = self.mus.min(), kB * self.temperature, self.sampler.region
        reach = max((spectral_radius(self.sampler.system(k.point)) + abs(mu)) / kt, 30)
        poles = fermi_poles(2.0 ** np.ceil(np.log2(reach)), error := self.tolerance / 8)
        if poles is None:
            return None
        greens = np.array(self.sampler.map(self._green_at, mu + kt * poles.energies, [k.point], _RUN)[0])
        rows = region.rows.counts[: region.count]
        result = poles.constant * rows + 2 * kt * (poles.weights[:, 0] @ greens).real
        return k.total_weight * result if error * rows.max() <= self.tolerance * result.max() else None

    def _by_contour(self, k: WeightedK) -> np.ndarray:
        """-Im of the integral of G f / pi, on a path above the real axis, where G is smooth and bound states count."""
        mu, kt = self.mus.min(), kB * self.temperature
        system = self.sampler.system(k.point)
        if self.sampler.reduction is not None:
            return self._within_window(k, system)
        bottom = min(-spectral_radius(system), mu - 2 * WINDOW * kt) - 1.0

        def green(energies: np.ndarray) -> np.ndarray:
            return np.array(self.sampler.map(self._green_at, energies, [k.point], _RUN)[0])

        def filled(energies: np.ndarray) -> np.ndarray:
            return green(energies) * fermi(energies.real, mu, self.temperature)[:, None]

        height = (mu - bottom) / 2
        if not kt:
            corners = [bottom, bottom + 1j * height, *(mu + 1j * height * 8.0 ** -np.arange(3)), mu]
            segments = [Segment(a, b, b == mu) for a, b in zip(corners, corners[1:])]
            return -k.total_weight * integrate(green, segments, self.tolerance) / np.pi
        # On a line halfway between two of its poles, Fermi's function has the values that it has on the real axis.
        line, knee = 2j * np.pi * kt * _POLES, mu - 1.5 * WINDOW * kt
        corners = [bottom, bottom + line + 1j * height, *(knee + line + 1j * height * 8.0 ** -np.arange(3))]
        corners += [mu + line + kt * x for x in (-1.5 * WINDOW, -7, 0, 7, WINDOW)]
        segments = [Segment(a, b) for a, b in zip(corners, corners[1:])]
        path = integrate(filled, segments, self.tolerance)
        poles = green(mu + 1j * np.pi * kt * np.arange(1, 2 * _POLES, 2)).sum(axis=0)
        return k.total_weight * (-path / np.pi + 2 * kt * poles.real)

    def _within_window(self, k: WeightedK, system: System) -> np.ndarray:
        """The same from the bottom of a reduced basis's window, where the path leaves the real axis."""
        mu, kt, bottom = self.mus.min(), kB * self.temperature, system.limits[0]
        top = min(system.limits[1], mu + WINDOW * kt)
        if top <= bottom:
            return np.zeros(self.sampler.region.count)
        height = 0.7 * np.pi * kt if kt else (top - bottom) / 2  # The path stays under the poles of Fermi's function.
        marks = [mu + kt * x for x in (-7, 0, 7) if bottom < mu + kt * x < top] if kt else []
        corners = [bottom, *(np.array([bottom, *marks, top]) + 1j * height), top]

        def filled(energies: np.ndarray) -> np.ndarray:
            greens = np.array(self.sampler.map(self._green_at, energies, [k.point], _RUN)[0])
            return greens * ((1 - np.tanh((energies - mu) / (2 * kt)))[:, None] / 2 if kt else 1)

        segments = [Segment(a, b, not (np.imag(a) and np.imag(b))) for a, b in zip(corners, corners[1:])]
        return -k.total_weight * integrate(filled, segments, self.tolerance) / np.pi


class InjectedDensity(Integrand):
    """The electrons per eV that the leads add to what there would be if all were filled as the lead `reference` is."""

    diverge = True

    def __init__(
        self, sampler: Sampler, point: int, mus: np.ndarray, temperature: float, reference: int, negligible: float = 0.0
    ) -> None:
        """No search is made for a narrow level whose occupation is `negligible`."""
        super().__init__(sampler, [point], thermal_marks(mus, temperature))
        self._mus, self._temperature, self._reference, self._negligible = mus, temperature, reference, negligible
        self._feeding = np.flatnonzero(mus != mus[reference]).tolist()
        self.components = sampler.region.count
        self.identity: tuple = (sampler, mus, temperature, reference, negligible)

    def weights(self, energies: np.ndarray) -> np.ndarray:
        return occupation_excess(energies, self._mus, self._temperature)[:, self._feeding, self._reference, None]

    def is_fed(self, channels: np.ndarray) -> bool:
        return bool(channels[self._feeding].any())

    def samples(self, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, phases = zip(*self.sampler.map(self._sample, energies, self.points, _INJECTED)[0])
        return np.array(values), np.array(phases)

    def _sample(self, system: System, energy: float) -> tuple[np.ndarray, np.ndarray]:
        result = system.scatter(energy, states=True)
        return self.of_solution(system, result), system.phase_and_count(result)

    def stakes(self, values: np.ndarray, estimate: Estimate) -> np.ndarray:
        # However narrow a level is, it holds a whole electron if an open lead fills it.
        occupations = (estimate.largest_weights * values.any(axis=(0, 2))).max(axis=1)
        return occupations * (occupations > self._negligible)

    def of_solution(self, system: System, result: Scattering) -> np.ndarray:
        return np.array(
            [self.sampler.region.to_atoms(injected_density(system, result, lead)) for lead in self._feeding]
        )


def spectral_radius(system: System) -> float:
    """No state lies further from zero than this, in eV, by Gershgorin's theorem."""
    h, s, potential = system.operator
    reach = abs(h).sum(axis=1).max() + np.abs(potential).max()
    for (cell, _, _), shift in zip(system.leads.cells, system.leads.shifts):
        reach += (np.abs(cell.h0) + np.abs(cell.h1) + np.abs(cell.h1.T)).sum(axis=1).max() + abs(shift)
    if s is not None:
        if s.shape[0] < 300:
            smallest = np.linalg.eigvalsh(s.toarray())[0]
        else:
            # The start is seeded, so that every run and every MPI rank gets the same path.
            start = np.random.default_rng(0).normal(size=s.shape[0]).astype(s.dtype)
            smallest = eigsh(s, 1, which="SA", tol=1e-2, maxiter=5000, v0=start)[0][0]
        reach = max(4 * reach / smallest, *(np.abs(each.cell.bands.extent()).max() for each in system.leads.cells))
    return float(reach)
