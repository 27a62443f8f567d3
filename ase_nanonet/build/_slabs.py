"""Films of cubic crystals and ribbons of sheets. Both run along x, and lie normal to z."""

from collections.abc import Sequence
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.build import bulk

from .._core.atoms import check_atoms
from .._core.checks import finite_array, finite_number, require_memory, suggestion
from .._core.network import Network
from ._crystals import primitive
from ._cuts import _SLACK, _crystal
from ._passivation import passivate
from ._surfaces import Outline, mended, nearest_bonds

_EDGES = ("armchair", "zigzag")
_SPARE = 6.0  # Å of sites beyond each face, so that the outermost atoms have all their neighbours
_HEXAGONAL = 1e-3  # the tolerance of a lattice's lengths and cosine


class Slab(NamedTuple):
    """One period of a crystal's `sites`, of which `is_smooth` marks those within the `outline`."""

    sites: Atoms
    is_smooth: np.ndarray
    outline: Outline

    @classmethod
    def cut(cls, crystal: Atoms, periods: list[float], thickness: float, reach: float) -> "Slab":
        """The crystal has these `periods` along x, or x and y, and is cut across the next axis. All are in Å."""
        axis, lattice = len(periods), crystal.cell.array[crystal.pbc]
        low, high = np.array([0.0] * axis + [-reach]), np.array([*periods, thickness + reach])
        dual = np.linalg.inv(lattice[:, : axis + 1])
        corners = np.array(list(product(*zip(low, high))))[:, None] - crystal.positions[:, : axis + 1]
        first, last = np.floor((corners @ dual).min(axis=(0, 1))), np.ceil((corners @ dual).max(axis=(0, 1)))
        require_memory(100 * len(crystal) * np.prod(last - first + 1), "That structure", "Sizes are in Å.")
        cells = np.indices((last - first + 1).astype(int)).reshape(axis + 1, -1).T + first
        positions = ((cells @ lattice)[:, None] + crystal.positions).reshape(-1, 3)
        inside = ((positions[:, : axis + 1] > low - _SLACK) & (positions[:, : axis + 1] < high - _SLACK)).all(axis=1)
        numbers, cell = np.tile(crystal.numbers, len(cells)), [*periods, 0, 0][:3]
        sites = Atoms(numbers[inside], positions[inside], cell=cell, pbc=np.arange(3) < axis)
        outline = Outline(np.outer([-1, 1], np.eye(3)[axis]), np.array([0, thickness]))
        heights = outline.locate(sites.positions)[0] - _SLACK
        is_smooth = mended(Network(len(sites), nearest_bonds(sites)).arms, heights)
        if not is_smooth.any():
            raise ValueError("That size holds no atoms with enough bonds. Sizes are in Å.")
        return cls(sites, is_smooth, outline)


def finished(atoms: Atoms, hydrogen: bool) -> Atoms:
    atoms = atoms[np.lexsort(atoms.positions.round(6).T[::-1])]
    atoms = passivate(atoms) if hydrogen else atoms
    atoms.wrap(eps=_SLACK)
    return atoms


def _indices(given: str | Sequence[int], count: int, what: str) -> np.ndarray:
    """With no common factor."""
    is_digits = isinstance(given, (str, int)) and str(given).isdecimal()
    indices = finite_array([int(each) for each in str(given)] if is_digits else given, what)
    if indices.shape != (count,) or (indices % 1).any() or not indices.any():
        raise ValueError(f"{what} must be {count} whole numbers, such as {(1, 1, 0)[-count:]}, not {given!r}.")
    return indices.astype(int) // np.gcd.reduce(indices.astype(int))


def film_slab(
    material: str,
    surface: str | Sequence[int],
    thickness: float,
    direction: str | Sequence[int],
    width: float | None,
    a: float | None,
    reach: float = _SPARE,
) -> Slab:
    normal, wanted = _indices(surface, 3, "The surface"), _indices(direction, 3, "The direction")
    alike = (np.multiply(order, signs) for order in permutations(wanted) for signs in product((1, -1), repeat=3))
    if (along := next((each for each in alike if each @ normal == 0), None)) is None:
        raise ValueError(f"No direction of the kind {direction!r} lies in the surface {surface!r}. Try '110'.")
    across = np.cross(normal, along)
    frame, (symbols, a) = np.array([along, across // np.gcd.reduce(across), normal]), _crystal(material, a)
    norms, crystal = np.linalg.norm(frame, axis=1), bulk("GaAs", "zincblende", a=a)
    crystal.symbols = symbols
    crystal.set_cell(crystal.cell.array @ (frame / norms[:, None]).T, scale_atoms=True)
    periods = a * norms / (2 - frame.sum(axis=1) % 2)  # Half of a vector with an even sum leads to a face's centre.
    slab = Slab.cut(crystal, periods[:2].tolist(), finite_number(thickness, "The thickness", positive=True), reach)
    count = 1 if width is None else max(1, round(finite_number(width, "The width", positive=True) / periods[1]))
    require_memory(1000.0 * len(slab.sites) * count, "That film", "Sizes are in Å.")
    return Slab(slab.sites.repeat((1, count, 1)), np.tile(slab.is_smooth, count), slab.outline)


def film(
    material: str = "Si",
    surface: str | Sequence[int] = "100",
    thickness: float = 11.0,
    *,
    direction: str | Sequence[int] = "110",
    width: float | None = None,
    a: float | None = None,
) -> Atoms:
    """Build one period of a passivated diamond or zincblende film.

    Args:
        material: One element or two, such as "Si" or "GaAs".
        surface: The Miller indices of the plane that becomes normal to z, such as "100" or (1, 1, 1).
        thickness: In Å. The faces end on the nearest layers whose atoms have two bonds or more.
        direction: The crystal direction that becomes x. If it is not in the surface, an equivalent one is taken.
        width: The period along y, in Å. It is rounded to whole cells, and the default is one.
        a: The lattice constant in Å. The default is that of the shipped models.

    Returns:
        The atoms, periodic along x and y.

    Example:
        >>> film("Si", "100", thickness=11).get_chemical_formula()
        'H4Si9'
    """
    slab = film_slab(material, surface, thickness, direction, width, a)
    return finished(slab.sites[slab.is_smooth], hydrogen=True)


def _named_edge(sheet: Atoms, name: str) -> np.ndarray:
    if name not in _EDGES:
        raise ValueError(f"Unknown edge {name!r}. {suggestion(name, _EDGES)}")
    cell = primitive(sheet)
    first, second = cell.cell.minkowski_reduce()[0].array[cell.pbc]
    ratio, cosine = second @ second / (first @ first), first @ second / (first @ first)
    if abs(ratio - 1) > _HEXAGONAL or abs(abs(cosine) - 0.5) > _HEXAGONAL:
        raise ValueError(f"Only a hexagonal sheet has an edge {name!r}. Give it in cell vectors, such as (1, 0).")
    return first if name == "zigzag" else first + np.sign(cosine) * second


def ribbon_slab(sheet: Atoms, edge: str | Sequence[int], width: float, reach: float = _SPARE) -> Slab:
    check_atoms(sheet, "The sheet")
    if not sheet.pbc[:2].all() or np.abs(sheet.cell[:2, 2]).max() > _SLACK:
        raise ValueError("The sheet must be periodic along its first two cell vectors, and these normal to z.")
    if sheet.pbc[2] and nearest_bonds(sheet).shift[:, 2].any():
        raise ValueError("Bonds cross the sheet's cell along z. Give one layer, whole, in the middle of its vacuum.")
    crystal = Atoms(sheet.numbers, sheet.positions, cell=[*sheet.cell[:2], [0, 0, 0]], pbc=[True, True, False])
    if isinstance(edge, str):
        along, crystal = _named_edge(crystal, edge), primitive(crystal)
    else:
        along = _indices(edge, 2, "The edge") @ crystal.cell[:2]
    crystal.rotate(-np.degrees(np.arctan2(along[1], along[0])), "z", rotate_cell=True)
    crystal.positions[:, :2] -= crystal.positions[0, :2]
    return Slab.cut(crystal, [float(np.linalg.norm(along))], finite_number(width, "The width", positive=True), reach)


def takes_hydrogen(sheet: Atoms) -> bool:
    return bool(np.isin(sheet.numbers, (5, 6, 7)).all())


def nanoribbon(sheet: Atoms, edge: str | Sequence[int] = "armchair", width: float = 20.0) -> Atoms:
    """Cut one period of a ribbon from any sheet. Only edges of carbon, boron and nitrogen get hydrogen.

    Args:
        sheet: Its cell, normal to z, such as `ase.build.graphene()` or `ase.build.mx2()`.
        edge: "armchair" or "zigzag" for a hexagonal sheet; or a direction in its cell vectors, such as (2, 1).
        width: In Å. The edges end on the nearest rows whose atoms have half of their bonds or more.

    Returns:
        The atoms, periodic along x and normal to z.

    Example:
        >>> nanoribbon(ase.build.graphene(), "armchair", width=8).get_chemical_formula()
        'C14H4'
    """
    slab = ribbon_slab(sheet, edge, width)
    return finished(slab.sites[slab.is_smooth], takes_hydrogen(sheet))
