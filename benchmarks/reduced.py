"""The reduced basis beside Kwant and the exact solver, and in a wire too wide for those."""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from workloads import GATED, gate_potential, workload

from ase_nanonet import Hamiltonian
from ase_nanonet.build import nanowire
from ase_nanonet.transport import Device


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def beside_kwant(kwant_python):
    job = workload(GATED)
    exact = job.device()
    fast, setup = timed(lambda: exact.reduced((1.45, 2.0)))
    command = [kwant_python, str(Path(__file__).with_name("kwant_peer.py")), GATED]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    answer = subprocess.run(command, input="smatrix\n", capture_output=True, text=True, env=environment, check=True)
    seconds, theirs = json.loads(answer.stdout.splitlines()[-1])
    energies = np.linspace(1.74, 1.94, 9)
    expected, full = timed(lambda: exact.transmission(energies))
    # Each repeat has energies of its own, so that no self-energy comes from the cache.
    ours = min(timed(lambda n=n: fast.transmission(energies + 1e-9 * n))[1] for n in range(1, 6)) / len(energies)
    errors = [np.abs(fast.transmission(e) / t - 1).max() for e, t in ((energies, expected), (job.energies, theirs))]
    # The current at 300 K, by the same rule on the same energies for both.
    weights = 1 / (1 + np.exp((energies - 1.6) / 0.02585))
    current = abs(weights @ fast.transmission(energies) / (weights @ expected) - 1)
    kwant = seconds / len(job.energies)
    print(f"{fast.reduction.orbitals} to {fast.reduction.basis} orbitals; set-up with its checks {setup:.0f} s")
    print(
        f"An energy: Kwant {kwant:.1f} s, exact {full / len(energies):.2f} s, reduced {1e3 * ours:.1f} ms: "
        f"{kwant / ours:.0f} times Kwant"
    )
    print(f"T differs by {errors[0]:.2%} from exact and {errors[1]:.2%} from Kwant, and the current by {current:.2%}")
    return max(*errors, current) < 0.01


def wide_wire(spin_orbit):
    cell = nanowire("Si", "100", 50)
    atoms, edge = cell.repeat((1, 1, 92)), Hamiltonian(cell, spin_orbit=spin_orbit).band_edges(near=1.2)[1]
    device = Device(atoms, cell, spin_orbit=spin_orbit, potential=gate_potential(atoms, 0.1))
    fast, setup = timed(lambda: device.reduced((edge, edge + 0.15), checks=2))
    fast.transmission(edge + 0.12)
    _, seconds = timed(lambda: fast.transmission(edge + np.array([0.11, 0.13])))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"5 nm by 50 nm, {len(atoms)} atoms: {fast.reduction.orbitals} to {fast.reduction.basis} orbitals, set-up "
        f"{setup:.0f} s,"
    )
    print(f"{seconds / 2:.2f} s an energy, {peak:.2f} GiB; {fast.reduction.error:.2%} from a larger basis")
    return fast.reduction.error < 0.01


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wide", action="store_true", help="run the wire that is 5 nm wide")
    parser.add_argument("--spin-orbit", action="store_true", help="in the wide wire")
    parser.add_argument("--kwant-python", default=".venv-kwant/bin/python")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        is_right = wide_wire(arguments.spin_orbit) if arguments.wide else beside_kwant(arguments.kwant_python)
    sys.exit(0 if is_right else "A wrong answer.")
