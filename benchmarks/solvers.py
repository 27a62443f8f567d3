"""How near each solver comes to the machine's peak, and what it is worth, in CPU time on one thread."""

import argparse
import sys
import time
from contextlib import ExitStack
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits
from workloads import workload

from ase_nanonet.parallel import workers
from ase_nanonet.transport._solvers import (
    condensation,
    dissection,
    elimination,
    front_trees,
    sweep,
    system,
    tile_sweep,
    transfer_steps,
)

# A solver, a workload on which it is the first choice, and the solvers that must be absent for that.
NO_KERNEL = ["CompiledFronts"]
CASES = [
    *(("CompiledFronts", name, []) for name in ("cnt10x1000", "graphene3", "si2x20", "cubic25", "bismuth")),
    ("Dissection", "square600", NO_KERNEL),
    ("TileSweep", "graphene3-narrow", NO_KERNEL),
    ("TransferSteps", "cnt10x1000", NO_KERNEL),
    ("CondensedSweep", "si2x20", NO_KERNEL),
    ("HermitianSweep", "graphene3-narrow", [*NO_KERNEL, "TileSweep"]),
    ("ComplexSweep", "graphene3-narrow", [*NO_KERNEL, "TileSweep", "HermitianSweep"]),
]


def of_panel(_, panel, *rest, **options):
    own, border = panel.shape[1], len(panel) - panel.shape[1]
    return own * (own**2 / 3 + border * (own + border)) * (4 if panel.dtype == complex else 1)


def of_solve(_, matrix, right, *rest):
    return len(matrix) ** 2 * (2 * len(matrix) / 3 + 2 * right.shape[1]) * (4 if matrix.dtype == complex else 1)


def of_complex_pass(_, layers, energy, potential, first, keep):
    """Its products; `solve` counts itself."""
    sizes = np.array(layers.sizes, float)
    return 8 * (sizes[:-1] * (sizes[1:] + first.gamma_factor.shape[1]) ** 2).sum()


def of_clusters(_, solver, square, b, energy):
    clusters = solver._clusters
    return 2 * (clusters.bounds[b + 1] - clusters.bounds[b]) * clusters.places.shape[1] ** 2 * clusters.members.shape[1]


# Where the arithmetic is done, and the flops that it needs there, from the result and the arguments. Of a symmetric
# result only one triangle counts. The workloads of the NumPy solvers are real.
COUNTED = [
    (front_trees.FrontTrees, "best", lambda tree, _, channels: tree.flops(channels // (2 if tree.parts == 4 else 1))),
    (elimination, "eliminate", of_panel),
    (dissection, "eliminate", of_panel),
    (elimination, "solve", of_solve),
    (transfer_steps, "solve", of_solve),
    (
        transfer_steps,
        "_add_product",
        lambda _, pointers, columns, values, dense, result: 2 * len(values) * dense.shape[1],
    ),
    (tile_sweep._Tile, "self_energy", lambda _, tile, energy: len(tile.levels) * tile.hoppings.shape[1] ** 2),
    (condensation.CondensedSweep, "_add_eliminated", of_clusters),
    (sweep, "complex_pass", of_complex_pass),
]


def flops_of(work):
    counts = []

    def counting(function, flops):
        def wrapper(*arguments, **options):
            result = function(*arguments, **options)
            counts.append(flops(result, *arguments, **options))
            return result

        return wrapper

    with ExitStack() as stack:
        for owner, name, flops in COUNTED:
            stack.enter_context(mock.patch.object(owner, name, counting(getattr(owner, name), flops)))
        work()
    return sum(counts)


def seconds_of(work, repeats=1):
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def peak():
    """Flops a second, in the BLAS's product of large real matrices."""
    matrix, other = np.random.default_rng(0).random((2, 1000, 1000))
    return 2e9 / seconds_of(lambda: matrix @ other, 3)


def measured(name, without):
    """T, the leads' seconds and the solver's, its flops, and the solver. The leads' solutions are cached."""
    job = workload(name)
    energies = job.energies[-2:]
    with mock.patch.object(system, "SOLVERS", [each for each in system.SOLVERS if each.__name__ not in without]):
        device = job.device()
        device.transmission(energies[0] + 0.01)
        own = device._evaluator.system(0)
        leads = seconds_of(lambda: [own.leads.self_energies(energy) for energy in energies])

        def solve():
            return [own.scatter(energy).transmissions()[1, 0] for energy in energies]

        first = type(next(own.solvers(energies[-1]))).__name__
        return np.array(solve()), leads, seconds_of(solve, 2), flops_of(solve), first


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    columns = ["Solver", "Workload", "GFLOP/s", "Peak", "Of the peak", "The leads' share", "Slower without it"]
    print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
    for solver, name, absent in CASES:
        most = peak()  # anew each time, since the machine's speed may drift
        values, leads, seconds, flops, first = measured(name, absent)
        if first != solver:
            print(f"| {solver} | {name} | is not chosen, or not built |")
            continue
        others, _, slower, _, _ = measured(name, [*absent, solver])
        cells = [f"{flops / seconds / 1e9:.1f}", f"{most / 1e9:.0f}", f"{flops / seconds / most:.0%}"]
        cells += [f"{leads / (leads + seconds):.0%}", f"{(slower + leads) / (seconds + leads):.1f}"]
        print("|", " | ".join([solver, name, *cells]), "|", flush=True)
        if np.abs(values - others).max() > 1e-7:
            sys.exit("The answers differ by more than 1e-7.")


if __name__ == "__main__":
    with threadpool_limits(1), workers(1):
        main()
