"""Solvers that sweep through thin blocks, from the first lead to the others."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ..._core.dense import dagger, eliminate, hermitian, largest
from .._leads.attached import AttachedLeads, Contact
from .._leads.modes import Modes, SelfEnergy, amplitude_and_force, broadened_self_energy
from .elimination import (
    HermitianComplement,
    LeadTerms,
    Pivoting,
    SchurComplement,
    complex_pass,
    finish,
    hermitian_pass,
    with_gamma_restored,
)
from .interface import ClosedRegion, Operator, Request, Scattering, Unstable
from .layers import Layers
from .plan import Plan
from .problem import Problem
from .solver import Solver

# A sweep pivots only within its blocks, so its result is checked. Beyond these the next solver takes over.
_FLUX_ERROR = 1e-9  # the scattering matrix's distance from unitary
_STATE_RESIDUAL = 1e-8  # eV; in the wave equation, relative to a state's largest amplitude


class BlockOrder(Protocol):
    """The blocks have `sizes` rows, and row i of H is row `place[i]` of their order."""

    sizes: list[int]
    place: np.ndarray


class Greens(NamedTuple):
    """V^H G V over the channels of all leads, and the states G V if they were kept. The last is as in `Scattering`."""

    between_leads: np.ndarray
    states: np.ndarray
    closed_region: Callable[[], ClosedRegion] | None = None


class BySelfEnergies(Solver):
    """A solver that takes the leads as self-energies, and whose result is checked."""

    _operator: Operator

    @abstractmethod
    def green(self, energy: complex, contacts: list[Contact], sigmas: list[SelfEnergy], keep: bool) -> Greens:
        """With `keep`, the states too."""

    def scatter(self, leads: AttachedLeads, request: Request) -> Scattering:
        energy = request.energy
        if (sigmas := leads.self_energies(energy, from_modes=request.bloch)) is None:
            raise Unstable
        channels = [sigma.channels for sigma in sigmas]
        total = sum(channels)
        if not total or (total == max(channels) and not request.states and not request.bloch):
            # With at most one lead open, everything is reflected.
            return Scattering(energy, channels, np.eye(total), self._no_states())
        green, states, closed_region = self.green(energy, leads.contacts, sigmas, request.states)
        # This is Fisher and Lee's relation.
        result = Scattering(energy, channels, np.eye(total) - 1j * green, states, closed_region=closed_region)
        if not result.flux_error() < _FLUX_ERROR or (request.states and not self._solves(result, leads, sigmas)):
            raise Unstable
        return _in_bloch_waves(result, leads.modes(energy), sigmas) if request.bloch else result

    def _no_states(self) -> np.ndarray:
        return np.zeros((len(self._operator.potential), 0))

    def _solves(self, result: Scattering, leads: AttachedLeads, sigmas: list[SelfEnergy]) -> bool:
        """Whether one fixed, irregular mixture of the states satisfies the wave equation."""
        mixture, operator = np.exp(1j * np.arange(len(result.matrix)) ** 2.0), self._operator
        state = result.states @ mixture
        # The mixture's phases are irregular too, so where all is real, the real part tells as much as the whole.
        is_real = all(each is None or np.isrealobj(each) for each in (operator.h, operator.s))
        tested = state.real.copy() if is_real else state
        residual = operator.h @ tested + operator.potential * tested - result.energy * operator.times_overlap(tested)
        for lead, ((rows, factor), sigma) in enumerate(zip(leads.contacts, sigmas)):
            force = sigma.full @ (dagger(factor) @ state[rows]) + sigma.gamma_factor @ mixture[result.of(lead)]
            residual[rows] += (factor @ force).real if is_real else factor @ force
        return largest(residual) < _STATE_RESIDUAL * max(1.0, largest(state))


class Sweep(BySelfEnergies):
    """What all sweeps share: attaching the leads to the end blocks. They differ in `_eliminate`."""

    _starts_with_gamma = False

    def __init__(self, operator: Operator, blocks: BlockOrder, plan: Plan) -> None:
        self._operator, self._blocks, self._plan = operator, blocks, plan

    @classmethod
    def offered(cls, problem: Problem, energy: float | None) -> "Solver | None":
        return cls(problem.operator, problem.matrices.layers, problem.plan) if problem.plan.solver == "sweep" else None

    @abstractmethod
    def _eliminate(self, energy: complex, first: LeadTerms, keep: bool) -> SchurComplement:
        """Eliminate all blocks but the last. With `keep`, record the steps that give the states."""

    def _on_all_rows(self, states: np.ndarray, energy: complex) -> np.ndarray:
        """States in the order of H, from states in the order of the blocks."""
        return states[self._blocks.place]

    def green(self, energy: complex, contacts: list[Contact], sigmas: list[SelfEnergy], keep: bool) -> Greens:
        if keep:
            self._plan.require_state_memory(sum(sigma.channels for sigma in sigmas))
        rest = self._eliminate(energy, self._first_lead(contacts[0], sigmas[0]), keep)
        others = self._other_leads(contacts[1:], sigmas[1:])
        hermitian_part, gamma_factor = others
        whole = LeadTerms(hermitian_part - 0.5j * gamma_factor @ dagger(gamma_factor), gamma_factor)
        green, states = finish(rest, whole, keep)
        result = Greens(green, self._no_states() if states is None else self._on_all_rows(states, energy))
        if (counted := rest.without_gamma) and counted.negative is not None:
            return result._replace(closed_region=partial(self._closed, energy.real, counted._replace(steps=[]), others))
        return result

    def _levels_outside_blocks(self, energy: float) -> int:
        """Those below this energy, of the rows that were eliminated before the sweep."""
        return 0

    def _closed(self, energy: float, rest: HermitianComplement, others: LeadTerms) -> ClosedRegion:
        assert rest.negative is not None
        panel = np.vstack([rest.block + others.sigma, dagger(rest.columns), dagger(others.gamma_factor)])
        if (last := eliminate(np.asfortranarray(panel), np.inf, swaps=True)) is None:
            raise Unstable
        reactance, channels = -hermitian(last.product()).astype(complex), len(rest.corner)
        reactance[:channels, :channels] += rest.corner
        return ClosedRegion(self._levels_outside_blocks(energy) + rest.negative + last.negative, reactance)

    def _first_lead(self, contact: Contact, sigma: SelfEnergy) -> LeadTerms:
        factor = self._on_first_block(contact)
        own = sigma.full if self._starts_with_gamma else sigma.hermitian
        return LeadTerms(factor @ own @ dagger(factor), factor @ sigma.gamma_factor)

    def _other_leads(self, contacts: list[Contact], sigmas: list[SelfEnergy]) -> LeadTerms:
        """The Hermitian part of their self-energies on the last block, and their channels side by side."""
        *before, size = self._blocks.sizes
        total = np.zeros((size, size), np.result_type(self._operator.h.dtype, *(each.factor for each in contacts)))
        start = sum(before)
        gamma_factors = [total[:, :0]]
        for contact, sigma in zip(contacts, sigmas):
            places = self._blocks.place[contact.rows] - start
            gamma_factors.append(np.zeros((len(total), sigma.channels), np.result_type(total, sigma.gamma_factor)))
            total = total.astype(np.result_type(total, sigma.hermitian), copy=False)
            gamma_factors[-1][places] = contact.factor @ sigma.gamma_factor
            total[np.ix_(places, places)] += contact.factor @ sigma.hermitian @ dagger(contact.factor)
        return LeadTerms(total, np.hstack(gamma_factors))

    def _on_first_block(self, contact: Contact) -> np.ndarray:
        """A contact's factor on all the rows of that block."""
        shape = self._blocks.sizes[0], contact.factor.shape[1]
        embedded = np.zeros(shape, np.result_type(contact.factor, self._operator.h.dtype))
        embedded[self._blocks.place[contact.rows]] = contact.factor
        return embedded


class HermitianSweep(Sweep):
    """The plain sweep, by symmetric factors. It is real for real H."""

    counts_levels = has_last_count = True
    _pivoting = Pivoting()

    @staticmethod
    def seconds(plan: Plan, channels: int) -> float:
        """An estimate for one energy. The first lead's open `channels` are carried through every block."""
        rows, bordered = plan.blocks, plan.blocks + channels
        return plan.seconds_per_flop * (rows**3 / 3 + rows**2 * bordered + 1.4 * rows * bordered**2).sum()

    def _panels(self, energy: float, extra: int) -> Iterator[np.ndarray]:
        assert isinstance(self._blocks, Layers)
        return self._blocks.panels(energy, self._operator.potential, extra)

    def _eliminate(self, energy: complex, first: LeadTerms, keep: bool) -> SchurComplement:
        panels = self._panels(energy.real, first.gamma_factor.shape[1])
        return with_gamma_restored(hermitian_pass(panels, len(self._blocks.sizes), first, keep, self._pivoting))

    def closed_region(self, energy: float, contacts: list[Contact], sigmas: list[SelfEnergy]) -> ClosedRegion:
        first, others = self._first_lead(contacts[0], sigmas[0]), self._other_leads(contacts[1:], sigmas[1:])
        channels = first.gamma_factor.shape[1]
        rest = hermitian_pass(
            self._panels(energy, channels), len(self._blocks.sizes), first, False, self._pivoting, count=True
        )
        return self._closed(energy, rest, others)


class ComplexSweep(Sweep):
    """Slower than the Hermitian sweep, but stable at more energies, and it holds off the real axis too."""

    _blocks: Layers
    _starts_with_gamma = True

    def _eliminate(self, energy: complex, first: LeadTerms, keep: bool) -> SchurComplement:
        return complex_pass(self._blocks, energy, self._operator.potential, first, keep)

    def broadened_transmissions(self, leads: AttachedLeads, energy: complex) -> np.ndarray:
        """Caroli's formula at E + i eta; shape (drain, source), of which the diagonal means nothing."""
        sigmas = [broadened_self_energy(sigma) for sigma in leads.complex_self_energies(energy)]
        green, states, _ = self.green(energy, leads.contacts, sigmas, keep=False)
        return Scattering(energy.real, [sigma.channels for sigma in sigmas], green, states).transmissions()


def _in_bloch_waves(result: Scattering, all_modes: list[Modes], sigmas: list[SelfEnergy]) -> Scattering:
    """Change the channels from the columns of each V to the lead's Bloch waves."""
    inward, outward, direct = (np.zeros(result.matrix.shape, complex) for _ in range(3))
    for lead, (modes, sigma) in enumerate(zip(all_modes, sigmas)):
        if modes.channels:
            own, to_channels = (result.of(lead),) * 2, np.linalg.pinv(sigma.gamma_factor)
            amplitude, force = amplitude_and_force(modes.incoming)
            readout = np.linalg.inv(amplitude_and_force(modes.outgoing)[0])[: modes.channels]
            inward[own] = to_channels @ (force - sigma.full @ amplitude)
            outward[own], direct[own] = readout @ dagger(to_channels), readout @ amplitude
    matrix = outward @ (1j * (result.matrix - np.eye(len(direct)))) @ inward - direct
    states = result.states @ inward if result.states.size else result.states
    return Scattering(result.energy, result.channels, matrix, states, in_bloch_waves=True)
