"""A reduced basis that follows a transistor's potential. Its window of energies comes from the voltages."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._core.wording import advice
from ..transport._internal import (
    TAIL,
    Evaluator,
    Growth,
    LocalRange,
    NeedsPadding,
    OpenSystem,
    OutsideWindow,
    fitted,
    reduce,
    reduction_of,
    refine,
)
from ._slabs import Slabs

_OFF_THE_EDGE = 0.16  # eV; a window that needs no band ends this far from it
_SPARE = 0.06  # eV; a new window is this much wider than is needed at the moment
_WIDENING = 0.1  # eV that are added to a window that has proved too narrow
_WORTH_NARROWING = 0.18  # eV; for less, a new basis costs more than it saves
_MOST_WIDENINGS = 5
# These gave the smallest bases on wires of silicon and InAs. The second is the quicker, for one that is often remade.
_LASTING, _PASSING = Growth(30, 0.95), Growth(60, 0.85, 3, 4.0)
_EVERYWHERE = (-1e3, 1e3)  # eV; the window is that of each cell, and not the device's

Result = TypeVar("Result")
Biased = Callable[[np.ndarray, np.ndarray], OpenSystem]


def _use_full() -> str:
    return advice("Give basis='full'.", "Give --basis full.")


class BasisWindow:
    """`biased` gives the exact open system for a potential on the atoms and the leads' chemical potentials `mus`.

    The basis reaches `over_barrier` (eV) above the channel's highest band edge, and agrees with the exact solver to
    `tolerance` in T. It holds at least `about_midgap` (eV) on each side of every mid-gap. One that `serves_long`
    is made as small as can be, and interpolates its leads.
    """

    def __init__(self, biased: Biased, slabs: Slabs, kt: float, tolerance: float, over_barrier: float) -> None:
        self._biased, self._slabs, self._kt = biased, slabs, kt
        self._tolerance, self._over_barrier, self.about_midgap = tolerance, over_barrier, -np.inf
        self._reduced: OpenSystem | None = None
        self.serves_long = False
        self._range = np.array([np.inf, -np.inf])  # of E - V, from mid-gap
        self._core = self._range.copy()

    @property
    def has_basis(self) -> bool:
        return self._reduced is not None

    @staticmethod
    def clear_half_gap(half: float) -> float:
        """How far from mid-gap there are no levels. Outside its window a reduced basis has spurious ones."""
        return min(0.9 * half, half - _OFF_THE_EDGE) if 0.9 * half > 2 * _OFF_THE_EDGE else 0.9 * half

    def _needs(self, potential: np.ndarray, mus: np.ndarray, may_tunnel: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The range of E - V, from mid-gap, that a basis must hold, and the part of it that must be accurate."""
        (valence, middle, conduction), kt = self._slabs.edges(potential), self._kt
        has_holes, has_electrons = mus.min() - valence.max() < 14 * kt, conduction.min() - mus.max() < 14 * kt
        whole = np.array([(valence - middle).max() + _OFF_THE_EDGE, (conduction - middle).min() - _OFF_THE_EDGE])
        core = whole.copy()
        # Where the bands overlap and a lead's own gap is the barrier, only what tunnels counts, unless that is tiny.
        top, bottom, tail = conduction.max(), valence.min(), TAIL * kt
        is_closed = min(conduction[[0, -1]].max() - mus.max(), mus.min() - valence[[0, -1]].min()) > 2 * tail
        if is_closed and valence.max() > conduction.min() and may_tunnel:
            top, bottom = valence.max() - 5 * kt, conduction.min() + 5 * kt
        if has_electrons or not has_holes:
            whole[1] = max(mus.max() + tail, top + self._over_barrier) - middle.min()
            core[1] = (conduction - middle).max() + max(mus.min() - conduction.min(), 0) + 8 * kt
        if has_holes or not has_electrons:
            whole[0] = min(mus.min() - tail, bottom - self._over_barrier) - middle.max()
            core[0] = (valence - middle).min() - max(valence.max() - mus.max(), 0) - 8 * kt
        return np.array([min(whole[0], -self.about_midgap), max(whole[1], self.about_midgap)]), core

    def expect(self, guesses: list[tuple[np.ndarray, np.ndarray]], extra: float = 0.0, may_tunnel: bool = True) -> None:
        """Have a basis that holds for each of these (potential, mus), with `extra` eV to spare.

        If `may_tunnel`, it need not reach over a barrier that only tunnelling gets through.
        """
        whole, core = (
            np.array([each[:, 0].min(), each[:, 1].max()])
            for each in np.array([self._needs(*guess, may_tunnel) for guess in guesses]).swapaxes(0, 1)
        )
        if not extra and whole[0] >= self._range[0] - 1e-9 and whole[1] <= self._range[1] + 1e-9:
            return
        spare = np.where(whole == core, 0, [-_SPARE - extra, _SPARE + extra])
        self._range, self._core = (
            np.array([min(old[0], new[0]), max(old[1], new[1])])
            for old, new in ((self._range + (extra > 0) * spare, whole + spare), (self._core, core))
        )
        # The potential with the widest swing has the strongest fields.
        potential, mus = max(guesses, key=lambda guess: float(np.ptp(guess[0])))
        local = [
            LocalRange(
                tuple(self._range + middle), tuple(self._core + middle), _LASTING if self.serves_long else _PASSING
            )
            for middle in (np.mean(self._slabs.local.materials[each].gap) for each in self._slabs.local.of_leads)
        ]
        made = reduce(self._biased(potential, mus), _EVERYWHERE, 0, local)
        # It is checked where the barrier is lowest, since the top of a high one may lie beyond the window.
        if len(guesses) > 1:
            potential, mus = min(guesses, key=lambda guess: np.abs(self._busiest(*guess) - guess[1].mean()).max())
            made = fitted(self._biased(potential, mus), reduction_of(made.open_system))
        energies = self._busiest(potential, mus)

        def inside(reduced: Evaluator) -> np.ndarray:
            low, high = reduced.system(0).limits
            return energies[(energies > low) & (energies < high)]

        reduced, check = refine(made, inside, self._tolerance)
        if not check.error <= self._tolerance:
            raise RuntimeError("No reduced basis agrees with the exact solver for this device. " + _use_full())
        self._reduced = reduced.open_system
        reduction_of(self._reduced).interpolates_leads = self.serves_long

    def _busiest(self, potential: np.ndarray, mus: np.ndarray) -> np.ndarray:
        """Two energies that carry current: at the top of the barrier, or else where the bands overlap."""
        (valence, _, conduction), kt = self._slabs.edges(potential), self._kt
        if valence.max() > conduction.min() + 2 * kt and mus.min() < valence.max() and mus.max() > conduction.min():
            return conduction.min() + (valence.max() - conduction.min()) * np.array([0.35, 0.7])
        if conduction.max() - mus.max() < mus.min() - valence.min():
            return conduction.max() + kt * np.array([0.6, 2.7])
        return valence.min() - kt * np.array([0.6, 2.7])

    def narrow_for(self, potential: np.ndarray, mus: np.ndarray) -> None:
        """As the barrier comes down, a narrower window will do."""
        if np.ptp(self._range) > np.ptp(self._needs(potential, mus)[0]) + _WORTH_NARROWING:
            self._range, self._core = np.array([[np.inf, -np.inf]] * 2)

    def evaluator(self, potential: np.ndarray, mus: np.ndarray) -> Evaluator:
        self.expect([(potential, mus)])
        assert self._reduced is not None
        return Evaluator(replace(self._biased(potential, mus), basis=self._reduced.basis))

    def run(self, task: Callable[[Evaluator], Result], potential: np.ndarray, mus: np.ndarray) -> Result:
        for attempt in range(_MOST_WIDENINGS):
            try:
                return task(self.evaluator(potential, mus))
            except (OutsideWindow, NeedsPadding):
                self.expect([(potential, mus)], extra=_WIDENING, may_tunnel=not attempt)
        raise RuntimeError("The window of the reduced basis cannot be made wide enough. " + _use_full())
