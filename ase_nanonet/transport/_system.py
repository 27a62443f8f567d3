"""A scattering region with its leads at one transverse k, as arrays, and the solvers tried on it in turn."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from .._checks import warn
from ..parallel._cores import one_blas_thread
from ._cache import LeadCache
from ._condensed import Clusters, CondensedLayers
from ._dense import dagger, largest
from ._layers import Layers
from ._lead_cell import LeadCell, at_nearest_regular_energy
from ._marching import Marching, plan_marching
from ._modes import Modes, Surface, absorbing_surface, surface_of, two_parts
from ._pencil import SingularEnergy
from ._plan import Plan
from ._rgf import Blocks, left_connected, retarded_blocks
from ._sparse_solver import Contact, SparseProblem
from ._sweep import Unstable, absorbing_sweep, close, hermitian_sweep

_FLUX_ERROR = 1e-9
_SINGULAR_FLUX_ERROR = 5e-9  # an energy moved off a band edge or a flat band is moved further until it holds
_REPORTED_FLUX_ERROR = 1e-7
_STATE_RESIDUAL = 1e-8

Result = TypeVar("Result")


class Terminal(NamedTuple):
    """`side` 1 takes the mirror image of `cell`, so that one solution serves both ends of a wire."""

    cell: LeadCell
    side: int
    key: Any
    contact: Contact


@dataclass(frozen=True)
class Scattering:
    """`matrix[out, in]` over all leads' `channels`; `states` (rows, in) have unit incoming flux."""

    energy: float
    channels: list[int]
    matrix: np.ndarray
    states: Any = None

    def of(self, lead: int) -> slice:
        return slice(sum(self.channels[:lead]), sum(self.channels[: lead + 1]))

    def membership(self) -> np.ndarray:
        """Shape (leads, all channels)."""
        return np.repeat(np.eye(len(self.channels)), self.channels, axis=1)

    def transmissions(self) -> np.ndarray:
        """Shape (drain, source)."""
        return self.membership() @ np.abs(self.matrix) ** 2 @ self.membership().T


@dataclass
class Matrices:
    """What does not change with the potential. `s` is None for an orthogonal model."""

    h: Any
    s: Any
    terminals: list[Terminal]
    plan: Plan
    cache: LeadCache

    @cached_property
    def layers(self) -> Layers:
        self.plan.require_sweep_memory()
        return Layers(self.h, self.s, self.plan.rows, self.plan.sweep_sizes)

    @cached_property
    def marching(self) -> Marching | None:
        self.plan.require_sweep_memory()
        return plan_marching(self.h, self.plan.rows, self.plan.sizes) if self.s is None else None

    @cached_property
    def clusters(self) -> Clusters | None:
        self.plan.require_sweep_memory()
        return Clusters(self.h, *self.plan.condensation) if self.s is None and self.plan.condensation else None


class System:
    """`potential` is added to the diagonal, and lead p's energies are raised by `shifts[p]`."""

    def __init__(self, matrices: Matrices, potential: np.ndarray, shifts: np.ndarray) -> None:
        self.matrices, self.potential, self.shifts = matrices, potential, shifts.tolist()
        self.contacts = [terminal.contact for terminal in matrices.terminals]

    @cached_property
    def _condensed(self) -> CondensedLayers | None:
        return CondensedLayers(self.matrices.clusters, self.potential) if self.matrices.clusters else None

    @one_blas_thread()
    def prepare(self) -> None:
        """Do now what each worker would otherwise do for itself."""
        for terminal in self.matrices.terminals:
            terminal.cell.prepare()
        if self.matrices.plan.solver == "sweep":
            next(self._sweeps())

    def _from_leads(self, method: str, energy: Any) -> list[Any]:
        results = []
        for (cell, side, key, _), shift in zip(self.matrices.terminals, self.shifts):
            own = energy - shift
            results.append(self.matrices.cache.get((key, method, own), partial(getattr(cell, method), own))[side])
        return results

    def modes(self, energy: float) -> list[Modes]:
        return self._from_leads("modes", energy)

    @one_blas_thread()
    def regular(self, energy: float, solve: Callable[[float], Result]) -> Result:
        return at_nearest_regular_energy(energy, solve, lambda nearby: sum(m.channels for m in self.modes(nearby)))

    @one_blas_thread()
    def self_energies(self, energy: complex) -> list[np.ndarray]:
        """Each lead's, on the rows of its contact."""

        def at(real: float) -> list[np.ndarray]:
            surfaces = self._from_leads("surfaces", real)
            if any(surface is None for surface in surfaces):
                raise SingularEnergy
            return [surface.full for surface in surfaces]

        sigmas = self._from_leads("complex_self_energies", energy) if energy.imag else self.regular(energy.real, at)
        return [factor @ sigma @ dagger(factor) for (_, factor), sigma in zip(self.contacts, sigmas)]

    def operator(self, energy: complex) -> Any:
        """E S - H, sparse."""
        h, s = self.matrices.h, self.matrices.s
        if s is None:
            return sparse.diags(energy - self.potential) - h
        return energy * s - h - sparse.diags(self.potential)

    def scatter(self, energy: float, *, states: bool = False, bloch: bool = False) -> Scattering:
        """Unless `bloch`, each lead's channels are in some orthonormal basis, not that of its Bloch waves."""
        return self.regular(energy, lambda nearby: self._scatter(nearby, states, bloch, moved=nearby != energy))

    def _scatter(self, energy: float, states: bool, bloch: bool, moved: bool) -> Scattering:
        if self.matrices.plan.solver == "sweep":
            if bloch:
                cells = [terminal.cell for terminal in self.matrices.terminals]
                surfaces = [surface_of(modes, cell.real) for modes, cell in zip(self.modes(energy), cells)]
            else:
                surfaces = self._from_leads("surfaces", energy)
            valid = [surface for surface in surfaces if surface is not None]
            if len(valid) == len(surfaces):
                with suppress(Unstable):
                    result = self._by_sweep(energy, valid, states, bloch)
                    return self._in_bloch_waves(result, valid) if bloch else result
        return self._by_sparse_solver(energy, moved)

    def _by_sweep(self, energy: float, surfaces: list[Surface], states: bool, phases: bool) -> Scattering:
        channels = [surface.channels for surface in surfaces]
        total = sum(channels)
        if not total or (total == max(channels) and not states and not phases):
            return Scattering(energy, channels, np.eye(total), np.zeros((len(self.potential), 0)))
        for layout, absorbing in self._sweeps():
            with suppress(Unstable):
                green, found = self._swept(layout, absorbing, energy, surfaces, states)
                result = Scattering(energy, channels, np.eye(total) - 1j * green, found)
                if _flux_error(result.matrix) < _FLUX_ERROR and (not states or self._solves(result, surfaces)):
                    return result
        raise Unstable

    def _sweeps(self) -> Iterator[tuple[Any, bool]]:
        """(layout, whether Gamma goes in from the start), from the fastest to the most careful."""
        if self.matrices.marching:
            yield self.matrices.marching, False
        if self._condensed:
            yield self._condensed, False
        yield self.matrices.layers, False
        yield self.matrices.layers, True

    def _swept(
        self, layout: Any, absorbing: bool, energy: complex, surfaces: list[Surface], keep: bool
    ) -> tuple[np.ndarray, Any]:
        matrices, potential, sizes = self.matrices, self.potential, layout.sizes
        if keep:
            matrices.plan.require_state_memory(sum(surface.channels for surface in surfaces))

        def on_block(lead: int) -> np.ndarray:
            rows, factor = self.contacts[lead]
            embedded = np.zeros((sizes[-1 if lead else 0], factor.shape[1]), np.result_type(factor, matrices.h.dtype))
            embedded[layout.place[rows] - (len(layout.rows) - sizes[-1] if lead else 0)] = factor
            return embedded

        first = on_block(0)
        sigma = first @ (surfaces[0].full if absorbing else surfaces[0].hermitian) @ dagger(first)
        root = first @ surfaces[0].root
        if absorbing:
            front = absorbing_sweep(layout, energy, potential, sigma, root, keep)
        elif isinstance(layout, Marching):
            front = layout.sweep(energy.real, potential, sigma, root, keep)
        else:
            front = hermitian_sweep(layout, energy.real, potential, sigma, root, keep)
        last = np.zeros_like(front.sigma)
        roots = [last[:, :0]]
        for lead, surface in enumerate(surfaces[1:], 1):
            factor = on_block(lead)
            roots.append(factor @ surface.root)
            last = last + factor @ surface.hermitian @ dagger(factor) - 0.5j * roots[-1] @ dagger(roots[-1])
        green, states = close(front, last, np.hstack(roots), keep)
        if states is None:
            return green, None
        if isinstance(layout, CondensedLayers):
            return green, layout.complete(states, energy.real)
        return green, states[layout.place]

    def _solves(self, result: Scattering, surfaces: list[Surface]) -> bool:
        """Whether one mixture of the states satisfies the wave equation."""
        mixture = np.cos(np.arange(len(result.matrix)) ** 2.0)
        state = result.states @ mixture
        h, s = self.matrices.h, self.matrices.s
        residual = h @ state + self.potential * state - result.energy * (state if s is None else s @ state)
        for lead, ((rows, factor), surface) in enumerate(zip(self.contacts, surfaces)):
            force = surface.full @ (dagger(factor) @ state[rows]) + surface.root @ mixture[result.of(lead)]
            residual[rows] += factor @ force
        return largest(residual) < _STATE_RESIDUAL * max(1.0, largest(state))

    def _in_bloch_waves(self, result: Scattering, surfaces: list[Surface]) -> Scattering:
        inward, outward, direct = (np.zeros(result.matrix.shape, complex) for _ in range(3))
        for lead, (modes, surface) in enumerate(zip(self.modes(result.energy), surfaces)):
            if modes.channels:
                own, to_channels = (result.of(lead),) * 2, np.linalg.pinv(surface.root)
                amplitude, force = two_parts(modes.incoming)
                readout = np.linalg.inv(two_parts(modes.outgoing)[0])[: modes.channels]
                inward[own] = to_channels @ (force - surface.full @ amplitude)
                outward[own], direct[own] = readout @ dagger(to_channels), readout @ amplitude
        matrix = outward @ (1j * (result.matrix - np.eye(len(direct)))) @ inward - direct
        return Scattering(
            result.energy, result.channels, matrix, None if result.states is None else result.states @ inward
        )

    def sparse_problem(self, energy: float, absorption: Any = 0.0) -> SparseProblem:
        modes = self.modes(energy)
        self.matrices.plan.require_sparse_memory(sum(each.channels for each in modes))
        operator = self.operator(energy) + sparse.diags(1j * absorption * np.ones(len(self.potential)))
        return SparseProblem(operator, self.contacts, modes)

    def _by_sparse_solver(self, energy: float, moved: bool) -> Scattering:
        channels = [modes.channels for modes in self.modes(energy)]
        if not sum(channels):
            return Scattering(energy, channels, np.zeros((0, 0)), np.zeros((len(self.potential), 0)))
        problem = self.sparse_problem(energy)
        matrix, states = problem.solve(problem.incoming)
        error = _flux_error(matrix)
        if moved and not error < _SINGULAR_FLUX_ERROR:
            raise SingularEnergy
        if not error < _REPORTED_FLUX_ERROR:
            warn(
                f"At {energy:.9g} eV flux is conserved only to {error:.0e}: "
                "it is on a very narrow resonance, or nearly on a band edge."
            )
        return Scattering(energy, channels, matrix, states)

    def broadened_transmissions(self, energy: complex) -> np.ndarray:
        """Caroli's formula at E + i eta; shape (drain, source), of which the diagonal means nothing."""
        surfaces = [absorbing_surface(sigma) for sigma in self._from_leads("complex_self_energies", energy)]
        green, _ = self._swept(self.matrices.layers, True, energy, surfaces, False)
        return Scattering(energy.real, [surface.channels for surface in surfaces], green).transmissions()

    def green_diagonal(self, energy: complex, absorption: Any = 0.0) -> np.ndarray:
        """The diagonal of (G S + S G) / 2, by the full recursion."""
        matrices, plan = self.matrices, self.matrices.plan
        plan.require_green_memory()
        layers = matrices.layers
        parts = [layers.blocks(b, complex(energy), self.potential) for b in range(len(layers.sizes))]
        damping = np.split((1j * absorption * np.ones(len(plan.rows)))[plan.rows], layers.starts[1:-1])
        diagonal = [part[0] - np.diag(each) for part, each in zip(parts, damping)]
        for lead, ((rows, _), sigma) in enumerate(zip(self.contacts, self.self_energies(energy))):
            places = layers.place[rows] - (layers.starts[-2] if lead else 0)
            diagonal[-1 if lead else 0][np.ix_(places, places)] += sigma
        matrix = Blocks(diagonal, [part[1] for part in parts[:-1]], [part[2] for part in parts[:-1]])
        inverse = retarded_blocks(matrix, left_connected(matrix))
        values = [block.diagonal().copy() for block in inverse.diagonal]
        if matrices.s is not None:
            values = [np.zeros_like(each) for each in values]
            for b, block in enumerate(inverse.diagonal):
                own, onward = layers.overlap(b)
                values[b] += (block * own.T + block.T * own).sum(axis=1) / 2
                if onward.size:
                    shared = (inverse.upper[b] * onward.conj() + inverse.lower[b].T * onward) / 2
                    values[b] += shared.sum(axis=1)
                    values[b + 1] += shared.sum(axis=0)
        return -np.concatenate(values)[layers.place]

    def band_edges(self, low: float, high: float) -> list[float]:
        cells = {(terminal.cell, shift) for terminal, shift in zip(self.matrices.terminals, self.shifts)}
        return sorted(edge + shift for cell, shift in cells for edge in cell.band_edges(low - shift, high - shift))

    def band_range(self) -> tuple[float, float]:
        ranges = np.array([terminal.cell.band_range() for terminal in self.matrices.terminals]).T + self.shifts
        return ranges.min(), ranges.max()


def _flux_error(matrix: np.ndarray) -> float:
    return largest(dagger(matrix) @ matrix - np.eye(len(matrix)))
