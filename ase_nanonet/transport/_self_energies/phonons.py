"""Phonons on the atoms of one device: which atoms vibrate together, and how strongly. `_born` solves for them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np

from ..._core.kpoints import WeightedK
from .._geometry.region import Region
from .._solvers.system import System
from .electron_phonon import TOLERANCE, ElectronPhonon, chosen_atoms


class Spectrum(NamedTuple):
    """The `elastic` D², and the `energies` ħω and the `strengths` D² of the modes; in eV and eV²."""

    elastic: float
    energies: tuple[float, ...] = ()
    strengths: tuple[float, ...] = ()

    @classmethod
    def of(cls, pairs: Iterable[tuple[float, float]]) -> "Spectrum":
        """From pairs (ħω, D²), of which those with ħω = 0 are elastic."""
        pairs = [(float(energy), float(strength)) for energy, strength in pairs if strength > 0]
        return cls(sum(s for e, s in pairs if not e), *zip(*sorted(pair for pair in pairs if pair[0])))

    def at(self, temperature: float, window: tuple[float, float]) -> "Spectrum":
        return self


@dataclass(frozen=True, eq=False)
class Phonons:
    """A site is a set of atoms that vibrate together.

    Attributes:
        site_of_atom: For each of the user's atoms, or -1 if it does not scatter.
        factors: On each site, of all the D².
        by_trace: Whether a site's self-energy is D² tr G times the identity. Otherwise it is D² times its block of G.
        spectrum: For a temperature in K, and the energies of the carriers on the scale of the leads' own bands.
        is_elastic: Whether it never has any modes.
        identity: All the numbers that define it. Checkpoints store a hash of this.
        widths: Of any Büttiker probe on each site, in eV.
    """

    site_of_atom: np.ndarray
    factors: np.ndarray
    by_trace: bool
    spectrum: Callable[[float, tuple[float, float]], Spectrum]
    is_elastic: bool
    identity: object
    real_part: str = "none"
    tolerance: float = TOLERANCE
    widths: np.ndarray | float = 0.0

    name = "scattering"

    def refuse(self, what: str) -> NoReturn:
        raise ValueError(
            f"{what} has no meaning with inelastic scattering, since the electrons change their energy and the states "
            "depend on their occupations. Use current, conductance, density or current_spectrum, or make a Device "
            "with no scattering."
        )

    @property
    def retarded(self) -> np.ndarray:
        raise AssertionError("The phonons' self-energy depends on the energy.")

    def transmissions(self, systems: Iterable[tuple[WeightedK, System]], energy: float) -> np.ndarray:
        raise ValueError("This is an integral of the coherent transmission. Make a Device with no scattering.")


def _one_site_each(region: Region, is_chosen: np.ndarray) -> np.ndarray:
    # Atoms that no lead reaches cannot matter.
    is_chosen = is_chosen & (region.rows.counts[: region.count] > 0) & region.reached[: region.count]
    return np.where(is_chosen, np.cumsum(is_chosen) - 1, -1)


def on_each_atom(region: Region, coupling: ElectronPhonon) -> Phonons | None:
    """None if nothing scatters."""
    sites = _one_site_each(region, chosen_atoms(coupling, region.count))
    spectrum = Spectrum.of([(0.0, coupling.elastic), *coupling.modes])
    if sites.max() < 0 or not (spectrum.elastic or spectrum.energies):
        return None
    identity = ["ElectronPhonon", sites, spectrum, coupling.real_part, coupling.tolerance]
    return Phonons(
        site_of_atom=sites,
        factors=np.ones(sites.max() + 1),
        by_trace=bool(region.rows.counts[: region.count][sites >= 0].max() == 1),  # The two forms are then one.
        spectrum=spectrum.at,
        is_elastic=not spectrum.energies,
        identity=identity,
        real_part=coupling.real_part,
        tolerance=coupling.tolerance,
    )


def only_probes(region: Region, widths: np.ndarray) -> Phonons:
    """Büttiker's probes in the same form, with these `widths` (eV) on the user's atoms. All may be zero."""
    sites = _one_site_each(region, (widths > 0) | ~widths.any())
    factors, identity = np.zeros(sites.max() + 1), ["probes", widths]
    return Phonons(sites, factors, True, Spectrum(0.0).at, True, identity, widths=widths[sites >= 0])
