"""Which of a device's axes is the transport direction, and which are periodic across it."""

from dataclasses import replace

import numpy as np
from ase import Atoms

from ..._core.checks import finite_number
from ..._core.kpoints import ROOT_GRID, KPoints, KPointsLike, parse_kpoints
from ..._core.source import Structure
from ..._core.wording import advice
from .lattice import LeadLattice, across, is_parallel

_TOLERANCES = 1e-5, 0.01, 0.1  # of a sum over k that refines itself: the least, the default and the most


def transport_axis(atoms: Atoms, lead: Structure, kpts: KPointsLike) -> int:
    """The cell axis of `lead` along which it serves as both leads of the device `atoms`."""
    cell = lead.atoms
    if not cell.pbc.any():
        raise ValueError(
            "A lead must be periodic, and this one has no periodic axis. Set its cell and pbc, "
            + advice("or give the device a periodic cell as leads=.", "or give a periodic cell with --lead.")
        )
    coupled = lead.periodicity.axes
    axes = periodic = coupled if coupled.any() else cell.pbc
    device_is_open = ~atoms.pbc
    device_is_longer = np.linalg.norm(atoms.cell.array - cell.cell.array, axis=1) > 1e-3
    clues = [device_is_open, _has_one_point(kpts), device_is_longer, _is_not_sampled(kpts)]
    for clue in clues:
        if (axes & clue).any():
            axes = axes & clue
    if axes.sum() > 1:
        raise ValueError(
            f"The lead is periodic along axes {np.flatnonzero(periodic).tolist()}, and the transport direction is "
            f"unclear: it could be any of {np.flatnonzero(axes).tolist()}. "
            + advice(
                "Give kpts with a 1 on that axis alone, such as (1, 24, 1) or (1, 'auto', 1), or "
                "leads=[Lead(cell, '-x'), Lead(cell, '+x')] with kpts.",
                "Give --kpts with a 1 on that axis alone, such as --kpts 1 24 1.",
            )
        )
    return int(axes.argmax())


def _has_one_point(kpts: KPointsLike) -> np.ndarray:
    """For `kpts` given as the size of a grid."""
    size = np.asarray(kpts.get("size") if isinstance(kpts, dict) else kpts)
    return np.array([count in (1, "1") for count in size] if size.shape == (3,) else [False] * 3)


def _is_not_sampled(kpts: KPointsLike) -> np.ndarray:
    """For `kpts` given as a list of points."""
    points = np.asarray(getattr(kpts, "kpts", kpts))
    return np.asarray(~points[:, :3].any(axis=0)) if points.ndim == 2 else np.zeros(3, bool)


def periodicity(atoms: Atoms, lattices: list[LeadLattice]) -> tuple[np.ndarray, np.ndarray]:
    """The device's pbc without the axes along leads, and the indices of the axes that it shares with the leads."""
    pbc, cell = atoms.pbc.copy(), atoms.cell.array
    sheet = max((lattice.transverse for lattice in lattices), key=len)
    shared = pbc & cell.any(axis=1) & (np.linalg.norm(across(cell, sheet), axis=1) < 1e-3)
    for axis in np.flatnonzero(pbc & ~shared):
        vector = across(cell[axis], sheet)
        pbc[axis] = vector.any() and not any(is_parallel(vector, lattice.normal) for lattice in lattices)
    return pbc, np.flatnonzero(shared)


def transverse_kpoints(device: Atoms, axes: np.ndarray, kpts: KPointsLike) -> KPoints:
    """The user's `kpts`, which are required if there are transverse `axes`."""
    if kpts is None and len(axes):
        example = tuple(24 if axis in axes else 1 for axis in range(3))
        some = advice(f"kpts, such as {example}", f"--kpts {' '.join(map(str, example))}")
        automatic = advice("kpts='auto'", "--auto-kpts")
        one = advice("kpts=(1, 1, 1)", "--kpts 1 1 1")
        raise ValueError(
            f"The device and its leads are periodic across the transport direction, along axis "
            f"{' and '.join(map(str, axes))}, so the transmission depends on k. Give {some}; {one} is Gamma alone. "
            f"For ballistic electrons, {automatic} chooses the points."
        )
    if not asks_for_auto(kpts):
        return parse_kpoints((1, 1, 1) if kpts is None else kpts, device)
    tolerance = _tolerance_of(kpts, axes)
    root = parse_kpoints({"size": np.where(np.isin(range(3), axes), ROOT_GRID, 1), "gamma": True}, device)
    return replace(root, tolerance=tolerance) if len(axes) else parse_kpoints((1, 1, 1), device)


def asks_for_auto(kpts: KPointsLike) -> bool:
    """Whether `kpts` asks for sums that refine themselves, rightly or not."""
    size = kpts.get("size") if isinstance(kpts, dict) else kpts
    words = size if isinstance(size, (tuple, list)) else [size]
    is_named = any(isinstance(each, str) and each.lower() == "auto" for each in words)
    return is_named or (isinstance(kpts, dict) and "tolerance" in kpts)


def _tolerance_of(kpts: KPointsLike, axes: np.ndarray) -> float:
    least, tolerance, most = _TOLERANCES
    size = kpts.get("size", "auto") if isinstance(kpts, dict) else kpts
    if not asks_for_auto(size):
        raise ValueError("A grid of a given size has no tolerance. Give kpts={'tolerance': ...} alone.")
    expected = tuple("auto" if axis in axes else 1 for axis in range(3))
    if isinstance(size, (tuple, list)) and tuple(size) != expected:
        way_out = advice(f"kpts={expected} or kpts='auto'", "--auto-kpts with no --kpts")
        raise ValueError(f"'auto' goes on all the periodic axes across the device, and 1 on the rest: {way_out}.")
    if isinstance(kpts, dict):
        if others := sorted(kpts.keys() - {"size", "tolerance"}):
            raise ValueError(f"With a tolerance or 'auto', kpts chooses its own points. Leave out {others[0]!r}.")
        tolerance = finite_number(kpts.get("tolerance", tolerance), "The tolerance of kpts")
    if not least <= tolerance <= most:
        raise ValueError(f"The tolerance of kpts is relative, from {least:g} to {most:g}, and not {tolerance:g}.")
    return tolerance
