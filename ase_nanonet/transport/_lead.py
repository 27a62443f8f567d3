"""The Lead class."""

import re
from typing import Any

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from .._checks import finite_array
from ..hamiltonian._kpoints import as_points
from ..hamiltonian._model_choice import attached_model, choose_model, uses_spin_orbit
from ..hamiltonian._structure import Potential, check_atoms, elements_of, evaluate_potential
from ..parallel._checkpoint import fingerprint
from ..parallel._spread import spread
from ..params._model import ModelLike
from ._complex_bands import ComplexBandStructure
from ._lattice import LeadLattice, Terms
from ._lead_cell import LeadCell


class Lead:
    """A half-infinite crystal: the atoms of the lattice of `cell_atoms` that lie beyond the device's end.

    `cell_atoms` is periodic along the lead, and lies in the device's frame, anywhere along that axis.
    `direction` points away from the device: "+x", "-z" and so on, or a vector. `potential` (eV) is added
    on site in the lead: one number, or one per atom of the cell.
    """

    def __init__(self, cell_atoms: Atoms, direction: str | ArrayLike = "-z", *, potential: Potential = None) -> None:
        check_atoms(cell_atoms, "The lead")
        self.atoms: Atoms = cell_atoms.copy()
        self.direction: np.ndarray = parse_direction(direction)
        self.potential = (
            None if potential is None else evaluate_potential(potential, cell_atoms.positions, "lead's potential")
        )
        self._model = attached_model(cell_atoms)

    def complex_band_structure(
        self,
        energies: ArrayLike,
        model: ModelLike = None,
        *,
        spin_orbit: bool | None = None,
        k: ArrayLike | None = None,
    ) -> ComplexBandStructure:
        """All Bloch waves at these energies (eV). `k` is fractional, and is read across the lead only."""
        grid = finite_array(energies, "The energies").ravel()
        chosen = choose_model(self._model if model is None else model, [self.atoms])
        lattice = LeadLattice(self.atoms, self.direction, self.potential, chosen, "The lead")
        terms = Terms(chosen, uses_spin_orbit(spin_orbit, chosen, elements_of(self.atoms.numbers)), None, np.zeros(3))
        point = as_points(k)[0]
        cell = LeadCell(*lattice.matrices(terms).at(point[lattice.transverse_axes]))
        cell.prepare()
        period = lattice.cells * float(np.linalg.norm(lattice.period))

        def wave_numbers(index: int) -> np.ndarray:
            found = -1j * np.log(cell.bloch_factors(grid[index]).astype(complex)) / period
            return found[np.lexsort((found.real, np.abs(found.imag).round(9)))]

        def identity() -> str:
            return fingerprint(grid, cell.h0.real, cell.h1.real)

        return ComplexBandStructure(
            grid, spread(wave_numbers, len(grid), label="complex bands", identity=identity), period
        )

    def __repr__(self) -> str:
        return f"Lead({self.atoms.get_chemical_formula()}, direction={self.direction.round(4).tolist()})"


def parse_direction(direction: Any) -> np.ndarray:
    """A unit vector."""
    if isinstance(direction, str):
        if not (match := re.fullmatch(r"([+-]?)([xyz])", direction.strip().lower())):
            raise ValueError(f"A lead's direction must be like '+x' or '-z', or be a vector, not {direction!r}.")
        return np.eye(3)["xyz".index(match[2])] * (-1 if match[1] == "-" else 1) + 0.0
    vector = finite_array(direction, "A lead's direction")
    if vector.shape != (3,) or not vector.any():
        raise ValueError(f"A lead's direction must be a vector of three numbers, not all zero; it is {direction!r}.")
    return vector / np.linalg.norm(vector)
