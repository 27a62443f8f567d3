"""Couplings that have no range, and are given by a few numbers."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._boltzmann.bands import Bands
from .._boltzmann.collisions import Lines, Transitions
from .._boltzmann.sampling import States

Modes = Sequence[tuple[float, float]]  # ħω in eV, where 0 is elastic, and a squared coupling in eV²


class CellPhonons:
    """See `Coupling`. Every state scatters into every other alike, by the `modes`' W for the whole cell."""

    def __init__(self, modes: Modes, bands: Bands) -> None:
        self._bands, (self._energies, self._strengths) = bands, np.transpose(modes)
        self.highest, self.branches = float(self._energies.max()), len(modes)

    def _overlaps(self, states: States, transitions: Transitions) -> np.ndarray:
        return np.full(len(transitions.first), 1 / self._bands.spins)

    def between(self, states: States) -> Callable[[Transitions], Iterator[Lines]]:
        def lines(transitions: Transitions) -> Iterator[Lines]:
            yield Lines(slice(None), self._energies, self._overlaps(states, transitions)[:, None] * self._strengths)

        return lines


class AtomPhonons(CellPhonons):
    """Each atom vibrates alone and shifts all its levels alike, by the `modes`' D²."""

    def _overlaps(self, states: States, transitions: Transitions) -> np.ndarray:
        starts, first, second = transitions
        ends = np.unique(self._bands.crystal.atom_of_row, return_index=True)[1][1:]
        on_atoms = np.split(states.vectors, ends, axis=1)
        return sum(np.abs(each[starts].conj() @ each.T) ** 2 for each in on_atoms)[first, second]  # type: ignore[index]
