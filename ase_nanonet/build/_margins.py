"""The atoms between a structure's two clean ends, however it is turned, skewed or wrapped."""

import numpy as np
from ase import Atoms

from .._core.checks import finite_number, warn
from ._cuts import _SLACK

_VACUUM = 5.0  # Å; no bond crosses an empty slab this thick, nor do the layers of a crystal lie so far apart
_ALIGNED = 0.6  # the least cosine between an axis and the period that it names; a hexagonal cell's other one has 0.5
_TIGHTER = 0.8  # of the Cartesian box's volume; a box that is not so much smaller does not show that atoms are turned


def between_margins(atoms: Atoms, margin: float, axis: int | None) -> np.ndarray:
    """Which atoms lie `margin` Å or more from both ends."""
    margin = finite_number(margin, "The margin", least=0)
    if axis not in (None, 0, 1, 2):
        raise ValueError(f"The axis must be 0, 1 or 2, not {axis!r}.")
    if not margin:
        return np.ones(len(atoms), bool)
    positions, is_period = _across_vacuum(atoms)
    direction = _direction(positions, atoms.cell.array, is_period, axis)
    along = positions @ direction
    if np.ptp(along - atoms.positions @ direction) > _VACUUM:
        warn(
            "An empty gap lies between these atoms, so the cell is taken to have wrapped them, and the margins are "
            "measured from that gap. If it is a junction, turn pbc off along it. If not, give the Device's own atoms."
        )
    inside = np.minimum(along - along.min(), along.max() - along) > margin - _SLACK
    if not inside.any():
        raise ValueError(f"Margins of {margin:g} Å leave nothing of atoms that span {np.ptp(along):.1f} Å.")
    return inside


def _across_vacuum(atoms: Atoms) -> tuple[np.ndarray, np.ndarray]:
    """The positions with any vacuum outside them, and which periodic axes have none.

    Vacuum is found from gaps, since there is no model here to say what is bonded.
    """
    positions, is_period = atoms.get_positions(), atoms.pbc.copy()
    duals = np.linalg.pinv(atoms.cell.array * atoms.pbc[:, None]).T
    for axis in np.flatnonzero(atoms.pbc):
        fractions, least = atoms.positions @ duals[axis], _VACUUM * np.linalg.norm(duals[axis])
        rising = np.sort(fractions % 1)
        gaps = np.diff(rising, append=rising[0] + 1)
        if gaps.max() > least:
            is_period[axis] = False
            if 1 - np.ptp(fractions) < least:
                middle = rising[gaps.argmax()] + gaps.max() / 2
                positions -= np.outer(np.floor(fractions - middle), atoms.cell[axis])
    # A wire runs along its one period, even if a gap parts it.
    return positions, atoms.pbc if atoms.pbc.sum() == 1 else is_period


def _direction(positions: np.ndarray, cell: np.ndarray, is_period: np.ndarray, axis: int | None) -> np.ndarray:
    """The unit normal of the two ends."""
    units = cell / np.linalg.norm(cell, axis=1, keepdims=True).clip(_SLACK)
    if axis is None:
        if is_period.sum() > 1:
            raise ValueError("These atoms have several periods, so say which ends the margin is for: axis=0, 1 or 2.")
        return units[is_period][0] if is_period.any() else _longest_extent(positions)
    cosines = np.abs(units[:, int(axis)])
    is_named = is_period & (np.arange(3) == cosines.argmax()) & ((cosines > _ALIGNED) | is_period.all())
    direction = units[is_named][0] if is_named.any() else np.eye(3)[int(axis)]
    # The ends of a sheet run along its other period, which need not be at a right angle.
    others = units[is_period & ~is_named]
    if len(others):
        direction = direction - direction @ np.linalg.pinv(others) @ others
    if np.linalg.norm(direction) < _SLACK:
        raise ValueError(f"No period of these atoms runs along axis {axis}. Turn them so that one does.")
    return direction / np.linalg.norm(direction)


def _longest_extent(positions: np.ndarray) -> np.ndarray:
    """Among x, y and z; or among the principal axes, if the atoms are turned against those."""
    centred = positions - positions.mean(axis=0)
    principal = np.linalg.eigh(centred.T @ centred)[1].T
    # A flat sheet's box would have no volume, so each is 1 Å wider than the atoms.
    plain, turned = np.ptp(centred, axis=0) + 1, np.ptp(centred @ principal.T, axis=0) + 1
    return principal[turned.argmax()] if turned.prod() < _TIGHTER * plain.prod() else np.eye(3)[plain.argmax()]
