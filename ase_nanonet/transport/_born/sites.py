"""The numbers that a local self-energy is made of, and the groups of sites whose occupations are solved together."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._geometry.region import Region
from .._self_energies.phonons import Phonons
from .._solvers.system import System

_FEW_SITES = 48  # Up to so many are each a group. More are grouped by layers.
_MOST_GROUPS = 700  # The matrix between them is dense, and is kept for every energy.


class Sites:
    """A local Hermitian matrix is a real vector of `entries`: one for a site's trace, or Re + Im of its whole block.

    The trace of a product is then the product of the vectors.

    Attributes:
        rows, columns, entry: Each element of the region's matrices that a site has, and the entry that holds it.
        mirror: The entry of the transposed element.
        site_of_entry, group_of_site, group_of_entry: The groups are in order from lead 0 on.
        identity: The unit matrix, as entries.
        factors: Of D², on each entry.
        is_coarse: Whether each group has one entry, so that its occupation says all.
    """

    def __init__(self, region: Region, phonons: Phonons, system: System) -> None:
        self.site_of_atom, self.count = phonons.site_of_atom, len(phonons.factors)
        self.by_trace = phonons.by_trace
        atoms = np.flatnonzero(self.site_of_atom >= 0)
        self.site_of_row = region.on_rows(self.site_of_atom + 1) - 1
        if phonons.by_trace:
            self.rows = self.columns = region.rows.of(atoms)
            self.entry, self.site_of_entry = self.site_of_row[self.rows], np.arange(self.count)
            self.mirror = np.arange(self.count)
        else:
            sizes = region.rows.counts[atoms]
            self.site_of_entry = own = np.repeat(np.arange(self.count), sizes**2)
            self.entry, first = np.arange(len(own)), (np.cumsum(sizes**2) - sizes**2)[own]
            i, j = np.divmod(self.entry - first, sizes[own])
            self.rows, self.columns = (region.rows.offsets[atoms][own] + each for each in (i, j))
            self.mirror = first + j * sizes[own] + i
        self.entries = len(self.site_of_entry)
        self.identity = 1.0 * (self.mirror == np.arange(self.entries))
        self.factors = phonons.factors[self.site_of_entry]
        self.group_of_site = self._groups(region, system)
        self.group_of_entry, self.groups = self.group_of_site[self.site_of_entry], int(self.group_of_site.max()) + 1
        self.is_coarse = self.groups == self.entries
        self._to_sites, self._to_groups = _summing(self.site_of_entry), _summing(self.group_of_entry)

    def _groups(self, region: Region, system: System) -> np.ndarray:
        plan, (parts, whole_rows) = system.plan, system.parts_and_whole_rows
        layer_of_row = np.empty(len(plan.rows), int)
        layer_of_row[plan.rows] = np.repeat(np.arange(len(plan.sizes)), plan.sizes)
        layers, start = np.empty(region.rows.size, int), 0
        for rows, vectors in parts:
            layers[rows], start = layer_of_row[start], start + vectors.shape[1]
        layers[whole_rows] = layer_of_row[start:]
        is_used = self.site_of_row >= 0
        sites = self.site_of_row[is_used]
        places = np.bincount(sites, layers[is_used]) / np.bincount(sites)
        # A reduced slab has no rows of any one site, so its sites go together.
        links = [(own[0], each) for rows, _ in parts for own in [_used(self.site_of_row[rows])] for each in own[1:]]
        if self.count > _FEW_SITES and self.count == np.count_nonzero(self.site_of_atom >= 0):
            order = np.argsort(places, kind="stable")
            links += np.column_stack([order[:-1], order[1:]])[np.diff(places[order]) == 0].tolist()
        first, second = np.reshape(links, (-1, 2)).astype(int).T
        graph = sparse.csr_matrix((np.ones(len(first)), (first, second)), (self.count,) * 2)
        count, labels = connected_components(graph, directed=False)
        ranks = np.argsort(np.argsort(np.bincount(labels, places) / np.bincount(labels), kind="stable"))
        return ranks[labels] // -(-count // _MOST_GROUPS)

    def on_sites(self, values: np.ndarray) -> np.ndarray:
        """Sum the last axis, of entries, over each site."""
        return (self._to_sites @ values.T).T

    def on_groups(self, values: np.ndarray) -> np.ndarray:
        return (self._to_groups @ values.T).T


def _used(sites: np.ndarray) -> np.ndarray:
    return np.unique(sites[sites >= 0])


def _summing(labels: np.ndarray) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(labels)), (labels, np.arange(len(labels)))))
