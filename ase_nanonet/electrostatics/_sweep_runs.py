"""A long sweep as a few runs of bias points, each from a fresh start, so that they can be solved side by side.

The runs depend on the voltages alone, so the results do not depend on the number of cores.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._scf._internal import ConvergenceError
from ..parallel._internal import Run
from ._bias_point import BiasPointSolver, Voltages

FEWEST_POINTS = 8
_SHORTEST_RUN, _MOST_RUNS = 4, 16  # A fresh start costs about as much as one more point.
_FRESH_ITERATIONS = 12  # A start that takes more is left, to be reached from the points before it.

# It takes a solver, a cap on the iterations, a point's number and the results so far.
SolvePoint = Callable[[BiasPointSolver, int, int, dict[int, np.ndarray]], np.ndarray]


def runs_of(solver: BiasPointSolver, voltages: list[Voltages], solve: SolvePoint, most: int) -> list[Run]:
    """The slowest come first: those whose barrier is lowest, since their charge is furthest from equilibrium."""
    count = min(len(voltages) // _SHORTEST_RUN // 2 * 2, _MOST_RUNS)  # An odd one would leave a core idle.
    starts = [-(-run * len(voltages) // count) for run in range(count)]
    solver.guess_side_by_side([voltages[start] for start in starts])
    # A well may hold its charge or not, depending on the way there. So a run cannot begin where there is one.
    starts = [start for start in starts if not start or not solver.has_wells(voltages[start])]
    if len(starts) < 2:
        return []
    spans = sorted(map(range, starts, [*starts[1:], len(voltages)]), key=lambda own: solver.barrier(voltages[own[0]]))
    return [Run(own, partial(_in_run, solve, solver.independent_copy(), most)) for own in spans]


def _in_run(
    solve: SolvePoint, solver: BiasPointSolver, most: int, index: int, done: dict[int, np.ndarray]
) -> np.ndarray | None:
    if done or not index:
        return solve(solver, most, index, done)
    try:
        return solve(solver, min(most, _FRESH_ITERATIONS), index, done)
    except ConvergenceError:
        return None
