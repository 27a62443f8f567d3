"""A structure's own phonons, from Keating's force field, coupled by the model's own dH/du.

The matrix element is g = Σ <k'|dH/du|k> e sqrt(ħ / 2Mω), over the atoms of a cell and the directions in which they
move. It takes no coupling constant: Zhang, Delerue, Niquet, Allan and Wang, Phys. Rev. B 82, 115319 (2010).
"""

from collections.abc import Callable, Iterator

import numpy as np
from ase import Atoms

from ..._core.checks import require_memory
from ...calculator._internal import ForceField
from .._boltzmann.bands import Bands
from .._boltzmann.collisions import Lines, Transitions
from .._boltzmann.sampling import States
from .._constants import ForceConstants, Pairs
from .._models import HBAR, NO_FIELD, Dynamical
from .slopes import slopes_of

_RIGID = 1e-7  # eV; a mode below this moves the whole structure
# Phonons change slowly with q, so q is rounded to one part in so many, for wires, sheets and crystals. Bending needs
# the most. No step is over `_COARSEST`, in 1/Å, which keeps the selection rules between valleys.
_PARTS, _COARSEST = {1: 16, 2: 8, 3: 5}, 0.05
_FINEST = -8  # the power of two, times the grid's spacing, to which the smallest q is rounded
_KEY_RANGE = 2**14
_FEW_BRANCHES = 12  # so few are quicker to handle for all q at once
_MODES_KEPT = {1: 60, 2: 3000, 3: 200_000}  # about as many values of q are met


def transfers(bands: Bands, states: States, transitions: Transitions) -> np.ndarray:
    """The q = k' - k of each transition, in the zone's coordinates. A short one is the shortest of its images."""
    places = states.points @ np.linalg.pinv(bands.zone.basis)
    steps = places[transitions.second] - places[transitions.starts][transitions.first]
    return steps - np.rint(steps)


def runs(labels: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each label, with where it occurs."""
    order = np.argsort(labels, kind="stable")
    for part in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        yield labels[part[0]], part


class LatticePhonons:
    """See `Coupling`. `cell` has the user's masses."""

    def __init__(self, cell: Atoms, bands: Bands) -> None:
        self._bands, self._positions, masses = bands, cell.positions, cell.get_masses()
        self.branches = 3 * len(cell)
        require_memory(
            (16.0 * _MODES_KEPT[bands.zone.dimensions] + 100) * self.branches**2,
            f"Keeping the phonons of {len(cell)} atoms",
            "Use a thinner structure.",
        )
        terms = ForceField(cell).second_derivatives(cell.positions, cell.cell.array, stressed=False)
        constants = ForceConstants(cell, Pairs(*terms).each_once(summed=True))
        network = Dynamical(constants, masses, 1.0, constants.reach).apply(cell)
        self._dynamical = network.matrices(NO_FIELD, None, np.zeros(len(cell))).h
        self._amplitudes = np.repeat(HBAR / np.sqrt(2 * masses), 3)
        self._slopes = slopes_of(bands.crystal.problem.source, cell)
        self.highest = 1.02 * float(np.sqrt(np.linalg.eigvalsh(self._dynamical.dense(np.zeros((1, 3)))).max()))

    def _modes(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ħω (q, modes) in eV, and the displacements (q, coordinates, modes) in Å, without the phase exp(iq.r)."""
        zone, step = self._bands.zone, max(1, 2**18 // self.branches**2)
        energies = np.empty((len(places), self.branches), np.float32)
        moves = np.empty((len(places), self.branches, self.branches), np.complex64)
        for start in range(0, len(places), step):
            some = slice(start, start + step)
            squares, vectors = np.linalg.eigh(self._dynamical.dense(places[some] @ zone.basis))
            energies[some] = own = np.sqrt(squares.clip(_RIGID**2))
            phases = np.repeat(np.exp(-1j * places[some] @ zone.vectors @ self._positions.T), 3, axis=1)
            sizes = (squares > _RIGID**2) / np.sqrt(own)
            moves[some] = vectors * (phases * self._amplitudes)[:, :, None] * sizes[:, None]
        return energies, moves

    def between(self, states: States) -> Callable[[Transitions], Iterator[Lines]]:
        zone, spins, (rows, shifts, blocks) = self._bands.zone, self._bands.spins, self._slopes
        atoms, table, blocks = len(rows), _ModeTable(self._modes, self._bands, states), blocks.astype(np.complex64)
        # Each state on the orbitals around each atom: (atoms, orbitals, spins, states).
        around = np.empty((*rows.shape, spins, len(states.points)), np.complex64)
        vectors = states.vectors.T.reshape(-1, spins, len(states.points))
        cells, cell_of = np.unique(shifts.reshape(-1, 3), axis=0, return_inverse=True)
        phases = np.exp(2j * np.pi * cells @ states.points.T).astype(np.complex64)
        for atom, own in enumerate(cell_of.reshape(rows.shape)):
            around[atom] = vectors[rows[atom]] * phases[own, None]
        reach = (zone.vectors @ self._positions.T).astype(np.float32)

        def lines(transitions: Transitions) -> Iterator[Lines]:
            starts, first, second = transitions
            pushed = blocks @ around[..., starts].reshape(atoms, 1, rows.shape[1], -1)
            pushed = pushed.reshape(atoms, 3, -1, len(starts)).swapaxes(2, 3).reshape(atoms, 3 * len(starts), -1)
            # These are the conjugates of <k'|dH/du|k>, which spares conjugating the larger array.
            elements = (pushed.conj() @ around.reshape(atoms, -1, len(states.points))).reshape(self.branches, -1)
            elements = elements.T[first * len(states.points) + second].reshape(-1, atoms, 3)
            steps = transfers(self._bands, states, transitions)
            angles = steps.astype(np.float32) @ reach
            elements *= (np.cos(angles) - 1j * np.sin(angles))[:, :, None]
            labels, is_turned = table.look_up(steps)
            # The modes at -q are the conjugates of those at q.
            np.conjugate(elements, out=elements, where=~is_turned[:, None, None])
            elements = elements.reshape(len(labels), -1)
            if self.branches <= _FEW_BRANCHES:
                yield Lines(
                    slice(None),
                    table.energies[labels],
                    _squared(np.einsum("pc,pcm->pm", elements, table.moves[labels])),
                )
            else:
                for label, which in runs(labels):
                    yield Lines(which, table.energies[label], _squared(elements[which] @ table.moves[label]))

        return lines


def _squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


class _ModeTable:
    """The phonons at the rounded values of q that have been met so far."""

    def __init__(self, solve: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], bands: Bands, states: States):
        self._solve, self._zone, self._spacing = solve, bands.zone, states.spacing
        self._keys = np.zeros(0, np.int64)
        self.energies, self.moves = solve(np.zeros((0, bands.zone.dimensions)))

    def look_up(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The entry for each q, and whether that is of -q."""
        zone, cartesian = self._zone, steps @ self._zone.vectors
        lengths = np.sqrt(np.einsum("pa,pa->p", cartesian, cartesian))
        allowed = np.minimum(lengths / _PARTS[zone.dimensions], _COARSEST) / self._spacing
        powers = np.floor(np.log2(allowed.clip(2.0**_FINEST))).clip(None, 6)
        # A step that is a power of two times the grid's leaves a short q on the grid as it is.
        units = (np.exp2(powers) * self._spacing / zone.width)[:, None]
        counts = np.rint(steps / units)
        codes = counts.astype(np.int64) @ _KEY_RANGE ** np.arange(zone.dimensions)
        is_turned = codes < 0
        keys, firsts, labels = np.unique(
            np.abs(codes) * 16 + (powers.astype(np.int64) - _FINEST), return_index=True, return_inverse=True
        )
        if (is_new := ~np.isin(keys, self._keys)).any():
            new = firsts[is_new]
            energies, moves = self._solve(counts[new] * units[new] * np.where(is_turned[new], -1, 1)[:, None])
            self._keys = np.concatenate([self._keys, keys[is_new]])
            self.energies, self.moves = np.concatenate([self.energies, energies]), np.concatenate([self.moves, moves])
        order = np.argsort(self._keys)
        return order[np.searchsorted(self._keys, keys, sorter=order)][labels], is_turned
