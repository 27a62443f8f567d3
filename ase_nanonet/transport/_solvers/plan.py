"""A device's blocks, whether it is swept through them at all, and the memory that each way would need."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ..._core.basis import AtomRows
from ..._core.checks import require_memory, suggestion
from ...hamiltonian._internal import Graph, Partition, factor_entries
from .tiling import THINNEST

_CHOICES = ("auto", "sweep", "sparse", "dissection")
_SMALLER = "Use a narrower device or a smaller basis."
_ALWAYS_FITS = 2000  # rows; so small a sparse factorisation needs no estimate of its memory, which is slow
# The estimates of time are rough, so the sweep is given up only by these margins.
_WORTH_ESTIMATING = 3  # times the least that the sparse solver could take
_CLEARLY_FASTER = 2  # times its full estimate

Owner = TypeVar("Owner")
Built = TypeVar("Built")


class Memo:
    """Keeps what a solver has built, on the object that it was built from, so that it lives just as long."""

    def __init__(self) -> None:
        self._built: dict[Callable, Any] = {}

    def of(self, build: Callable[[Owner], Built], owner: Owner) -> Built:
        if build not in self._built:
            self._built[build] = build(owner)
        return self._built[build]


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
        if solver not in _CHOICES:
            raise ValueError(f"Unknown solver {solver!r}. {suggestion(solver, _CHOICES)}")
        self.graph, self.partition, self.contacts = graph, partition, contacts
        self.on_atoms, self.asked, self.is_complex = on_atoms, solver, is_complex
        self.spins, self.layout = spins, AtomRows(graph.weights, spins)
        self.rows = rows = self.layout.of(partition.order)
        self.sizes, self.memo = partition.sizes, Memo()
        starts = np.cumsum(self.sizes) - self.sizes
        self.sweep_sizes = np.add.reduceat(self.sizes, np.unique(starts // THINNEST, return_index=True)[1])
        self.blocks = blocks = self.sweep_sizes.astype(float)
        # Seconds per energy on one core. Only their ratio matters, and that roughly.
        sweep = (4 if is_complex else 1) * (1.2e-10 * blocks**3 + 8e-9 * blocks**2).sum() + 2e-5 * len(blocks)
        sweep += 2e-10 * blocks[-1] ** 3
        direct = 1e-3 + 5e-6 * len(rows)
        # Between two leads a wide device is dissected, so there is no need for the slow estimate of the sparse solver.
        is_branched = len(contacts) > 2 or max(self.sizes[[0, -1]]) < blocks.max() / 2
        is_open_choice = solver == "auto" and is_branched and sweep > _WORTH_ESTIMATING * direct
        if solver == "sparse" or is_open_choice:
            direct += 1e-9 * (self._factor_rows**2).sum() + 5e-8 * self._factor_rows.sum()
            solver = "sparse" if solver == "sparse" or direct < sweep / _CLEARLY_FASTER else "sweep"
        self.solver = "sparse" if solver == "sparse" else "sweep"
        self.seconds = float(direct if self.solver == "sparse" else sweep)

    @property
    def seconds_per_flop(self) -> float:
        """Roughly, for one product of two entries in a large block, on one core."""
        return (4 if self.is_complex else 1) * 3e-11

    @cached_property
    def _factor_rows(self) -> np.ndarray:
        edges = self.graph.edges
        for atoms in self.contacts:  # a lead joins all the atoms of its contact
            pairs = (np.repeat(atoms, len(atoms)), np.tile(atoms, len(atoms)))
            edges = edges + sparse.csr_matrix((1.0 * (pairs[0] != pairs[1]), pairs), edges.shape)
        return factor_entries(edges, self.graph.weights, "COLAMD").astype(float)

    def sweep_memory(self) -> float:
        return 200 * self.blocks.max() ** 2

    def state_memory(self, channels: int) -> float:
        return 16 * (self.blocks * (self.blocks + 5 * channels)).sum()

    def sparse_memory(self, channels: int) -> float:
        return 100 * self._factor_rows.sum() + 64.0 * len(self.rows) * channels

    def green_memory(self) -> float:
        return 130 * (self.blocks**2).sum()

    def require_sweep_memory(self) -> None:
        require_memory(self.sweep_memory(), f"A block of {self.sweep_sizes.max()} orbitals", _SMALLER)

    def require_state_memory(self, channels: int) -> None:
        require_memory(self.state_memory(channels), f"Keeping the states on {len(self.rows)} orbitals", _SMALLER)

    def require_sparse_memory(self, channels: int) -> None:
        if len(self.rows) > _ALWAYS_FITS:
            require_memory(self.sparse_memory(channels), f"The sparse solver on {len(self.rows)} orbitals", _SMALLER)

    def require_green_memory(self) -> None:
        require_memory(self.green_memory(), f"The Green's function of {len(self.rows)} orbitals", _SMALLER)
