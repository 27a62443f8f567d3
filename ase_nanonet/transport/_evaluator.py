"""The loop over transverse k-points and energies: cores, MPI, checkpoints and progress."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._core.checks import MOST_POINTS, require_at_most
from .._core.text import PathLike
from ..parallel._internal import Cost, Journal, Store, checkpoint_at, fingerprint, in_forked_worker, spread
from ._open_system import OpenSystem
from ._solvers.system import System

Result = TypeVar("Result")
# A function of a system and an energy, which is real for some tasks and complex for others.
Task = Callable[[System, Any], Result]


class Run(NamedTuple):
    """How one loop over energies is run.

    Attributes:
        label: It shows on the progress bar. A `checkpoint` is tied to it too.
        states: Whether the tasks keep states, which takes memory.
        checkpoint: A file for this loop alone.
        settings: The arguments that the values in that file depend on.
        broadened: Whether the tasks add an imaginary part to their energies.
        stored_as: Plain data that tells this loop's points from others in an integral's checkpoint. It is part of that
            format, so it never follows a function's name.
    """

    label: str
    states: bool = False
    checkpoint: PathLike | None = None
    settings: object = None
    broadened: bool = False
    stored_as: object = None


class Evaluator:
    """Runs tasks on an `open_system`, and keeps the matrices of the k-point that it is at.

    A `journal` keeps every point of an integral. `expected_energies` will come at each k-point, besides those of any
    one call.
    """

    def __init__(self, open_system: OpenSystem, journal: Journal | None = None, expected_energies: float = 0.0) -> None:
        self.open_system, self.journal, self._expected_energies = open_system, journal, expected_energies
        self._last: tuple[int, System] | None = None

    @property
    def identity(self) -> str:
        return self.open_system.identity

    def keeping(self, path: PathLike | None, *question: object) -> "Evaluator":
        """One that keeps every point in the checkpoint at `path`, for an integral that chooses its points."""
        if (checkpoint := checkpoint_at(path, self, *question)) is None:
            return self
        other = Evaluator(self.open_system, Journal(checkpoint), self._expected_energies)
        other._last = self._last
        return other

    def without_journal(self) -> "Evaluator":
        """For a loop that keeps something other than its points."""
        other = Evaluator(self.open_system, None, self._expected_energies)
        other._last = self._last
        return other

    def system(self, point: int) -> System:
        """At k-point number `point`."""
        if (last := self._last) is None or last[0] != point:
            self._last = last = point, self.open_system.at(point)
            last[1].expect(self._expected_energies)
        return last[1]

    def drop_system(self) -> None:
        """Free its memory. It is made again when it is needed."""
        self._last = None

    def map(self, task: Task[Result], energies: np.ndarray, points: list[int], run: Run) -> list[list[Result]]:
        """`task` at every k-point and energy, indexed in that order."""
        require_at_most(len(points) * energies.size, MOST_POINTS, "points of energy and k", "Ask for fewer at a time.")
        system = self.system(points[0])
        scatters = energies.size and np.isrealobj(energies) and not run.broadened and self.open_system.is_coherent
        system.expect(energies.size)
        system.prepare(energies.flat[0].item() if scatters else None)
        results = spread(
            _Solving(self, task),
            [(point, energy, energies.size) for point in points for energy in energies.ravel().tolist()],
            label=run.label,
            cost=_cost(system, run.states),
            checkpoint=self._store(energies, points, run),
            may_stay=True,
            finish=self._keep_lead_solutions,
        )
        return [results[start : start + energies.size] for start in np.arange(len(points)) * energies.size]

    def average(
        self, task: Task[np.ndarray], energies: np.ndarray, run: Run, *, time_reversal: bool = False
    ) -> np.ndarray:
        """The mean of `task` over k; shape (energies, ...). Use `time_reversal` if it is even in k."""
        kpoints = self.open_system.kpoints(time_reversal=time_reversal)
        values = self.map(task, energies, [k.point for k in kpoints], run)
        return np.tensordot([k.total_weight for k in kpoints], np.array(values), 1)

    def _store(self, energies: np.ndarray, points: list[int], run: Run) -> Store | None:
        if self.journal is None:
            return checkpoint_at(run.checkpoint, run.label, run.settings, self, energies.real, energies.imag, points)
        assert run.stored_as is not None
        kind, values = fingerprint(run.stored_as), energies.ravel().tolist()
        return self.journal.page([(self.identity, kind, point, e.real, e.imag) for point in points for e in values])

    def _keep_lead_solutions(self, result: tuple[Result, dict[Hashable, object]]) -> Result:
        self.open_system.basis.cache.update(result[1])
        return result[0]


@dataclass(frozen=True, eq=False)
class _Solving:
    """A task at one k-point and energy, of so many there. Two with the same task are equal."""

    evaluator: Evaluator
    task: Task[Any]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Solving) and (self.evaluator, self.task) == (other.evaluator, other.task)

    def __hash__(self) -> int:
        return id(self.evaluator)

    def __call__(self, item: tuple[int, complex, int]) -> tuple[Any, dict[Hashable, object]]:
        point, energy, energies = item
        system = self.evaluator.system(point)
        system.expect(energies)
        # A worker's copy of the cache dies with it, so it sends the leads' new solutions home with its result.
        with self.evaluator.open_system.basis.cache.recording(in_forked_worker()) as new:
            return self.task(system, energy), new


def _cost(system: System, keeps_states: bool) -> Cost:
    """Of one energy. The time errs on the low side; if the first point is quick, it is timed."""
    plan, channels = system.plan, system.leads.rank // 4  # a rough guess
    if plan.solver == "sparse":
        memory = plan.sparse_memory(channels)
    else:
        memory = plan.sweep_memory() + keeps_states * max(plan.state_memory(channels), plan.green_memory())
    return Cost(plan.seconds / 4 + 2e-9 * system.leads.rank**3, memory)
