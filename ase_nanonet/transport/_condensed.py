"""Eliminating every other atom, with its hydrogen, before the sweep.

Such clusters do not couple to each other, so each needs only its own small inverse, and the sweep is left
with half as many blocks.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..hamiltonian._bisection import distances
from ..hamiltonian._orderings import Graph, Partition
from ._dense import largest
from ._layers import Layers
from ._sweep import Unstable

_HEAVY = 3  # orbitals, times the spins
_WORTH_IT = 0.7  # of the plain sweep's cost
_LARGEST_CLUSTER = 64  # rows
_LARGEST_GROWTH = 2e5  # near a cluster's level; rounding grows in proportion
_CLUSTERS_AT_ONCE = 1024


class Condensation(NamedTuple):
    """`clusters` labels each node that is eliminated, and is -1 on the rest, which `partition` cuts into blocks."""

    clusters: np.ndarray
    partition: Partition


def choose_clusters(graph: Graph, plain: Partition, spins: int) -> Condensation | None:
    """The better of the two sublattices; None if neither gains enough."""
    heavy = graph.weights >= _HEAVY * spins
    if len(plain.sizes) < 6 or not len(graph.right) or plain.sizes.mean() < 30 or not heavy.any():
        return None
    skeleton = graph.edges[heavy][:, heavy]
    roots = np.unique(connected_components(skeleton, directed=False)[1], return_index=True)[1]
    colours = np.full(len(heavy), -1)
    colours[heavy] = distances(skeleton, roots) % 2
    free = np.ones(len(heavy), bool)
    free[graph.left] = free[graph.right] = False
    options = [_condense(graph, _with_light_atoms(graph, free & (colours == c), free & ~heavy)) for c in (0, 1)]
    best = min((each for each in options if each), key=lambda each: each.partition.cost, default=None)
    return best if best and best.partition.cost < _WORTH_IT * plain.cost else None


def _with_light_atoms(graph: Graph, centres: np.ndarray, light: np.ndarray) -> np.ndarray:
    """Label a cluster for each centre, with the light atoms on it, leaving out what would join two clusters."""
    edges = graph.edges.tocoo()
    i, j = edges.row, edges.col
    centres[j[centres[i] & centres[j] & (i < j)]] = False
    labels = np.where(centres | light, np.arange(len(centres)), -1)
    hosted = centres[i] & light[j]
    labels[j[hosted]] = i[hosted]
    clashing = (labels[i] >= 0) & (labels[j] >= 0) & (labels[i] != labels[j]) & light[j] & (centres[i] | (i < j))
    labels[j[clashing]] = -1
    return labels


def _condense(graph: Graph, labels: np.ndarray) -> Condensation | None:
    gone, kept = np.flatnonzero(labels >= 0), np.flatnonzero(labels < 0)
    if not len(gone):
        return None
    labels[gone] = np.unique(labels[gone], return_inverse=True)[1]
    if np.bincount(labels[gone], graph.weights[gone]).max() > _LARGEST_CLUSTER:
        return None
    members = sparse.csr_matrix((np.ones(len(gone)), (gone, labels[gone])), (len(labels), labels.max() + 1))
    own = graph.edges[kept]
    touching = own @ members
    ends = (np.searchsorted(kept, end) for end in (graph.left, graph.right))
    reduced = Graph(own[:, kept] + touching @ touching.T, graph.weights[kept], graph.positions[kept], *ends)
    partition = reduced.partition("layers")
    return Condensation(labels, Partition(kept[partition.order], partition.cuts, partition.sizes))


class Clusters:
    """The clusters' matrices, padded to one size and sorted by the first block of `layers` that each touches.

    `labels` gives each row's cluster, or -1.
    """

    def __init__(self, h: Any, labels: np.ndarray, rows: np.ndarray, sizes: np.ndarray) -> None:
        self.h, self.layers = h, Layers(h, None, rows, sizes)
        gone = np.flatnonzero(labels >= 0)
        gone = gone[np.argsort(labels[gone], kind="stable")]
        members, slot = _padded(labels[gone], gone, labels.max() + 1), np.zeros(len(labels), int)
        slot[members[members >= 0]] = np.nonzero(members >= 0)[1]
        chunks = [slice(start, start + _CLUSTERS_AT_ONCE) for start in range(0, len(members), _CLUSTERS_AT_ONCE)]
        neighbours = [self._neighbours(members[chunk])[0] for chunk in chunks]
        width = max(each.shape[1] for each in neighbours)
        places = np.vstack(
            [np.pad(each, ((0, 0), (0, width - each.shape[1])), constant_values=-1) for each in neighbours]
        )
        starts = np.array(self.layers.starts)
        blocks = np.searchsorted(starts, np.maximum(places[:, 0], 0), side="right") - 1
        order = np.argsort(blocks, kind="stable")
        self.members, self.places = members[order], np.maximum(places - starts[blocks, None], 0)[order]
        self.bounds = np.searchsorted(blocks[order], np.arange(len(starts))).tolist()
        self.own = np.zeros((len(members), members.shape[1], members.shape[1]), h.dtype)
        self.couplings = np.zeros((len(members), width, members.shape[1]), h.dtype)
        for chunk in chunks:
            _, part, cluster, outward, column = self._neighbours(self.members[chunk])
            row = np.nonzero(self.members[chunk] >= 0)[1][part.row]
            self.couplings[chunk][cluster[outward], column, row[outward]] = part.data[outward].conj()
            inward = ~outward & (part.data != 0)
            self.own[chunk][cluster[inward], row[inward], slot[part.col[inward]]] = part.data[inward]
        self.strength = max(largest(self.couplings[chunk]) for chunk in chunks)

    def _neighbours(self, members: np.ndarray) -> tuple[Any, ...]:
        """The places in the layers that each cluster couples to, and how its rows' entries fall on them."""
        part = self.h[members[members >= 0]].tocoo()
        cluster, place = np.nonzero(members >= 0)[0][part.row], self.layers.place[part.col]
        outward, size = (place >= 0) & (part.data != 0), len(self.layers.rows)
        pairs, which = np.unique(cluster[outward] * size + place[outward], return_inverse=True)
        places = _padded(*np.divmod(pairs, size), len(members))
        return places, part, cluster, outward, np.nonzero(places >= 0)[1][which]


def _padded(owners: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """`values`, sorted by owner, as one row for each owner, filled up with -1."""
    columns = np.arange(len(owners)) - np.searchsorted(owners, owners)
    table = np.full((count, columns.max(initial=0) + 1), -1)
    table[owners, columns] = values
    return table


class CondensedLayers:
    """Stands in for `Layers` in a Hermitian sweep, at one potential."""

    def __init__(self, clusters: Clusters, potential: np.ndarray) -> None:
        self._clusters, layers = clusters, clusters.layers
        self.sizes, self.dtype, self.rows, self.place = layers.sizes, layers.dtype, layers.rows, layers.place
        # Padding gets a level far from any energy, but not so far as to blur the others.
        diagonal = np.where(clusters.members >= 0, potential[clusters.members], 30 * largest(clusters.own) + 100)
        self._levels, self._states = np.linalg.eigh(clusters.own + diagonal[:, None] * np.eye(diagonal.shape[1]))
        self._sorted = np.sort(self._levels, axis=None)

    def panels(self, energy: float, potential: np.ndarray, extra: int) -> Iterator[np.ndarray]:
        clusters = self._clusters
        reach = clusters.strength / _LARGEST_GROWTH
        if np.ptp(np.searchsorted(self._sorted, [energy - reach, energy + reach])):
            raise Unstable
        carried: Any = 0.0
        for b, size in enumerate(self.sizes):
            panel = clusters.layers.panel(b, energy, potential, extra)
            height, some = len(panel) - extra, slice(*clusters.bounds[b : b + 2])
            couplings = clusters.couplings[some] @ self._states[some]
            terms = (couplings / (energy - self._levels[some, None])).conj() @ couplings.swapaxes(1, 2)
            places, total = clusters.places[some], np.zeros(height * height, self.dtype)
            np.add.at(total, ((height * places)[:, :, None] + places[:, None]).ravel(), terms.ravel())
            square = total.reshape(height, height).T
            square[:size, :size] += carried
            panel[:height] += square[:, :size]
            carried = square[size:, size:]
            yield panel

    def complete(self, states: np.ndarray, energy: float) -> np.ndarray:
        """States on all rows, from those on the layers' rows."""
        clusters = self._clusters
        result = np.zeros((len(self.place), states.shape[1]), complex)
        result[clusters.layers.rows] = states
        real = clusters.members >= 0
        forces = (clusters.h @ result.view(self.dtype))[clusters.members] * real[:, :, None]
        amplitudes = self._states.conj().swapaxes(1, 2) @ forces / (energy - self._levels[:, :, None])
        result[clusters.members[real]] = (self._states @ amplitudes)[real].view(complex)
        return result
