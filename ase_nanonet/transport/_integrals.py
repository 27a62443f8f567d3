"""Integrals over energy: Landauer's, and the electron density."""

from collections.abc import Callable
from typing import Any

import numpy as np
from ase.units import kB
from scipy.sparse.linalg import eigsh

from ..parallel._checkpoint import fingerprint
from ..parallel._spread import spread
from ._observables import injected_density
from ._quadrature import Segment, integrate
from ._sampler import Sampler, Share
from ._self_energies import fermi
from ._system import System

_WINDOW = 24.0  # kT
_WIDEST_WINDOW = 650.0  # kT; exp(-709) underflows
_MARKS = np.array([3.0, 7.0, 14.0])  # kT
_LONGEST_SEGMENT = 0.25  # eV
_SAME_ENERGY = 1e-8  # eV
_POLES = 4


def _segments(systems: list[System], mus: np.ndarray, kt: float, window: float) -> list[Segment]:
    """The real axis from `window` kT below the potentials to as far above, cut at the leads' band edges."""
    lows, highs = zip(*(system.band_range() for system in systems))
    low, high = max(mus.min() - window * kt, min(lows)), min(mus.max() + window * kt, max(highs))
    if high <= low:
        return [Segment(low, low)]
    edges = np.unique([edge for system in systems for edge in system.band_edges(low, high)])
    edges = edges[np.diff(edges, prepend=-np.inf) > _SAME_ENERGY]
    marks = (mus[:, None] + kt * np.concatenate([-_MARKS, [0], _MARKS])).ravel()
    marks = marks[(marks > low) & (marks < high)]
    if len(edges):
        marks = marks[np.abs(marks[:, None] - edges).min(axis=1) > max(_SAME_ENERGY, kt / 2)]
    cuts, segments = np.unique([low, *marks, *edges, high]), []
    for start, end in zip(cuts, cuts[1:]):
        ends = np.linspace(start, end, int((end - start) / _LONGEST_SEGMENT) + 2)
        segments += [Segment(a, b, a in edges or b in edges) for a, b in zip(ends, ends[1:])]
    return segments


def _sum_over_k(sampler: Sampler, groups: list[Any], task: Callable[[Any], np.ndarray], *details: Any) -> np.ndarray:
    """Each k-point has band edges of its own, and so gets its own integral."""
    if len(groups) == 1:
        return task(groups[0])
    parts = spread(
        lambda index: task(groups[index]),
        len(groups),
        label="k-points",
        identity=lambda: fingerprint(sampler.identity, details),
        seconds=100 * sampler.region.plan.seconds,
    )
    return np.sum(parts, axis=0)


def landauer(
    sampler: Sampler,
    integrand: Callable[[np.ndarray, np.ndarray], np.ndarray],
    mus: np.ndarray,
    temperature: float,
    tolerance: float,
    *,
    scale: float,
    floor: float,
) -> np.ndarray:
    """The integral of `integrand(energies, T[energy, drain, source])`, shape (energies, components).

    It must fall off as Fermi's function does outside `mus`, and integrate to about `scale` where T = 1.
    """
    kt = kB * temperature

    def over(shares: list[Share]) -> np.ndarray:
        systems = [sampler.system(share.point) for share in shares]
        weight = sum(share.weight + share.reversed_weight for share in shares)

        most = weight * scale * max(terminal.cell.rank for terminal in systems[0].matrices.terminals)
        window = _WINDOW
        while True:
            segments = _segments(systems, mus, kt, window)
            result = integrate(lambda x: integrand(x, sampler.transmissions(x, shares)), segments, tolerance, floor)
            # In a gap or under a barrier the tails carry it all, so go out until the rest cannot matter.
            needed = np.log(most) - np.log(tolerance * np.abs(result).max() + 1e-300) if kt and most else 0
            if window >= min(needed, _WIDEST_WINDOW):
                return result
            window = min(needed + 1, 1.5 * window, _WIDEST_WINDOW)

    shares = sampler.shares()
    groups = [shares] if sampler.rates.any() else [[share] for share in shares]
    return _sum_over_k(sampler, groups, over, mus, temperature, tolerance)


def thermal_slope(energies: np.ndarray, mu: float, temperature: float) -> np.ndarray:
    """-df/dE."""
    return fermi(energies, mu, temperature) * fermi(mu, energies, temperature) / (kB * temperature)


def occupation_excess(energies: np.ndarray, mus: np.ndarray, temperature: float) -> np.ndarray:
    """f(E, mu_i) - f(E, mu_j), shape (energies, i, j), as a product that keeps its accuracy in the tails."""
    filled, empty = fermi(energies[:, None], mus, temperature), fermi(mus, energies[:, None], temperature)
    return filled[:, :, None] * empty[:, None] - empty[:, :, None] * filled[:, None]


def electrons(sampler: Sampler, mus: np.ndarray, temperature: float, tolerance: float) -> np.ndarray:
    """Per atom: all states filled to the lowest potential, and each lead's own states from there to its own."""
    lowest, region = int(mus.argmin()), sampler.region

    def balanced(share: Share) -> np.ndarray:
        return (share.weight + share.reversed_weight) * _equilibrium(
            sampler, share.point, mus[lowest], temperature, tolerance
        )

    def injected(system: System, energy: float) -> np.ndarray:
        excess = occupation_excess(np.array([energy]), mus, temperature)[0, :, lowest]
        return region.to_atoms(excess @ injected_density(system, system.scatter(energy, states=True)))

    def driven(share: Share) -> np.ndarray:
        segments = _segments([sampler.system(share.point)], mus, kB * temperature, _WINDOW)
        return share.weight * integrate(
            lambda x: np.array(sampler.map(injected, x, [share.point], "density", states=True)[0]),
            segments,
            tolerance,
            1.0,
        )

    total = _sum_over_k(sampler, sampler.shares(), balanced, mus, temperature)
    if np.ptp(mus):
        total = total + _sum_over_k(sampler, sampler.shares(time_reversal=False), driven, mus, temperature)
    return sampler.degeneracy * total


def _equilibrium(sampler: Sampler, point: int, mu: float, temperature: float, tolerance: float) -> np.ndarray:
    """-Im of the integral of G f / pi, on a contour above the real axis, where G is smooth and bound states count."""
    kt = kB * temperature
    bottom = min(_below_spectrum(sampler.system(point)), mu - 2 * _WINDOW * kt) - 1.0

    def green(energies: np.ndarray) -> np.ndarray:
        def task(system: System, energy: complex) -> np.ndarray:
            values = system.green_diagonal(energy)
            return sampler.region.to_atoms(values.real) + 1j * sampler.region.to_atoms(values.imag)

        return np.array(sampler.map(task, energies, [point], "density", states=True)[0])

    height = (mu - bottom) / 2
    if not kt:
        corners = [bottom, bottom + 1j * height, *(mu + 1j * height * 8.0 ** -np.arange(3)), mu]
        segments = [Segment(a, b, b == mu) for a, b in zip(corners, corners[1:])]
        return -integrate(green, segments, tolerance, 1.0, np.imag) / np.pi
    # Halfway between two of its poles, Fermi's function has its values on the real axis.
    line, knee = 2j * np.pi * kt * _POLES, mu - 1.5 * _WINDOW * kt
    corners = [bottom, bottom + line + 1j * height, *(knee + line + 1j * height * 8.0 ** -np.arange(3))]
    corners += [mu + line + kt * x for x in (-1.5 * _WINDOW, -7, 0, 7, _WINDOW)]
    segments = [Segment(a, b) for a, b in zip(corners, corners[1:])]
    path = integrate(lambda z: green(z) * fermi(z.real, mu, temperature)[:, None], segments, tolerance, 1.0, np.imag)
    poles = green(mu + 1j * np.pi * kt * np.arange(1, 2 * _POLES, 2)).sum(axis=0)
    return -path / np.pi + 2 * kt * poles.real


def _below_spectrum(system: System) -> float:
    """An energy under every state, by Gershgorin's theorem."""
    matrices = system.matrices
    reach = abs(matrices.h).sum(axis=1).max() + np.abs(system.potential).max()
    for cell in (terminal.cell for terminal in matrices.terminals):
        reach += (np.abs(cell.h0) + np.abs(cell.h1) + np.abs(cell.h1.T)).sum(axis=1).max()
    if matrices.s is not None:
        size = matrices.s.shape[0]
        smallest = (
            np.linalg.eigvalsh(matrices.s.toarray())[0]
            if size < 300
            else eigsh(matrices.s, 1, which="SA", tol=1e-2, maxiter=5000)[0][0]
        )
        reach *= 4 / smallest
    return min(-float(reach), system.band_range()[0])
