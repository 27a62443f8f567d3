"""Conductances, currents and thermoelectric coefficients, in SI units, from the transmission."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from ase.units import kB
from scipy import constants

from ...parallel._internal import Cost, spread
from .. import _off_states
from .._evaluator import Evaluator
from .._geometry.lattice import is_parallel
from .._geometry.region import Region
from .._observables import grid_checks, transmission
from .._results import Thermoelectric
from .landauer import LandauerIntegral
from .real_axis import occupation_excess, thermal_slope


def _conductance_quantum(evaluator: Evaluator) -> float:
    """The conductance of one channel of the basis, in siemens."""
    return evaluator.open_system.degeneracy * (constants.e**2 / constants.h)


def conductances(
    evaluator: Evaluator,
    mus: np.ndarray,
    temperature: float,
    tolerance: float,
    pairs: list[tuple[int, int]],
    *,
    beside: float = 0.0,
) -> np.ndarray:
    """In siemens, as is `beside`; shape (chemical potentials, pairs of source and drain)."""
    unit = _conductance_quantum(evaluator)
    if not temperature:
        return unit * _cold_transmissions(evaluator, mus, pairs)
    integrands = [(partial(_thermal_average, pairs, mu, temperature), np.array([mu])) for mu in mus.flat]
    integrals = [
        LandauerIntegral(evaluator, *each, temperature, tolerance, beside=beside / unit) for each in integrands
    ]
    return unit * np.array([integral.value(checks_grid=True) for integral in integrals])


def _cold_transmissions(evaluator: Evaluator, mus: np.ndarray, pairs: list[tuple[int, int]]) -> np.ndarray:
    matrices, (sources, drains) = grid_checks.transmissions(evaluator, mus, 0.0, None, pairs), np.transpose(pairs)
    return _off_states.mended(evaluator, mus, matrices, transmission.transmissions)[:, drains, sources]


def _thermal_average(
    pairs: list[tuple[int, int]], mu: float, temperature: float, energies: np.ndarray, transmissions: np.ndarray
) -> np.ndarray:
    sources, drains = np.transpose(pairs)
    return transmissions[:, drains, sources] * thermal_slope(energies, mu, temperature)[:, None]


def all_pairs(leads: int) -> list[tuple[int, int]]:
    """Of source and drain."""
    return [(source, drain) for drain in range(leads) for source in range(leads) if source != drain]


def conductance_matrix(leads: int, of_all_pairs: np.ndarray) -> np.ndarray:
    matrix = np.zeros((leads, leads))
    matrix[~np.eye(leads, dtype=bool)] = -of_all_pairs
    return matrix - np.diag(matrix.sum(axis=1))


def resistance(matrix: np.ndarray, current: list[int], voltage: list[int]) -> float:
    """Drive a unit current between two leads, and read the voltage between two others, which draw none."""
    drive, meter = (np.eye(len(matrix))[first] - np.eye(len(matrix))[second] for first, second in (current, voltage))
    inverse = np.linalg.pinv(matrix, 1e-12)
    if np.abs(matrix @ inverse @ drive - drive).max() > 1e-6:
        return np.inf
    if np.abs(meter @ inverse @ matrix - meter).max() > 1e-6:
        raise ValueError(f"The voltage between leads {voltage} is undefined: one has no open channel to the rest.")
    return float(meter @ inverse @ drive)


def currents(
    evaluator: Evaluator,
    mus: np.ndarray,
    temperature: float,
    tolerance: float,
    *,
    checks_grid: bool = False,
    beside: float = 0.0,
    has_wells: bool = True,
) -> np.ndarray:
    """In amperes, the electrons that flow from each lead into the device. `checks_grid` warns of too few k-points."""
    if not np.ptp(mus):
        return np.zeros(len(mus))
    integrand, scale = partial(_net_flow, mus, temperature), min(np.ptp(mus), kB * temperature)
    unit = _conductance_quantum(evaluator)
    integral = LandauerIntegral(
        evaluator, integrand, mus, temperature, tolerance, scale=scale, beside=beside / unit, has_wells=has_wells
    )
    return unit * integral.value(checks_grid=checks_grid)


def _net_flow(mus: np.ndarray, temperature: float, energies: np.ndarray, transmissions: np.ndarray) -> np.ndarray:
    return (transmissions * occupation_excess(energies, mus, temperature)).sum(axis=2)


def _moments(mu: float, temperature: float, energies: np.ndarray, transmissions: np.ndarray) -> np.ndarray:
    """T (-df/dE) times the powers 0, 1 and 2 of (E - mu) / kT."""
    weights = transmissions[:, 1, 0] * thermal_slope(energies, mu, temperature)
    return weights[:, None] * np.vander((energies - mu) / (kB * temperature), 3, increasing=True)


def moments(
    evaluator: Evaluator, mu: float, temperature: float, tolerance: float, *, beside: float = 0.0
) -> np.ndarray:
    """The integrals of `_moments`."""
    integrand, mus = partial(_moments, mu, temperature), np.array([mu])
    integral = LandauerIntegral(evaluator, integrand, mus, temperature, tolerance, scale=1e3, floor=0.0, beside=beside)
    return integral.value(checks_grid=True)


def thermoelectric(evaluator: Evaluator, integrals: np.ndarray, mu: float, temperature: float) -> Thermoelectric:
    """From the `moments`."""
    kt, (zeroth, first, second) = kB * temperature, integrals
    if not zeroth:
        raise ValueError(
            f"Nothing is transmitted near {mu:g} eV at {temperature:g} K, so there is no Seebeck coefficient."
        )
    unit = _conductance_quantum(evaluator)
    heat = unit * kt * kB * (second - first * (first / zeroth))
    return Thermoelectric(float(unit * zeroth), float(-kB * first / zeroth), float(heat))


def linear_drop(region: Region) -> np.ndarray:
    """For each of the user's atoms, how far it is from lead 0 (0) to lead 1 (1)."""
    start, end = (placement.centre for placement in region.placements)
    first, second = (lattice.normal for lattice in region.lattices)
    axis = second if is_parallel(first, second) and first @ second < 0 else end - start
    return np.clip((region.atoms.positions[: region.count] - start) @ axis / ((end - start) @ axis), 0, 1)


@dataclass(frozen=True)
class BiasedDevice:
    """Two leads at `mu` ± V/2. `drop` says how far each of the user's atoms is from lead 0 (0) to lead 1 (1)."""

    evaluator: Evaluator
    drop: np.ndarray
    mu: float
    temperature: float
    tolerance: float

    def at(self, voltage: float) -> tuple[Evaluator, np.ndarray]:
        """With the leads' chemical potentials."""
        unbiased, shifts = self.evaluator.open_system, voltage * np.array([0.5, -0.5])
        biased = replace(
            unbiased,
            electrostatic=unbiased.electrostatic + voltage * (0.5 - self.drop),
            lead_shifts=unbiased.lead_shifts + shifts,
        )
        return Evaluator(biased, self.evaluator.journal), self.mu + shifts

    def current(self, voltage: float) -> float:
        return currents(*self.at(voltage), self.temperature, self.tolerance, checks_grid=True)[0]

    def currents(self, voltages: np.ndarray) -> np.ndarray:
        if len(voltages) < 4 or self.evaluator.journal:  # With few voltages, parallelise over the energies of each.
            return np.array([self.current(voltage) for voltage in voltages])
        self.evaluator.system(0).prepare(self.mu)
        cost = Cost(100 * self.evaluator.open_system.region.plan.seconds)
        return np.array(spread(self.current, voltages.tolist(), label="I-V", cost=cost))
