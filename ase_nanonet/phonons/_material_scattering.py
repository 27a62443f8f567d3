"""A material's phonons as a few local couplings, for the Green's functions."""

from ase import Atoms

from ..hamiltonian import Hamiltonian
from ._couplings.materials import recognise, smallest_cell


def material_scattering(
    cell: Atoms, hamiltonian: Hamiltonian, *, temperature: float, window: tuple[float, float]
) -> list[tuple[float, float]]:
    """(ħω in eV, W in eV²) for a lead's periodic `cell`, whose carriers lie in `window` (eV). ħω = 0 is elastic.

    A state's width is 2π W (N or N + 1; 1 if elastic) ρ(E ± ħω), with ρ the cell's density of states per spin.
    """
    material, warmth = recognise(smallest_cell(hamiltonian)), temperature / 300
    per_atom = {
        "tube": [(0.0, 0.029 * warmth), (0.183, 0.233)],
        "graphene": [(0.0, 0.0027 * warmth), (0.173, 0.23)],
        "ribbon": [(0.0, 0.0027 * warmth), (0.173, 0.23)],
        "MoS2": [(0.0, 0.025 * warmth), (0.048, 0.03)],
        "tetrahedral": [(0.0, 0.08 * warmth), (0.06, 0.1)],
    }[material.kind]
    return [(energy, strength / (cell.numbers > 1).sum()) for energy, strength in per_atom]
