"""The usual transistors, from a lead's cell and a few lengths."""

from typing import NamedTuple

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from .._core.atoms import as_atoms, check_atoms
from .._core.checks import finite_array, finite_number, require_memory, whole_number
from .._core.kpoints import KPointsLike
from .._core.network import Network, covalent_bonds
from .._core.text import Json
from .._core.wording import advice
from ..hamiltonian._internal import choose_model, in_one_piece, source_of
from ..params._internal import ModelLike
from ..transport import Device, Lead
from ..transport._internal import Scattering
from ._bodies import is_lead_salt, is_tetrahedral
from ._contacts import METAL_LENGTH, barriers_of
from ._parts import Dielectric, Gate
from ._self_consistent import SelfConsistentDevice
from ._shapes import Box, Cylinder
from ._surroundings import clearance_of

_METAL = 5.0  # Å; the thickness of a gate
_LAYER = 3.35  # Å; the thickness of a sheet, beyond that between its nuclei
_PER_CM3 = 1e10  # A larger doping is in cm^-3, and a smaller one per atom.


class _Layout(NamedTuple):
    """The repeated cell. `ends` are where the oxide and the gate begin and end along the unit vector `along`."""

    device: Device
    along: np.ndarray
    ends: np.ndarray
    donors: np.ndarray


def _layout(
    cell: Atoms,
    periodic: int,
    lengths: list[float | None],
    donors: ArrayLike | None,
    schottky: ArrayLike | None,
    model: ModelLike,
    spin_orbit: bool | None,
    kpts: int | str | dict[str, float],
) -> _Layout:
    is_doped = np.array([barrier is None for barrier in barriers_of(schottky)])
    if any((each is not None) != is_doped.any() for each in (lengths[1], donors)):
        raise ValueError(
            advice("Give contact_length and donors", "Give --contact-length and --donors")
            + f" for doped ends, or else {advice('schottky', '--schottky')} alone for metal contacts."
        )
    cell = as_atoms(cell)
    check_atoms(cell, "The cell")
    model = choose_model(model, [cell])
    source = source_of(model)
    structure = in_one_piece(source, source.apply(cell))
    cell, axes = structure.atoms.copy(), np.flatnonzero(structure.periodicity.axes)
    if not 1 <= len(axes) <= periodic:
        kinds = "a wire or a tube" if periodic == 1 else "a wire, a ribbon, a sheet or a film"
        raise ValueError(f"The cell must be that of {kinds}, but it is bonded along {len(axes)} axes.")
    cell.pbc, period = structure.periodicity.axes, cell.cell[axes[0]]
    across = cell.cell.array[axes[1:]]
    along = period - period @ np.linalg.pinv(across) @ across if len(across) else period
    spacing = float(np.linalg.norm(along))
    names = ("gate_length", "contact_length", "underlap")
    gate, contact, underlap = (
        finite_number(
            spacing if each is None and name == "contact_length" else each,
            name,
            least=0 if name == "underlap" else spacing / 2,
        )
        / spacing
        for each, name in zip(lengths, names)
    )
    require_memory(3e4 * len(cell) * (gate + 2 * contact + 2 * underlap), "That transistor", "Lengths are in Å.")
    gate, contacts, underlap = max(round(gate), 1), max(round(contact), 1) * is_doped, round(underlap)
    count, along = gate + int(contacts.sum()) + 2 * underlap, along / spacing
    atoms = cell.repeat(np.where(np.arange(3) == axes[0], count, 1))
    points: KPointsLike = kpts if len(across) else None
    if len(across) and kpts != "auto" and not isinstance(kpts, dict):
        size = np.where(np.isin(range(3), axes[1:]), whole_number(kpts, "kpts, unless it is 'auto',"), 1)
        points = {"size": tuple(size), "gamma": True}
    device = Device(atoms, [Lead(cell, -period), Lead(cell, period)], model, spin_orbit=spin_orbit, kpts=points)
    is_heavy = (cell.numbers != 1) | (cell.numbers == 1).all()
    heights = cell.positions[is_heavy] @ along
    start = (heights.min() + heights.max() - spacing) / 2
    ends = start + spacing * np.array([0, count, contacts[0] + underlap, contacts[0] + underlap + gate])
    ends[:2] += np.array([-1, 1]) * (_METAL + METAL_LENGTH * ~is_doped)
    doping = _per_atom(cell, 0 if donors is None else donors)
    by_cell = np.repeat([doping[0], 0, doping[1]], [contacts[0], count - contacts.sum(), contacts[1]])
    return _Layout(device, along, ends, np.outer(by_cell, is_heavy).ravel())


def _per_atom(cell: Atoms, donors: ArrayLike) -> np.ndarray:
    """The doping of the source and of the drain."""
    values = finite_array(donors, "The doping")
    if values.shape not in ((), (2,)):
        raise ValueError("The doping is one number, or one each for the source and the drain.")
    if np.abs(values).max() < _PER_CM3:
        return values * np.ones(2)
    network = Network(len(cell), covalent_bonds(cell))
    bonds = network.bonds.select((cell.numbers[network.bonds.first] != 1) & (cell.numbers[network.bonds.second] != 1))
    heavy = cell.numbers != 1
    if is_tetrahedral(cell, network):
        volume = 8 / 27**0.5 * bonds.length.mean() ** 3
    elif is_lead_salt(cell, network):
        volume = bonds.length.mean() ** 3
    elif cell.pbc.sum() == 2:
        normal = np.cross(*cell.cell.array[cell.pbc])
        volume = (np.ptp(cell.positions[heavy] @ normal) + _LAYER * np.linalg.norm(normal)) / heavy.sum()
    else:
        raise ValueError("A tube or a ribbon has no volume to dope per cm^3. Give the donors per atom, such as 0.005.")
    return values * np.ones(2) * 1e-24 * volume


def gate_all_around(
    cell: Atoms,
    *,
    gate_length: float,
    contact_length: float | None = None,
    donors: ArrayLike | None = None,
    schottky: ArrayLike | None = None,
    oxide_thickness: float = 10.0,
    oxide_permittivity: float = 3.9,
    underlap: float = 0.0,
    offset: float = 0.0,
    model: ModelLike = None,
    spin_orbit: bool | None = None,
    scattering: Scattering = None,
    **options: Json,
) -> SelfConsistentDevice:
    """Build a wire or a tube with doped ends or metal contacts, and a coaxial oxide and gate around its middle.

    Args:
        cell: One period of the wire. Lengths are rounded to whole periods.
        gate_length: In Å.
        contact_length: That of each doped end, in Å.
        donors: In those ends: per atom other than hydrogen or, if above 1e10, per cm^3. Acceptors are negative. Two
            numbers give the source's and the drain's, as in a tunnel transistor.
        schottky: For metal contacts in place of doped ends: the electrons' barrier in eV, or the source's and the
            drain's. An end whose barrier is None is doped.
        oxide_thickness: From the outermost atoms' surface to the gate, in Å.
        oxide_permittivity: Relative to the vacuum's. The oxide runs the whole length, and fills a tube.
        underlap: The undoped length between the gate and each contact, in Å.
        offset: The gate's work function less the channel's, in eV.
        model: As in `Device`.
        spin_orbit: As in `Device`. Turn it off for electrons in silicon: that is many times as fast.
        scattering: "phonons" for the material's own, or an `ElectronPhonon`. None is ballistic.
        **options: Any keywords of `SelfConsistentDevice`, such as `temperature`.

    Returns:
        The transistor.

    Example:
        >>> fet = gate_all_around(ase.build.nanotube(13, 0), gate_length=100, contact_length=100, donors=0.008)
        >>> len(fet.atoms)
        3588
    """
    layout = _layout(cell, 1, [gate_length, contact_length, underlap], donors, schottky, model, spin_orbit, 1)
    atoms = layout.device.atoms
    across = atoms.positions - np.outer(atoms.positions @ layout.along, layout.along)
    centre = across.mean(axis=0)
    radius = np.linalg.norm(across - centre, axis=1).max() + clearance_of(atoms)
    radius += finite_number(oxide_thickness, "oxide_thickness", positive=True)
    start, end, first, last = centre + np.outer(layout.ends, layout.along)
    gate = Gate(Cylinder(first, last, radius + _METAL, inner_radius=radius), offset)
    oxide = Dielectric(Cylinder(start, end, radius), oxide_permittivity)
    return SelfConsistentDevice(
        layout.device, [gate], [oxide], layout.donors, schottky=schottky, scattering=scattering, **options
    )


def double_gate(
    cell: Atoms,
    *,
    gate_length: float,
    contact_length: float | None = None,
    donors: ArrayLike | None = None,
    schottky: ArrayLike | None = None,
    oxide_thickness: float = 10.0,
    oxide_permittivity: float = 3.9,
    underlap: float = 0.0,
    offset: float = 0.0,
    kpts: int | str | dict[str, float] = 36,
    model: ModelLike = None,
    spin_orbit: bool | None = None,
    scattering: Scattering = None,
    **options: Json,
) -> SelfConsistentDevice:
    """Build a sheet, a film, a ribbon or a tube with doped ends or metal contacts, between two gates.

    The gates are named "bottom" and "top". The current runs along the cell's first periodic vector, and the gates
    face the structure's thinnest side.

    Args:
        cell: One period. Its directions must lie along x, y and z, so a sheet needs a rectangular cell.
        gate_length: In Å. Lengths are rounded to whole periods.
        contact_length: That of each doped end, in Å.
        donors: As in `gate_all_around`. For a doping per cm^3, a sheet is 3.35 Å thicker than its nuclei span.
        schottky: As in `gate_all_around`.
        oxide_thickness: From the surface to each gate, in Å.
        oxide_permittivity: Relative to the vacuum's. The oxide runs the whole length.
        underlap: The undoped length between the gates and each contact, in Å.
        offset: The gates' work function less the channel's, in eV.
        kpts: For a sheet or a film, "auto" or ``{"tolerance": ...}`` as in `Device`, or the number of transverse
            k-points. Its current is then per transverse cell.
        model: As in `Device`.
        spin_orbit: As in `Device`.
        scattering: "phonons" for the material's own, or an `ElectronPhonon`. None is ballistic.
        **options: Any keywords of `SelfConsistentDevice`, such as `temperature`.

    Returns:
        The transistor.

    Example:
        >>> ribbon = ase.build.graphene_nanoribbon(3, 1, "armchair")
        >>> [gate.name for gate in double_gate(ribbon, gate_length=50, contact_length=50, donors=0.005).gates]
        ['bottom', 'top']
    """
    layout = _layout(cell, 2, [gate_length, contact_length, underlap], donors, schottky, model, spin_orbit, kpts)
    atoms, axis = layout.device.atoms, int(np.abs(layout.along).argmax())
    if abs(layout.along[axis]) < 1 - 1e-6:
        raise ValueError(
            f"The current would run along {layout.along.round(3).tolist()}, but the gates are boxes along x, y and z. "
            "Rotate the cell with atoms.rotate(..., rotate_cell=True), or use a rectangular one."
        )
    thickness = finite_number(oxide_thickness, "oxide_thickness", positive=True) + clearance_of(atoms)
    is_open = (np.arange(3) != axis) & ~np.abs(atoms.cell.array[atoms.pbc][1:]).round(6).any(axis=0)
    normal = int(np.where(is_open, np.ptp(atoms.positions, axis=0).round(1), np.inf).argmin())
    low, high = atoms.positions.min(axis=0) - 2 * thickness - 10, atoms.positions.max(axis=0) + 2 * thickness + 10
    bottom, top = atoms.positions[:, normal].min() - thickness, atoms.positions[:, normal].max() + thickness

    def box(ends: np.ndarray, below: float, above: float) -> Box:
        corners = np.array([low, high])
        corners[:, axis], corners[:, normal] = ends * layout.along[axis], (below, above)
        return Box(*corners)

    gates = [
        Gate(box(layout.ends[2:], bottom - _METAL, bottom), offset, "bottom"),
        Gate(box(layout.ends[2:], top, top + _METAL), offset, "top"),
    ]
    oxide = Dielectric(box(layout.ends[:2], bottom, top), oxide_permittivity)
    return SelfConsistentDevice(
        layout.device, gates, [oxide], layout.donors, schottky=schottky, scattering=scattering, **options
    )
