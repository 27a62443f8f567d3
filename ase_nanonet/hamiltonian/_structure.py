"""A structure as the model sees it: checked atoms, the model chosen for them, and their bonds."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols, covalent_radii
from numpy.typing import ArrayLike

from .._checks import finite_array, warn
from ..params._model import Model
from ..params._tables import Range
from ._neighbours import Bonds, find_bonds, kd_tree

Potential = ArrayLike | Callable[[np.ndarray], ArrayLike] | None

_COINCIDENT = 0.05  # Å
_BONDED = 1.25  # times the sum of the covalent radii
_UNPHYSICAL = 0.8  # likewise; a bond shorter than this marks a made-up lattice
_MAX_TILT = 0.35  # sine of the angle between a layer's bonds and the xy plane
CUTOFF_SLACK = 1e-9  # Å; keeps rounding from splitting a shell that lies exactly on a cutoff


def check_atoms(atoms: Atoms, what: str = "The structure") -> None:
    if not isinstance(atoms, Atoms):
        raise TypeError(f"{what} must be an ase.Atoms, not {type(atoms).__name__}.")
    if not len(atoms):
        raise ValueError(f"{what} has no atoms.")
    if not np.isfinite(atoms.positions).all():
        index = int(np.argmin(np.isfinite(atoms.positions).all(axis=1)))
        raise ValueError(f"{what} has a NaN or infinite position, at {name_atom(atoms.numbers, index)}.")
    cell = finite_array(atoms.cell.array, f"{what}'s cell")
    for axis in np.flatnonzero(atoms.pbc):
        if np.linalg.norm(cell[axis]) < _COINCIDENT:
            raise ValueError(
                f"{what} is periodic along axis {axis} ({'xyz'[axis]}), but has no cell vector there. "
                f"Set atoms.cell[{axis}], or atoms.pbc[{axis}] = False."
            )
    if atoms.pbc.any() and np.linalg.matrix_rank(cell[atoms.pbc], tol=1e-6) < atoms.pbc.sum():
        raise ValueError(f"{what}'s periodic cell vectors are linearly dependent. Correct the cell or pbc.")


def name_atom(numbers: np.ndarray, index: int | np.integer) -> str:
    return f"atom {index} ({chemical_symbols[numbers[index]]})"


def elements_of(numbers: np.ndarray) -> list[str]:
    return sorted(chemical_symbols[number] for number in np.flatnonzero(np.bincount(numbers)))


def per_atom(numbers: np.ndarray, value_of: Callable[[str], Any]) -> np.ndarray:
    """`value_of(element)` for each atom."""
    values = {atomic_numbers[symbol]: value_of(symbol) for symbol in elements_of(numbers)}
    return np.array([values.get(number, 0) for number in range(max(values) + 1)])[numbers]


def atom_indices(chosen: ArrayLike, count: int) -> np.ndarray:
    """Indices from a list of them, where negative ones count from the end, or from a mask."""
    given = np.atleast_1d(chosen)
    try:
        return np.arange(count)[given if given.size else []]
    except IndexError:
        raise ValueError(f"Atom indices must be whole numbers below {count}, not {given}.") from None


def evaluate_potential(potential: Potential, positions: np.ndarray, what: str = "potential") -> np.ndarray:
    """One energy per atom, in eV. A function is given the (atoms, 3) positions; a number holds for all."""
    if potential is None:
        return np.zeros(len(positions))
    values = finite_array(potential(positions.copy()) if callable(potential) else potential, f"The {what}")
    if values.shape not in ((), (len(positions),)):
        hint = " A function takes all positions at once, shape (atoms, 3)." if callable(potential) else ""
        raise ValueError(
            f"The {what} has shape {values.shape}, but there are {len(positions)} atoms: "
            f"give one energy per atom.{hint}"
        )
    return values + np.zeros(len(positions))


class Structure:
    """Atoms with their bonds, grouped by pair of elements. Nothing here refers back to the user's objects."""

    def __init__(self, atoms: Atoms, model: Model, name: Callable[[int], str] | None = None) -> None:
        self.model = model
        self.numbers, self.positions = atoms.numbers.copy(), atoms.positions.copy()
        self.cell, self.pbc = atoms.cell.array.copy(), atoms.pbc.copy()
        self.elements = elements_of(self.numbers)
        self.orbital_counts = per_atom(self.numbers, lambda symbol: len(model.orbitals(symbol)))
        if not self.orbital_counts.any():
            raise ValueError(f"The model {model.name!r} gives no orbitals to {', '.join(self.elements)}.")
        self._name = name
        self.cutoffs = model._cutoffs(self.elements)
        pairs = [(a, b) for a in self.elements for b in self.elements if a <= b]
        self._unlisted = [pair for pair in pairs if pair not in model._hoppings and all(map(model.orbitals, pair))]
        reaches = [_COINCIDENT, *self.cutoffs.values(), *(_BONDED * _covalent(pair) for pair in self._unlisted)]
        if model._repulsion is not None:
            reaches += [term.cutoff for term in model._repulsion.pairs.values()]
        bonds = find_bonds(self.positions, self.cell, self.pbc, max(reaches) + 2 * CUTOFF_SLACK)
        if len(bonds.length) and bonds.length.min() < _COINCIDENT:
            raise ValueError(
                f"Two atoms coincide: {self._describe(bonds, int(bonds.length.argmin()))}. "
                "Remove one; if one is a periodic image, correct the cell."
            )
        self.bonds = {pair: self._of_pair(bonds, pair) for pair in pairs}
        self._refuse_unlisted_bonds()

    def name(self, index: int) -> str:
        return self._name(index) if self._name else name_atom(self.numbers, index)

    def _of_pair(self, bonds: Bonds, pair: tuple[str, str]) -> Bonds:
        """The pair's bonds, each from its first element to its second."""
        if len(self.elements) == 1:
            return bonds
        a, b = (atomic_numbers[symbol] for symbol in pair)
        first, second = self.numbers[bonds.first], self.numbers[bonds.second]
        forward = bonds.select((first == a) & (second == b))
        if a == b:
            return forward
        back = bonds.select((first == b) & (second == a))
        turned = Bonds(back.second, back.first, -back.shift, -back.vector, back.length)
        return Bonds(*map(np.concatenate, zip(forward, turned)))

    def groups(self, tables: dict[tuple[str, str], list[Range]]) -> Iterator[tuple[tuple[str, str], Range, Bonds]]:
        """The bonds of each pair and range of `tables` that has any."""
        for pair, bonds in self.bonds.items():
            for table in tables.get(pair, []):
                inside = (bonds.length > table.start + CUTOFF_SLACK) & (bonds.length <= table.cutoff + CUTOFF_SLACK)
                if inside.any():
                    yield pair, table, bonds.select(inside)

    def coupling_bonds(self) -> list[Bonds]:
        """The bonds that carry a hopping or an overlap."""
        groups = [*self.groups(self.model._hoppings), *self.groups(self.model._overlaps)]
        return [bonds for _, table, bonds in groups if any(value for value, _ in table.integrals.values())]

    def coupled_axes(self) -> np.ndarray:
        """Which axes a coupling crosses. The other periodic ones hold only vacuum."""
        return np.any([np.zeros(3, bool), *(bonds.shift.any(axis=0) for bonds in self.coupling_bonds())], axis=0)

    def _describe(self, bonds: Bonds, index: int) -> str:
        first, second = sorted((bonds.first[index], bonds.second[index]))
        image = "an image of " if bonds.shift[index].any() else ""
        return f"{self.name(first)} and {image}{self.name(second)} are {bonds.length[index]:.3f} Å apart"

    def _refuse_unlisted_bonds(self) -> None:
        if not self._unlisted:
            return
        # On a made-up lattice covalent radii say nothing, and only the model's own reach counts.
        made_up = any(
            self.bonds[pair].length.min(initial=np.inf) < _UNPHYSICAL * _covalent(pair) for pair in self.cutoffs
        )
        for pair in self._unlisted:
            bonds = self.bonds[pair]
            limit = min(_BONDED * _covalent(pair), max(self.cutoffs.values()) if made_up else np.inf)
            if bonds.length.min(initial=np.inf) < limit:
                key = "-".join(pair)
                raise ValueError(
                    f"The model {self.model.name!r} has no hoppings for the pair {key}, but it is bonded: "
                    f"{self._describe(bonds, int(bonds.length.argmin()))}. Add {key!r} to 'hoppings'; "
                    "an empty table, {}, says that they do not couple."
                )

    def warn_of_doubts(self) -> None:
        """Report what is allowed but is likely to make the results wrong."""
        groups = list(self.groups(self.model._hoppings))
        if not groups and (len(self.numbers) > 1 or self.pbc.any()):
            self._warn_of_no_bonds()
        for pair, table, bonds in groups:
            if table.length is None or not table.integrals:
                continue
            deviation = np.abs(bonds.length - table.length)
            if count := np.count_nonzero(deviation > table.tolerance):
                warn(
                    f"{count} of {len(deviation)} {'-'.join(pair)} bonds are far from the bond length of "
                    f"{table.length:.3f} Å that the model {self.model.name!r} was fitted at: "
                    f"{self._describe(bonds, int(deviation.argmax()))}. Check the structure and its units."
                )
        for (a, b), reach in self.model._planar.items():
            if (in_layer := self.bonds.get((min(a, b), max(a, b)))) is None:
                continue
            tilted = (in_layer.length < reach) & (np.abs(in_layer.vector[:, 2]) > _MAX_TILT * in_layer.length)
            if tilted.any():
                raise ValueError(
                    f"The model {self.model.name!r} holds for layers normal to z, but {tilted.sum()} {a}-{b} "
                    f"bonds leave the xy plane: {self._describe(in_layer, int(tilted.argmax()))}. "
                    "Rotate the layer into that plane."
                )

    def _warn_of_no_bonds(self) -> None:
        nearest = [np.inf, *np.linalg.norm(self.cell[self.pbc], axis=1)]
        if len(self.positions) > 1:
            nearest.append(kd_tree(self.positions).query(self.positions[:1000], 2)[0][:, 1].min())
        warn(
            f"There is no bond inside the model's cutoffs: the nearest atoms are {min(nearest):.3g} Å apart, and "
            f"the longest cutoff is {max(self.cutoffs.values(), default=0):.3g} Å. Check that the units are Å."
        )


def _covalent(pair: tuple[str, str]) -> float:
    return float(sum(covalent_radii[atomic_numbers[symbol]] for symbol in pair))
