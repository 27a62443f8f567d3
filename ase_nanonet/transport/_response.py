"""Conductances, currents and thermoelectric coefficients, in SI units, from the transmission."""

import numpy as np
from ase.units import kB
from scipy import constants

from ..parallel._checkpoint import fingerprint
from ..parallel._spread import spread
from ._integrals import landauer, occupation_excess, thermal_slope
from ._lattice import is_parallel
from ._observables import Thermoelectric
from ._region import Region
from ._sampler import Sampler


def _quantum(sampler: Sampler) -> float:
    """The conductance of one channel of the basis, in siemens."""
    return sampler.degeneracy * (constants.e**2 / constants.h)


def conductances(
    sampler: Sampler, mus: np.ndarray, temperature: float, tolerance: float, pairs: list[tuple[int, int]]
) -> np.ndarray:
    """In siemens; shape (chemical potentials, pairs of source and drain)."""
    sources, drains = np.transpose(pairs)

    def thermal_average(mu: float) -> np.ndarray:
        def integrand(energies: np.ndarray, transmissions: np.ndarray) -> np.ndarray:
            return transmissions[:, drains, sources] * thermal_slope(energies, mu, temperature)[:, None]

        return landauer(sampler, integrand, np.array([mu]), temperature, tolerance, scale=1.0, floor=1.0)

    if temperature:
        return _quantum(sampler) * np.array([thermal_average(mu) for mu in mus.flat])
    return _quantum(sampler) * sampler.transmissions(mus, sampler.shares())[:, drains, sources]


def conductance_matrix(sampler: Sampler, mu: float, temperature: float, tolerance: float) -> np.ndarray:
    drains, sources = np.nonzero(~np.eye(sampler.leads, dtype=bool))
    matrix = np.zeros((sampler.leads,) * 2)
    if sampler.leads > 1:
        pairs = list(zip(sources.tolist(), drains.tolist()))
        matrix[drains, sources] = -conductances(sampler, np.array([mu]), temperature, tolerance, pairs)[0]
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


def currents(sampler: Sampler, mus: np.ndarray, temperature: float, tolerance: float) -> np.ndarray:
    """In amperes, the electrons that flow from each lead into the device."""

    def integrand(energies: np.ndarray, transmissions: np.ndarray) -> np.ndarray:
        return (transmissions * occupation_excess(energies, mus, temperature)).sum(axis=2)

    if not np.ptp(mus):
        return np.zeros(len(mus))
    scale = min(np.ptp(mus), kB * temperature)
    return _quantum(sampler) * landauer(sampler, integrand, mus, temperature, tolerance, scale=scale, floor=1.0)


def thermoelectric(sampler: Sampler, mu: float, temperature: float, tolerance: float) -> Thermoelectric:
    kt = kB * temperature

    def integrand(energies: np.ndarray, transmissions: np.ndarray) -> np.ndarray:
        weights = transmissions[:, 1, 0] * thermal_slope(energies, mu, temperature)
        return weights[:, None] * np.vander((energies - mu) / kt, 3, increasing=True)

    zeroth, first, second = landauer(sampler, integrand, np.array([mu]), temperature, tolerance, scale=1e3, floor=0.0)
    if not zeroth:
        raise ValueError(
            f"Nothing is transmitted near {mu:g} eV at {temperature:g} K, so there is no Seebeck coefficient."
        )
    unit = _quantum(sampler)
    heat = unit * kt * kB * (second - first * (first / zeroth))
    return Thermoelectric(float(unit * zeroth), float(-kB * first / zeroth), float(heat))


def linear_drop(region: Region) -> np.ndarray:
    """For each of the user's atoms, how far it is from lead 0 (0) to lead 1 (1)."""
    start, end = (placement.centre for placement in region.placements)
    first, second = (lattice.normal for lattice in region.lattices)
    axis = second if is_parallel(first, second) and first @ second < 0 else end - start
    return np.clip((region.atoms.positions[: region.count] - start) @ axis / ((end - start) @ axis), 0, 1)


def iv_curve(
    sampler: Sampler, drop: np.ndarray, voltages: np.ndarray, mu: float, temperature: float, tolerance: float
) -> np.ndarray:
    region = sampler.region
    fractions = np.concatenate([drop, region.owners[region.count :]])

    def at(index: int) -> float:
        shifts = voltages[index] * np.array([0.5, -0.5])
        biased = Sampler(region, sampler.potential, sampler.dephasing, voltages[index] * (0.5 - fractions), shifts)
        return currents(biased, mu + shifts, temperature, tolerance)[0]

    def identity() -> str:
        return fingerprint(sampler.identity, drop, voltages, mu, temperature, tolerance)

    sampler.system(0).prepare()
    if len(voltages) < 4:  # too few to share out, so their energies are
        return np.array([at(index) for index in range(len(voltages))])
    return np.array(spread(at, len(voltages), label="I-V", identity=identity, seconds=100 * region.plan.seconds))
