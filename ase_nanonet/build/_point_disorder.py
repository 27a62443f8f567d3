"""Disorder on single sites: dopant atoms at random, and Anderson's random levels."""

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from scipy import sparse

from .._core.atoms import check_atoms, elements_of
from .._core.checks import finite_number, suggestion, whole_number
from .._core.neighbours import find_bonds
from .._core.network import Network
from ._cuts import _SLACK
from ._margins import between_margins
from ._surfaces import nearest_bonds

# With one seed, each kind of disorder still has random numbers of its own. The surfaces have 0 and 1.
_DOPANTS, _LEVELS = 2, 3
_VOLUME = 8 / 3**1.5 * 1e-24  # cm³ of an atom in a tetrahedral crystal whose bonds are 1 Å long
_PUREST = 1e6  # cm⁻³; no crystal is purer, so a lower concentration was meant in another unit


def anderson_potential(
    atoms: Atoms, strength: float, *, margin: float = 0.0, axis: int | None = None, seed: int = 0
) -> np.ndarray:
    """Draw Anderson's disorder: an independent shift of each atom's levels, uniform from -W/2 to W/2.

    Args:
        atoms: The structure.
        strength: W, in eV. The variance is W²/12.
        margin: The length in Å at each end that stays clean.
        axis: The Cartesian axis that leads to those ends. The default is the one period, or else the longest extent.
        seed: Of the random numbers.

    Returns:
        The `potential` of a Device or a calculator, in eV; shape (atoms,).

    Example:
        >>> cell = ase.build.nanotube(5, 5)
        >>> atoms = cell.repeat((1, 1, 20))
        >>> device = Device(atoms, cell, potential=anderson_potential(atoms, 1.0, margin=3, seed=7))
    """
    check_atoms(atoms)
    strength = finite_number(strength, "The strength", least=0)
    random = np.random.default_rng([whole_number(seed, "seed", least=0), _LEVELS])
    return np.where(between_margins(atoms, margin, axis), strength * random.uniform(-0.5, 0.5, len(atoms)), 0.0)


def _host_of(atoms: Atoms, dopant: str, replaces: str | None) -> int:
    if not isinstance(dopant, str) or dopant not in atomic_numbers:
        raise ValueError(f"Unknown element {dopant!r}. {suggestion(dopant, atomic_numbers)}")
    hosts = [symbol for symbol in elements_of(atoms.numbers) if symbol not in ("H", dopant)]
    if not hosts:
        raise ValueError(f"These atoms have no other element for the {dopant} to take the place of.")
    if replaces not in hosts and (replaces is not None or len(hosts) != 1):
        raise ValueError(f"Say which of the elements {hosts} the {dopant} takes the place of, with replaces=.")
    return atomic_numbers[replaces or hosts[0]]


def dope(
    atoms: Atoms,
    dopant: str,
    concentration: float | None = None,
    *,
    fraction: float | None = None,
    count: int | None = None,
    replaces: str | None = None,
    spacing: float = 5.0,
    margin: float = 0.0,
    axis: int | None = None,
    seed: int = 0,
) -> Atoms:
    """Put dopant atoms on random sites. None is at a surface or an edge, where it need not dope at all.

    Give one of `concentration`, `fraction` and `count`. With the first two the number is random too, by Poisson's law,
    and its mean is reckoned from all the atoms between the margins, those of the surface included.

    Args:
        atoms: The host, in Å.
        dopant: The element, such as "P".
        concentration: In cm⁻³, for a tetrahedral crystal.
        fraction: Of the atoms of the element that it replaces.
        count: The exact number.
        replaces: The element that it takes the place of, if there are several.
        spacing: The least distance between two dopants, in Å. The models do not hold for close pairs.
        margin: The length in Å at each end that stays pure.
        axis: The Cartesian axis that leads to those ends. The default is the one period, or else the longest extent.
        seed: Of the random number and sites.

    Returns:
        A copy, with the symbols changed. No atom moves.

    Example:
        >>> dope(ase.build.bulk("Si", cubic=True).repeat(3), "P", count=2).get_chemical_formula()
        'P2Si214'
    """
    check_atoms(atoms)
    if sum(each is not None for each in (concentration, fraction, count)) != 1:
        raise ValueError("Give one of concentration (in cm⁻³), fraction and count.")
    if concentration is not None and 0 < finite_number(concentration, "The concentration", least=0) < _PUREST:
        raise ValueError(
            f"The concentration is in cm⁻³, such as 1e20, so {concentration:g} would give no dopant. For a share of "
            "the atoms give fraction=, and for a number count=."
        )
    if fraction is not None and finite_number(fraction, "The fraction", least=0) > 1:
        raise ValueError(f"The fraction must be from 0 to 1, not {fraction:g}. One per cent is 0.01.")
    is_host, inside = atoms.numbers == _host_of(atoms, dopant, replaces), between_margins(atoms, margin, axis)
    random = np.random.default_rng([whole_number(seed, "seed", least=0), _DOPANTS, atomic_numbers[dopant]])
    is_heavy = atoms.numbers != 1
    network, bonds = Network(int(is_heavy.sum()), nearest_bonds(atoms[is_heavy])), np.zeros(len(atoms), int)
    bonds[is_heavy] = network.coordination
    sites = np.flatnonzero(is_host & inside & (bonds >= max(bonds[is_host].max(), 1)))
    if count is not None:
        count = whole_number(count, "The count", least=0)
    else:
        if fraction is not None:
            mean = fraction * (is_host & inside).sum()
        elif bonds.max() == 4:
            volume = _VOLUME * network.bonds.length.mean() ** 3 * (is_heavy & inside).sum()
            mean = finite_number(concentration, "The concentration", least=0) * volume
        else:
            raise ValueError("A concentration in cm⁻³ needs a tetrahedral crystal. Give a fraction or a count.")
        count = int(random.poisson(min(mean, 2.0 * len(atoms))))
    doped = atoms.copy()
    doped.numbers[_apart(atoms, random.permutation(sites), count, spacing)] = atomic_numbers[dopant]
    return doped


def _apart(atoms: Atoms, sites: np.ndarray, count: int, spacing: float) -> list[int]:
    """The first `count` of the sites, less each that is too near to an earlier choice."""
    spacing = finite_number(spacing, "The spacing", least=0)
    chosen: list[int] = []
    if count and len(sites):
        pairs = find_bonds(atoms.positions[sites], atoms.cell.array, atoms.pbc, max(spacing, _SLACK))
        half = sparse.csr_matrix((np.ones(len(pairs.first)), (pairs.first, pairs.second)), (len(sites),) * 2)
        near, is_free = (half + half.T).tocsr(), np.ones(len(sites), bool)
        for index, site in enumerate(sites.tolist()):
            if is_free[index] and len(chosen) < count:
                chosen.append(site)
                is_free[near.indices[near.indptr[index] : near.indptr[index + 1]]] = False
    if len(chosen) < count:
        raise ValueError(
            f"Only {len(chosen)} of {count} dopants found room on the {len(sites)} inner sites, {spacing:g} Å apart. "
            "Ask for fewer, or lower the spacing or the margin."
        )
    return chosen
