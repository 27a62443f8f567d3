"""The transmissions between all the leads and groups of sites, in a time that is nearly in step with the length.

T(i, j) = |B_i^H G B_j|^2 needs every block of G. But the waves from a distant group arrive in few channels, and those
of its neighbours arrive in the same ones. So they are compressed and merged as they go.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ..._core.dense import dagger

_EXACT_COLUMNS = 192  # So few waves are carried along as they are.
_FRESH_COLUMNS = 100  # Fewer new ones do not repay the overhead of thinning.
_FAINT = 1e-6  # of a bundle's strongest channel, in probability; a weaker one is dropped
_NEAR = 5  # A bundle spans at most this fraction of its distance. T is then right to about 1e-4 in its effect.
_GONE = 1e-140  # amplitude; the square of a smaller one would underflow, which is slow


class Probes(NamedTuple):
    """The columns B of one block, each of which belongs to one of the `nodes`, with like nodes side by side.

    The first have one element each: `scales` on `rows`. Any others are `dense`.
    """

    nodes: np.ndarray
    rows: np.ndarray
    scales: np.ndarray
    dense: np.ndarray | None

    def with_columns(self, node: int, columns: np.ndarray) -> "Probes":
        dense = columns if self.dense is None else np.hstack([self.dense, columns])
        return self._replace(nodes=np.append(self.nodes, np.full(columns.shape[1], node)), dense=dense)

    def conjugate(self) -> "Probes":
        return self if self.dense is None else self._replace(dense=self.dense.conj())

    def emitted(self, green: np.ndarray) -> np.ndarray:
        """G B."""
        simple = green[:, self.rows] * self.scales
        return simple if self.dense is None else np.hstack([simple, green @ self.dense])

    def absorbed(self, waves: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """|B^H waves|^2, summed over the columns of B from each of `starts` to the next."""
        weights = np.zeros((len(starts), len(self.nodes)))
        weights[np.searchsorted(starts, np.arange(len(self.nodes)), "right") - 1, np.arange(len(self.nodes))] = 1
        on_rows, total = np.zeros((len(starts), len(waves))), 0.0
        on_rows[:, self.rows] = weights[:, : len(self.rows)] * self.scales**2
        if len(self.rows):
            total = on_rows @ np.square(np.ascontiguousarray(waves).view(float))
        if self.dense is not None:
            total = total + weights[:, len(self.rows) :] @ np.square((dagger(self.dense) @ waves).view(float))
        return np.asarray(total).reshape(len(starts), -1, 2).sum(axis=2)


@dataclass
class _Bundle:
    """Waves from the blocks `nearest` to `furthest`. `shares` says how much of them is each node's."""

    columns: int
    node: int  # the one that it began as
    shares: np.ndarray
    nearest: int
    furthest: int
    is_lead: bool
    compressed_at: int = 0  # its distance then


def one_triangle(
    diagonal: list[np.ndarray], ahead: list[np.ndarray], probes: list[Probes], leads: int, nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """T[into, from] between nodes within a block, and from later blocks. The first nodes are the `leads`.

    `diagonal` holds G's blocks, and `ahead` the matrices that take G(b + 1, c) to -G(b, c) for c > b.
    """
    within, beyond = np.zeros((2, nodes, nodes))
    waves, bundles = np.zeros((len(diagonal[-1]), 0), complex), list[_Bundle]()
    least, shares = 0, np.zeros((0, nodes))  # The columns after the last thinning, and the shares of those bundles
    for b in range(len(diagonal) - 1, -1, -1):
        if b < len(ahead):
            waves = ahead[b] @ waves
            if waves.shape[1] > max(_EXACT_COLUMNS, least + _FRESH_COLUMNS):
                waves, bundles = _thinned(waves, bundles, b)
                least, shares = waves.shape[1], np.reshape([each.shares for each in bundles], (-1, nodes))
        if not len((own := probes[b]).nodes):
            continue
        starts = np.flatnonzero(np.diff(own.nodes, prepend=-1))
        owners, emitted = own.nodes[starts], own.emitted(diagonal[b])
        within[np.ix_(owners, owners)] += np.add.reduceat(own.absorbed(emitted, starts), starts, axis=1)
        if bundles:
            firsts = np.cumsum([0, *(each.columns for each in bundles[:-1])])
            arriving = np.add.reduceat(own.absorbed(waves, starts), firsts, axis=1)
            fresh_count = len(bundles) - len(shares)
            beyond[owners] += arriving[:, fresh_count:] @ shares
            sources = np.array([each.node for each in bundles[:fresh_count]], int)
            np.add.at(beyond, np.ix_(owners, sources), arriving[:, :fresh_count])
        counts = np.diff(starts, append=len(own.nodes)).tolist()
        fresh = [
            _Bundle(n, node, np.eye(1, nodes, node)[0], b, b, node < leads) for n, node in zip(counts, owners.tolist())
        ]
        waves, bundles = np.hstack([emitted, waves]), fresh + bundles
    return within, beyond


def _thinned(waves: np.ndarray, bundles: list[_Bundle], block: int) -> tuple[np.ndarray, list[_Bundle]]:
    kept: list[_Bundle] = []
    pieces: list[np.ndarray] = []
    firsts = np.cumsum([0, *(each.columns for each in bundles)])
    sizes = np.add.reduceat(np.einsum("ij,ij->j", waves.view(float), waves.view(float)), 2 * firsts[:-1]).tolist()
    weights: list[float] = []
    for bundle, start, size in zip(bundles, firsts.tolist(), sizes):
        piece, last = waves[:, start : start + bundle.columns], kept[-1] if kept else None
        if size < _GONE**2:
            continue
        if last is None or last.is_lead or bundle.is_lead or not _may_merge(last, bundle, block):
            kept.append(bundle)
            pieces.append(piece)
            weights.append(size)
            continue
        last.shares = (weights[-1] * last.shares + size * bundle.shares) / (weights[-1] + size)
        last.furthest, last.compressed_at, weights[-1] = max(last.furthest, bundle.furthest), 0, weights[-1] + size
        pieces[-1] = np.hstack([pieces[-1], piece])
    for index, bundle in enumerate(kept):
        distance = bundle.nearest - block
        if not bundle.is_lead and pieces[index].shape[1] > 1 and distance > 2 * bundle.compressed_at + 1:
            pieces[index], bundle.compressed_at = _compressed(pieces[index]), distance
        bundle.columns = pieces[index].shape[1]
    return np.hstack([waves[:, :0], *pieces]), kept


def _may_merge(near: _Bundle, far: _Bundle, block: int) -> bool:
    return _NEAR * (far.furthest - near.nearest + 1) <= near.nearest - block


def _compressed(waves: np.ndarray) -> np.ndarray:
    """Fewer columns with the same X X^H, by Cholesky's method with pivots."""
    gram = blas.zherk(1.0, waves, lower=1)
    lower, order, rank, _ = lapack.zpstrf(gram, _FAINT * gram.diagonal().real.max(), lower=1, overwrite_a=1)
    if not 0 < rank < waves.shape[1]:
        return waves
    result = np.empty((len(waves), rank), complex)
    result[order - 1] = np.tril(lower[:, :rank])
    return result
