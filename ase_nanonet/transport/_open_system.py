"""The physical problem: a region between its leads, with all that acts on its electrons. It never changes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.kpoints import KPoints, TimeReversal, WeightedK
from .._core.wording import advice
from ..parallel._internal import fingerprint
from ._basis import Basis, FullBasis
from ._geometry.region import Region
from ._self_energies.interface import LocalSelfEnergy
from ._self_energies.phonons import Phonons
from ._solvers.system import System


@dataclass(frozen=True, eq=False)
class OpenSystem:
    """`dataclasses.replace` gives another. An `Evaluator` computes with it.

    Attributes:
        basis: It holds the region too.
        potential: On site on the user's atoms, in eV. Its shape is (atoms,), or (atoms, 2) for spin up and down.
        electrostatic: A potential energy in eV that acts on the overlaps too, shape (atoms,).
        lead_shifts: In eV. Each lead's bands are raised by this, and so are those of its atoms that are in the region.
        scattering: A self-energy within the region, or None.
    """

    basis: Basis
    potential: np.ndarray
    electrostatic: np.ndarray
    lead_shifts: np.ndarray
    scattering: LocalSelfEnergy | None = None

    def __post_init__(self) -> None:
        if self.depends_on_spin and (self.region.rows.spins == 1 or self.is_reduced):
            raise ValueError("A potential for each spin needs the full basis, with a row for each spin.")
        for values in (self.potential, self.electrostatic, self.lead_shifts):
            values.flags.writeable = False

    @property
    def region(self) -> Region:
        return self.basis.region

    @property
    def leads(self) -> int:
        return len(self.lead_shifts)

    @property
    def degeneracy(self) -> float:
        """The electrons that one state holds."""
        return 2 / self.region.rows.spins

    @property
    def depends_on_spin(self) -> bool:
        return self.potential.ndim == 2

    @property
    def is_reduced(self) -> bool:
        return self.basis is not self.basis.full

    @property
    def is_coherent(self) -> bool:
        return self.scattering is None or (self.phonons is None and not self.scattering.retarded.any())

    @property
    def phonons(self) -> Phonons | None:
        """What scatters, if that needs the Born approximation."""
        return self.scattering if isinstance(self.scattering, Phonons) else None

    @property
    def ballistic(self) -> "OpenSystem":
        """The same with no phonons."""
        return self if self.phonons is None else self._without_phonons

    @cached_property
    def _without_phonons(self) -> "OpenSystem":
        return replace(self, scattering=None)

    @property
    def exact(self) -> "OpenSystem":
        """The same in the full basis."""
        return replace(self, basis=self.basis.full)

    def require_coherent(self, what: str) -> None:
        if self.scattering is not None and not self.is_coherent:
            raise ValueError(f"{what} needs coherent transport. Make a Device with no {self.scattering.name}.")

    def require_no_phonons(self, what: str) -> None:
        if self.phonons is not None:
            self.require_coherent(what)

    @property
    def chooses_kpoints(self) -> bool:
        """Whether each result has a sum over k of its own, as with `kpts="auto"`."""
        return self.region.kpoints.tolerance is not None

    def require_fixed_kpoints(self, what: str, *, takes_list: bool = True) -> None:
        if self.chooses_kpoints:
            listed = ", or the points that a like result has chosen: kpts=device.sampling.kpts" * takes_list
            raise ValueError(
                f"{what} needs fixed k-points, and "
                + advice(
                    f"kpts='auto' chooses new ones for each result. Give a grid{listed}.",
                    "--auto-kpts chooses new ones for each result. Give a grid with --kpts alone.",
                )
            )

    def require_exact(self, what: str) -> None:
        if self.is_reduced:
            raise ValueError(f"{what} needs the atoms' own orbitals. Ask the device that this one was reduced from.")

    def potentials_on(self, region: Region) -> tuple[np.ndarray, np.ndarray]:
        """The on-site and the electrostatic one on all the atoms of a region, which may hold more of the leads."""
        owners = region.owners[region.count :]
        on_site = np.concatenate([self.potential, np.zeros((len(owners), *self.potential.shape[1:]))])
        return on_site, np.concatenate([self.electrostatic, self.lead_shifts[owners]])

    def in_other_field(self, electrostatic: np.ndarray, lead_shifts: np.ndarray) -> "OpenSystem":
        """With these in place of its own, and in the very same basis."""
        basis = self.basis.held_at(np.add(*self.potentials_on(self.region)))
        return replace(self, basis=basis, electrostatic=electrostatic, lead_shifts=lead_shifts)

    def at_kpoints(self, kpoints: KPoints) -> "OpenSystem":
        """The same at other transverse k-points, in the full basis."""
        return replace(self, basis=FullBasis(self.basis.full.region.at_kpoints(kpoints)))

    def at(self, point: int) -> System:
        """As matrices, at k-point number `point`."""
        return self.basis.system(point, *self.potentials_on(self.region), self.lead_shifts)

    @cached_property
    def partners(self) -> TimeReversal:
        """Which k-points follow from which others."""
        self.require_fixed_kpoints("This")
        region = self.region
        if region.terms.field.any() or not region.model.has_time_reversal or self.depends_on_spin:
            every = np.arange(len(region.kpoints.points))
            return TimeReversal(every, every, np.zeros(len(every), bool))
        return region.kpoints.time_reversal_partners()

    def kpoints(self, *, time_reversal: bool = True) -> list[WeightedK]:
        """The k-points to compute. With `time_reversal`, one of k and -k stands for both."""
        self.require_fixed_kpoints("This")
        weights = self.region.kpoints.weights
        if not time_reversal:
            return [WeightedK(point, weight, 0.0) for point, weight in enumerate(weights)]
        computed, place, is_negative = self.partners
        own, opposite = np.bincount(place, weights * ~is_negative), np.bincount(place, weights * is_negative)
        return list(map(WeightedK, computed.tolist(), own, opposite))

    @cached_property
    def identity(self) -> str:
        """A hash of the user's input. Checkpoints store it, so what goes in is part of their format."""
        region, terms, count = self.region, self.region.terms, self.region.count
        positions, *of_leads = region.hashed_places
        leads = [(each.numbers, own, each.period, each.potential) for each, own in zip(region.lattices, of_leads)]
        atoms = (region.atoms.numbers[:count], positions, region.atoms.cell.array[region.axes])
        zeeman = None if terms.zeeman is None else terms.zeeman.view(float)
        scattering = np.zeros(count) if self.scattering is None else self.scattering.identity
        fields = (self.potential, scattering, self.electrostatic, self.lead_shifts, terms.field, zeeman)
        parts = [atoms, leads, region.model_identity, terms.spin_orbit, fields]
        parts.append((region.kpoints.points, region.kpoints.weights))
        # The rest is listed only where there is any, so that older checkpoints still open.
        if any(each.electrostatic.any() for each in region.lattices):
            parts += [each.electrostatic for each in region.lattices]
        parts += sorted(region.metal_levels.items())
        parts += [("auto", region.kpoints.tolerance)] * self.chooses_kpoints
        return fingerprint(*parts, *[self.basis] * self.is_reduced)
