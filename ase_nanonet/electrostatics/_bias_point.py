"""The self-consistent solution at one bias point, from a first guess."""

from copy import copy
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np
from ase.units import kB

from .._core.wording import advice
from .._scf._internal import Anderson, Iteration, find_fixed_point, self_consistent_field
from ..parallel._internal import fingerprint, spread
from ._charge_solver import ChargeSolver
from ._density_models import BandDensity
from ._hartree import Density, Hartree, HartreeTerm
from ._reservoirs import filling_at
from ._slabs import Slabs
from ._wells import may_resonate

_CURRENT_CHANGE = 0.01  # what one more iteration may change the current by
_CHARGE_CHANGE = 0.01  # and the charge
_SMALL_STEP = 0.04  # kT; a step of the potential that leaves any level's occupation right to 1%
_STEADY_ITERATIONS = 8  # A loop that takes more is erratic, and one small residual says little of the next.
_POISSON_SHARE = 0.03  # of the loop's tolerance; the error that Poisson's solver may leave
_GUESS_ROUNDS = 10
_GOOD_GUESS = 0.1  # eV; the first iteration moves the potential by about this much anyway
_KEPT_GUESSES = 6
_LONGEST_STEP = 2.01  # of the one before, for that one's error to tell of it
_SMOOTH_ERROR = 2.0  # kT; a guess that was further off has met something new, such as a level that fills
_LINEAR_RANGE = 10.0, 0.03  # kT, and eV at least; over a larger change of the potential a level may fill or empty
_GAPLESS_RANGE = 0.15  # eV; a metal's sharp levels are its edge states, which a wider range would mix up


class Voltages(NamedTuple):
    """The potential energy on each gate and then each metal contact, and the leads' chemical potentials; in eV."""

    electrodes: np.ndarray
    mus: np.ndarray


class BiasPoint(NamedTuple):
    """A solution. `potential` (eV) and `electrons` are on the atoms, and `residual` is in eV."""

    current: float
    iterations: int
    residual: float
    electrode_charges: np.ndarray
    potential: np.ndarray
    electrons: np.ndarray

    def pack(self) -> np.ndarray:
        """A record of a checkpoint."""
        return np.hstack(self)

    @classmethod
    def unpack(cls, record: np.ndarray, atoms: int) -> "BiasPoint":
        (current, iterations, residual), *arrays = np.split(record, [3, len(record) - 2 * atoms, len(record) - atoms])
        return cls(float(current), int(iterations), float(residual), *arrays)


Solved = tuple[Voltages, BiasPoint]


def _continued_by(first: Voltages, second: Voltages, third: Voltages) -> float:
    """The second step over the first, if it goes on the same way and is not far longer. Otherwise 0."""
    before, after = np.diff([np.hstack(each) for each in (first, second, third)], axis=0)
    ratio = float(before @ after / (before @ before + 1e-30))
    return ratio if 0 < ratio <= _LONGEST_STEP and np.allclose(after, ratio * before, atol=1e-6) else 0.0


class BiasPointSolver:
    """`reservoirs` is as `find_reservoirs` gives it."""

    def __init__(
        self,
        hartree: Hartree,
        solver: ChargeSolver,
        slabs: Slabs,
        reservoirs: np.ndarray,
        temperature: float,
        donors: np.ndarray,
    ) -> None:
        self._hartree, self._solver, self._slabs, self._reservoirs = hartree, solver, slabs, reservoirs
        self._temperature, self._kt = temperature, kB * temperature
        self._doping = np.abs(donors).sum()
        self._guesses: dict[str, np.ndarray] = {}
        self._last_step = "", np.zeros(0)

    def _guessed_levels(self, potential: np.ndarray, mus: np.ndarray) -> np.ndarray:
        """The Fermi level in each slab's material: a reservoir's is its lead's, and the rest have the nearer band's."""
        (low, _, high), sides = self._slabs.edges(potential), self._reservoirs[self._slabs.layer_of_slab]
        electrons_at, holes_at = high - mus.max(), mus.min() - low
        by_band = np.where(electrons_at < holes_at, mus.max(), mus.min())
        between = np.where(high - low < np.ptp(mus), mus.mean(), by_band)
        return np.where(sides < 0, between, mus[sides]) - self._slabs.rises(potential)

    def semiclassical(self, voltages: Voltages) -> np.ndarray:
        """A potential from the materials' bands alone."""
        if (key := fingerprint(voltages)) in self._guesses:
            return self._guesses[key]
        slabs, potential = self._slabs, np.zeros(len(self._slabs.slab))
        for turn in range(_GUESS_ROUNDS):
            levels, before = self._guessed_levels(potential, voltages.mus), potential
            electrons = slabs.means.T @ slabs.carriers(levels)[0] + self._solver.fixed_electrons
            start = Density(potential, electrons, BandDensity(slabs, levels))
            potential = self._hartree.predicted(
                start, voltages.electrodes, roughly=True, enough=_GOOD_GUESS / 100
            ).potential
            if turn and np.abs(potential - before).max() < _GOOD_GUESS:
                break
        self._guesses = dict([*self._guesses.items(), (key, potential)][-_KEPT_GUESSES:])
        return potential

    def independent_copy(self) -> "BiasPointSolver":
        """One whose bases and last potential change apart from this one's."""
        other = copy(self)
        other._hartree, other._solver = copy(self._hartree), self._solver.independent_copy()
        return other

    @property
    def identity(self) -> object:
        return self._hartree

    def _fresh_guess(self, voltages: Voltages) -> np.ndarray:
        return self.independent_copy().semiclassical(voltages)

    def guess_side_by_side(self, all_voltages: list[Voltages]) -> None:
        """Have `semiclassical` ready for each."""
        new = {key: each for each in all_voltages if (key := fingerprint(each)) not in self._guesses}
        self._hartree.prepare()
        found: list[np.ndarray] = spread(
            self._fresh_guess, list(new.values()), label="guesses", cost=self._hartree.cost
        )
        self._guesses = self._guesses | dict(zip(new, found))

    def has_wells(self, voltages: Voltages) -> bool:
        return may_resonate(self._slabs, self.semiclassical(voltages), self._kt)

    def barrier(self, voltages: Voltages) -> float:
        """The lower of the electrons' and the holes', in eV from the chemical potential that feeds them."""
        low, _, high = self._slabs.edges(self.semiclassical(voltages))
        return float(min(high.max() - voltages.mus.max(), voltages.mus.min() - low.min()))

    def guess(self, voltages: Voltages, earlier: list[Solved]) -> np.ndarray:
        """From the `earlier` points, the nearest first. Along a line, a step errs much as the one before it did."""
        if not earlier:
            return self.semiclassical(voltages)
        if len(earlier) < 2 or not (ratio := _continued_by(earlier[1][0], earlier[0][0], voltages)):
            return self._stepped(voltages, earlier[0])
        (nearest, point), before = earlier[:2]
        error = ratio * (point.potential - self._stepped(nearest, before))
        return self._stepped(voltages, earlier[0]) + error * (np.abs(error).max() < _SMOOTH_ERROR * self._kt)

    def _stepped(self, voltages: Voltages, earlier: Solved) -> np.ndarray:
        if self._last_step[0] != (key := fingerprint(voltages, earlier)):
            self._last_step = key, self._predicted(voltages, earlier)
        return self._last_step[1]

    def _predicted(self, voltages: Voltages, earlier: Solved) -> np.ndarray:
        (before, point), slabs = earlier, self._slabs
        if not np.array_equal(before.mus, voltages.mus) or not self._solver.is_plain:
            return point.potential + self.semiclassical(voltages) - self.semiclassical(before)
        carriers, noise = np.bincount(slabs.slab, point.electrons), self._solver.error * np.bincount(slabs.slab)
        # Too few carriers say nothing of their Fermi level, but that it is far from both bands.
        faint = self._guessed_levels(point.potential, voltages.mus).clip(
            slabs.levels_for(-noise), slabs.levels_for(noise)
        )
        model = BandDensity(slabs, np.where(np.abs(carriers) > noise, slabs.levels_for(carriers), faint))
        return self._hartree.predicted(
            Density(point.potential, point.electrons, model), voltages.electrodes, enough=_SMALL_STEP * self._kt / 10
        ).potential

    def converge(self, guess: np.ndarray, voltages: Voltages, tolerance: float, most: int, name: str) -> BiasPoint:
        """`tolerance` is in eV, and `name` is the bias point's, for errors."""
        mus, solver, term = (
            voltages.mus,
            self._solver,
            HartreeTerm(self._hartree, voltages.electrodes, _POISSON_SHARE * min(tolerance, _SMALL_STEP * self._kt)),
        )
        filling = filling_at(self._slabs, self._reservoirs, guess, mus, self._temperature)
        currents, iterations = list[float](), count(1)
        linear_range = max(_LINEAR_RANGE[0] * self._kt, _LINEAR_RANGE[1])

        def is_converged(latest: Iteration[Density]) -> bool:
            residual = latest.residuals[-1]
            if residual >= tolerance or not self._is_charge_steady(latest, term.prediction):
                return False
            currents.append(current := solver.current(latest.output, mus))
            # The residuals shrink by `ratio`, which tells the error left. A current changes by e for each kT of that
            # at most, and if that is too much, the change is computed.
            ratio = np.clip(residual / latest.residuals[-2], 0.2, 0.9) if len(latest.residuals) > 1 else 0.5
            is_steady = len(latest.residuals) <= _STEADY_ITERATIONS
            is_sure = (is_steady and residual * ratio / (1 - ratio) < _CURRENT_CHANGE * self._kt) or not current
            return is_sure or abs(solver.current(latest.input, mus) / current - 1) < _CURRENT_CHANGE

        last = find_fixed_point(
            self_consistent_field(lambda potential: solver.density(filling, potential, next(iterations)), [term]),
            guess,
            mixer=Anderson(history=8, linear_range=_GAPLESS_RANGE if self._slabs.is_gapless else linear_range),
            is_converged=is_converged,
            max_iterations=most,
            label="Poisson",
            explain=partial(_explain, name),
        )
        electrons = term.prediction.electrons
        charges = self._hartree.electrode_charges(electrons, voltages.electrodes)
        return BiasPoint(currents[-1], len(last.residuals), last.residuals[-1], charges, last.output, electrons)

    def _is_charge_steady(self, latest: Iteration[Density], predicted: Density) -> bool:
        """In the cold, a step that is within the tolerance may still fill or empty a level."""
        moved = np.abs(np.bincount(self._slabs.slab, predicted.electrons - latest.details.electrons)).sum()
        whole = max(abs(predicted.electrons.sum()), self._doping / 2)
        return latest.residuals[-1] < _SMALL_STEP * self._kt or moved < _CHARGE_CHANGE * whole


def _explain(name: str, latest: Iteration[Density]) -> str:
    return (
        f"At {name} the potential still changes by {1000 * latest.residuals[-1]:.2g} mV after {len(latest.residuals)} "
        f"updates; the least was {1000 * min(latest.residuals):.2g} mV. Raise "
        f"{advice('max_iterations', '--max-iterations')}, or come here by a sweep in small steps. A level that lies "
        "right at a chemical potential is slow to settle in the cold, and a higher temperature helps it."
    )
