"""Fröhlich's coupling to the electric field of a polar crystal's longitudinal optical phonons."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from ase import units
from scipy.special import k0

from .._boltzmann.bands import Bands
from .._boltzmann.collisions import Lines, Transitions
from .._boltzmann.sampling import States
from .lattice import runs, transfers

_COULOMB = units.Hartree * units.Bohr  # e² / 4πε0, in eV Å
_ATOM_SIZE = 0.7  # Å; an atom's charge is spread over about this, so its potential on itself is finite
_Q_STEP = 0.02  # relative; values of |q| this near share a Coulomb kernel
# The kernel diverges at q = 0. Its mean over that cell of the grid is its value at this part of the spacing.
_LEAST_Q = {1: 0.18, 2: 0.28, 3: 0.36}


class Polar(NamedTuple):
    """The longitudinal optical phonon's `energy` in eV, and the relative permittivities below and above it."""

    energy: float
    static: float
    optical: float


class PolarPhonons:
    """See `Coupling`. They are the bulk's phonons, unscreened, and act on the true shape of each state.

    |g|² is ħω (1/ε∞ - 1/ε0) / 2 times the Coulomb energy of the transition's charge density with itself.
    """

    def __init__(self, polar: Polar, bands: Bands) -> None:
        self._bands, self.highest, crystal = bands, polar.energy, bands.crystal
        self._strength = _COULOMB * polar.energy * (1 / polar.optical - 1 / polar.static) / 2 / crystal.volume
        atoms, self._starts = np.unique(crystal.atom_of_row, return_index=True)
        self._positions, self.branches = crystal.atoms.positions[atoms], len(atoms)
        across = self._positions - self._positions @ np.linalg.pinv(crystal.periods) @ crystal.periods
        self._distances = np.linalg.norm(across[:, None] - across, axis=-1)

    def _kernel(self, q: float) -> np.ndarray:
        """1/r between the atoms, transformed along the periods of a wire or a sheet."""
        if self._bands.zone.dimensions == 1:
            return 2 * k0(q * np.hypot(self._distances, _ATOM_SIZE))
        return 2 * np.pi / q * np.exp(-q * self._distances)

    def between(self, states: States) -> Callable[[Transitions], Iterator[Lines]]:
        zone, on_atoms = self._bands.zone, np.split(states.vectors, self._starts[1:], axis=1)
        energies = np.array([self.highest])

        def lines(transitions: Transitions) -> Iterator[Lines]:
            starts, first, second = transitions
            q = transfers(self._bands, states, transitions) @ zone.vectors
            angles = (q @ self._positions.T).astype(np.float32)
            charges = np.column_stack([(each[starts].conj() @ each.T)[first, second] for each in on_atoms])
            charges *= np.cos(angles) - 1j * np.sin(angles)
            lengths = np.sqrt(np.einsum("pa,pa->p", q, q)).clip(_LEAST_Q[zone.dimensions] * states.spacing)
            if zone.dimensions == 3:
                coulomb = 4 * np.pi * np.abs(charges.sum(axis=1)) ** 2 / lengths**2
            else:
                coulomb = np.empty(len(q))
                for label, which in runs(np.rint(np.log(lengths) / _Q_STEP)):
                    kernel = self._kernel(np.exp(label * _Q_STEP)).astype(np.float32)
                    coulomb[which] = sum(
                        ((part @ kernel) * part).sum(1) for part in (charges[which].real, charges[which].imag)
                    )
            yield Lines(slice(None), energies, (self._strength * coulomb[:, None]).astype(np.float32))

        return lines
