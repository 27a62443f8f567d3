"""What `Device` asks of the Born approximation, in SI units. Energies are in eV and temperatures in kelvin."""

from dataclasses import replace
from functools import partial

import numpy as np
from ase.units import kB
from scipy import constants, sparse

from ..._core.text import PathLike
from ...parallel._internal import checkpoint_at, in_turn
from .. import _off_states
from .._evaluator import Evaluator
from .._geometry.lattice import is_parallel
from .._integrals.real_axis import occupation_excess
from .._integrals.response import BiasedDevice
from .._observables.transmission import at_each_k
from .._observables.transverse_grid import is_grid, warn_if_grid_is_coarse
from .._open_system import OpenSystem
from .._results import CurrentSpectrum
from .._self_energies.phonons import Phonons, only_probes
from . import density as counts
from .accuracy import Counting, Goal
from .bonds import bond_flows
from .loop import BornLoop, at_fixed_energies
from .samples import Sampler, require_least_room
from .state import LEAST_WIDTH_IN_COUNT, Model, State

_SMALL_BIAS = 0.05  # kT; the response to it is linear to 1e-4
_COLD_BIAS = 1e-6  # eV, at zero temperature
_CARRIERS = 8.0  # kT beyond the chemical potentials
_AT_ONE_ENERGY = 0.01  # of the scattering's tolerance; with no grid, a tighter one costs only a few sweeps
_ENERGIES_AT_ONCE = 64
_CHECKED_ENERGIES = 16
_SAME_HEIGHT = 0.01  # Å


def in_basis_of(reduced: OpenSystem, scattering: OpenSystem) -> Evaluator:
    evaluator = Evaluator(replace(scattering, basis=reduced.basis))
    Sampler(evaluator, phonons_in(scattering))  # It refuses what it cannot do.
    return evaluator


def without_phonons(evaluator: Evaluator) -> Evaluator:
    return Evaluator(evaluator.open_system.ballistic) if evaluator.open_system.phonons else evaluator


def phonons_in(system: OpenSystem) -> Phonons:
    """Dephasing, and no scattering at all, are special cases of them."""
    widths = np.zeros(system.region.count) if system.scattering is None else system.scattering.identity
    return system.phonons or only_probes(system.region, np.asarray(widths))


def model_of(evaluator: Evaluator, mus: np.ndarray, temperature: float, goal: Goal, phonons: Phonons) -> Model:
    system = evaluator.open_system
    # The couplings are those of the carriers in the leads, on the scale of their bands with no potential.
    levels = mus - system.lead_shifts - [np.mean(e.potential + e.electrostatic) for e in system.region.lattices]
    reach = _CARRIERS * kB * temperature
    spectrum = phonons.spectrum(temperature, (levels.min() - reach, levels.max() + reach))
    if goal.counting is None:
        return Model(Sampler(evaluator, phonons), spectrum, temperature)
    return Model(Sampler(evaluator, phonons, on_atoms=True), spectrum, temperature, LEAST_WIDTH_IN_COUNT)


def amperes(system: OpenSystem) -> float:
    """Of a flow of 1 eV times the units of T."""
    return system.degeneracy * constants.e**2 / constants.h


def _net_flow(mus: np.ndarray, temperature: float, energies: np.ndarray, transmissions: np.ndarray) -> np.ndarray:
    return (transmissions * occupation_excess(energies, mus, temperature)).sum(axis=2)


def _in_fit_basis(evaluator: Evaluator, mus: np.ndarray, temperature: float) -> Evaluator:
    """An off state may need a larger reduced basis. The coherent device tells which."""
    if not evaluator.open_system.is_reduced or not np.ptp(mus):
        return evaluator
    coherent, reach = without_phonons(evaluator), 40 * kB * temperature
    fit = _off_states.for_integral(coherent, mus.min() - reach, mus.max() + reach, partial(_net_flow, mus, temperature))
    return evaluator if fit is coherent else Evaluator(replace(evaluator.open_system, basis=fit.open_system.basis))


def _warn_if_kpoints_are_few(system: OpenSystem, mus: np.ndarray, temperature: float) -> None:
    """The coherent current, summed roughly, shows that."""
    if not is_grid(system):
        return
    low, high = mus.min() - _CARRIERS * kB * temperature, mus.max() + _CARRIERS * kB * temperature
    energies = low + (high - low) * (np.arange(_CHECKED_ENERGIES) + 0.382) / _CHECKED_ENERGIES

    def at_each_point(other: Evaluator) -> np.ndarray:
        flows = [_net_flow(mus, temperature, energies, each) for each in at_each_k(other, energies, 0.0, None)]
        return np.abs(np.sum(flows, axis=1))

    warn_if_grid_is_coarse(system, at_each_point, None, (mus.min(), mus.max()), offers_auto=False)


def solve(evaluator: Evaluator, mus: np.ndarray, temperature: float, goal: Goal) -> State:
    require_least_room(evaluator.open_system.region, phonons_in(evaluator.open_system))
    if goal.current:
        _warn_if_kpoints_are_few(evaluator.open_system, mus, temperature)
    fit = _in_fit_basis(evaluator, mus, temperature) if goal.current else evaluator
    model = model_of(fit, mus, temperature, goal, phonons_in(fit.open_system))
    goal = replace(goal, tolerance=max(goal.tolerance, model.sampler.phonons.tolerance))
    return BornLoop(model, mus, goal, evaluator.journal).solve()


def currents(evaluator: Evaluator, mus: np.ndarray, temperature: float, tolerance: float) -> np.ndarray:
    """From each lead into the device."""
    if not np.ptp(mus):
        return np.zeros(len(mus))
    return amperes(evaluator.open_system) * solve(evaluator, mus, temperature, Goal(tolerance)).currents


def iv_curve(biased: BiasedDevice, voltages: np.ndarray) -> np.ndarray:
    def current(index: int, _: object) -> np.ndarray:
        return currents(*biased.at(voltages[index]), biased.temperature, biased.tolerance)[0]

    journal = biased.evaluator.journal
    page = None if journal is None else journal.page([["current", each] for each in voltages.tolist()])
    return np.array(in_turn(current, len(voltages), label="I-V", checkpoint=page), float)


def conductances(
    evaluator: Evaluator, mus: np.ndarray, temperature: float, tolerance: float, pairs: list[tuple[int, int]]
) -> np.ndarray:
    """Shape (chemical potentials, pairs of source and drain), from the currents at a small bias on the source."""
    leads, bias = evaluator.open_system.leads, _SMALL_BIAS * kB * temperature or _COLD_BIAS
    values = np.zeros((mus.size, len(pairs)))
    for row, mu in zip(values, mus.flat):
        raised = {source: mu + bias * (np.eye(leads)[source] - 0.5) for source, _ in pairs}
        found = {source: currents(evaluator, each, temperature, tolerance) for source, each in raised.items()}
        row[:] = [-found[source][drain] / bias for source, drain in pairs]
    return values


def heat_on_atoms(state: State) -> np.ndarray:
    """In watts. A site's heat is shared by its atoms, of which hydrogen counts only where there are no others."""
    system, sites = state.model.sampler.open_system, state.sites.site_of_atom
    shares = (sites >= 0) * np.where(system.region.atoms.numbers[: len(sites)] > 1, 1.0, 1e-30)
    return amperes(system) * (state.heat() / np.bincount(sites.clip(0), shares))[sites] * shares + 0.0


def dissipation(evaluator: Evaluator, mus: np.ndarray, temperature: float, tolerance: float) -> np.ndarray:
    if not np.ptp(mus) or phonons_in(evaluator.open_system).is_elastic:
        return np.zeros(evaluator.open_system.region.count)
    return heat_on_atoms(solve(evaluator, mus, temperature, Goal(tolerance, heat=True)))


def spectrum_along(state: State) -> CurrentSpectrum:
    system, sites = state.model.sampler.open_system, state.sites.site_of_atom
    heights = (system.region.atoms.positions[: len(sites)] @ system.region.lattices[1].normal)[sites >= 0]
    places = np.bincount(sites[sites >= 0], heights) / np.bincount(sites[sites >= 0])
    order = np.argsort(places, kind="stable")
    lasts = np.flatnonzero(np.diff(places[order], append=np.inf) > _SAME_HEIGHT)
    brought = np.cumsum(state.collisions()[:, order], axis=1)[:, lasts] / state.bins.widths[:, None]
    values = amperes(system) * (state.flows[:, :1] + np.pad(brought, ((0, 0), (1, 0))))
    inner = (places[order][lasts[:-1]] + places[order][lasts[:-1] + 1]) / 2
    positions = np.array([heights.min() - 0.5, *inner, heights.max() + 0.5])
    assert state.edges is not None
    return CurrentSpectrum(state.bins.centres, state.edges, positions, values)


def require_bias(mus: np.ndarray) -> None:
    if not np.ptp(mus):
        raise ValueError("No current flows at equal chemical potentials, so it has no spectrum. Give a bias.")


def current_spectrum(evaluator: Evaluator, mus: np.ndarray, temperature: float, tolerance: float) -> CurrentSpectrum:
    first, second = (lattice.normal for lattice in evaluator.open_system.region.lattices)
    if not is_parallel(first, second) or first @ second > 0:
        raise ValueError("A spectrum along the device needs leads that point opposite ways. Use local_currents.")
    require_bias(mus)
    return spectrum_along(solve(evaluator, mus, temperature, Goal(tolerance, heat=True)))


def local_currents(evaluator: Evaluator, mus: np.ndarray, temperature: float, tolerance: float) -> sparse.csr_matrix:
    if not np.ptp(mus):
        return sparse.csr_matrix((evaluator.open_system.region.count,) * 2)
    return amperes(evaluator.open_system) * bond_flows(solve(evaluator, mus, temperature, Goal(tolerance)))


def density(evaluator: Evaluator, mus: np.ndarray, temperature: float, tolerance: float) -> np.ndarray:
    """Electrons on each atom, for both spins."""
    system, atoms = evaluator.open_system, np.arange(evaluator.open_system.region.count)
    if system.phonons:
        count, counting = counts.background(mus, temperature, atoms)
        total = counts.coherent_count(evaluator, count)
    else:
        total = counts.dephased_equilibrium(evaluator, mus.min(), temperature, tolerance)
        if not np.ptp(mus):
            return total
        counting = counts.above_lowest(mus, temperature, atoms)
    state = solve(evaluator, mus, temperature, Goal(tolerance, current=False, counting=counting))
    return total + electrons_of(state, counting)


def electrons_of(state: State, counting: Counting, where: np.ndarray | bool = True) -> np.ndarray:
    """On each atom, from the bins and atoms `where`."""
    per_ev = state.on_atoms(counting.reference(state.bins.centres)) * where
    return state.model.sampler.open_system.degeneracy * state.bins.widths @ per_ev


def _elastic_state(evaluator: Evaluator, energies: np.ndarray, source: int | None, *, on_atoms: bool = False) -> State:
    """The lead `source` is full and the others are empty; with None, all are full. The `energies` rise."""
    system, phonons = evaluator.open_system, phonons_in(evaluator.open_system)
    if system.is_reduced:
        fit = _off_states.for_energies(without_phonons(evaluator), energies).open_system.basis
        evaluator = evaluator if fit is system.basis else Evaluator(replace(system, basis=fit))
    model = Model(Sampler(evaluator, phonons, on_atoms=on_atoms), phonons.spectrum(0.0, (0.0, 0.0)), 0.0)
    for each in model.sampler.systems():
        if energies[0] < each.limits[0] or energies[-1] > each.limits[1]:
            raise each.refusal("An energy is")
    occupations = np.ones(system.leads) if source is None else np.eye(system.leads)[source]
    return at_fixed_energies(model, energies, occupations, _AT_ONE_ENERGY * phonons.tolerance)


def _require_elastic(evaluator: Evaluator, what: str) -> None:
    if not (phonons := phonons_in(evaluator.open_system)).is_elastic:
        phonons.refuse(what)


def _in_batches(
    evaluator: Evaluator, task: partial, energies: np.ndarray, checkpoint: PathLike | None, label: str
) -> np.ndarray:
    """`task(rising energies)` for all the `energies`, flattened."""
    distinct, places = np.unique(energies.ravel(), return_inverse=True)
    batches = np.array_split(distinct, -(-len(distinct) // _ENERGIES_AT_ONCE))
    store = checkpoint_at(checkpoint, label, evaluator, distinct, task.args[1:])
    return np.concatenate(in_turn(lambda n, _: task(batches[n]), len(batches), label=label, checkpoint=store))[places]


def transmissions(
    evaluator: Evaluator, energies: np.ndarray, checkpoint: PathLike | None, pair: tuple[int, int] | None
) -> np.ndarray:
    """The effective T[energy, drain, source]. With a `pair`, only its source's column is found."""
    _require_elastic(evaluator, "A transmission")
    leads = evaluator.open_system.leads
    if not energies.size:
        return np.zeros((0, leads, leads))
    task = partial(_transmissions, evaluator, list(range(leads)) if pair is None else [pair[0]])
    return _in_batches(evaluator, task, energies, checkpoint, "transmission")


def _transmissions(evaluator: Evaluator, sources: list[int], energies: np.ndarray) -> np.ndarray:
    leads = evaluator.open_system.leads
    values = np.zeros((len(energies), leads, leads))
    for source in sources:
        state = _elastic_state(evaluator, energies, source)
        values[:, :, source] = np.eye(leads)[source] * state.samples.channels - state.flows[:, :leads]
    return values.clip(0)


def ldos(
    evaluator: Evaluator,
    energies: np.ndarray,
    eta: float,
    source: int | None,
    checkpoint: PathLike | None,
    summed: bool,
) -> np.ndarray:
    _require_elastic(evaluator, "A density of states")
    if eta or source is not None:
        evaluator.open_system.require_coherent("An LDOS with eta, or of one lead,")
    if not energies.size:
        return np.zeros(0)
    values = _in_batches(evaluator, partial(_ldos, evaluator), energies, checkpoint, "LDOS")
    return values.sum(axis=1) if summed else values


def _ldos(evaluator: Evaluator, energies: np.ndarray) -> np.ndarray:
    state = _elastic_state(evaluator, energies, None, on_atoms=True)
    return evaluator.open_system.degeneracy * state.samples.on_atoms / (2 * np.pi)


def bond_currents(evaluator: Evaluator, energy: float, source: int) -> sparse.csr_matrix:
    """In the units of T, of the electrons that come from `source`."""
    if not phonons_in(evaluator.open_system).is_elastic:
        raise ValueError(
            "With inelastic scattering the electrons change their energy, so bond currents at one energy have no "
            "meaning. Use local_currents(mus, temperature)."
        )
    return bond_flows(_elastic_state(evaluator, np.array([energy]), source))
