"""CPU time per energy beside Kwant with MUMPS and TBtrans, one thread each, with the answers compared."""

import argparse
import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from tbtrans_peer import TOLERANCE, TBtrans, TooSlow
from threadpoolctl import threadpool_info, threadpool_limits
from workloads import MAIN, OTHERS, RANGES, WIDE, Workload, workload

from ase_nanonet import Hamiltonian
from ase_nanonet._core.compiled import has_kernel
from ase_nanonet.parallel import workers

KWANT_TOLERANCE = 1e-7
LONG = 2.0  # CPU seconds; a peer that takes longer for a workload's energies runs only once


def ask(kwant: subprocess.Popen, quantity: str, energy: float) -> tuple[float, float]:
    print(quantity, energy, file=kwant.stdin, flush=True)
    seconds, (value,) = json.loads(kwant.stdout.readline())
    return seconds, value


def time_ours(job: Workload, quantity: str) -> tuple[np.ndarray, np.ndarray]:
    """The values, and the seconds of the set-up, of one call for all energies, and of a call for each."""
    clock = [time.process_time()]
    device = job.device()  # anew each time, so that no self-energy comes from its cache
    solve = device.dos if quantity == "ldos" else device.transmission
    values = []
    for energies in (job.energies[0] + 0.01, job.energies, *np.add(job.energies, 1e-9)):
        values.append(solve(energies))
        clock.append(time.process_time())
    return values[1], np.diff(clock)


def compare(name: str, job: Workload, kwant: subprocess.Popen, folder: Path, arguments: argparse.Namespace) -> bool:
    """The three take turns, so that a slow spell of the machine falls on all. The least time of each counts."""
    quantity, count = "ldos" if arguments.ldos else "smatrix", len(job.energies)
    ours, of_kwant, of_tbtrans, tbtrans, beside_tbtrans = [], [], [], None, 0.0
    # TBtrans has no spin-orbit coupling, and for the LDOS it cannot fold the device into its leads.
    tbtrans_cell = "none" if arguments.ldos or Hamiltonian(job.lead, job.model).spinful else "slower"
    if arguments.without_tbtrans:
        tbtrans_cell = "not run"
    for repeat in range(arguments.repeats):
        values, seconds = time_ours(job, quantity)
        ours.append(seconds)
        if not repeat or of_kwant[0].sum() < LONG:
            seconds, expected = np.transpose([ask(kwant, quantity, energy) for energy in job.energies])
            of_kwant.append(seconds)
        if not repeat and tbtrans_cell == "slower":
            with suppress(TooSlow):
                tbtrans = TBtrans(arguments.tbtrans, job, folder, patience=1 + 1.2 * of_kwant[0].mean())
        if tbtrans and (not repeat or count * of_tbtrans[0] < LONG):
            seconds, theirs = tbtrans.solve()
            of_tbtrans.append(seconds / count)
            beside_tbtrans = np.abs(values - theirs).max()
    (setup, together, *apart), peer = np.min(ours, axis=0), np.min(of_kwant, axis=0)
    cells = [name, f"{peer.mean():.2g}", f"{min(of_tbtrans):.2g}" if tbtrans else tbtrans_cell]
    if tbtrans and min(of_tbtrans) < peer.mean():
        peer = np.full(count, min(of_tbtrans))  # Its time hardly depends on the energy.
    beside_kwant = np.abs(values - expected).max() / (np.max(expected) if arguments.ldos else 1)
    cells += [f"{together / count:.2g}", f"{peer.sum() / together:.1f}", f"{(peer / apart).min():.1f}", f"{setup:.2f}"]
    print("|", " | ".join([*cells, f"{beside_kwant:.0e}", f"{beside_tbtrans:.0e}" if tbtrans else ""]), "|", flush=True)
    return beside_kwant < KWANT_TOLERANCE and beside_tbtrans < TOLERANCE


def run(name: str, arguments: argparse.Namespace) -> bool:
    job = workload(name)
    job = job._replace(energies=job.energies[:: -(-len(job.energies) // arguments.energies)])
    command = [arguments.kwant_python, str(Path(__file__).with_name("kwant_peer.py")), name]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as kwant, TemporaryDirectory() as folder:
        if not kwant.stdout.readline():
            sys.exit(f"Kwant with MUMPS did not start under {command[0]}. benchmarks/install_kwant sets it up.")
        return compare(name, job, kwant, Path(folder), arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="WORKLOAD", help=f"any of {MAIN + OTHERS + WIDE + RANGES}")
    parser.add_argument("--ranges", action="store_true", help="run each family over its widths and energies")
    parser.add_argument("--kwant-python", default=".venv-kwant/bin/python")
    parser.add_argument("--tbtrans", default=".venv-tbtrans/bin/tbtrans")
    parser.add_argument("--without-tbtrans", action="store_true")
    parser.add_argument("--ldos", action="store_true", help="time the LDOS in place of the transmission")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--energies", type=int, default=5, help="the most to take of a workload's energies")
    arguments = parser.parse_args()
    needs_tbtrans = not (arguments.ldos or arguments.without_tbtrans)
    for program, peer in [(arguments.kwant_python, "kwant")] + needs_tbtrans * [(arguments.tbtrans, "tbtrans")]:
        if not Path(program).exists():
            sys.exit(f"There is no {program}. benchmarks/install_{peer} sets it up.")
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}  # for the peers
    print("BLAS kernels:", {each.get("architecture") for each in threadpool_info()}, "Compiled kernel:", has_kernel())
    columns = ["Workload", "Kwant (s)", "TBtrans (s)", "Ours (s)", "Ratio", "At the worst energy", "Our set-up (s)"]
    print("|", " | ".join([*columns, "Difference from Kwant", "From TBtrans"]), "|\n" + "|---" * 9 + "|")
    names = arguments.names or (RANGES if arguments.ranges else MAIN + OTHERS + WIDE)
    with threadpool_limits(1), workers(1):
        agreed = [run(name, arguments) for name in names]
    sys.exit(0 if all(agreed) else "The answers differ by more than the peers' accuracy.")


if __name__ == "__main__":
    main()
