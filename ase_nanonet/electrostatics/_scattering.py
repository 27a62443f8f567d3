"""The charge and the current of a transistor whose electrons scatter off phonons."""

from functools import partial

import numpy as np

from ..transport import CurrentSpectrum, Device
from ..transport._internal import (
    TAIL,
    BornLoop,
    BornState,
    Counted,
    Counting,
    Evaluator,
    Filling,
    Goal,
    LocalDemarcation,
    OpenSystem,
    Phonons,
    Scattering,
    Start,
    born_questions,
    count_under_bias,
    open_system_of,
    phonons_of,
    require_least_room,
)
from ._charge_solver import ChargeSolver
from ._contacts import Contact
from ._slabs import Slabs

_TOLERANCE = 0.01  # of the cautious estimates; the errors are several times smaller
_ROUGHEST = 0.1  # while the potential still moves
_SHARE_OF_MOVE = 0.1  # Of the relative change that the potential's last move makes, the charge may be off by this.


def phonons_in_transistor(device: Device, scattering: Scattering) -> Phonons | None:
    """Those of the argument `scattering`, or else the device's own."""
    system = open_system_of(device)
    if scattering is not None and system.phonons:
        raise ValueError("The Device scatters already. Give scattering= to it or to the transistor, and not to both.")
    phonons = system.phonons or phonons_of(scattering, system.basis.full.region, device.leads, device.model)
    if phonons is not None:
        system.require_fixed_kpoints("Scattering, which mixes the k-points,", takes_list=False)
        if phonons.real_part != "none":
            raise ValueError("A transistor's bands stay where its model has them. Leave out real_part.")
        require_least_room(system.region, phonons)
    return phonons


def _background(filling: Filling, energies: np.ndarray) -> np.ndarray:
    """The occupations that the sum over poles has filled each atom's states with; shape (energies, atoms)."""
    occupations = filling.occupations
    return occupations.at(energies - filling.mus[0])[:, np.take(occupations.columns, filling.reservoirs)]


class ScatteringChargeSolver(ChargeSolver):
    """The states in equilibrium with a contact are counted as coherent ones, by poles.

    The Born approximation gives what the bias changes of that, and so it also fills the levels that no lead feeds.
    """

    def __init__(
        self,
        given: OpenSystem,
        slabs: Slabs,
        contacts: list[Contact],
        temperature: float,
        basis: str,
        error: float,
        phonons: Phonons,
    ) -> None:
        super().__init__(given, slabs, contacts, temperature, basis, error)
        self._phonons, self._tolerance = phonons, max(_TOLERANCE, phonons.tolerance)
        self._last: tuple[np.ndarray, np.ndarray, Start] | None = None  # the potential and the mus that it is for

    def _solve(self, evaluator: Evaluator, mus: np.ndarray, goal: Goal) -> BornState:
        """The loop goes on from where it stood at the last potential."""
        model = born_questions.model_of(evaluator, mus, self._temperature, goal, self._phonons)
        start = self._last[2] if self._last and np.array_equal(self._last[1], mus) else None
        state = BornLoop(model, mus, goal).solve(start)
        self._last = evaluator.open_system.electrostatic, mus, Start.after(state)
        return state

    def _count(
        self, evaluator: Evaluator, filling: Filling, demarcation: LocalDemarcation | None, iteration: int
    ) -> Counted:
        counted = count_under_bias(evaluator, filling, demarcation, self._slabs.slab, self.error, is_fed=False)
        if iteration == 1:
            self._last = None
        if not np.ptp(mus := filling.mus):
            return counted
        moved = np.abs(evaluator.open_system.electrostatic - self._last[0]).max() if self._last else np.inf
        tolerance = float(np.clip(_SHARE_OF_MOVE * moved / self._kt, self._tolerance, _ROUGHEST))
        window = mus.min() - TAIL * self._kt, mus.max() + TAIL * self._kt
        least = self.error / _TOLERANCE
        counting = Counting(partial(_background, filling), window, self._slabs.slab, least, is_exact=False)
        state = self._solve(evaluator, mus, Goal(tolerance, current=False, counting=counting))
        # With no inelastic scattering to do it, a reservoir's lead fills the states beyond its bands by decree.
        is_fed = (filling.reservoirs < 0) | (state.samples.channels[:, filling.reservoirs] > 0)
        added = born_questions.electrons_of(state, counting, is_fed if self._phonons.is_elastic else True)
        return counted._replace(electrons=counted.electrons + added, above_lowest=counted.above_lowest + added)

    def _state(self, potential: np.ndarray, mus: np.ndarray, *, heat: bool) -> BornState:
        if self._for_current is not None:
            self._for_current.narrow_for(potential, mus)
        task = partial(self._solve, mus=mus, goal=Goal(self._tolerance, heat=heat))
        return self._run(self._for_current, task, potential, mus)

    def current(self, potential: np.ndarray, mus: np.ndarray) -> float:
        if not np.ptp(mus):
            return 0.0
        return float(born_questions.amperes(self._bare) * self._state(potential, mus, heat=False).currents[0])

    def dissipation(self, potential: np.ndarray, mus: np.ndarray) -> np.ndarray:
        if not np.ptp(mus) or self._phonons.is_elastic:
            return np.zeros(len(potential))
        return born_questions.heat_on_atoms(self._state(potential, mus, heat=True))

    def current_spectrum(self, potential: np.ndarray, mus: np.ndarray) -> CurrentSpectrum:
        born_questions.require_bias(mus)
        return born_questions.spectrum_along(self._state(potential, mus, heat=True))
