"""The electrons on each atom with scattering: those of a coherent background, and what differs from it near μ."""

from functools import partial

import numpy as np
from ase.units import kB

from ..._core.fermi import fermi
from .._evaluator import Evaluator, Run
from .._integrals.charge import count_electrons, spectral_radius
from .._integrals.density import AllElectrons
from .._solvers.system import System
from .accuracy import Counting

_BELOW = 0.2  # eV past the tails of the occupations; deeper states are full, and scattering only blurs them
_SMOOTH = 150.0  # K at least, for the step from the background to the grid; a sharp one would feel each level
_TAIL = 12.0  # kT
_FEWEST = 1e-12  # electrons on an atom
_BACKGROUND_TOLERANCE = 1e-7
_TAIL_POINTS = 48


def _filled(mu: float, temperature: float, energies: np.ndarray) -> np.ndarray:
    return fermi(energies[:, None], mu, temperature)


def background(mus: np.ndarray, temperature: float, groups: np.ndarray) -> tuple[AllElectrons, Counting]:
    """For phonons: the coherent count that reaches to well below the `mus`, and the counting from there on."""
    warm = max(temperature, _SMOOTH)
    mu, tail = mus.min() - _BELOW - _TAIL * kB * temperature, _TAIL * kB * warm
    window = mu - tail, max(mus.max() + _TAIL * kB * temperature, mu + tail)
    count = AllElectrons(np.full(len(mus), mu), warm, _BACKGROUND_TOLERANCE)
    return count, Counting(partial(_filled, mu, warm), window, groups, _FEWEST)


def coherent_count(evaluator: Evaluator, count: AllElectrons) -> np.ndarray:
    return count_electrons(Evaluator(evaluator.open_system.ballistic), count)


def above_lowest(mus: np.ndarray, temperature: float, groups: np.ndarray) -> Counting:
    """For Büttiker's probes, whose equilibrium is known exactly."""
    tail = _TAIL * kB * temperature
    return Counting(partial(_filled, mus.min(), temperature), (mus.min() - tail, mus.max() + tail), groups, _FEWEST)


def dephased_equilibrium(evaluator: Evaluator, mu: float, temperature: float, tolerance: float) -> np.ndarray:
    """The probes' widths are constant, so G is analytic. They give every level a tail that goes down without end."""
    system, count = evaluator.open_system, AllElectrons(np.array([mu]), temperature, tolerance)
    radius = max(spectral_radius(evaluator.system(k.point)) for k in system.kpoints())

    def green(energies: np.ndarray) -> np.ndarray:
        run = Run("density", states=True, stored_as=["dephased density"])
        return evaluator.average(partial(_green_on_atoms, evaluator), energies + 0j, run, time_reversal=True)

    nodes, weights = np.polynomial.legendre.leggauss(_TAIL_POINTS)
    shares, reach = (nodes + 1) / 2, np.sqrt(radius + 1)
    below = count.contour_start(radius) - reach * (1 / shares - 1)
    tail = -(weights / 2 * reach / shares**2) @ green(below + 1e-9j).imag / np.pi
    return system.degeneracy * (count.by_contour(green, radius) + tail)


def _green_on_atoms(evaluator: Evaluator, system: System, energy: complex) -> np.ndarray:
    probes = evaluator.open_system.scattering
    assert probes is not None
    return evaluator.open_system.region.to_atoms(system.green_diagonal(energy, probes.retarded))
