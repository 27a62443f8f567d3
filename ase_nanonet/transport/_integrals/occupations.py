"""The occupations that a transistor's charge is counted with, and their sums over poles.

Energies are in eV from the source's chemical potential, so that the poles of one bias point serve the next.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import erfc, expit

from .poles import Poles, shared_poles

SHARP = 3.4  # widths from a demarcation energy, where erfc / 2 has fallen to 1e-6
_STEPS = 8  # of a ladder, in half a gap
_LEAST_CROSSOVER = 0.025  # eV; over a narrower range a level's occupation would jump as it moves


class Demarcation(NamedTuple):
    """Energies that part valence states from conduction states, each by a smooth step of its own width."""

    energies: tuple[float, ...]
    widths: tuple[float, ...]

    def below(self, energies: np.ndarray) -> np.ndarray:
        """Shape (energies, steps)."""
        return erfc((energies[:, None] - self.energies) / self.widths) / 2

    def slopes(self, energies: np.ndarray) -> np.ndarray:
        """Of `below`, as each step is raised."""
        return np.exp(-(((energies[:, None] - self.energies) / self.widths) ** 2)) / np.sqrt(np.pi) / self.widths

    def features(self) -> list[tuple[float, float]]:
        """The place and the width of each step, as Fermi's function would have them. Close ones count as one."""
        found: list[tuple[float, float]] = []
        for energy, width in sorted(zip(self.energies, self.widths)):
            if not found or energy - found[-1][0] > 3 * width or width < 2 * found[-1][1]:
                found.append((energy, width / 3))
        return found


def ladder(centres: np.ndarray, half: float) -> tuple[Demarcation, np.ndarray]:
    """Evenly spaced steps, and the place of each of `centres` among them. No state is within `half` of a centre.

    The steps are taken from a fixed ladder, so that their poles serve again.
    """
    low, high = float(centres.min()), float(centres.max())
    if high - low < half:
        middle = half / 8 * round((low + high) * 4 / half)
        room = half / 8 * np.floor(8 - 8 * max(high - middle, middle - low) / half)
        return Demarcation((middle,), (room / SHARP,)), np.zeros(len(centres))
    # The closer the steps are, the wider each may be, and the fewer poles it takes.
    spacing, first, last = half / _STEPS, np.floor(2 * low / half), np.ceil(2 * high / half)
    steps = spacing * np.arange(_STEPS // 2 * first, _STEPS // 2 * last + 1)
    return Demarcation(tuple(steps), ((half - spacing) / SHARP,) * len(steps)), (centres - steps[0]) / spacing


class Occupations(NamedTuple):
    """Those of the source, of the drain at `drain`, and of the levels between the contacts that neither feeds.

    Such a level is filled as the lead `upper` is if it lies above the energy `crossover`, and else as the other is.
    """

    drain: float
    kt: float
    upper: int = 0
    crossover: float = -np.inf

    @property
    def crossover_width(self) -> float:
        return max(self.kt, _LEAST_CROSSOVER)

    @property
    def has_crossover(self) -> bool:
        return bool(np.isfinite(self.crossover))

    def simplified(self) -> "Occupations":
        """With no crossover if the two leads are filled alike to 1% there, and else with a rounded one."""
        width = self.crossover_width
        if not self.drain or self.crossover < min(self.drain, 0) - 5 * width:
            return Occupations(self.drain, self.kt, self.upper if self.drain else 0)
        if self.crossover > max(self.drain, 0) + 5 * width:
            return Occupations(self.drain, self.kt, 1 - self.upper)
        return self._replace(
            crossover=self.drain / 2 + width / 2 * round((self.crossover - self.drain / 2) / width * 2)
        )

    def source_share(self, energies: np.ndarray | float) -> np.ndarray:
        """In the occupation of a level that no lead feeds."""
        return expit((-1) ** self.upper * (energies - self.crossover) / self.crossover_width)

    @property
    def columns(self) -> tuple[int, int, int]:
        """Where `at` has the source's, the drain's and that of the levels that no lead feeds."""
        return (0, 1, 2 if self.has_crossover else self.upper) if self.drain else (0, 0, 0)

    def at(self, energies: np.ndarray) -> np.ndarray:
        """Those that differ; shape (energies, up to 3)."""
        source, drain = expit(-energies / self.kt), expit((self.drain - energies) / self.kt)
        unfed = drain + self.source_share(energies) * (source - drain)
        return np.column_stack([source, drain, unfed][: max(self.columns) + 1])

    def features(self) -> list[tuple[float, float]]:
        steps = [(mu, self.kt) for mu in dict.fromkeys((0.0, self.drain))]
        return steps + [(self.crossover, self.crossover_width)] * self.has_crossover


@lru_cache(64)
def occupation_poles(occupations: Occupations, demarcation: Demarcation | None, reach: float, error: float) -> Poles:
    """The weights have shape (poles, occupations, steps). With a `demarcation`, the states below it count by f - 1."""

    def functions(energies: np.ndarray) -> np.ndarray:
        below = np.zeros((len(energies), 1)) if demarcation is None else demarcation.below(energies)
        return (occupations.at(energies)[:, :, None] - below[:, None]).reshape(len(energies), -1)

    features = occupations.features() + (demarcation.features() if demarcation else [])
    poles = shared_poles(functions, np.array(features), reach, error)
    return Poles(poles.energies, poles.weights.reshape(len(poles.energies), max(occupations.columns) + 1, -1))


@lru_cache(16)
def valence_poles(demarcation: Demarcation, reach: float, error: float) -> Poles:
    """The weights have shape (poles, 2, steps): for the states below each step, and for their slope as it is raised."""
    widths = np.array(demarcation.widths)

    def functions(energies: np.ndarray) -> np.ndarray:
        return np.hstack([demarcation.below(energies), demarcation.slopes(energies) * widths / 10])

    poles = shared_poles(functions, np.array(demarcation.features()), reach, error)
    return Poles(poles.energies, poles.weights.reshape(-1, 2, len(widths)) * [np.ones(len(widths)), 10 / widths])
