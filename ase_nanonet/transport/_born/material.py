"""From the argument `scattering` to the phonons of one device, among them its material's own."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from ..._core.checks import holding_warnings, suggestion
from ...hamiltonian import Hamiltonian
from ...params import Model
from .._geometry.lattice import is_parallel
from .._geometry.region import Region
from .._lead import Lead
from .._self_energies.electron_phonon import ElectronPhonon
from .._self_energies.phonons import Phonons, Spectrum, on_each_atom

Scattering: TypeAlias = ElectronPhonon | str | None

_ON_SITE = 0.3  # Å
_WIDTHS = np.log(2)  # A cell with more than twice the lead's atoms, or under half, has other bands and other phonons.
_MOST_FOREIGN = 0.1  # of the atoms
_WINDOW_STEP = 0.05  # eV; windows are rounded outward to this, so that the couplings of one bias serve the next
_INSTEAD = "Give the couplings yourself, as scattering=ElectronPhonon(...)."


def phonons_of(
    scattering: Scattering, region: Region, leads: Sequence[Lead], model: Model, *, has_probes: bool = False
) -> Phonons | None:
    """None if nothing scatters."""
    if scattering is None:
        return None
    if has_probes:
        raise ValueError("Give dephasing or scattering, and not both. ElectronPhonon(elastic=...) dephases too.")
    if isinstance(scattering, ElectronPhonon):
        return on_each_atom(region, scattering)
    if not isinstance(scattering, str):
        raise TypeError(f"scattering must be an ElectronPhonon(...), 'phonons' or None, not {str(scattering)[:60]!r}.")
    if scattering != "phonons":
        raise ValueError(f"Unknown scattering {scattering!r}. {suggestion(scattering, ['phonons'])} {_INSTEAD}")
    return _own_phonons(region, leads[0].atoms, model)


class _FittedToLead:
    """The couplings of one cell of the lead."""

    def __init__(self, cell: Atoms, model: Model, spin_orbit: bool) -> None:
        from ...phonons._internal import recognise, smallest_cell

        with holding_warnings():  # Those about this cell have been given.
            self._cell, self._hamiltonian = cell, Hamiltonian(cell, model, spin_orbit=spin_orbit)
        recognise(smallest_cell(self._hamiltonian, cell))  # It refuses a material whose phonons are not known.
        self._known: dict[tuple[float, float, float], Spectrum] = {}

    def at(self, temperature: float, window: tuple[float, float]) -> Spectrum:
        from ...phonons._internal import material_scattering

        low, high = _WINDOW_STEP * np.floor(window[0] / _WINDOW_STEP), _WINDOW_STEP * np.ceil(window[1] / _WINDOW_STEP)
        if (key := (temperature, low, high)) not in self._known:
            pairs = material_scattering(self._cell, self._hamiltonian, temperature=temperature, window=(low, high))
            self._known[key] = Spectrum.of(pairs)
        return self._known[key]


def _own_phonons(region: Region, cell: Atoms, model: Model) -> Phonons:
    fitted = _FittedToLead(cell, model, region.terms.spin_orbit)
    _require_one_straight_crystal(region)
    sites = _cell_of_each_atom(region)
    # A phonon's amplitude squared goes as one over the mass that it moves, so a narrower cell scatters more.
    is_heavy = region.atoms.numbers[: region.count] > 1
    heavy = np.bincount(sites[sites >= 0], is_heavy[sites >= 0])
    factors = (cell.numbers > 1).sum() / np.maximum(heavy, 1) / region.rows.spins
    _require_like_lead(region, sites, heavy)
    return Phonons(sites, factors, True, fitted.at, False, ["phonons", 1, sites, factors])


def _require_one_straight_crystal(region: Region) -> None:
    first, last = region.lattices[0], region.lattices[-1]
    if len(region.lattices) != 2 or not is_parallel(first.normal, last.normal) or first.normal @ last.normal > 0:
        raise ValueError(f"scattering='phonons' needs two leads that point opposite ways. {_INSTEAD}")
    if sorted(first.numbers) != sorted(last.numbers) or abs(first.spacing / last.spacing - 1) > 0.01:
        raise ValueError(f"scattering='phonons' is fitted to one lead, and these two differ. {_INSTEAD}")
    if region.sparse_at(0)[1] is not None:
        raise ValueError(f"scattering='phonons' needs an orthogonal model, and this one has overlaps. {_INSTEAD}")


def _require_like_lead(region: Region, sites: np.ndarray, heavy: np.ndarray) -> None:
    """`heavy` counts the atoms other than hydrogen in each cell. The first and the last may be cut short."""
    lattice, numbers = region.lattices[0], region.atoms.numbers[: region.count]
    own = lattice.numbers[lattice.numbers > 1]
    if len(odd := np.flatnonzero(np.abs(np.log(np.maximum(heavy[1:-1], 0.1) / len(own) / lattice.cells)) > _WIDTHS)):
        raise ValueError(
            f"scattering='phonons' is fitted to the lead's cell of {len(own) * lattice.cells} atoms other than "
            f"hydrogen, and cell {odd[0] + 1} of the device has {heavy[odd[0] + 1]:.0f}. {_INSTEAD}"
        )
    is_foreign = (numbers > 1) & ~np.isin(numbers, own) & (sites >= 0)
    foreign = np.bincount(sites[is_foreign], minlength=len(heavy))
    if (foreign > np.maximum(_MOST_FOREIGN * heavy, 2)).any() or foreign.sum() > _MOST_FOREIGN * heavy.sum():
        symbols = ", ".join(chemical_symbols[number] for number in np.unique(numbers[is_foreign]))
        raise ValueError(
            f"scattering='phonons' is fitted to the lead's material, and the device has more {symbols} than a doping "
            f"would give. {_INSTEAD}"
        )


def _cell_of_each_atom(region: Region) -> np.ndarray:
    """Lead 0's principal cells, carried on through the device, so that each is one slab of a reduced basis."""
    lattice, positions = region.lattices[0], region.atoms.positions[: region.count]
    heights = positions @ lattice.normal / lattice.spacing
    near = lattice.sites_near(positions, _ON_SITE)
    on_lattice = near.cell - lattice.starts[near.atom]
    own = lattice.positions @ lattice.normal / lattice.spacing + lattice.starts
    cells = np.floor(heights - (own.min() + own.max() - 1) / 2).astype(int)
    cells[near.point] = on_lattice
    cells = -((cells - region.placements[0].padding) // lattice.cells)
    scatters = (region.rows.counts[: region.count] > 0) & region.reached[: region.count]
    sites = np.full(region.count, -1)
    sites[scatters] = np.unique(cells[scatters], return_inverse=True)[1]
    return sites
