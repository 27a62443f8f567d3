"""Deformation potentials within and between valleys: Jacoboni and Reggiani, Rev. Mod. Phys. 55, 645 (1983)."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from ase import Atoms, units

from .._boltzmann.bands import Bands
from .._boltzmann.collisions import Lines, Transitions
from .._boltzmann.sampling import States
from .._models import HBAR
from .materials import bonded_network

_ALONG_DELTA = 0.85  # of the way to X lies silicon's valley
_CLOSE = 0.05  # 1/Å
# The special point of a hexagonal zone that joins two valleys, by its distance from the centre over that of K.
_HEXAGONAL = {"same": 0.0, "Q": 0.5, "M": 0.75**0.5, "K": 1.0}

Table = dict[tuple[str, str, str], list[tuple[float, float]]]


class Potentials(NamedTuple):
    """`phonons` maps two valleys and how they lie to pairs of ħω in eV and DK in eV/Å; or of 0 and Ξ in eV.

    `sound` is in m/s.
    """

    sound: float
    phonons: Table


def _cubic_valleys(cell: Atoms) -> dict[str, np.ndarray]:
    """Their centres in 1/Å. The bonds give the crystal's axes, however it is turned or strained."""
    bonds = bonded_network(cell).arms.vector[:4]
    reciprocal = 2 * np.pi * np.linalg.inv(bonds[1:] - bonds[0]).T
    along = _ALONG_DELTA * (1 - np.eye(3)) / 2 @ reciprocal
    corners = np.vstack([np.eye(3), np.ones(3)]) / 2 @ reciprocal
    return {"Γ": np.zeros((1, 3)), "Δ": np.vstack([along, -along]), "L": corners}


def _hexagonal_valleys(vectors: np.ndarray) -> dict[str, np.ndarray]:
    first, second = vectors[0], vectors[1] * np.sign(vectors[0] @ vectors[1])
    corners = np.array([first + second, 2 * first - second, 2 * second - first]) / 3
    corners = np.vstack([corners, -corners])
    return {"Γ": np.zeros((1, 3)), "K": corners[[0, 3]], "Q": corners / 2}


class ValleyPhonons:
    """See `Coupling`. A state belongs to the nearest valley that the `potentials` name. `kt` is in eV."""

    def __init__(self, potentials: Potentials, cell: Atoms, bands: Bands, kt: float) -> None:
        self._bands, zone = bands, bands.zone
        valleys = _cubic_valleys(cell) if zone.dimensions == 3 else _hexagonal_valleys(zone.vectors)
        valleys = {name: each for name, each in valleys.items() if any(name in key[:2] for key in potentials.phonons)}
        names = [name for name, each in valleys.items() for _ in each]
        self._centres = np.vstack(list(valleys.values())) @ np.linalg.pinv(zone.vectors)
        self.branches = max(map(len, potentials.phonons.values()))
        self._energies, self._strengths = np.zeros((2, len(names), len(names), self.branches), np.float32)
        mass, sound = cell.get_masses().sum(), potentials.sound * units.m / units.s
        for one, other in np.ndindex(len(names), len(names)):
            key = (*sorted((names[one], names[other])), self._relation(one, other))
            for slot, (energy, potential) in enumerate(potentials.phonons[key]):  # type: ignore[index]
                # The mean square of the strain, by equipartition; or that of the displacement, for each phonon.
                square = HBAR**2 / (2 * mass * energy) if energy else kt / (mass * sound**2)
                self._energies[one, other, slot], self._strengths[one, other, slot] = energy, potential**2 * square
        self.highest = float(self._energies.max())

    def _relation(self, one: int, other: int) -> str:
        zone, (start, end) = self._bands.zone, self._centres[[one, other]]
        if zone.dimensions == 3:
            return "same" if one == other else "opposite" if zone.distances(start + end) < _CLOSE else "other"
        distance = zone.distances(end - start) * 3**0.5 / np.linalg.norm(zone.vectors, axis=1).mean()
        return min(_HEXAGONAL, key=lambda name: abs(_HEXAGONAL[name] - distance))

    def between(self, states: States) -> Callable[[Transitions], Iterator[Lines]]:
        zone, spins = self._bands.zone, self._bands.spins
        places = states.points @ np.linalg.pinv(zone.basis)
        valleys = np.argmin([zone.distances(places - centre) for centre in self._centres], axis=0)
        # A phonon keeps the spin. So two states couple by the trace of the product of their spins' density matrices.
        by_spin = states.vectors.reshape(len(places), -1, spins)
        spin_states = (by_spin.swapaxes(1, 2) @ by_spin.conj()).reshape(len(places), -1)

        def lines(transitions: Transitions) -> Iterator[Lines]:
            starts, first, second = transitions
            overlaps = (spin_states[starts].conj() @ spin_states.T).real[first, second]
            pairs = valleys[starts][first], valleys[second]
            yield Lines(slice(None), self._energies[pairs], self._strengths[pairs] * overlaps[:, None])

        return lines
