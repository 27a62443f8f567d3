"""Size, memory and cores. Each case runs in a process of its own, which reports its peak memory."""

import argparse
import os
import resource
import subprocess
import sys
import time
import tracemalloc

import numpy as np
from ase.build import bulk, graphene
from scipy import linalg, sparse
from scipy.spatial import cKDTree
from workloads import workload

from ase_nanonet import Hamiltonian, NanoNetCalculator
from ase_nanonet.build import nanocrystal, paper_nanowire
from ase_nanonet.hamiltonian import block_sizes
from ase_nanonet.parallel import workers
from ase_nanonet.transport import Device


def timed(*works, repeats=3):
    """The least seconds of each work, taken in turns, and each one's last result."""
    seconds, results = np.full(len(works), np.inf), [None] * len(works)
    for _ in range(repeats):
        for index, work in enumerate(works):
            results[index], start = None, time.perf_counter()
            results[index] = work()
            seconds[index] = min(seconds[index], time.perf_counter() - start)
    return seconds, results


def check(condition):
    if not condition:
        sys.exit("A wrong answer.")


def length():
    for name, cells in (("si2x20", 100), ("cnt10x1000", 1000), ("zgnr100x400", 200)):
        job = workload(name)
        devices = [job._replace(cells=count).device() for count in (cells, 10 * cells)]
        works = [lambda device=device, energy=job.energies[1]: device.transmission(energy) for device in devices]
        timed(*works, repeats=1)  # leaves the self-energies in the cache, so that the sweep alone is timed
        seconds, _ = timed(*works, repeats=7)
        peaks = []
        for work in works:
            tracemalloc.start()
            work()
            peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
            tracemalloc.stop()
        print(f"{name}, {cells} and {10 * cells} cells: time x {seconds[1] / seconds[0]:.1f}, MiB {np.round(peaks, 1)}")


def long_wire():
    job = workload("si2x20")._replace(cells=1300, width=0.0)
    (setup,), (device,) = timed(job.device, repeats=1)
    seconds, values = timed(lambda: device.transmission(2.2), lambda: device.transmission(2.5), repeats=1)
    check(np.allclose(values, [4, 6], atol=1e-8, rtol=0))
    print(f"{len(device.atoms)} atoms: set-up {setup + seconds[0] - seconds[1]:.1f} s, {seconds[1]:.1f} s an energy")


def long_wire_with_spin_orbit():
    cell = paper_nanowire()
    expected = Device(cell).transmission(2.4)
    device = Device(cell.repeat((1, 1, 1300)), cell)
    seconds, values = timed(lambda: device.transmission(2.41), lambda: device.transmission(2.4), repeats=1)
    check(expected > 1 and np.allclose(values[1], expected, atol=1e-7, rtol=0))
    print(f"{len(device.atoms)} atoms: {seconds[1]:.1f} s an energy")


def scan():
    job = workload("si2x20")
    device, potential = job.device(), -job.potential()
    device.transmission(job.energies)
    seconds, values = timed(
        lambda: job.device().with_potential(potential).transmission(job.energies),
        lambda: device.with_potential(potential).transmission(job.energies),
    )
    check(np.allclose(*values, atol=1e-12))
    print(f"with_potential is {seconds[0] / seconds[1]:.1f} times as fast as a new Device")


def sheet():
    atoms = graphene(vacuum=5).repeat((708, 708, 1))
    seconds, (_, matrix) = timed(
        lambda: cKDTree(atoms.positions).query_pairs(1.8, output_type="ndarray"),
        lambda: Hamiltonian(atoms, "carbon_pi").sparse(),
    )
    check(matrix.nnz == 3 * len(atoms) and np.allclose(matrix.data, -2.7))
    print(f"{len(atoms)} atoms: {seconds[1]:.2f} s, {seconds[1] / seconds[0]:.1f} times a bare cKDTree")


def beside_sisl():
    import sisl

    def construct():
        hamiltonian = sisl.Hamiltonian(geometry)
        hamiltonian.construct([(0.1, 1.8), (0.0, -2.7)])
        return hamiltonian.Hk()

    atoms = graphene(vacuum=5).repeat((224, 224, 1))
    geometry = sisl.Geometry(atoms.positions, sisl.Atom(6, R=1.8), sisl.Lattice(atoms.cell.array, nsc=[3, 3, 1]))
    seconds, (theirs, ours) = timed(construct, lambda: Hamiltonian(atoms, "carbon_pi").sparse(), repeats=2)
    check(abs(theirs - ours).max() < 1e-12)
    print(f"{len(atoms)} atoms: {seconds[1]:.2f} s, {seconds[0] / seconds[1]:.0f} times as fast as sisl's construct")


def silicon():
    atoms = bulk("Si", cubic=True).repeat((25, 25, 20))
    (seconds,), (matrix,) = timed(lambda: Hamiltonian(atoms, "nanonet").sparse(), repeats=1)
    levels, states = Hamiltonian(bulk("Si", cubic=True), "nanonet").eigenstates()
    state = np.tile(states[:, 0], len(atoms) // 8)
    check(np.allclose(matrix @ state, levels[0] * state))
    print(f"{len(atoms)} atoms, {matrix.nnz:.2g} entries: {seconds:.1f} s")


def bands():
    for atoms, count in ((bulk("Si"), 4000), (paper_nanowire(4), 3)):
        h, kpts = Hamiltonian(atoms, "nanonet"), np.random.default_rng(0).random((count, 3))
        stack = np.array([h.dense(k) for k in kpts])
        seconds, values = timed(
            lambda stack=stack: np.linalg.eigvalsh(stack),
            lambda stack=stack: [
                linalg.lapack.zheevr(matrix, compute_v=0, lwork=65 * len(matrix))[0] for matrix in stack
            ],
            lambda h=h, kpts=kpts: h.eigenvalues(kpts),
            repeats=5,
        )
        check(np.allclose(values[1], values[2], atol=1e-10))
        print(f"{h.size} orbitals: {seconds[2] / seconds[:2].min():.2f} times the faster of zheevd and zheevr")


def kpm():
    h, energies = Hamiltonian(graphene().repeat((708, 708, 1))), np.linspace(-2, 2, 21)
    seconds, (dos, ldos) = timed(
        lambda: h.kpm_dos(energies, width=0.1, vectors=8), lambda: h.kpm_ldos(energies, width=0.1, vectors=2), repeats=1
    )
    exact = NanoNetCalculator(atoms=graphene(), kpts=(600, 600, 1)).dos(energies, width=0.1).get_weights() * 708**2
    check(np.allclose(dos.values, exact, rtol=0.03) and np.allclose(ldos.values.sum(axis=1), exact, rtol=0.05))
    print(f"{h.size} orbitals: DOS {seconds[0]:.0f} s, error {np.max(dos.error / exact):.1%}; LDOS {seconds[1]:.0f} s")


def band_edges():
    atoms = nanocrystal("Si", 42.5)
    for model in ("nanonet", "jancu1998"):
        calc = NanoNetCalculator(model, atoms=atoms)
        (seconds,), ((top, bottom),) = timed(calc.band_edges, repeats=1)
        check(top < 0 and 1.17 < bottom - top < 2)
        print(f"{atoms.symbols.formula:metal}, {model}: gap {bottom - top:.3f} eV in {seconds:.0f} s, {peak():.2f} GiB")


def blocks():
    for width in (1, 500):
        matrix = sparse.diags([1.0, 1.0], [-width, width], (10**6, 10**6), format="csr")
        (seconds,), (sizes,) = timed(lambda matrix=matrix: block_sizes(matrix))
        check(max(sizes) == width)
        print(f"a million rows, band width {width}: {seconds:.1f} s")


def cores():
    job, h = workload("si2x20"), Hamiltonian(paper_nanowire(), "nanonet")
    works = {
        "transmission": lambda: job.device().transmission(np.linspace(2.15, 2.6, 200)),
        "bands": lambda: h.eigenvalues(np.linspace(0.01, 0.49, 200)[:, None] * [0, 0, 1]),
    }
    for name, work in works.items():
        seconds, values = timed(workers(1)(work), workers(2)(work))
        check(np.allclose(*values, atol=1e-12))
        print(f"{name}: {seconds[0] / seconds[1]:.2f} times as fast on two cores")


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


CASES = {
    f.__name__: f
    for f in (
        length,
        long_wire,
        long_wire_with_spin_orbit,
        scan,
        sheet,
        beside_sisl,
        silicon,
        bands,
        kpm,
        band_edges,
        blocks,
        cores,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--here", action="store_true", help="run in this process, with its threads")
    arguments = parser.parse_args()
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    for name in arguments.names or CASES:
        if arguments.here:
            CASES[name]()
            print(f"peak memory {peak():.2f} GiB\n")
        else:
            print(f"# {name}", flush=True)
            subprocess.run([sys.executable, __file__, name, "--here"], env=one_thread, check=True)


if __name__ == "__main__":
    main()
