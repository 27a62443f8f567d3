"""Each of a device's results as a `Summand`: what is solved at one k-point, and what its tolerance holds for."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from scipy import sparse

from ..._core.checks import require_memory
from .._evaluator import Evaluator, Run
from .._geometry.region import Region
from .._integrals import response
from .._integrals.charge import count_electrons
from .._integrals.density import AllElectrons
from .._observables import on_atoms
from .._observables.transmission import transmissions
from .._open_system import OpenSystem
from .sums import MOST_TOGETHER, Summand, against_largest

_OF_K_TOLERANCE = 0.01  # An integral over energy need be no better than this part of the sum over k.
_USUAL_POINTS = 300, 5000  # that an LDOS takes, with one periodic axis across the device and with two
_IONIC = 0.1  # electrons; the tolerance of one atom's count is held against this
_STRETCHES = 16  # of a device, at most, whose net charges are watched
_CLEAR_OF_ENDS = 4  # widths of a stretch; nearer to an end it would cut through the ions' dipoles


def _keeping_transmissions(open_system: OpenSystem) -> Literal["whole", "each_lead"]:
    """Between two leads as much goes one way as the other, so time reversal changes nothing."""
    return "whole" if open_system.leads <= 2 else "each_lead"


def _energy_tolerance(open_system: OpenSystem, tolerance: float) -> float:
    return max(tolerance, _OF_K_TOLERANCE * (open_system.region.kpoints.tolerance or 0))


def transmission(open_system: OpenSystem, energies: np.ndarray, eta: float, pair: tuple[int, int] | None) -> Summand:
    """T[drain, source]. The tolerance holds for the `pair` of source and drain, or else for all."""
    watched = np.ravel if pair is None else partial(_one_pair, pair)
    scale = against_largest if pair else partial(_apart_from_reflections, open_system.leads)
    symmetry = "each_lead" if eta else _keeping_transmissions(open_system)
    return Summand(partial(_transmission, eta), energies.ravel(), symmetry, watched=watched, scale=scale)


def _transmission(eta: float, evaluator: Evaluator, energy: np.ndarray, _: float) -> np.ndarray:
    return transmissions(evaluator, np.array([energy]), eta)[0]


def _one_pair(pair: tuple[int, int], matrix: np.ndarray) -> np.ndarray:
    return matrix[pair[1], pair[0], None]


def _apart_from_reflections(leads: int, sizes: np.ndarray) -> np.ndarray:
    """A small T counts, however large the reflections are."""
    is_reflection = np.eye(leads, dtype=bool).ravel()
    return np.where(is_reflection, against_largest(sizes), against_largest(sizes * ~is_reflection))


def of_task(task: Callable[..., np.ndarray], energies: np.ndarray, symmetry: Literal["each_lead", "none"]) -> Summand:
    """For a function of a system and an energy."""
    return Summand(partial(_of_task, task), energies.ravel(), symmetry)


def _of_task(task: Callable[..., np.ndarray], evaluator: Evaluator, energy: np.ndarray, _: float) -> np.ndarray:
    return evaluator.average(task, np.array([energy]), Run("energies"))[0]


def ldos(region: Region, energies: np.ndarray, eta: float, source: int | None, summed: bool) -> Summand:
    width = 1 if summed else region.count
    size = 16.0 * width * (energies.size + min(energies.size, MOST_TOGETHER) * _USUAL_POINTS[len(region.axes) - 1])
    require_memory(size, f"The LDOS of {width} atoms at {energies.size} energies", "Ask for fewer at a time.")
    at_one_k, scale = partial(_ldos, eta, source, summed), partial(against_largest, part=0.25)
    return Summand(at_one_k, energies.ravel(), "whole" if source is None else "each_lead", scale=scale)


def _ldos(
    eta: float, source: int | None, summed: bool, evaluator: Evaluator, energy: np.ndarray, _: float
) -> np.ndarray:
    return on_atoms.ldos(evaluator, np.array([energy]), eta=eta, source=source, summed=summed)[0]


def bond_currents(region: Region, energy: float, source: int) -> tuple[Summand, sparse.coo_matrix]:
    """The values are those on the bonds that the matrix lists."""
    bonds = sparse.coo_matrix((region.edges + region.edges.T)[: region.count][:, : region.count])
    at_one_k = partial(_on_bonds, source, bonds.row, bonds.col)
    return Summand(at_one_k, np.array([energy]), "none", scale=partial(against_largest, part=1)), bonds


def _on_bonds(
    source: int, first: np.ndarray, second: np.ndarray, evaluator: Evaluator, energy: np.ndarray, _: float
) -> np.ndarray:
    return np.asarray(on_atoms.bond_currents(evaluator, float(energy), source)[first, second]).ravel()


def conductances(
    open_system: OpenSystem, mus: np.ndarray, temperature: float, tolerance: float, pairs: list[tuple[int, int]]
) -> Summand:
    at_one_k = partial(_conductances, temperature, _energy_tolerance(open_system, tolerance), pairs)
    return Summand(at_one_k, mus.ravel(), _keeping_transmissions(open_system), temperature)


def _conductances(
    temperature: float, tolerance: float, pairs: list, evaluator: Evaluator, mu: np.ndarray, beside: float
) -> np.ndarray:
    return response.conductances(evaluator, np.array([mu]), temperature, tolerance, pairs, beside=beside)[0]


def currents(
    open_system: OpenSystem, mus: np.ndarray, temperature: float, tolerance: float, *, has_wells: bool = True
) -> Summand:
    at_one_k = partial(_currents, temperature, _energy_tolerance(open_system, tolerance), has_wells)
    return Summand(at_one_k, mus[None], _keeping_transmissions(open_system), temperature)


def _currents(
    temperature: float, tolerance: float, has_wells: bool, evaluator: Evaluator, mus: np.ndarray, beside: float
) -> np.ndarray:
    return response.currents(evaluator, mus, temperature, tolerance, beside=beside, has_wells=has_wells)


def moments(open_system: OpenSystem, mu: float, temperature: float, tolerance: float) -> Summand:
    """The thermal conductance is a difference of them, which in a gap is far smaller than they are."""
    at_one_k = partial(_moments, temperature, _energy_tolerance(open_system, tolerance) / 100)
    return Summand(at_one_k, np.array([mu]), "whole", temperature, scale=_of_moments)


def _moments(temperature: float, tolerance: float, evaluator: Evaluator, mu: np.ndarray, beside: float) -> np.ndarray:
    return response.moments(evaluator, float(mu), temperature, tolerance, beside=beside)


def _of_moments(sizes: np.ndarray) -> np.ndarray:
    """The first may vanish at every k-point, and is then measured against the zeroth."""
    return np.maximum(sizes, 0.05 * sizes[0])


def density(open_system: OpenSystem, mus: np.ndarray, temperature: float, tolerance: float) -> Summand:
    """The carriers are a tiny part of the electrons, so the net charge of the whole and of its stretches is watched."""
    region = open_system.region
    stretches = _stretches(region)
    # The integrals over energy set a floor.
    least = np.append(
        stretches.sum(axis=1) * 0.2 * tolerance / (region.kpoints.tolerance or 1), np.full(region.count, _IONIC)
    )
    return Summand(
        partial(_density, temperature, tolerance),
        mus[None],
        "each_lead" if np.ptp(mus) else "whole",
        temperature,
        watched=partial(_net_charges, stretches, region.valence()),
        scale=partial(_of_charges, least, len(stretches)),
    )


def _density(temperature: float, tolerance: float, evaluator: Evaluator, mus: np.ndarray, _: float) -> np.ndarray:
    return count_electrons(evaluator, AllElectrons(mus, temperature, tolerance))


def _stretches(region: Region) -> np.ndarray:
    """Weights on the atoms, shape (stretches, atoms): the whole, and bells too wide to see a crystal's ions."""
    heights = region.atoms.positions[: region.count] @ region.lattices[0].normal
    width = max(np.ptp(heights) / (2 * _STRETCHES), *(each.spacing for each in region.lattices))
    centres = np.arange(heights.min() + _CLEAR_OF_ENDS * width, heights.max() - _CLEAR_OF_ENDS * width, 2 * width)
    return np.vstack([np.ones(region.count), np.exp(-(((heights - centres[:, None]) / width) ** 2) / 2)])


def _net_charges(stretches: np.ndarray, valence: np.ndarray, electrons: np.ndarray) -> np.ndarray:
    return np.append(stretches @ (electrons - valence), electrons - valence)


def _of_charges(least: np.ndarray, stretches: int, sizes: np.ndarray) -> np.ndarray:
    """A stretch that is nearly empty is measured against the fullest."""
    sizes = np.concatenate([sizes[:1], against_largest(sizes[1:stretches], 0.25), sizes[stretches:]])
    return np.maximum(sizes, least)
