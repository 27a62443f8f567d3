"""The electrons that one set of Green's functions holds, and the self-energy and the currents that follow from them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._self_energies.phonons import Spectrum
from .balance import Balance
from .grid import Bins, Transitions
from .real_part import level_shifts
from .samples import Sampler, Samples, SelfEnergies

# eV. Every site has at least this elastic width, so that each level has an occupation. Its square leaks through any
# barrier. A count of the electrons must find every level on the grid, and so takes a larger one.
LEAST_WIDTH, LEAST_WIDTH_IN_COUNT = 1e-12, 1e-7
_PRODUCTS_AT_ONCE = 2**21


class Model(NamedTuple):
    """What stays the same through one solution."""

    sampler: Sampler
    spectrum: Spectrum
    temperature: float
    least_width: float = LEAST_WIDTH

    @property
    def probe_widths(self) -> np.ndarray:
        return np.maximum(self.sampler.phonons.widths, self.least_width)


class Cuts(NamedTuple):
    """The `spectra` (bins, cuts) of the flow through some cuts, in the units of T.

    `shares` (cuts,) says how much each limits the current: it is 1 at the bottleneck. `of_groups` is that beside each.
    """

    spectra: np.ndarray
    shares: np.ndarray
    of_groups: np.ndarray


class State:
    """`used` is the self-energy that gave the `samples`. With no `edges`, the bins are single energies.

    `guess` is of the probes' occupations, shape (bins, groups).
    """

    def __init__(
        self,
        model: Model,
        edges: np.ndarray | None,
        bins: Bins,
        used: SelfEnergies,
        samples: Samples,
        guess: np.ndarray,
    ) -> None:
        self.model, self.edges, self.bins, self.used, self.samples = model, edges, bins, used, samples
        self.sites, self.leads = model.sampler.sites, model.sampler.leads
        self.transitions = Transitions(edges, len(bins.centres), model.spectrum, model.temperature)
        balance = Balance(bins, self.transitions, samples.between, samples.totals, samples.offsets, self._products())
        if samples.is_fine.any() and model.spectrum.energies:
            states = balance.states(samples.probes, balance.flows(samples.probes))
            descents = balance.descents(states)[0]
            exact = self.sites.on_groups(self._collisions(*self._electrons_and_holes(states)))
            balance.collisions = exact - self.transitions.on_bins(-descents, descents)
        self.probes, self.states, self.flows, self.is_balanced = balance.solve(guess)
        self.descents = balance.descents(self.states)[0]

    def _products(self) -> np.ndarray:
        spectral, (upper, lower) = self.samples.spectral, (self.transitions.upper, self.transitions.lower)
        pieces = np.array_split(np.arange(len(upper)), len(upper) * spectral.shape[1] // _PRODUCTS_AT_ONCE + 1)
        each = (self.sites.factors * spectral[upper[some]] * spectral[lower[some]] for some in pieces)
        return np.vstack([self.sites.on_groups(values) for values in each]).clip(0)

    def _electrons_and_holes(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The entries of G^n and of G^p."""
        spectral, filled = self.samples.spectral, self.bins.filled[:, None]
        excess = self.samples.remainder + spectral * states[:, self.sites.group_of_entry]
        return filled * spectral + excess, (1 - filled) * spectral - excess

    def _collisions(self, electrons: np.ndarray, holes: np.ndarray) -> np.ndarray:
        rates = self.transitions.rates
        return self.sites.factors * (holes * (rates @ electrons) - electrons * (rates.T @ holes))

    def collisions(self) -> np.ndarray:
        """What the phonons bring to each site in each bin, in eV times the units of T."""
        return self.sites.on_sites(self._collisions(*self._electrons_and_holes(self.states)))

    def heat(self) -> np.ndarray:
        """What each site's phonons take, in eV² times the units of T."""
        (electrons, holes), rates = self._electrons_and_holes(self.states), self.transitions.rates.tocoo()
        losses = rates.data * (self.bins.centres[rates.col] - self.bins.centres[rates.row])
        released = sparse.csr_matrix((losses, (rates.row, rates.col)), rates.shape) @ electrons
        return self.sites.on_sites(self.sites.factors * (holes * released).sum(axis=0))

    def new_self_energy(self) -> SelfEnergies:
        sites, occupations, spectrum = self.sites, self.bins.occupations, self.model.spectrum
        states = self.states.clip(occupations.min(axis=1, keepdims=True), occupations.max(axis=1, keepdims=True))
        electrons, holes = (np.where(sites.identity, e.clip(0), e) for e in self._electrons_and_holes(states))
        populations = np.array([sites.on_sites(each * sites.identity) for each in (electrons, holes)]) + 1e-300
        of_probes = self.model.probe_widths * populations / populations.sum(axis=0)
        rates, widths = self.transitions.rates, self.bins.widths[:, None]
        inward, outward = (
            sites.factors * (spectrum.elastic * own + matrix @ own / widths)
            + sites.identity * least[:, sites.site_of_entry]
            for own, matrix, least in zip((electrons, holes), (rates, rates.T), of_probes)
        )
        shifts = self.samples.real * sites.factors[: self.samples.real.shape[1]] * spectrum.elastic
        if self.model.sampler.phonons.real_part == "full" and self.edges is not None:
            gamma, samples = (rates @ electrons + rates.T @ holes) / widths, self.samples
            shifts += sites.factors * level_shifts(self.edges, gamma, samples.real, samples.spectral, *self.model[1:3])
        return SelfEnergies(inward, outward, shifts)

    def sources(self) -> np.ndarray:
        """Sigma_in less `filled` times Gamma, with the widths that were used, and the occupations that balance."""
        widths, groups = self.used.widths, self.sites.group_of_entry
        rest = self.used.sources(self.bins.filled) - self.samples.probes[:, groups] * widths
        return self.probes[:, groups] * widths + rest * self.samples.is_fine[:, None]

    def on_atoms(self, reference: np.ndarray) -> np.ndarray:
        """Electrons per eV and spin beyond those of the occupations `reference` (bins, atoms or 1)."""
        excess = self.states[:, self.model.sampler.group_of_atom] + (self.bins.filled[:, None] - reference)
        return (self.samples.on_atoms * excess + self.samples.remainder_on_atoms) / (2 * np.pi)

    @cached_property
    def cuts(self) -> Cuts:
        """Between two leads, the cuts between all the groups. Otherwise those at the leads."""
        groups, samples = self.sites.groups, self.samples
        if self.leads != 2 or not self.model.sampler.is_reciprocal:
            return Cuts(self.flows[:, : self.leads], np.ones(self.leads), np.ones(groups))
        order = np.array([0, *range(2, groups + 2), 1])
        nodes = np.hstack([self.bins.occupations, self.probes])[:, order]
        spectra, both_ways = np.cumsum(samples.offsets[:, order], axis=1)[:, :-1], np.zeros((groups + 2,) * 2)
        for index, (own, filled, width) in enumerate(zip(nodes, self.bins.filled, self.bins.widths)):
            between = samples.between[index][np.ix_(order, order)]
            spectra[index] += _through_cuts(between * (own[:, None] - own))
            both_ways += between * np.abs(np.outer(width * (filled + own), (1 - filled) - own))
        traffic = _through_cuts(both_ways + both_ways.T) + 1e-300
        shares = traffic.min() / traffic
        return Cuts(spectra, shares, np.maximum(shares[1:], shares[:-1]))

    @cached_property
    def currents(self) -> np.ndarray:
        """From each lead into the region, in eV times the units of T."""
        if self.leads != 2 or not self.model.sampler.is_reciprocal:
            return self.bins.widths @ self.flows[:, : self.leads]
        # At a lead, an off state's current is a tiny difference of what goes both ways. At its barrier it is not.
        return self.bins.widths @ self.cuts.spectra[:, self.cuts.shares.argmax()] * np.array([1, -1])


def _through_cuts(matrix: np.ndarray) -> np.ndarray:
    """For each c, the sum of the entries [i, j] with i <= c < j."""
    return np.triu(np.cumsum(matrix, axis=0), 1).sum(axis=1)[:-1]
