"""Transfer curves of transistors on one core, on two and on two MPI ranks; alone, or beside another checkout's."""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from ase.build import make_supercell, mx2
from ase.parallel import world

from ase_nanonet import Hamiltonian
from ase_nanonet.build import nanowire
from ase_nanonet.electrostatics import double_gate, gate_all_around
from ase_nanonet.parallel import workers

THIS = Path(__file__).parents[1]


def transistor(width, basis, direction="100", spin_orbit=False):
    """A gate-all-around silicon wire, 35 nm long."""
    cell, lengths = nanowire("Si", direction, width), {"gate_length": 130, "contact_length": 110}
    return gate_all_around(cell, **lengths, donors=1e20, spin_orbit=spin_orbit, basis=basis)


def silicon(width=22.0, lowest=0.5, **options):
    return transistor(width, "auto", **options).sweep(gate=lowest + np.linspace(0, 0.5, 11), drain=0.3)


def mos2():
    """That of the example, on a grid of k."""
    cell = make_supercell(mx2("MoS2", a=3.16, thickness=3.17), [[1, 2, 0], [-1, 0, 0], [0, 0, 1]])
    cell.rotate(cell.cell[0], "x", rotate_cell=True)
    options = {"donors": 0.015, "oxide_permittivity": 8, "offset": -0.5, "kpts": 24, "spin_orbit": False}
    fet = double_gate(cell, gate_length=70, contact_length=50, **options)
    return fet.sweep(gate=np.linspace(0.1, 0.55, 4), drain=0.2)


def inas():
    """That of the example."""
    cell, oxide = nanowire("InAs", "110", 20, shape="round"), {"oxide_thickness": 8, "oxide_permittivity": 6}
    options = {"donors": [-8e20, 7e20], "spin_orbit": False, "basis": "reduced", "refine": 0.7}
    fet = gate_all_around(cell, gate_length=180, contact_length=80, **oxide, **options)
    edge = np.diff(Hamiltonian(cell, spin_orbit=False).band_edges())[0] / 2
    return fet.sweep(gate=edge + np.array([-0.36, -0.28, -0.14, 0.06]), drain=0.2)


CASES = {
    "silicon": silicon,
    "silicon110": lambda: silicon(16.0, 0.55, direction="110"),
    "spin-orbit": lambda: silicon(spin_orbit=True),
    "mos2": mos2,
    "inas": inas,
}
# The command's prefix, and the workers.
WAYS = {"one": ([], 1), "two": ([], 2), "mpi": (["mpirun", "--allow-run-as-root", "-n", "2"], 1)}


def measure(case):
    """In this process, by whichever ase_nanonet is on the path. The set-up counts."""
    start = time.perf_counter()
    curve = CASES[case]()
    if not world.rank:
        print(json.dumps([time.perf_counter() - start, curve.iterations.mean(), curve.current.tolist()]))


def run(checkout, case, way):
    prefix, count = WAYS[way]
    settings = {"PYTHONPATH": str(checkout), "ASE_NANONET_WORKERS": str(count), "OPENBLAS_NUM_THREADS": str(count)}
    command = [*prefix, sys.executable, __file__, "--here", case]
    return json.loads(subprocess.run(command, env=os.environ | settings, stdout=subprocess.PIPE, check=True).stdout)


def table(cases, ways, other):
    """Each ratio is to the case's first row."""
    print("| Case | Run | Time (s) | Ratio | Iterations a point | Difference in the currents |\n" + "|---" * 6 + "|")
    agree = True
    for case in cases:
        first = None
        for checkout, way in [(other, "two")] * bool(other) + [(THIS, way) for way in ways]:
            seconds, iterations, currents = found = run(checkout, case, way)
            first = first or found
            difference, name = np.abs(np.divide(currents, first[2]) - 1).max(), way if checkout is THIS else "other"
            print(
                f"| {case} | {name} | {seconds:.0f} | {first[0] / seconds:.2f} | {iterations:.1f} | {difference:.2%} |"
            )
            agree &= difference < 0.02
    return agree


@workers(1)
def one_point_in_both_bases():
    """Each is built from the atoms, so the set-up counts. The times are those of the processor, on one core."""
    states, seconds = [], []
    for basis in ("reduced", "full"):
        start = time.process_time()
        states.append(state := transistor(22.0, basis).solve(0.8, 0.3))
        seconds.append(time.process_time() - start)
        print(f"{basis}: {state.current:.5g} A, {state.iterations} updates, {seconds[-1]:.0f} s", flush=True)
    fast, full = states
    error = abs(fast.current / full.current - 1)
    print(f"The reduced basis is {seconds[1] / seconds[0]:.0f} times as fast, and {error:.2%} off.")
    print(f"The potentials differ by {1000 * np.abs(fast.potential - full.potential).max():.2f} meV.")
    return error < 0.02


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, nargs="?", help="a checkout to compare with, which runs on two cores")
    parser.add_argument("--cases", nargs="+", default=["silicon"], choices=list(CASES))
    parser.add_argument("--ways", nargs="+", default=["one", "two"], choices=list(WAYS))
    parser.add_argument("--compare", action="store_true", help="solve one point in both bases, which takes an hour")
    parser.add_argument("--here", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        measure(arguments.here)
    elif not (
        one_point_in_both_bases() if arguments.compare else table(arguments.cases, arguments.ways, arguments.other)
    ):
        sys.exit("A wrong answer.")
