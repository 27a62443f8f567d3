"""The couplings of electrons to phonons that a user gives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._core.checks import finite_array, finite_number, suggestion

REAL_PARTS = ("none", "elastic", "full")
TOLERANCE = 2e-3  # relative; ten times less takes about three times the energies
_HIGHEST_PHONON = 1.0  # eV; hydrogen's stretch, the highest of all, is 0.55


@dataclass(frozen=True, init=False)
class ElectronPhonon:
    """Phonons that scatter a device's electrons, in the self-consistent Born approximation.

    Each atom has vibrations of its own, which shift all its on-site energies alike. They stay in equilibrium at the
    leads' temperature.

    Args:
        elastic: D² in eV² on each atom, for phonons whose energy is negligible. It includes their occupation.
        modes: Pairs of ħω in eV and D² in eV² on each atom.
        atoms: The indices of the atoms that scatter, or a mask of them. None is all.
        real_part: Which part of the self-energy shifts the levels: "none", "elastic" or "full". The default leaves the
            bands where the model has them.
        tolerance: The relative error allowed in a current or a density; the heat is allowed three times as much. A
            method's own `tolerance` counts only if it is looser.

    Attributes:
        elastic: In eV².
        modes: A tuple of (ħω, D²).
        atoms: A tuple of indices or of booleans, or None.
        real_part: As given.
        tolerance: As given.

    Example:
        >>> cell = ase.build.nanotube(3, 3)
        >>> coupling = ElectronPhonon(elastic=0.03, modes=[(0.18, 0.2)], tolerance=0.01)
        >>> device = Device(cell.repeat((1, 1, 4)), cell, scattering=coupling)
        >>> bool(device.dissipation([0.2, -0.2], temperature=300).sum() > 0)
        True
    """

    elastic: float
    modes: tuple[tuple[float, float], ...]
    atoms: tuple[int, ...] | None
    real_part: str
    tolerance: float

    def __init__(
        self,
        elastic: float = 0.0,
        modes: Sequence[tuple[float, float]] | np.ndarray = (),
        atoms: ArrayLike | None = None,
        *,
        real_part: str = "none",
        tolerance: float = TOLERANCE,
    ) -> None:
        if not isinstance(real_part, str) or real_part not in REAL_PARTS:
            raise ValueError(f"Unknown real_part {real_part!r}. {suggestion(real_part, REAL_PARTS)}")
        if (tolerance := finite_number(tolerance, "tolerance", least=1e-6)) > 0.1:
            raise ValueError(f"The tolerance is relative, and 0.1 at most, not {tolerance:g}.")
        fields = {
            "elastic": finite_number(elastic, "The elastic D² (in eV²)", least=0),
            "modes": _checked_modes(modes),
            "atoms": _checked_atoms(atoms),
            "real_part": real_part,
            "tolerance": tolerance,
        }
        vars(self).update(fields)


def _checked_modes(modes: object) -> tuple[tuple[float, float], ...]:
    pairs = finite_array(modes, "The modes")
    if not pairs.size:
        return ()
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(
            f"The modes are a list of pairs (ħω in eV, D² in eV²), such as [(0.06, 0.003)], not {modes!r}."
        )
    if pairs[:, 0].min() <= 0 or pairs[:, 0].max() > _HIGHEST_PHONON:
        raise ValueError(
            f"A mode's ħω is in eV, above 0 and at most {_HIGHEST_PHONON:g}, and these are {pairs[:, 0].tolist()}. "
            "Give phonons of no energy as elastic=."
        )
    if pairs[:, 1].min() < 0:
        raise ValueError(f"A mode's D² is a square, and cannot be {pairs[:, 1].min():g}.")
    return tuple((energy, strength) for energy, strength in pairs.tolist())


def _checked_atoms(atoms: ArrayLike | None) -> tuple[int, ...] | None:
    if atoms is None:
        return None
    values = np.atleast_1d(sorted(atoms) if isinstance(atoms, (set, frozenset)) else atoms)
    if values.ndim != 1 or (values.size and values.dtype.kind not in "biu"):
        raise ValueError(f"atoms must be a list of indices, or a mask of booleans, not {str(atoms)[:60]!r}.")
    return tuple(values.tolist())


def chosen_atoms(coupling: ElectronPhonon, count: int) -> np.ndarray:
    """A mask of those that scatter, in a device of `count` atoms."""
    if coupling.atoms is None:
        return np.ones(count, bool)
    given = np.array(coupling.atoms)
    if given.dtype == bool:
        if len(given) != count:
            raise ValueError(f"The mask of scattering atoms has {len(given)} entries, and the device {count} atoms.")
        return given
    if len(stray := given[(given < -count) | (given >= count)]):
        raise ValueError(f"Atom {stray[0]} is to scatter, but the device has {count} atoms, counted from 0.")
    return np.isin(np.arange(count), given % count)
