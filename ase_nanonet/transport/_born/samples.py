"""One sweep: the Green's functions in every bin, summed over k, for a given self-energy."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from ..._core.checks import require_memory
from ..._core.neighbours import kd_tree
from .._evaluator import Evaluator, Run
from .._geometry.region import Region
from .._leads.singular_energies import any_energy_within
from .._self_energies.phonons import Phonons
from .._solvers.system import System
from .embedding import Embedding
from .green import Green
from .grid import Bins
from .sites import Sites

_BYTES_PER_PAIR = 28  # of groups, in each bin: T, the inverse of its equations, and copies while they are gathered
_BYTES_PER_ENTRY = 8 * 44  # in each bin: the self-energies, the mixer's history of them, and the spectral functions
_BYTES_PER_ELEMENT = 16 * 16  # of the diagonal blocks, at the one energy in hand
_FEWEST_BINS = 40

Result = TypeVar("Result")


def require_least_room(region: Region, phonons: Phonons) -> None:
    """Before any basis is made."""
    rows = region.rows.counts[: region.count][phonons.site_of_atom >= 0]
    entries = len(phonons.factors) if phonons.by_trace else float((rows**2).sum())
    way_out = "Let fewer atoms scatter, or give scattering='phonons', which keeps one number for each cell."
    require_memory(_FEWEST_BINS * _BYTES_PER_ENTRY * entries, f"Scattering on {len(rows)} atoms", way_out)


class SelfEnergies(NamedTuple):
    """Sigma_in, Sigma_out and Re Sigma in eV, each of shape (bins, entries). The last may have no entries."""

    inward: np.ndarray
    outward: np.ndarray
    shifts: np.ndarray

    @property
    def widths(self) -> np.ndarray:
        return self.inward + self.outward

    def sources(self, filled: np.ndarray) -> np.ndarray:
        """Sigma_in less `filled` times Gamma."""
        return np.where(filled[:, None] > 0, -self.outward, self.inward)


class Samples(NamedTuple):
    """The first axis counts the bins. The nodes are the leads and then the groups.

    Attributes:
        between, totals, offsets: As `Balance` takes them.
        spectral, real: The entries of A and of Re G, in 1/eV.
        remainder: The entries of what G^n has beyond A times the groups' occupations.
        probes: The groups' occupations in the self-energy that was given.
        traces: Of G at each k-point.
        channels: Those open in each lead.
        on_atoms, remainder_on_atoms: As `spectral` and `remainder`, if they were asked for.
        is_fine: Whether G^n itself was found. Otherwise it is taken to have no remainder.
    """

    between: np.ndarray
    totals: np.ndarray
    offsets: np.ndarray
    spectral: np.ndarray
    real: np.ndarray
    remainder: np.ndarray
    probes: np.ndarray
    traces: np.ndarray
    channels: np.ndarray
    on_atoms: np.ndarray
    remainder_on_atoms: np.ndarray
    is_fine: np.ndarray


class Sampler:
    """`phonons` scatter in the evaluator's open system, whatever that itself holds."""

    def __init__(self, evaluator: Evaluator, phonons: Phonons, *, on_atoms: bool = False) -> None:
        self.open_system = system = evaluator.open_system
        system.require_fixed_kpoints("A current by bond or by position")
        if system.is_reduced and phonons.real_part != "none":
            raise ValueError("The real part of the self-energy needs all the bands. Use the exact device.")
        self.evaluator, self.phonons, self.on_atoms = evaluator.without_journal(), phonons, on_atoms
        self.points, self.leads = system.kpoints(time_reversal=False), system.leads
        first = self.evaluator.system(self.points[0].point)
        self._block_memory = _BYTES_PER_ELEMENT * (first.plan.blocks**2).sum()
        require_memory(self._block_memory, f"Scattering on {len(first.plan.rows)} orbitals", self._way_out)
        self.sites = Sites(system.region, phonons, first)
        self._embeddings: dict[int, Embedding] = {}

    @property
    def identity(self) -> object:
        return [self.evaluator, self.phonons, self.on_atoms]

    @property
    def _way_out(self) -> str:
        smaller = "Use a shorter or narrower device" + ("" if self.open_system.is_reduced else " or a reduced basis")
        return smaller + ", less bias, a looser tolerance, or fewer atoms that scatter."

    def require_room(self, bins: int) -> None:
        each = _BYTES_PER_PAIR * (self.sites.groups + self.leads) ** 2 + _BYTES_PER_ENTRY * self.sites.entries
        each += 48 * self.on_atoms * self.open_system.region.count
        require_memory(bins * each + self._block_memory, f"Scattering at {bins} energies", self._way_out)

    @cached_property
    def is_reciprocal(self) -> bool:
        """Whether T is symmetric, once it is summed over k."""
        system = self.open_system
        if system.region.terms.field.any() or not system.region.model.has_time_reversal or system.depends_on_spin:
            return False
        doubled = 2 * system.region.kpoints.points
        is_own_opposite = np.abs(doubled - doubled.round()).max(axis=1) < 1e-9
        return all(is_own_opposite[k.point] or abs(k.weight - k.opposite_weight) < 1e-12 for k in system.kpoints())

    @cached_property
    def group_of_atom(self) -> np.ndarray:
        """An atom that does not scatter has that of the nearest one that does."""
        sites, positions = self.sites.site_of_atom, self.open_system.region.atoms.positions
        own = np.flatnonzero(sites >= 0)
        return self.sites.group_of_site[sites[own[kd_tree(positions[own]).query(positions[: len(sites)])[1]]]]

    def systems(self) -> Iterator[System]:
        return (self.evaluator.system(k.point) for k in self.points)

    def at_point(
        self, task: Callable[[System, Green, int], Result], point: int, bins: Bins, sigma: SelfEnergies
    ) -> list[Result]:
        """`task(system, green, bin)` in each bin, at one k-point. The bins' centres rise."""
        if point not in self._embeddings:
            if self.open_system.is_reduced:  # Each holds its bases.
                self._embeddings.clear()
            self._embeddings[point] = Embedding(self.open_system.region, self.sites, self.evaluator.system(point))
        solve = partial(self._solve, task, point, bins, sigma.widths, sigma.shifts)
        return self.evaluator.map(solve, bins.centres, [point], Run("scattering", states=True, broadened=True))[0]

    def _solve(
        self,
        task: Callable[[System, Green, int], Result],
        point: int,
        bins: Bins,
        widths: np.ndarray,
        shifts: np.ndarray,
        system: System,
        energy: float,
    ) -> Result:
        index = int(np.searchsorted(bins.centres, energy))
        shift = shifts[index] if shifts.size else None
        with any_energy_within(bins.reach(index)):
            green = Green(system, self._embeddings[point], energy, widths[index], shift)
        return task(system, green, index)

    def _sample(
        self, sources: np.ndarray | None, occupations: np.ndarray, system: System, green: Green, index: int
    ) -> list[np.ndarray]:
        embedding = green.embedding
        real, spectral = embedding.entries_of(green.retarded.diagonal)
        on_atoms = embedding.on_atoms(system, green.spectral) if self.on_atoms else np.zeros(0)
        values = [green.transmissions(self.sites.groups, self.is_reciprocal), spectral]
        values += [real[: len(real) * (self.phonons.real_part != "none")], 1.0 * green.channels, on_atoms]
        if sources is not None:
            correlation = green.correlation(sources[index], occupations[index])
            values += [embedding.entries_of(correlation.diagonal)[0], green.lead_flows(correlation, occupations[index])]
            values.append(embedding.on_atoms(system, correlation) if self.on_atoms else on_atoms)
        return [np.array(sum(each.trace() for each in green.retarded.diagonal)), *values]

    def sample(self, bins: Bins, sigma: SelfEnergies, is_fine: bool) -> Samples:
        sources, sites, count = sigma.sources(bins.filled), self.sites, len(bins.centres)
        task = partial(self._sample, sources if is_fine else None, bins.occupations)
        sums: list[np.ndarray] = []
        traces = np.empty((count, len(self.points)), complex)
        for column, k in enumerate(self.points):
            results = self.at_point(task, k.point, bins, sigma)
            sums = sums or [np.zeros((count, *each.shape)) for each in results[0][1:]]
            while results:
                trace, *values = results.pop()
                traces[len(results), column] = trace
                for total, each in zip(sums, values):
                    total[len(results)] += k.weight * each
        between, spectral, real, channels, on_atoms, *fine = sums
        totals = between.sum(axis=2)
        np.einsum("nii->ni", between)[:] = 0
        # In a gap, i (G - G^H) is lost in rounding and may be negative. T is a sum of squares, and gives A too.
        if sites.is_coarse:
            spectral = totals[:, self.leads :][:, sites.group_of_entry] / sigma.widths
        given, taken = sites.on_groups(sources * spectral), sites.on_groups(sigma.widths * spectral)
        bounds = bins.occupations.min(axis=1, keepdims=True), bins.occupations.max(axis=1, keepdims=True)
        probes = np.divide(given, taken, out=np.zeros(given.shape), where=taken > 0).clip(*bounds)
        offsets, remainder, on_atoms_remainder = 0 * totals, 0 * spectral, 0 * on_atoms
        if is_fine:
            correlation, lead_flows, correlation_on_atoms = fine
            flows = np.hstack([lead_flows, given - sites.on_groups(sigma.widths * correlation)])
            nodes = np.hstack([bins.occupations, probes])
            offsets = flows - (between.sum(axis=2) * nodes - (between @ nodes[..., None])[..., 0])
            states = probes - flows[:, self.leads :] / np.maximum(totals[:, self.leads :], 1e-300)
            remainder = correlation - spectral * states[:, sites.group_of_entry]
            if self.on_atoms:
                on_atoms_remainder = correlation_on_atoms - on_atoms * states[:, self.group_of_atom]
        parts = between, totals, offsets, spectral, real, remainder, probes, traces, channels, on_atoms
        return Samples(*parts, on_atoms_remainder, np.full(count, is_fine))
