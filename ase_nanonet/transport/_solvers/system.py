"""A scattering region with its leads at one transverse k, as arrays, and the solvers that are tried on it in turn."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..._core.basis import AtomRows
from ..._core.checks import warn
from ..._core.dense import dagger, largest
from ...parallel._internal import one_blas_thread
from .._green.rgf import Blocks
from .._leads.modes import amplitude_and_force
from .._leads.pencil import SingularEnergy
from .compiled_fronts import CompiledFronts
from .compiled_green import is_compiled
from .condensation import CondensedSweep
from .dissection import Dissection
from .green_diagonal import green_diagonal, symmetrised_diagonal
from .interface import Operator, Request, Scattering, Unstable
from .problem import Problem
from .solver import Solver
from .sparse_lu import SparseLU
from .sweep import ComplexSweep, HermitianSweep
from .tile_sweep import TileSweep
from .transfer_steps import TransferSteps

# From the fastest to the most careful.
SOLVERS: list[type[Solver]] = [
    CompiledFronts,
    Dissection,
    TileSweep,
    TransferSteps,
    CondensedSweep,
    HermitianSweep,
    ComplexSweep,
    SparseLU,
]

_STEADY = 2e-4  # of T; a result beside a band edge that may be further from its limit gets a warning


class System(Problem):
    """A `Problem` with its solutions."""

    # A reduced system holds only between `limits`. Outside them it is known to transmit nothing up to `known`.
    limits: tuple[float, float] = (-np.inf, np.inf)
    known: tuple[float, float] = (-np.inf, np.inf)

    @property
    def on_orbitals(self) -> Operator:
        """The operator on the atoms' own orbitals, whatever basis the solvers work in."""
        return self.operator

    @property
    def parts_and_whole_rows(self) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
        """The solvers' basis, in order: the orbitals and the vectors of each reduced slab, and then single orbitals."""
        return [], np.arange(self.operator.h.shape[0])

    def refusal(self, subject: str) -> ValueError:
        """The error for something that is outside `limits`."""
        raise AssertionError("The exact system has no limits.")

    def lift(self, states: np.ndarray) -> np.ndarray:
        """States on the atoms' own orbitals, from those of a solution."""
        return states

    def populations(self, states: np.ndarray) -> np.ndarray:
        """Mulliken's, of a solution's states together, on the atoms' own orbitals."""
        states = np.ascontiguousarray(self.lift(states), complex)
        return np.einsum("ij,ij->i", states.view(float), self.on_orbitals.times_overlap(states).view(float))

    def populations_on_atoms(self, states: np.ndarray, rows: AtomRows, where: np.ndarray) -> np.ndarray:
        """The same on each of the region's atoms, which have the `rows`. Only those `where` need be right."""
        return rows.summing_matrix @ self.populations(states)

    def solvers(self, energy: float | None = None) -> Iterator[Solver]:
        """Those that apply. Each is set up only when its turn comes."""
        is_first = True
        for kind in SOLVERS:
            if (is_first or kind.is_fallback) and (solver := kind.offered(self, energy)):
                is_first = False
                yield solver

    @one_blas_thread()
    def prepare(self, energy: float | None) -> None:
        """Do now what each worker would otherwise do for itself, to solve near `energy` or else off the real axis."""
        self.leads.prepare()
        if energy is not None:
            with suppress(SingularEnergy):
                next(self.solvers(energy))
        elif self.plan.solver == "sweep" and not is_compiled(self):
            _ = self.matrices.layers

    def scatter(self, energy: float, *, states: bool = False, bloch: bool = False) -> Scattering:
        """The solution at a real energy in eV. See `Request` for the options."""
        result = self.leads.at_regular_energy(
            energy, lambda nearby: self._by_first_stable_solver(Request(nearby, states, bloch, nearby != energy))
        )
        if result.energy != energy:
            self._warn_if_the_step_matters(energy, result)
        return result

    def _warn_if_the_step_matters(self, energy: float, result: Scattering) -> None:
        """Beside a band edge a scatterer's T can change steeply, and then it has no limit that the step could find."""
        for factor in (30, 1000):
            further = energy + factor * (result.energy - energy)
            with suppress(SingularEnergy):
                other = self._by_first_stable_solver(Request(further, stepped_aside=True))
                change = largest(other.transmissions() - result.transmissions())
                # T goes as the square root of the step, which tells how far the result is from its limit.
                if change / (factor**0.5 - 1) > _STEADY:
                    warn(
                        f"{energy:g} eV lies on a band edge or a flat band of a lead, where T has no single value. The "
                        f"result is that at {result.energy - energy:+.0e} eV from it, and T differs by {change:.2g} at "
                        f"{further - energy:+.0e} eV. Move the energy off the edge, or average over a temperature."
                    )
                return

    def _by_first_stable_solver(self, request: Request) -> Scattering:
        for solver in self.solvers(request.energy):
            with suppress(Unstable):
                return solver.scatter(self.leads, request)
        raise AssertionError("The last solver is never unstable.")

    def with_leads_frozen_at(self, energy: float) -> "System":
        other = copy(self)
        other.leads = self.leads.frozen_at(energy)
        return other

    @one_blas_thread()
    def level_count(self, energy: float) -> float:
        """See `ClosedRegion.level_count`. It is NaN on a band edge, and on a pole of a self-energy."""
        with suppress(SingularEnergy):
            if (sigmas := self.leads.self_energies(energy)) is not None:
                for solver in self.solvers():
                    if solver.counts_levels:
                        with suppress(Unstable):
                            return solver.closed_region(energy, self.leads.contacts, sigmas).level_count()
                        if solver.has_last_count:
                            break
        return np.nan

    def phase_and_count(self, result: Scattering) -> np.ndarray:
        """What a solution gives for free: `level_count` up to a whole number, and that itself. Either may be NaN."""
        if result.closed_region is not None:
            with suppress(Unstable):
                return np.full(2, result.closed_region().level_count())
        return np.array([self._phase(result), np.nan])

    def _phase(self, result: Scattering) -> float:
        if not result.states.size and (result.in_bloch_waves or len(result.matrix) == max(result.channels)):
            return np.nan
        if not result.in_bloch_waves:
            return np.angle(np.linalg.slogdet(result.matrix)[0]) / (2 * np.pi)
        if (sigmas := self.leads.self_energies(result.energy, from_modes=True)) is None:
            return np.nan
        # Express what comes in and what goes out in the columns of each lead's V.
        inward, on_contacts = [], []
        for (rows, factor), modes, sigma in zip(self.leads.contacts, self.leads.modes(result.energy), sigmas):
            amplitude, force = amplitude_and_force(modes.incoming)
            inward.append(np.linalg.pinv(sigma.gamma_factor) @ (force - sigma.full @ amplitude))
            on_contacts.append(dagger(factor @ sigma.gamma_factor) @ result.states[rows])
        coming = block_diag(*inward)
        going = coming - 1j * np.vstack(on_contacts)
        return np.angle(np.linalg.slogdet(going)[0] / np.linalg.slogdet(coming)[0]) / (2 * np.pi)

    def broadened_transmissions(self, energy: complex) -> np.ndarray:
        """T[drain, source] at E + i eta."""
        sweep = ComplexSweep(self.operator, self.matrices.layers, self.plan)
        return sweep.broadened_transmissions(self.leads, energy)

    def damped(self, energy: float, eta: float) -> Scattering:
        """The states when the region, but no lead, absorbs at `eta` (eV). Their flux is not conserved."""

        def solve(nearby: float) -> Scattering:
            if (sigmas := self.leads.self_energies(nearby)) is None:
                return self.scatter(nearby, states=True)
            sweep = ComplexSweep(self.operator, self.matrices.layers, self.plan)
            green, states, _ = sweep.green(nearby + 1j * eta, self.leads.contacts, sigmas, keep=True)
            return Scattering(nearby, [each.channels for each in sigmas], np.eye(len(green)) - 1j * green, states)

        return self.leads.at_regular_energy(energy, solve)

    def green_diagonal(self, energy: complex, sigma: np.ndarray | float = 0.0) -> np.ndarray:
        """The diagonal of (G S + S G) / 2, in 1/eV. `sigma` (eV) is a self-energy on each row."""
        return green_diagonal(self, energy, sigma)

    def packed(self, matrix: Blocks) -> np.ndarray:
        """What `diagonal_of` needs of a matrix that is given in the blocks of the layers, as one vector."""
        return symmetrised_diagonal(self, matrix)

    def diagonal_of(self, packed: np.ndarray) -> np.ndarray:
        return packed

    def green_entries(self, energy: complex, rows: AtomRows) -> np.ndarray:
        """What `traces_on_atoms` needs of G, as one vector. Sums over energies are taken on this.

        The region's atoms have the `rows`. If it is cheap to find, this is the trace of G S over each.
        """
        return rows.summing_matrix @ self.green_diagonal(energy)

    def traces_on_atoms(self, entries: np.ndarray, rows: AtomRows) -> np.ndarray:
        """The real part of the trace over each atom."""
        return entries.real

    def per_entry(self, values: np.ndarray, rows: AtomRows) -> np.ndarray:
        """Smooth values on the atoms, as values for the `green_entries`."""
        return values

    def summing(self, groups: sparse.csr_matrix, rows: AtomRows) -> sparse.csr_matrix:
        """What takes `green_entries` to the trace over each group. `groups` has shape (groups, atoms)."""
        return groups
