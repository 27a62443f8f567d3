"""The counts that a transistor needs: its electrons or its free carriers under bias, and its valence states.

A level that no lead feeds has no occupation of its own in a ballistic device, so one is given to it. In a lead's
reservoir, that lead fills all the states at energies where it has no band, as scattering would. Between the reservoirs
`Occupations` decides.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.kpoints import WeightedK
from .._evaluator import Evaluator, Run
from .._observables.scattering import injected_on_atoms
from .._solvers.interface import Scattering
from .._solvers.system import System
from .charge import Injected, count_electrons, spectral_radius
from .occupations import Demarcation, Occupations, occupation_poles, valence_poles
from .poles import Poles
from .real_axis import occupation_excess, sum_over_k

TAIL = 9.0  # kT; Fermi's function is 1e-4 there
_FEWEST = 1e-5  # carriers on an atom; fewer move no potential, so the tolerance is not held against them
_TOLERANCE = 4e-3  # of the quadrature's cautious estimate, against the largest density


class LocalDemarcation(NamedTuple):
    """`places` gives each of the user's atoms its step. A place between two steps mixes them."""

    steps: Demarcation
    places: np.ndarray


class Filling(NamedTuple):
    """The leads' chemical potentials in eV, and what fills the rest. `reservoirs` is each atom's lead, or -1.

    A level whose coupling to the leads is well under `relaxation` (eV) counts as one that they do not feed.
    """

    mus: np.ndarray
    temperature: float
    occupations: Occupations
    reservoirs: np.ndarray
    relaxation: float = 0.0


class Counted(NamedTuple):
    """The `electrons` on each atom, and how many they are `above_lowest`, the lower chemical potential's count.

    `greens` (groups, poles) is the trace of G over each group, for both spins.
    """

    electrons: np.ndarray
    above_lowest: np.ndarray
    poles: np.ndarray
    greens: np.ndarray


def count_under_bias(
    evaluator: Evaluator,
    filling: Filling,
    demarcation: LocalDemarcation | None,
    groups: np.ndarray,
    error: float,
    *,
    is_fed: bool = True,
) -> Counted:
    """With a `demarcation`, these are the electrons above it less the holes below it. Otherwise they are all.

    `groups` numbers each atom's group. `error` bounds that of the sum over poles, in electrons on an atom. Unless it
    `is_fed`, what the leads' waves change of the `filling` is left out.
    """
    origin, count = filling.mus[0], len(groups)
    steps, places = demarcation or (None, np.zeros(count))
    poles = occupation_poles(filling.occupations, steps, *_reach_and_error(evaluator, origin, error))
    poles = poles._replace(energies=poles.energies + origin)
    found = count_electrons(evaluator, _UnderBias(filling, poles, places, groups, demarcation is None), is_fed)
    electrons, at_lowest, greens = np.split(found, [count, 2 * count])
    greens = greens.copy().view(complex).reshape(-1, len(poles.energies))
    return Counted(electrons, electrons - at_lowest, poles.energies, greens)


def count_valence_states(evaluator: Evaluator, demarcation: LocalDemarcation, error: float) -> np.ndarray:
    """The electrons that the states below it hold, and their slope per eV as it is raised; shape (2, atoms).

    Its energies are on the system's own scale.
    """
    poles = valence_poles(demarcation.steps, *_reach_and_error(evaluator, 0.0, error))
    at_each_k = partial(_valence_states, evaluator, poles, demarcation.places)
    return evaluator.open_system.degeneracy * sum_over_k(evaluator, at_each_k, evaluator.open_system.kpoints())


def _reach_and_error(evaluator: Evaluator, origin: float, error: float) -> tuple[float, float]:
    """The spectrum's reach from `origin`, and the error for one row. They are rounded, so that poles serve again."""
    open_system = evaluator.open_system
    system = evaluator.system(open_system.kpoints()[0].point)
    rows_per_atom = max(1.0, len(system.operator.potential) / len(open_system.region.atoms))
    reach, rows = 2.0 ** np.ceil(np.log2([1.3 * spectral_radius(system) + abs(origin), rows_per_atom]))
    return float(reach), float(error / open_system.degeneracy / rows)


def _valence_states(evaluator: Evaluator, poles: Poles, places: np.ndarray, k: WeightedK) -> np.ndarray:
    return _sum_over_poles(evaluator, poles, places, k)[0]


def _sum_over_poles(
    evaluator: Evaluator, poles: Poles, places: np.ndarray, k: WeightedK
) -> tuple[np.ndarray, np.ndarray]:
    """For each function, shape (functions, atoms); and the `green_entries` at each pole."""
    system, region = evaluator.system(k.point), evaluator.open_system.region
    task, run = partial(_green_entries, evaluator), Run("carriers", states=True)
    greens = np.array(evaluator.map(task, poles.energies, [k.point], run)[0])
    on_entries = system.per_entry(np.pad(places, (0, len(region.atoms) - region.count), "mean"), region.rows)
    # Each entry mixes the weights of the two steps that its place lies between.
    totals, steps = np.zeros((poles.weights.shape[1], len(on_entries)), complex), poles.weights.shape[2]
    for step in range(steps):
        share = (1 - np.abs(on_entries.clip(0, steps - 1) - step)).clip(0)
        own = slice(None) if share.all() else np.flatnonzero(share)
        totals[:, own] += poles.weights[:, :, step].T @ greens[:, own] * share[own]
    on_atoms = np.array([system.traces_on_atoms(each, region.rows)[: region.count] for each in totals])
    return 2 * k.total_weight * on_atoms, greens


def _green_entries(evaluator: Evaluator, system: System, energy: complex) -> np.ndarray:
    return system.green_entries(energy, evaluator.open_system.region.rows)


@dataclass(frozen=True)
class _UnderBias:
    """A `Count`. Its background is followed by the lower chemical potential's count, and by the traces of G."""

    filling: Filling
    poles: Poles
    places: np.ndarray
    groups: np.ndarray
    has_valence_states: bool
    tolerance: float = _TOLERANCE

    @property
    def mus(self) -> np.ndarray:
        return self.filling.mus

    @property
    def temperature(self) -> float:
        return self.filling.temperature

    @property
    def relaxation(self) -> float:
        return self.filling.relaxation

    def tail(self, largest: float) -> float:
        return TAIL

    def size(self, largest: float) -> float:
        return _FEWEST if self.has_valence_states else max(largest, _FEWEST)

    def injected(self, evaluator: Evaluator, k: WeightedK) -> Injected:
        return _Corrections(evaluator, k, self)

    def background(self, evaluator: Evaluator, k: WeightedK) -> np.ndarray:
        region, count = evaluator.open_system.region, len(self.groups)
        filled, greens = _sum_over_poles(evaluator, self.poles, self.places, k)
        columns = np.take(self.filling.occupations.columns, self.filling.reservoirs)
        shape = self.groups.max() + 1, len(region.atoms)
        members = sparse.csr_matrix((np.ones(count), (self.groups, np.arange(count))), shape)
        traces = k.total_weight * (evaluator.system(k.point).summing(members, region.rows) @ greens.T)
        return np.concatenate(
            [filled[columns, np.arange(count)], filled[int(self.mus.argmin())], traces.ravel().view(float)]
        )


class _Corrections(Injected):
    """What each atom lacks or has too much, for its states' being filled by the leads that feed them."""

    negligible = 0.01

    def __init__(self, evaluator: Evaluator, k: WeightedK, count: _UnderBias) -> None:
        self._filling, occupations = count.filling, count.filling.occupations
        super().__init__(evaluator, k, count, [0, 1] if occupations.has_crossover else [1 - occupations.upper])
        self.subbands_of = self.feeding  # The other lead's make kinks, which are slight beside this tolerance.

    @property
    def identity(self) -> object:
        return self.evaluator, self._filling

    def weights(self, energies: np.ndarray) -> np.ndarray:
        return occupation_excess(energies, self._filling.mus, self._filling.temperature)[:, :1, 1:]

    def of_solution(self, system: System, result: Scattering) -> np.ndarray:
        region, (mus, _, occupations, reservoirs, _) = self.evaluator.open_system.region, self._filling
        share, total = occupations.source_share(result.energy - mus[0]), np.zeros(region.count)
        for lead, between in enumerate((1 - share, share)):
            # Each lead's states count where the background has filled them as the other lead is.
            factors = np.where(reservoirs < 0, between, (reservoirs != lead) * bool(result.channels[1 - lead]))
            if result.channels[lead] and factors.any():
                total += (-1) ** lead * injected_on_atoms(system, region, result, lead, factors)
        return total[None]
