"""Keating's valence force field, to relax strained crystals, alloys and junctions."""

from collections.abc import Sequence

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import Calculator, PropertyNotImplementedError, all_changes
from ase.data import atomic_numbers, covalent_radii
from ase.stress import full_3x3_to_voigt_6_stress

from .._core.atoms import check_atoms, elements_of, name_atom
from .._core.neighbours import find_bonds
from .._core.network import BONDED, Network
from ..params._internal import SPRINGS

_NEWTON_PER_METRE = units.J / units.m**2  # in eV/Å^2
_LONGEST = 1.25  # times a bond's length at rest; second neighbours are at 1.63
_SHORTEST = 0.7
_LEAST_COSINE, _GREATEST_COSINE = -0.87, 0.2  # 150 and 78 degrees
_COVERED = "It covers C, Si, Ge, Si-Ge and the compounds of Al, Ga and In with P, As and Sb, with or without hydrogen."


def _springs_by_number() -> np.ndarray:
    """alpha, beta and the length for each two atomic numbers; zero where there is no such bond."""
    table = np.zeros((len(atomic_numbers), len(atomic_numbers), 3))
    for (a, b), springs in SPRINGS.items():
        table[atomic_numbers[a], atomic_numbers[b]] = table[atomic_numbers[b], atomic_numbers[a]] = springs
    return table


def _network(atoms: Atoms, lengths: np.ndarray) -> Network:
    numbers, present = atoms.numbers, np.unique(atoms.numbers)
    if foreign := [symbol for symbol in elements_of(numbers) if not lengths[atomic_numbers[symbol]].any()]:
        raise ValueError(f"The Keating force field has no constants for {', '.join(foreign)}. {_COVERED}")
    reach = max(_LONGEST * lengths[np.ix_(present, present)].max(), 2.0)
    near = find_bonds(atoms.positions, atoms.cell.array, atoms.pbc, reach)
    first, second = numbers[near.first], numbers[near.second]
    rest = lengths[first, second]
    is_unknown = (rest == 0) & (near.length < BONDED * (covalent_radii[first] + covalent_radii[second]))
    for wrong, cause in (
        (is_unknown & (first + second > 2), f"the Keating force field has no constants for that bond. {_COVERED}"),
        (near.length < _SHORTEST * rest, "that is far too short for a bond. Check that the positions are in Å."),
    ):
        if wrong.any():
            bond = wrong.argmax()
            names = " and ".join(name_atom(numbers, end[bond]) for end in near[:2])
            raise ValueError(f"There are {near.length[bond]:.2f} Å between {names}, and {cause}")
    network = Network(len(atoms), near.select(near.length < _LONGEST * rest))
    for wrong in (network.coordination > 4, network.coordination == 0):
        if wrong.any():
            raise ValueError(
                f"The Keating force field is for tetrahedral networks, but {name_atom(numbers, wrong.argmax())} has "
                f"{network.coordination[wrong.argmax()]} bonds. Start from a diamond or zincblende lattice, in Å."
            )
    return network


class ForceField:
    """The springs of one network. Its bonds stay the same however the atoms then move."""

    def __init__(self, atoms: Atoms) -> None:
        table = _springs_by_number()
        network = _network(atoms, table[..., 2])
        self._arms, self._count = network.arms, len(atoms)
        alpha, beta, self._rest = table[atoms.numbers[self._arms.first], atoms.numbers[self._arms.second]].T
        self._one, self._other = one, other = network.corners()
        # Each bond is two arms, so each has half of Keating's 3 alpha / (8 d^2).
        self._stretching = 3 / 16 * _NEWTON_PER_METRE * alpha / self._rest**2
        self._products = self._rest[one] * self._rest[other]
        self._bending = 3 / 8 * _NEWTON_PER_METRE * np.sqrt(beta[one] * beta[other]) / self._products
        cosines = np.einsum("ij,ij->i", network.units[one], network.units[other])
        wrong = (cosines < _LEAST_COSINE) | (cosines > _GREATEST_COSINE)
        is_flat = (network.coordination == 3) & (np.linalg.norm(network.imbalance, axis=1) < 0.1)
        if wrong.any() or is_flat.any():
            atom = self._arms.first[one[wrong.argmax()]] if wrong.any() else is_flat.argmax()
            raise ValueError(
                f"The Keating force field is for tetrahedral networks, but the bonds of "
                f"{name_atom(atoms.numbers, atom)} are no part of a tetrahedron. For other carbon and silicon, "
                "NanoNetCalculator has forces with the models 'xu1992' and 'kwon1994'."
            )

    def evaluate(self, positions: np.ndarray, cell: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The energy in eV, the forces (atoms, 3) in eV/Å, and the derivative by strain (3, 3) in eV."""
        first, second, one, other = self._arms.first, self._arms.second, self._one, self._other
        # The components come first, so that each sum runs over contiguous numbers.
        vectors = positions.T.take(second, axis=1) - positions.T.take(first, axis=1) + cell.T @ self._arms.shift.T
        left, right = vectors.take(one, axis=1), vectors.take(other, axis=1)
        stretches = np.einsum("ij,ij->j", vectors, vectors) - self._rest**2
        bends = np.einsum("ij,ij->j", left, right) + self._products / 3
        gradients, weights = 4 * self._stretching * stretches * vectors, 2 * self._bending * bends
        for gradient, a, b in zip(gradients, left, right):
            gradient += np.bincount(one, weights * b, len(first)) + np.bincount(other, weights * a, len(first))
        forces = [np.bincount(first, each, self._count) - np.bincount(second, each, self._count) for each in gradients]
        energy = self._stretching @ stretches**2 + self._bending @ bends**2
        return float(energy), np.column_stack(forces), vectors @ gradients.T

    def second_derivatives(
        self, positions: np.ndarray, cell: np.ndarray, *, stressed: bool = True
    ) -> tuple[np.ndarray, ...]:
        """Terms (first atom, second atom, its shift, 3 x 3 block in eV/Å^2) that sum to the force constants.

        Each stands for its transpose too. The blocks of atoms with themselves are left out. Unless `stressed`, every
        spring is taken to be at rest, so that the structure is stable and turns freely even if it is not relaxed.
        """
        (first, second, shift), one, other = self._arms[:3], self._one, self._other
        vectors = positions[second] - positions[first] + shift @ cell
        left, right = vectors[one], vectors[other]

        def outer(weights: np.ndarray, a: np.ndarray, b: np.ndarray, diagonal: np.ndarray | float = 0.0) -> np.ndarray:
            return np.einsum("n,na,nb->nab", weights, a, b) + np.multiply.outer(weights * diagonal, np.eye(3))

        stretches = stressed * (np.einsum("ij,ij->i", vectors, vectors) - self._rest**2)
        bends = stressed * (np.einsum("ij,ij->i", left, right) + self._products / 3)
        # The derivative by a corner's two arms joins their ends. Moving the atom between them changes both arms.
        across = outer(2 * self._bending, right, left, bends)
        along = -outer(8 * self._stretching, vectors, vectors, stretches / 2)
        np.subtract.at(along, one, outer(2 * self._bending, right, right) + across.swapaxes(1, 2))
        np.subtract.at(along, other, outer(2 * self._bending, left, left) + across)
        of_corners = second[one], second[other], shift[other] - shift[one], across
        return tuple(map(np.concatenate, zip((first, second, shift, along), of_corners)))


class KeatingCalculator(Calculator):
    """Keating's valence force field for diamond and zincblende networks, as an ASE calculator.

    It gives the energy, forces and stress in time and memory that are linear in the number of atoms. The energy is that
    of the strain, so it is zero in a perfect crystal. It covers C, Si, Ge and their Si-Ge alloys, the compounds of Al,
    Ga and In with P, As and Sb, and hydrogen on their surfaces. No bond can break or form, and surfaces do not
    reconstruct.

    Args:
        **kwargs: What any ASE calculator takes, such as `atoms` and `directory`. There are no parameters.

    Example:
        >>> atoms = ase.build.bulk("Si", a=5.5)
        >>> atoms.calc = KeatingCalculator()
        >>> round(float(atoms.get_stress()[0] / ase.units.GPa), 1)
        3.7
    """

    implemented_properties = ["energy", "free_energy", "forces", "stress"]

    def __init__(self, **kwargs: object) -> None:
        super().__init__(**kwargs)
        if self.parameters:
            raise TypeError(f"KeatingCalculator takes no parameters, but was given {', '.join(self.parameters)}.")

    def _get_name(self) -> str:
        return "keating"

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        """Fill `results`. ASE calls this.

        Args:
            atoms: The structure, in Å.
            properties: The names of what is wanted. All are computed at once.
            system_changes: What has changed since the last call. The bonds are found anew each time.
        """
        super().calculate(atoms, properties, system_changes)
        self.results = {}
        assert self.atoms is not None
        check_atoms(self.atoms)
        energy, forces, virial = ForceField(self.atoms).evaluate(self.atoms.positions, self.atoms.cell.array)
        self.results = {"energy": energy, "free_energy": energy, "forces": forces}
        if self.atoms.cell.rank == 3:
            self.results["stress"] = full_3x3_to_voigt_6_stress(virial) / self.atoms.get_volume()
        elif "stress" in properties:
            raise PropertyNotImplementedError("Stress needs three cell vectors. Add some: atoms.center(vacuum=5).")
