"""Where each lead begins, what it touches, and the mistakes that show in that."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols

from .._checks import warn
from ..hamiltonian._neighbours import kd_tree
from ..hamiltonian._structure import CUTOFF_SLACK, elements_of, name_atom
from ..params import Model
from ._lattice import LeadLattice, across, is_parallel

_ON_SITE = 0.45  # of the lead's shortest bond: a device atom this near a site occupies it
_IN_REGISTER = 0.1  # Å
_SAME_PLANE = 1e-3  # Å
_TRIED_CELLS = 12
_MOST_CROSSING_CELLS = 2000


@dataclass
class Placement:
    """`padding` cells of the lead count as device, so that only its next principal cell touches anything else.

    `atoms` are the device's atoms that bond to the lead, and `centre` is the middle of the sites they bond to.
    """

    atoms: np.ndarray
    centre: np.ndarray
    padding: int
    touches_lead: bool = False


def cutoff_table(model: Model, numbers: np.ndarray) -> np.ndarray:
    """The reach between two elements, by their atomic numbers."""
    table = np.zeros((len(chemical_symbols),) * 2)
    for (a, b), cutoff in model._cutoffs(elements_of(numbers)).items():
        table[atomic_numbers[a], atomic_numbers[b]] = table[atomic_numbers[b], atomic_numbers[a]] = (
            cutoff + CUTOFF_SLACK
        )
    return table


def place_leads(atoms: Atoms, active: np.ndarray, lattices: list[LeadLattice], cutoffs: np.ndarray) -> list[Placement]:
    """Set each lattice's `starts`. `active` lists the device's atoms that have orbitals."""
    placements = [_place(atoms, active, lattice, cutoffs) for lattice in lattices]
    for p, q in permutations(range(len(lattices)), 2):
        deepest = _deepest_touch(lattices[p], lattices[q], cutoffs)
        if deepest is not None:
            placements[q].touches_lead = True
            placements[q].padding = max(placements[q].padding, deepest + 1 - lattices[q].cells)
    return placements


def _place(atoms: Atoms, active: np.ndarray, lattice: LeadLattice, cutoffs: np.ndarray) -> Placement:
    reach = cutoffs.max()
    from_axis = lattice.distance_from_axis(atoms.positions[active], reach)
    # Only what lies in the lead's way marks the device's end: another arm may reach further.
    in_way = active[from_axis < min(reach, 1.2 * lattice.nearest.max())]
    if not len(in_way):
        in_way = active[np.isfinite(from_axis)] if np.isfinite(from_axis).any() else active
    heights, site_heights = atoms.positions @ lattice.normal, lattice.positions @ lattice.normal
    depth = np.ptp(site_heights) + 3 * lattice.spacing + reach
    ends = in_way[heights[in_way] > heights[in_way].max() - depth]

    which, m, n, offsets = lattice.sites_near(atoms.positions[ends], _ON_SITE * lattice.nearest.min())
    ideal = heights[ends]
    ideal[which] = site_heights[m] + n * lattice.spacing
    starts = np.floor((ideal.max() + _SAME_PLANE - site_heights) / lattice.spacing).astype(int) + 1
    if len(which) and ideal[which].max() > ideal.max() - _SAME_PLANE:
        # The device ends in the lead's own cells, whose faces need not be flat.
        starts = np.minimum(starts, n.max() + 1)
    lattice.starts = starts

    nearby = active[np.isfinite(from_axis)]
    nearby = nearby[heights[nearby] > (site_heights + starts * lattice.spacing).min() - reach]
    point, site, cell, distance = _bonds_to(lattice, atoms.numbers[nearby], atoms.positions[nearby], cutoffs)
    if not len(point):
        raise ValueError(_not_touching(atoms, active, lattice, cutoffs))
    contact = np.unique(nearby[point])

    same = (atoms.numbers[ends[which]] == lattice.numbers[m]) & np.isin(ends[which], contact)
    squeezed = (atoms.numbers[nearby[point]] == lattice.numbers[site]) & (distance < 0.8 * lattice.nearest[site])
    misfits = np.concatenate([offsets[same], distance[squeezed]])
    if misfits.max(initial=0) > _IN_REGISTER:
        misplaced = np.concatenate([ends[which][same], nearby[point][squeezed]])
        worst = misfits[: same.sum()].argmax() if offsets[same].max(initial=0) > _IN_REGISTER else misfits.argmax()
        warn(
            f"{lattice.name} is out of register with the device: {name_atom(atoms.numbers, misplaced[worst])} is "
            f"{misfits[worst]:.2f} Å from its site in the lead's lattice, so the contact scatters. "
            "Move the lead's cell into the device's frame."
        )
    _warn_of_holes(lattice, m, n)
    centre = (lattice.positions[site] + (cell + starts[site])[:, None] * lattice.period).mean(axis=0)
    return Placement(contact, centre, max(0, int(cell.max()) + 1 - lattice.cells))


def _warn_of_holes(lattice: LeadLattice, m: np.ndarray, n: np.ndarray) -> None:
    last = lattice.starts - 100
    np.maximum.at(last, m, n)
    holes = np.flatnonzero(lattice.starts - last == 2)
    if len(holes):
        where = lattice.positions[holes[0]] + (last[holes[0]] + 1) * lattice.period
        warn(
            f"The device ends unevenly at {lattice.name.lower()}: {len(holes)} of the lead's sites, the first at "
            f"{where.round(2).tolist()}, are in neither, and count as vacancies. If that is not meant, end the "
            "device with a whole cell of the lead."
        )


def _bonds_to(
    lattice: LeadLattice, numbers: np.ndarray, points: np.ndarray, cutoffs: np.ndarray
) -> tuple[np.ndarray, ...]:
    """(point, atom of the cell, cell number in the lead, distance) of the bonds from `points` to the lead."""
    point, m, n, distance = lattice.sites_near(points, cutoffs.max())
    cell = n - lattice.starts[m]
    bonded = (cell >= 0) & (distance <= np.maximum(cutoffs[numbers[point], lattice.numbers[m]], _IN_REGISTER))
    return point[bonded], m[bonded], cell[bonded], distance[bonded]


def _not_touching(atoms: Atoms, active: np.ndarray, lattice: LeadLattice, cutoffs: np.ndarray) -> str:
    sites = lattice.sites(0, lattice.cells)
    distances, nearest = kd_tree(atoms.positions[active]).query(sites.positions)
    site = distances.argmin()
    atom = active[nearest[site]]
    return (
        f"{lattice.name} does not touch the device: its nearest atom is {distances[site]:.2f} Å from "
        f"{name_atom(atoms.numbers, atom)}, and the {sites[site].symbol}-{atoms[atom].symbol} cutoff is "
        f"{cutoffs[sites.numbers[site], atoms.numbers[atom]]:.3g} Å. Move the lead's cell into the device's frame."
    )


def _deepest_touch(own: LeadLattice, other: LeadLattice, cutoffs: np.ndarray) -> int | None:
    """The furthest cell of `other` that `own` bonds to. It is an error if they never part."""
    count = _TRIED_CELLS + 3 * own.cells + int(cutoffs.max() / own.spacing)
    near, far = own.sites(0, count - own.cells), own.sites(count - own.cells, own.cells)
    far += own.sites(*_crossing(own, other, count, cutoffs.max()))
    sites = near + far
    point, _, cell, distance = _bonds_to(other, sites.numbers, sites.positions, cutoffs)
    if not len(point):
        return None
    names = f"{own.name} and {other.name.lower()}"
    if distance.min() < _ON_SITE * min(own.nearest.min(), other.nearest.min()):
        where = sites.positions[point[distance.argmin()]].round(2).tolist()
        raise ValueError(f"{names} overlap at {where}. Check their directions: each points away from the device.")
    if point.max() >= len(near):
        raise ValueError(
            f"{names} touch each other away from the device, at {sites.positions[point.max()].round(2).tolist()}. "
            "Move them further apart than the cutoff, or make them one lead."
        )
    return int(cell.max())


def _crossing(own: LeadLattice, other: LeadLattice, first: int, reach: float) -> tuple[int, int]:
    """(first, count) of the cells of `own`, from `first` on, around where its axis passes the other's."""
    ours, theirs = across(own.period, own.transverse), across(other.period, own.transverse)
    if is_parallel(ours, theirs):
        return first, 0
    cells = [across(lattice.sites(0, 1).positions, own.transverse) for lattice in (own, other)]
    radius = reach + sum(np.linalg.norm(cell - cell.mean(axis=0), axis=1).max() for cell in cells)
    steps = np.linalg.lstsq(np.array([ours, -theirs]).T, cells[1].mean(axis=0) - cells[0].mean(axis=0), rcond=None)[0]
    spread = radius / np.linalg.norm(across(ours, theirs[None])) + 1
    start = max(first, int(steps[0] - spread))
    return start, int(np.clip(steps[0] + spread + 1 - start, 0, _MOST_CROSSING_CELLS))
