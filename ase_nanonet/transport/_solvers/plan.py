"""The choice of blocks and of solver for a device, by estimated cost, and the memory each would need."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.basis import AtomRows
from ..._core.checks import memory_limit, require_memory, suggestion
from ...hamiltonian._internal import Graph, Partition, factor_entries
from .sublattice import choose_clusters
from .tiling import THINNEST, choose_tiling

SOLVERS = ("auto", "sweep", "sparse", "dissection")
_WIDE = 150  # rows
_TILE_BYTES = 2**30
_SMALLER = "Use a narrower device or a smaller basis."


class CondensedOrder(NamedTuple):
    """`clusters` gives each row's cluster, or -1 if it stays. Those that stay, `rows`, form blocks of `sizes`."""

    clusters: np.ndarray
    rows: np.ndarray
    sizes: np.ndarray
    spins: int


class TiledOrder(NamedTuple):
    """`tiles` lists the rows of each. The others, `rows`, form blocks of `sizes`. The rest is as in `Tiling`."""

    tiles: list[np.ndarray]
    blocks: list[int]
    rows: np.ndarray
    sizes: np.ndarray
    leading: np.ndarray
    seconds: float
    break_even: float


class Plan:
    """`rows` is the order of the matrix rows, and `sizes` the thinnest blocks in that order."""

    def __init__(
        self,
        graph: Graph,
        partition: Partition,
        contacts: list[np.ndarray],
        *,
        solver: str,
        spins: int,
        is_complex: bool,
        on_atoms: bool = True,
    ) -> None:
        """The nodes of `graph` are the atoms that have rows. `contacts` lists those that each lead touches.

        If not `on_atoms`, some nodes are whole cells in a reduced basis, and only the plain sweeps apply.
        """
        if solver not in SOLVERS:
            raise ValueError(f"Unknown solver {solver!r}. {suggestion(solver, SOLVERS)}")
        self.graph, self._partition, self.contacts = graph, partition, contacts
        self.on_atoms, self._asked, self._is_complex = on_atoms, solver, is_complex
        self.spins, self._layout = spins, AtomRows(graph.weights, spins)
        self.rows = rows = self._layout.of(partition.order)
        self.sizes = partition.sizes
        starts = np.cumsum(self.sizes) - self.sizes
        self.sweep_sizes = np.add.reduceat(self.sizes, np.unique(starts // THINNEST, return_index=True)[1])
        self._blocks = blocks = self.sweep_sizes.astype(float)
        # Seconds per energy on one core. Only their ratio matters, and that roughly.
        sweep = (4 if is_complex else 1) * (1.2e-10 * blocks**3 + 8e-9 * blocks**2).sum() + 2e-5 * len(blocks)
        sweep += 2e-10 * blocks[-1] ** 3
        direct = 1e-3 + 5e-6 * len(rows)
        # Between two leads a wide device is dissected, so there is no need for the slow estimate of the sparse solver.
        is_open_choice = (
            solver == "auto"
            and sweep > 3 * direct
            and (len(contacts) > 2 or max(self.sizes[[0, -1]]) < blocks.max() / 2)
        )
        if solver == "sparse" or is_open_choice:
            direct += 1e-9 * (self._factor_rows**2).sum() + 5e-8 * self._factor_rows.sum()
            solver = "sparse" if solver == "sparse" or direct < sweep / 2 else "sweep"
        self.solver = "sparse" if solver == "sparse" else "sweep"
        self.seconds = float(direct if self.solver == "sparse" else sweep)

    def prefers_dissection(self, channels: int, has_transfer_steps: bool, has_tiles: bool) -> bool:
        """A sweep carries the first lead's open `channels` through every block, and dissection does not."""
        if self._asked != "auto" or self._blocks.max() < _WIDE:
            return self._asked == "dissection"
        blocks, flop = self._blocks, (4 if self._is_complex else 1) * 3e-11
        sweep = flop * (blocks**3 / 3 + blocks**2 * (blocks + channels) + 1.4 * blocks * (blocks + channels) ** 2).sum()
        if has_transfer_steps:  # Their stride shortens as more channels open.
            sweep *= min(1.0, 0.08 + 2 * channels / blocks.mean())
        elif self.condensation is not None:
            sweep /= 2
        elif has_tiles and self.tiling is not None:
            sweep = 2 * self.tiling.seconds * (1 + channels / blocks.mean())
        # The work is mostly in the pieces that are as long as the device is wide.
        extents = np.sort(np.ptp(self.graph.positions, axis=0))
        pieces = np.clip(extents[2] / max(extents[1], 1e-9), 1, len(blocks))
        dissection = 6e-6 * len(self.rows) + flop * (20 * pieces * np.median(blocks) ** 3 + 10 * blocks[-1] ** 3)
        if self.spins == 2:  # Time reversal mostly saves half of each front.
            dissection *= 0.6
        return bool(dissection < 0.8 * sweep)

    @cached_property
    def condensation(self) -> CondensedOrder | None:
        """None unless it pays to eliminate a sublattice first."""
        if not self.on_atoms or (found := choose_clusters(self.graph, self._partition, self.spins)) is None:
            return None
        labels, partition = found
        rows = self._layout.of(partition.order)
        return CondensedOrder(np.repeat(labels, self.graph.weights), rows, partition.sizes, self.spins)

    @cached_property
    def tiling(self) -> TiledOrder | None:
        """None unless it pays to diagonalise tiles, and they fit in memory with ease."""
        energies = 60 if self.on_atoms else 400  # A basis is reduced only for long runs.
        if (found := choose_tiling(self.graph, self._partition, self._is_complex, energies)) is None:
            return None
        if (24 if self._is_complex else 12) * found.entries > min(_TILE_BYTES, memory_limit() / 4):
            return None
        labels = np.repeat(found.tiles, self.graph.weights)
        _, *tiles = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels + 1))[:-1])
        rows = self._layout.of(found.kept.order)
        return TiledOrder(
            tiles, found.blocks.tolist(), rows, found.kept.sizes, found.leading, found.seconds, found.break_even
        )

    @cached_property
    def _factor_rows(self) -> np.ndarray:
        edges = self.graph.edges
        for atoms in self.contacts:  # a lead joins all the atoms of its contact
            pairs = (np.repeat(atoms, len(atoms)), np.tile(atoms, len(atoms)))
            edges = edges + sparse.csr_matrix((1.0 * (pairs[0] != pairs[1]), pairs), edges.shape)
        return factor_entries(edges, self.graph.weights, "COLAMD").astype(float)

    def sweep_memory(self) -> float:
        return 200 * self._blocks.max() ** 2

    def state_memory(self, channels: int) -> float:
        return 16 * (self._blocks * (self._blocks + 5 * channels)).sum()

    def sparse_memory(self, channels: int) -> float:
        return 100 * self._factor_rows.sum() + 64.0 * len(self.rows) * channels

    def green_memory(self) -> float:
        return 130 * (self._blocks**2).sum()

    def require_sweep_memory(self) -> None:
        require_memory(self.sweep_memory(), f"A block of {self.sweep_sizes.max()} orbitals", _SMALLER)

    def require_state_memory(self, channels: int) -> None:
        require_memory(self.state_memory(channels), f"Keeping the states on {len(self.rows)} orbitals", _SMALLER)

    def require_sparse_memory(self, channels: int) -> None:
        if len(self.rows) > 2000:
            require_memory(self.sparse_memory(channels), f"The sparse solver on {len(self.rows)} orbitals", _SMALLER)

    def require_green_memory(self) -> None:
        require_memory(self.green_memory(), f"The Green's function of {len(self.rows)} orbitals", _SMALLER)
