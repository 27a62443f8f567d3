"""The self-consistent loop. It renews the widths and refines the grid together, until both are good enough."""

import logging
import time
from typing import NamedTuple

import numpy as np

from ..._scf._internal import ConvergenceError
from ...parallel._internal import Journal, live_status, on_first_rank, one_blas_thread, rank
from .accuracy import Accuracy, Goal
from .grid import Bins, bose, interpolated
from .mixer import Mixer
from .samples import Samples, SelfEnergies
from .state import Model, State
from .window import Window

_log = logging.getLogger("ase_nanonet.scf")

MOST_SWEEPS = 150
MOST_BINS = 12_000
_MOST_ROUNDS = 30  # of refinement between two sweeps
_ROUGH = 0.2  # of the widths; from here on the spectra have their shape, and the grid can follow that
_NEAR = 0.03  # of the widths; from here on G^n itself is worth finding
_GROWING, _DOUBTFUL = 1.5, 0.2  # a factor on a width, and the share of the error that may lie in such bins
_PATIENCE = 6  # sweeps; widths that will not settle may be waiting for a finer grid
_WIDTHS_OVER_RESULTS = 1.5  # The widths may be off by so many tolerances, since a result feels only their mean.
_SPECTRAL_GUESS = 1.0, 0.2  # 1/eV: A on an orbital, and for each atom of a site that has many
_NO_STATES = 1e-6  # 1/eV, of A on an atom
_SECONDS_BETWEEN_SAVES = 20.0


class Start(NamedTuple):
    """Where a loop stood. `sigma` is its next input, on the bins between `edges`."""

    edges: np.ndarray
    sigma: SelfEnergies
    is_fine: bool

    @classmethod
    def after(cls, state: State) -> "Start":
        assert state.edges is not None
        return cls(state.edges, state.new_self_energy(), bool(state.samples.is_fine.all()))


def first_guess(model: Model, bins: Bins) -> SelfEnergies:
    """It errs on the wide side, from where the loop comes down quickly. The states are filled as the emptiest lead."""
    sites, spectrum, phonons = model.sampler.sites, model.spectrum, model.sampler.phonons
    strengths = [s * (2 * bose(e, model.temperature) + 1) for e, s in zip(spectrum.energies, spectrum.strengths)]
    atoms = np.bincount(sites.site_of_atom[sites.site_of_atom >= 0])
    spectral = np.maximum(_SPECTRAL_GUESS[0], _SPECTRAL_GUESS[1] * atoms)
    widths = phonons.factors * (spectrum.elastic + sum(strengths)) * spectral + model.probe_widths
    widths, lowest = widths[sites.site_of_entry] * sites.identity, bins.occupations.min(axis=1)
    shifts = np.zeros((len(lowest), sites.entries * (phonons.real_part != "none")))
    return SelfEnergies(np.outer(bins.filled + lowest, widths), np.outer((1 - bins.filled) - lowest, widths), shifts)


def needs_correlation(model: Model) -> bool:
    """Whether G^n must be found at each energy, since T and the groups' occupations do not say all."""
    return not (model.sampler.sites.is_coarse and model.sampler.is_reciprocal)


class BornLoop:
    """`mus` are the leads' chemical potentials in eV. A `journal` keeps where the loop stands, and it resumes there."""

    def __init__(self, model: Model, mus: np.ndarray, goal: Goal, journal: Journal | None = None) -> None:
        self._model, self._mus, self._goal = model, mus, goal
        self._window, self._saved = Window(model, mus, goal), time.monotonic()
        self._ends_fine = needs_correlation(model) or bool(goal.counting and goal.counting.is_exact)
        question = [model.sampler, mus, model.temperature, goal.tolerance, goal.current, goal.heat]
        self._page = journal and journal.page([["Born", question, number] for number in range(MOST_SWEEPS)])
        self.sweeps = self.solutions = self._first_page = 0

    def _bins(self, edges: np.ndarray) -> Bins:
        if len(edges) > MOST_BINS:
            raise ConvergenceError(
                f"The scattering's grid has not converged with {MOST_BINS:,} energies, so the device has very many "
                "narrow levels. Give a looser tolerance, a higher temperature, or some elastic scattering on all atoms."
            )
        self._model.sampler.require_room(len(edges) - 1)
        return Bins.between(edges, self._mus, self._model.temperature)

    def _state(self, edges: np.ndarray, sigma: SelfEnergies, is_fine: bool, kept: "_Kept | None" = None) -> State:
        """Only the bins that are not `kept` are solved."""
        bins, sampler = self._bins(edges), self._model.sampler
        fresh = np.setdiff1d(np.arange(len(bins.centres)), [] if kept is None else kept.places)
        self.solutions += len(fresh)
        some = Bins(*(each[fresh] for each in bins)), SelfEnergies(*(each[fresh] for each in sigma))
        samples = sampler.sample(*some, is_fine)
        if kept is not None:
            samples = kept.joined(samples, fresh)
            for whole, part in zip(sigma, kept.used):
                whole[kept.places] = part
        return State(self._model, edges, bins, sigma, samples, samples.probes)

    def _first(self, start: Start | None) -> tuple[np.ndarray, SelfEnergies, bool]:
        if self._page and (done := on_first_rank(self._page.resume)):
            edges, is_fine, *parts = done[max(done)]  # type: ignore[misc]
            start, self._first_page = Start(edges, SelfEnergies(*parts), bool(is_fine)), max(done) + 1
        edges = self._window.first_edges(start and start.edges)
        bins = self._bins(edges)
        if start is None:
            return edges, first_guess(self._model, bins), False
        centres = (start.edges[1:] + start.edges[:-1]) / 2
        sigma = SelfEnergies(*(interpolated(centres, each, bins.centres) for each in start.sigma))
        return edges, sigma, start.is_fine and np.array_equal(edges, start.edges)

    def _save(self, state: State, is_last: bool) -> None:
        if self._page and not rank() and (is_last or time.monotonic() - self._saved > _SECONDS_BETWEEN_SAVES):
            edges, sigma, is_fine = Start.after(state)
            self._page.add([(min(self._first_page + self.sweeps, MOST_SWEEPS - 1), (edges, 1.0 * is_fine, *sigma))])
            self._saved = time.monotonic()

    def _on_grid(self, state: State, edges: np.ndarray) -> State:
        """The old centres are all among the new ones."""
        old, new = state.bins.centres, (edges[1:] + edges[:-1]) / 2
        sigma = SelfEnergies(*(interpolated(old, each, new) for each in state.used))
        kept = _Kept(np.searchsorted(edges, old) - 1, np.arange(len(old)), state)
        return self._state(edges, sigma, False, kept)

    def _judged(self, state: State, mixer: Mixer) -> "_Verdict":
        accuracy, output = Accuracy(state, self._goal), state.new_self_energy()
        growth = (output.widths @ state.sites.identity) / (state.used.widths @ state.sites.identity)
        return _Verdict(state, accuracy, mixer, mixer.residuals(state, output), growth > _GROWING)

    def _refined(self, verdict: "_Verdict", rounds: int, is_forced: bool) -> tuple["_Verdict", bool]:
        """Also whether the grid is now good enough."""
        for _ in range(rounds):
            if (edges := self._window.better_edges(verdict.state, verdict.accuracy)) is None:
                return verdict, True
            # Where the widths still grow they must go first, or the grid would chase peaks that they smooth away.
            errors = verdict.accuracy.errors
            is_early = errors.sum() > self._goal.tolerance and errors @ verdict.is_growing > _DOUBTFUL * errors.sum()
            if not is_forced and (is_early or verdict.residual > _ROUGH):
                break
            verdict, is_forced = self._judged(self._on_grid(verdict.state, edges), self._mixer()), False
        return verdict, False

    def _mixer(self) -> Mixer:
        return Mixer(are_apart=not self._model.spectrum.energies)

    @one_blas_thread()
    def solve(self, start: Start | None = None) -> State:
        """A state that has not converged is never returned."""
        tolerance, mixer = self._goal.tolerance, self._mixer()
        target, near = _WIDTHS_OVER_RESULTS * tolerance, max(4 * _WIDTHS_OVER_RESULTS * tolerance, _NEAR)
        (edges, sigma, is_fine), kept, before, waited = self._first(start), None, None, 0
        with live_status("Born") as show:
            for self.sweeps in range(1, MOST_SWEEPS + 1):
                verdict = self._judged(self._state(edges, sigma, is_fine, kept), mixer)
                if not np.isfinite(residual := verdict.residual):
                    break
                is_steady = not is_fine or verdict.accuracy.change_from(before) < tolerance / 4
                # New bins get their G^n in the next sweep, and no error can be told before that.
                rounds = int(residual < near or waited >= _PATIENCE) if is_fine else _MOST_ROUNDS
                verdict, is_resolved = self._refined(verdict, rounds, waited >= _PATIENCE)
                state, residual, before = verdict.state, verdict.residual, verdict.accuracy.results
                waited, mixer = (waited + 1) * (state.edges is edges), verdict.mixer
                assert state.edges is not None
                edges = state.edges
                show(f"residual {residual:.1e}, {len(edges) - 1} energies")
                _log.info("Born: iteration %d, residual %.2e, %d energies", self.sweeps, residual, len(edges) - 1)
                is_done = is_resolved and is_steady and residual < target and state.is_balanced
                is_done &= bool(np.all(state.samples.is_fine == self._ends_fine))
                self._save(state, is_done)
                if is_done:
                    self._window.require_inside_basis(state, verdict.accuracy)
                    return state
                turns_fine = self._ends_fine and not is_fine and is_resolved and residual < near
                if turns_fine or (self.sweeps == 1 and start is None):  # What came before says little of what follows.
                    is_fine, before, sigma, mixer = turns_fine, None, state.new_self_energy(), self._mixer()
                else:
                    sigma = mixer.next_input(state, verdict.accuracy.importance)
                kept = None if is_fine else verdict.settled(max(target / 2, residual / 8))
                del state, verdict  # The next sweep needs their memory.
        raise ConvergenceError(
            f"The phonons' self-energy still changes by {residual:.2g} of itself after {self.sweeps} iterations, on "
            f"{len(edges) - 1} energies, and the tolerance is {tolerance:g}. The coupling may be too strong for the "
            "Born approximation: check that D² is in eV². A looser tolerance or a higher temperature may help."
        )


class _Verdict(NamedTuple):
    """On a state. `changes` are each bin's relative residual, which the `mixer` has taken."""

    state: State
    accuracy: Accuracy
    mixer: Mixer
    changes: np.ndarray
    is_growing: np.ndarray

    @property
    def residual(self) -> float:
        return float(np.sqrt(self.accuracy.importance @ self.changes**2))

    def settled(self, allowed: float) -> "_Kept | None":
        """The bins whose residuals together are within what is `allowed`. They need no new G."""
        squares = self.accuracy.importance * self.changes**2
        order = np.argsort(squares)
        which = np.sort(order[(np.cumsum(squares[order]) < allowed**2) & ~self.is_growing[order]])
        return _Kept(which, which, self.state) if 0 < len(which) < len(squares) else None


class _Kept:
    """The bins `which` of a state, whose samples serve again at `places` in the next."""

    def __init__(self, places: np.ndarray, which: np.ndarray, state: State) -> None:
        self.places, self.used = places, SelfEnergies(*(each[which] for each in state.used))
        # The occupations that were found are a better guess than those that were given.
        probes = np.where(state.samples.is_fine[:, None], state.samples.probes, state.probes)
        self._samples = state.samples._replace(probes=probes)

    def joined(self, fresh: Samples, places: np.ndarray) -> Samples:
        count, parts = len(places) + len(self.places), []
        for old, new in zip(self._samples, fresh):
            if len(old) == count:  # On the same grid the old arrays have served, and may be overwritten.
                whole = old
            else:
                (whole := np.empty((count, *old.shape[1:]), old.dtype))[self.places] = old
            whole[places] = new
            parts.append(whole)
        return Samples(*parts)


@one_blas_thread()
def at_fixed_energies(model: Model, energies: np.ndarray, occupations: np.ndarray, tolerance: float) -> State:
    """With elastic scattering alone. The `energies` rise, and the leads have the same `occupations` at each."""
    sampler, ones = model.sampler, np.ones(len(energies))
    sampler.require_room(len(energies))
    bins, mixer, is_fine = Bins.at_points(energies, occupations), Mixer(True), False
    sigma, before = first_guess(model, bins), np.full((len(energies), sampler.leads), np.inf)
    for sweep in range(MOST_SWEEPS):
        samples = sampler.sample(bins, sigma, is_fine)
        state = State(model, None, bins, sigma, samples, samples.probes)
        # With no open channel nothing flows, and the widths may take long to die away.
        is_open = (samples.channels @ occupations > 0) | (samples.on_atoms.max(axis=1, initial=0) > _NO_STATES)
        residual = (mixer.residuals(state, output := state.new_self_energy()) * is_open).max()
        flows = state.flows[:, : sampler.leads]
        is_steady = (np.abs(flows - before) <= tolerance / 4 * np.abs(flows) + 1e-14)[is_open].all()
        if residual < tolerance and is_steady and is_fine == needs_correlation(model):
            return state
        sigma, before = mixer.next_input(state, ones), flows
        if not sweep or (needs_correlation(model) and not is_fine):
            sigma, mixer, is_fine = output, Mixer(True), needs_correlation(model)
    raise ConvergenceError(
        f"The elastic self-energy still changes by {residual:.2g} of itself after {MOST_SWEEPS} iterations, and the "
        f"tolerance is {tolerance:g}. Check that D² is in eV², or give a looser tolerance."
    )
