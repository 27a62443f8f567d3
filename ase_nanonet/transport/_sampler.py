"""A region with one potential, evaluated over energies and transverse k-points."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._checks import require_memory
from .._text import PathLike
from ..hamiltonian._model_choice import model_identity
from ..parallel import _mpi
from ..parallel._checkpoint import fingerprint
from ..parallel._spread import spread
from . import _observables
from ._region import Region
from ._system import System


class Share(NamedTuple):
    """A k-point to compute, with its own weight and that of -k, for which it stands too."""

    point: int
    weight: float
    reversed_weight: float


class Sampler:
    """`potential` is on the user's atoms. `bias` is electrostatic, on all the region's, and `shifts` on the leads."""

    def __init__(
        self, region: Region, potential: np.ndarray, dephasing: np.ndarray, bias: Any = None, shifts: Any = None
    ) -> None:
        self.region, self.potential, self.dephasing = region, potential, dephasing
        self.leads = len(region.lattices)
        self._bias = np.zeros(len(region.owners)) if bias is None else bias
        self._shifts = np.zeros(self.leads) if shifts is None else shifts
        self.degeneracy = 2 / region.spins
        self._last: tuple[int, System] | None = None

    def _on_rows(self, values: np.ndarray) -> np.ndarray:
        return np.pad(values, (0, len(self.region.owners) - len(values)))[self.region.atom_of_row]

    def system(self, point: int) -> System:
        if (last := self._last) is not None and last[0] == point:
            return last[1]
        matrices = self.region.matrices(point)
        potential, bias = self._on_rows(self.potential), self._on_rows(self._bias)
        if matrices.s is None:
            potential = potential + bias
        elif bias.any():
            # An electrostatic potential acts on the overlaps too, or a constant one would change the current.
            half = sparse.diags(bias / 2) @ matrices.s
            matrices = replace(matrices, h=(matrices.h + half + half.conj().T).tocsr())
        system = System(matrices, potential, self._shifts)
        self._last = point, system
        return system

    @cached_property
    def identity(self) -> str:
        """What a checkpoint must agree on: the user's input, and nothing that follows from it."""
        region, terms, count = self.region, self.region.terms, self.region.count
        leads = [(each.numbers, each.positions, each.period, each.potential) for each in region.lattices]
        atoms = (region.atoms.numbers[:count], region.atoms.positions[:count], region.atoms.cell.array[region.axes])
        zeeman = None if terms.zeeman is None else terms.zeeman.view(float)
        fields = (self.potential, self.dephasing, self._bias[:count], self._shifts, terms.field, zeeman)
        kpoints = (region.kpoints.points, region.kpoints.weights)
        return fingerprint(atoms, leads, model_identity(terms.model), terms.spin_orbit, fields, kpoints)

    @cached_property
    def partners(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As KPoints.time_reversal_partners, which a magnetic field rules out."""
        kpoints = self.region.kpoints
        if self.region.terms.field.any():
            every = np.arange(len(kpoints.points))
            return every, every, np.zeros(len(every), bool)
        return kpoints.time_reversal_partners()

    def shares(self, time_reversal: bool = True) -> list[Share]:
        weights = self.region.kpoints.weights
        if not time_reversal:
            return [Share(point, weight, 0.0) for point, weight in enumerate(weights)]
        kept, place, flipped = self.partners
        return list(
            map(Share, kept.tolist(), np.bincount(place, weights * ~flipped), np.bincount(place, weights * flipped))
        )

    def map(
        self,
        task: Callable[[System, Any], Any],
        energies: np.ndarray,
        points: list[int],
        label: str,
        *,
        states: bool = False,
        checkpoint: PathLike | None = None,
        details: Any = None,
    ) -> list[list[Any]]:
        """`task` at every k-point and energy, indexed in that order."""
        values, cache, plan, home = (energies.ravel().tolist(), self.region.cache, self.region.plan, os.getpid())
        self.system(points[0]).prepare()

        def run(index: int) -> tuple[Any, Any]:
            point, energy = divmod(index, len(values))
            # A worker's copy of the cache dies with it. An MPI rank keeps its own.
            with cache.recording(os.getpid() != home and _mpi.size() == 1) as new:
                return task(self.system(points[point]), values[energy]), new

        def finish(result: tuple[Any, Any]) -> Any:
            cache.update(result[1])
            return result[0]

        rank = max(terminal.cell.rank for terminal in self.system(points[0]).matrices.terminals)
        if plan.solver == "sparse":
            memory = plan.sparse_memory(rank // 4)
        else:
            memory = plan.sweep_memory() + states * max(plan.state_memory(rank // 4), plan.green_memory())
        results = spread(
            run,
            len(points) * len(values),
            label=label,
            identity=lambda: fingerprint(label, details, self.identity, energies.real, energies.imag, points),
            seconds=plan.seconds / 4 + 2e-9 * rank**3,  # on the low side; the first point is timed unless it is long
            memory=memory,
            checkpoint=checkpoint,
            finish=finish,
        )
        return [results[start : start + len(values)] for start in np.arange(len(points)) * len(values)]

    def average(
        self,
        task: Callable[[System, Any], Any],
        energies: np.ndarray,
        label: str,
        time_reversal: bool = False,
        **options: Any,
    ) -> np.ndarray:
        """The mean of `task` over k; shape (energies, ...). Use `time_reversal` if it is even in k."""
        shares = self.shares(time_reversal)
        values = self.map(task, energies, [share.point for share in shares], label, **options)
        return np.tensordot([share.weight + share.reversed_weight for share in shares], np.array(values), 1)

    @cached_property
    def rates(self) -> np.ndarray:
        """The dephasing on each row. Atoms that no lead reaches cannot matter, and get no probe."""
        return self._on_rows(self.dephasing) * self.region.reached[self.region.atom_of_row]

    def transmissions(
        self, energies: np.ndarray, shares: list[Share], eta: float = 0.0, checkpoint: PathLike | None = None
    ) -> np.ndarray:
        """T[energy, drain, source], summed over `shares`. Time reversal gives T(-k) as the transpose of T(k)."""
        if self.rates.any():

            def dephased(_: System, energy: float) -> np.ndarray:
                # A probe is local, so it mixes the k-points: they are summed before it gives its current back.
                total: Any = 0.0
                for point, weight, reversed_weight in shares:
                    each = _observables.probe_transmissions(
                        self.system(point), energy, self.rates, self.region.atom_of_row
                    )
                    total = total + weight * each + reversed_weight * each.T
                return _observables.without_probes(total, self.leads)

            matrices = self.map(dephased, energies, [shares[0].point], "transmission", checkpoint=checkpoint)
            return np.reshape(matrices, (-1, self.leads, self.leads))
        values = self._coherent_transmissions(energies, [share.point for share in shares], eta, checkpoint)
        _, weights, reversed_weights = zip(*shares)
        return np.tensordot(weights, values, 1) + np.tensordot(reversed_weights, values, 1).swapaxes(1, 2)

    def _coherent_transmissions(
        self, energies: np.ndarray, points: list[int], eta: float, checkpoint: PathLike | None
    ) -> np.ndarray:
        """Shape (points, energies, drain, source)."""

        def task(system: System, energy: float) -> np.ndarray:
            return system.broadened_transmissions(energy + 1j * eta) if eta else system.scatter(energy).transmissions()

        values = self.map(task, energies, points, "transmission", checkpoint=checkpoint, details=eta)
        return np.reshape(values, (len(points), energies.size, self.leads, self.leads))

    def resolved_transmissions(self, energies: np.ndarray, eta: float, checkpoint: PathLike | None) -> np.ndarray:
        """At every k-point; shape (k-points, energies, drain, source)."""
        kept, place, flipped = self.partners
        values = self._coherent_transmissions(energies, kept.tolist(), eta, checkpoint)[place]
        return np.where(flipped[:, None, None, None], values.swapaxes(2, 3), values)

    def bond_currents(self, energy: float, source: int) -> sparse.csr_matrix:
        """Between the user's atoms, averaged over k."""
        region, shares = self.region, self.shares(time_reversal=False)
        rows = np.arange(region.offsets[region.count])
        gather = sparse.csr_matrix((np.ones(len(rows)), (region.atom_of_row[rows], rows)), (region.count, region.size))

        def task(system: System, at: float) -> Any:
            return gather @ _observables.row_currents(system, system.scatter(at, states=True), source) @ gather.T

        flows = self.map(task, np.array([energy]), [share.point for share in shares], "bond currents", states=True)
        return sparse.csr_matrix(sum(share.weight * flow for share, (flow,) in zip(shares, flows)))

    def ldos(
        self, energies: np.ndarray, eta: float, source: int | None, summed: bool, checkpoint: PathLike | None
    ) -> np.ndarray:
        """Shape (energies, atoms), or (energies,) if `summed`."""
        width = 1 if summed else self.region.count
        size = 24.0 * energies.size * width * len(self.region.kpoints.points)
        require_memory(size, f"The LDOS of {width} atoms at {energies.size} energies", "Ask for fewer at a time.")

        def task(system: System, energy: float) -> np.ndarray:
            if eta or self.rates.any():
                rows = -system.green_diagonal(energy + 1j * eta, self.rates / 2).imag / np.pi
            else:
                by_lead = _observables.injected_density(system, system.scatter(energy, states=True))
                rows = by_lead.sum(axis=0) if source is None else by_lead[source]
            values = self.degeneracy * self.region.to_atoms(rows)
            return values.sum() if summed else values

        label = "DOS" if summed else "LDOS"
        return self.average(
            task, energies, label, source is None, states=True, checkpoint=checkpoint, details=(eta, source)
        )
