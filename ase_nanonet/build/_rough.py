"""Wires, films and ribbons whose surfaces wander about those of smooth ones."""

from collections.abc import Sequence

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from .._core.checks import finite_array, warn
from .._core.neighbours import kd_tree
from ._cuts import nanowire
from ._slabs import film_slab, finished, ribbon_slab, takes_hydrogen
from ._surfaces import Outline, Roughness, nearest_bonds, roughened

# The faces, the first one's angle, and their distance from the axis in half-widths. A polygon stands for the circle.
_POLYGONS = {"square": (4, 0.0, 1.0), "hexagonal": (6, np.pi / 6, 3**0.5 / 2), "round": (64, 0.0, 1.0)}
_SAME_SITE = 0.01  # Å
_NARROWEST_FILM = 2.0  # correlation lengths; in a shorter period the bumps join into ridges


def rough_nanowire(
    material: str = "Si",
    direction: str | int | Sequence[int] = "100",
    width: ArrayLike = 11.0,
    *,
    length: float,
    roughness: float = 2.0,
    correlation: float = 7.0,
    covariance: str = "gaussian",
    shape: str = "square",
    a: float | None = None,
    seed: int = 0,
) -> Atoms:
    """Build a passivated wire with a rough surface. Its leads are the `nanowire` of the same arguments.

    Args:
        material: One element or two, such as "Si" or "GaAs".
        direction: The crystal direction that becomes z, as in `nanowire`.
        width: In Å, as in `nanowire`.
        length: In Å, with the two periods at each end that stay smooth. It is rounded to whole periods.
        roughness: The root mean square of the height, in Å.
        correlation: The distance along the surface, in Å, at which the height's autocovariance has fallen to 1/e.
        covariance: Its form: "gaussian" or "exponential".
        shape: "square", "round" or "hexagonal".
        a: The lattice constant in Å. The default is that of the shipped models.
        seed: Of the random surface.

    Returns:
        The atoms, on the crystal's sites and periodic along z. ``info["roughness"]`` is their own rms height in Å.

    Example:
        >>> wire = rough_nanowire("Si", "110", 12, length=40, roughness=1.5)
        >>> round(float(wire.cell[2, 2]), 1)
        38.4
    """
    surface = Roughness.parse(roughness, correlation, covariance, seed)
    smooth = nanowire(material, direction, width, shape=shape, a=a, hydrogen=False)
    halves = finite_array(width, "The width") * np.ones(2) / 2
    centre, (count, start, distance) = halves * (shape == "square"), _POLYGONS[shape]
    angles = start + 2 * np.pi * np.arange(count) / count
    planes = np.column_stack([np.cos(angles), np.sin(angles)]) / (distance * halves)
    sizes = np.linalg.norm(planes, axis=1)
    outline = Outline(np.pad(planes / sizes[:, None], ((0, 0), (0, 1))), (1 + planes @ centre) / sizes)
    radius = np.linalg.norm(centre + halves + surface.reach)
    sites = nanowire(material, direction, 2 * radius, shape="round", a=a, hydrogen=False)
    is_smooth = kd_tree(smooth.positions).query(sites.positions)[0] < _SAME_SITE
    return finished(roughened(sites, is_smooth, outline, 2, length, surface, shape == "round"), hydrogen=True)


def rough_film(
    material: str = "Si",
    surface: str | Sequence[int] = "100",
    thickness: float = 11.0,
    *,
    length: float,
    width: float,
    roughness: float = 2.0,
    correlation: float = 7.0,
    covariance: str = "gaussian",
    direction: str | Sequence[int] = "110",
    a: float | None = None,
    seed: int = 0,
) -> Atoms:
    """Build a passivated film with two independent rough faces. Its leads are the `film` of the same arguments.

    Args:
        material: One element or two, such as "Si" or "GaAs".
        surface: The Miller indices of the plane that becomes normal to z, as in `film`.
        thickness: In Å, as in `film`.
        width: The period along y, in Å, after which the faces repeat. Make it several correlation lengths.
        length: In Å, with the two periods at each end that stay smooth. It is rounded to whole periods.
        roughness: The root mean square of the height, in Å.
        correlation: The distance along the surface, in Å, at which the height's autocovariance has fallen to 1/e.
        covariance: Its form: "gaussian" or "exponential".
        direction: The crystal direction that becomes x, as in `film`.
        a: The lattice constant in Å. The default is that of the shipped models.
        seed: Of the random faces.

    Returns:
        The atoms, periodic along x and y. ``info["roughness"]`` is their own rms height in Å.

    Example:
        >>> rough_film("Si", "100", 14, length=40, width=20, roughness=1.5).pbc.tolist()
        [True, True, False]
    """
    faces = Roughness.parse(roughness, correlation, covariance, seed)
    slab = film_slab(material, surface, thickness, direction, width, a, faces.reach)
    if faces.rms and (period := slab.sites.cell[1, 1]) < _NARROWEST_FILM * faces.correlation:
        warn(
            f"The film repeats after {period:.1f} Å, so bumps of {faces.correlation:g} Å join into ridges across it, "
            f"which scatter otherwise. Give a width of {_NARROWEST_FILM * faces.correlation:g} Å or more."
        )
    return finished(roughened(*slab, 0, length, faces), hydrogen=True)


def rough_nanoribbon(
    sheet: Atoms,
    edge: str | Sequence[int] = "armchair",
    width: float = 20.0,
    *,
    length: float,
    roughness: float = 2.0,
    correlation: float = 7.0,
    covariance: str = "gaussian",
    allow_gap_states: bool = False,
    seed: int = 0,
) -> Atoms:
    """Build a ribbon with two independent rough edges. Its leads are the `nanoribbon` of the same arguments.

    Args:
        sheet: Its cell, normal to z, such as `ase.build.graphene()` or `ase.build.mx2()`.
        edge: "armchair", "zigzag" or two whole numbers, as in `nanoribbon`.
        width: In Å, as in `nanoribbon`.
        length: In Å, with the two periods at each end that stay smooth. It is rounded to whole periods.
        roughness: The root mean square of the height, in Å.
        correlation: The distance along the surface, in Å, at which the height's autocovariance has fallen to 1/e.
        covariance: Its form: "gaussian" or "exponential".
        allow_gap_states: True leaves out the warning for edges that bind states in the gap. Those are the bare ones,
            and the zigzag stretches of an armchair ribbon of graphene.
        seed: Of the random edges.

    Returns:
        The atoms, periodic along x and normal to z. ``info["roughness"]`` is their own rms height in Å.

    Example:
        >>> ribbon = rough_nanoribbon(ase.build.graphene(), "zigzag", 30, length=1000, roughness=3, correlation=15)
        >>> round(ribbon.info["roughness"])
        3
    """
    edges = Roughness.parse(roughness, correlation, covariance, seed)
    slab = ribbon_slab(sheet, edge, width, edges.reach)
    atoms = roughened(*slab, 0, length, edges)
    if edges.rms and not allow_gap_states:
        _warn_of_gap_states(slab.sites)
    return finished(atoms, takes_hydrogen(sheet))


def _warn_of_gap_states(sites: Atoms) -> None:
    bonds = nearest_bonds(sites)
    if not takes_hydrogen(sites):
        cause = "Only edges of carbon, boron and nitrogen can be passivated. These stay bare, and their cut bonds"
    elif (sites.numbers == 6).all() and (np.abs(bonds.vector[:, 1]) < _SAME_SITE).any():
        cause = "A rough armchair edge has zigzag stretches. Hydrogen does not reach their π orbitals, which"
    else:
        return
    warn(
        f"{cause} can bind states in the gap. Those scatter in resonance, and a gate would charge them. Give "
        "allow_gap_states=True if that is meant."
    )
