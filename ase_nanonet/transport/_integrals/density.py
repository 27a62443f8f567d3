"""The count of all the electrons, from the bottom of the bands."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from ase.units import kB

from ..._core.checks import warn
from ..._core.fermi import fermi
from ..._core.kpoints import WeightedK
from .._evaluator import Evaluator, Run
from .._green.rgf import SingularBlock
from .._observables.scattering import injected_on_atoms
from .._solvers.interface import Scattering
from .._solvers.system import System
from .charge import Injected, spectral_radius
from .poles import fermi_poles
from .quadrature import Segment, integrate
from .real_axis import WINDOW, occupation_excess

_ENCLOSED_POLES = 4  # of Fermi's function, under the contour; with more it lies higher, where G is smoother
_TAIL = 7.0  # kT; Fermi's function is under a thousandth beyond it
_WELL_FILLED = 0.1  # electrons; beside so many on an atom, the far tails of Fermi's function cannot matter
_BARELY_WARM = 0.5  # K; the poles of Fermi's function then lie 0.1 meV from the real axis, where G keeps its digits

# From complex energies (n,) to the diagonal of G S summed on each atom, shape (n, atoms).
Green = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class AllElectrons:
    """All states are filled up to the lowest of `mus`, and each lead's own states from there up to its own.

    A level whose coupling to the leads is well under `relaxation` (eV) counts as one that they do not feed.
    """

    mus: np.ndarray
    temperature: float
    tolerance: float
    relaxation: float = 0.0

    def tail(self, largest: float) -> float:
        return min(WINDOW, 2 - np.log(self.tolerance)) if largest > _WELL_FILLED else WINDOW

    def size(self, largest: float) -> float:
        return largest

    def injected(self, evaluator: Evaluator, k: WeightedK) -> Injected:
        return _AboveLowest(evaluator, k, self)

    def background(self, evaluator: Evaluator, k: WeightedK) -> np.ndarray:
        try:
            return self._background(evaluator, k)
        except SingularBlock:
            if self.temperature >= _BARELY_WARM:
                raise
        # A cut through the device or a lead has a level on the chemical potential, as a zigzag tube's has at mid-gap.
        # The whole need have none, and then its density does not change with so little warmth.
        cold, warm = (replace(self, temperature=n * _BARELY_WARM).background(evaluator, k) for n in (1, 2))
        if (change := np.abs(cold - warm).max()) > 10 * self.tolerance * np.abs(cold).max():
            warn(
                f"A level lies on the chemical potential, so the density is that at {_BARELY_WARM:g} K. It changes by "
                f"{change:.0e} electrons on an atom at twice that. Give a temperature, or move the chemical potential."
            )
        return cold

    def _background(self, evaluator: Evaluator, k: WeightedK) -> np.ndarray:
        region, system = evaluator.open_system.region, evaluator.system(k.point)
        stored_as = ["_green_at", [evaluator, self.mus, self.temperature, self.tolerance]]

        def green(energies: np.ndarray) -> np.ndarray:
            run = Run("density", states=True, stored_as=stored_as)
            return np.array(evaluator.map(partial(_green_on_atoms, evaluator), energies, [k.point], run)[0])

        if evaluator.open_system.is_reduced:
            return k.total_weight * self._within_window(green, system) * np.ones(region.count)
        radius = spectral_radius(system)
        found = self._by_poles(green, radius, region.rows.counts[: region.count]) if self.temperature else None
        return k.total_weight * (self.by_contour(green, radius) if found is None else found)

    def _by_poles(self, green: Green, radius: float, rows: np.ndarray) -> np.ndarray | None:
        """None if there are so few electrons that the error of the expansion would show."""
        mu, kt = self.mus.min(), kB * self.temperature
        reach = max((radius + abs(mu)) / kt, 30)
        if (poles := fermi_poles(2.0 ** np.ceil(np.log2(reach)), error := self.tolerance / 8)) is None:
            return None
        result = poles.constant * rows + 2 * kt * (poles.weights[:, 0] @ green(mu + kt * poles.energies)).real
        return result if error * rows.max() <= self.tolerance * result.max() else None

    def contour_start(self, radius: float) -> float:
        """In eV, below all the states within `radius` of zero."""
        return min(-radius, self.mus.min() - 2 * WINDOW * (kB * self.temperature)) - 1.0

    def by_contour(self, green: Green, radius: float) -> np.ndarray:
        """-Im of the integral of G f / pi, on a path above the real axis."""
        mu, kt = self.mus.min(), kB * self.temperature
        bottom = self.contour_start(radius)
        height = (mu - bottom) / 2
        if not kt:
            corners = [bottom, bottom + 1j * height, *(mu + 1j * height * 8.0 ** -np.arange(3)), mu]
            segments = [Segment(a, b, b == mu) for a, b in zip(corners, corners[1:])]
            return -integrate(green, segments, self.tolerance) / np.pi
        # On a line halfway between two of its poles, Fermi's function has the values that it has on the real axis.
        line, knee = 2j * np.pi * kt * _ENCLOSED_POLES, mu - 1.5 * WINDOW * kt
        corners = [bottom, bottom + line + 1j * height, *(knee + line + 1j * height * 8.0 ** -np.arange(3))]
        corners += [mu + line + kt * x for x in (-1.5 * WINDOW, -_TAIL, 0, _TAIL, WINDOW)]
        segments = [Segment(a, b) for a, b in zip(corners, corners[1:])]
        path = integrate(lambda z: green(z) * fermi(z.real, mu, self.temperature)[:, None], segments, self.tolerance)
        poles = green(mu + 1j * np.pi * kt * np.arange(1, 2 * _ENCLOSED_POLES, 2)).sum(axis=0)
        return -path / np.pi + 2 * kt * poles.real

    def _within_window(self, green: Green, system: System) -> np.ndarray | float:
        """The same from the bottom of a reduced basis's window, where the path leaves the real axis."""
        mu, kt, bottom = self.mus.min(), kB * self.temperature, system.limits[0]
        if self.mus.max() + _TAIL * kt > system.known[1]:
            raise system.refusal(f"The chemical potential, with its tail of {_TAIL:g} kT, is")
        if (top := min(system.limits[1], mu + WINDOW * kt)) <= bottom:
            return 0.0
        height = 0.7 * np.pi * kt if kt else (top - bottom) / 2  # The path stays under the poles of Fermi's function.
        marks = [mu + kt * x for x in (-_TAIL, 0, _TAIL) if bottom < mu + kt * x < top] if kt else []
        corners = [bottom, *(np.array([bottom, *marks, top]) + 1j * height), top]

        def filled(energies: np.ndarray) -> np.ndarray:
            return green(energies) * ((1 - np.tanh((energies - mu) / (2 * kt)))[:, None] / 2 if kt else 1)

        segments = [Segment(a, b, not (np.imag(a) and np.imag(b))) for a, b in zip(corners, corners[1:])]
        return -integrate(filled, segments, self.tolerance) / np.pi


def _green_on_atoms(evaluator: Evaluator, system: System, energy: complex) -> np.ndarray:
    return evaluator.open_system.region.to_atoms(system.green_diagonal(energy))


class _AboveLowest(Injected):
    """What each lead adds for being filled beyond the lowest chemical potential."""

    def __init__(self, evaluator: Evaluator, k: WeightedK, count: AllElectrons) -> None:
        super().__init__(evaluator, k, count, np.flatnonzero(count.mus != count.mus.min()).tolist())
        self._count, self._lowest = count, int(count.mus.argmin())

    @property
    def identity(self) -> object:
        ballistic = self.evaluator, self._count.mus, self._count.temperature, self._lowest, self.negligible
        return (*ballistic, self.relaxation) if self.relaxation else ballistic

    def weights(self, energies: np.ndarray) -> np.ndarray:
        excess = occupation_excess(energies, self._count.mus, self._count.temperature)
        return excess[:, self.feeding, self._lowest, None]

    def of_solution(self, system: System, result: Scattering) -> np.ndarray:
        region = self.evaluator.open_system.region
        return np.array([injected_on_atoms(system, region, result, lead) for lead in self.feeding])
