"""Small structures, and slow plain calculations that share no numerics with the package."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import graphene_nanoribbon, nanotube

from ase_nanonet import Hamiltonian
from ase_nanonet.transport import Lead

ROOT = Path(__file__).parents[1]


def data(name):
    return json.loads((Path(__file__).parent / "data" / f"{name}.json").read_text())


def needs(available, what):
    """Skip where an optional tool is missing, except in CI, which installs them all."""
    if not available and os.environ.get("ASE_NANONET_TEST_ALL"):
        pytest.fail(f"{what} is missing")
    if not available:
        pytest.skip(f"{what} is missing")


def run_python(script, folder, prefix=(), timeout=120, **environment):
    path = Path(folder) / "script.py"
    path.write_text(script)
    search = [str(Path(__file__).parent), *os.environ.get("PYTHONPATH", "").split(os.pathsep)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, search))} | environment
    command = [*prefix, sys.executable, str(path)]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=timeout)


def s_model(hopping=-1.0, cutoff=1.1, **more):
    return {
        "onsite": {"H": {"s": 0.0}},
        "electrons": {"H": 1},
        "hoppings": {"H-H": {"cutoff": cutoff, "s_s_sigma": hopping}},
    } | more


def overlap_model(overlap=0.1):
    return s_model(overlaps={"H-H": {"cutoff": 1.1, "s_s_sigma": overlap}})


SP = {
    "onsite": {"Bi": {"s": -1.5, "p": 0.4}},
    "electrons": {"Bi": 3},
    "spin_orbit": {"Bi": 0.7},
    "hoppings": {"Bi-Bi": {"cutoff": 1.3, "s_s_sigma": -0.7, "s_p_sigma": 0.9, "p_p_sigma": 1.3, "p_p_pi": -0.5}},
}


def chain(length=1):
    return Atoms("H", cell=[0, 0, 1], pbc=[False, False, True]).repeat((1, 1, length))


def two_band_chain():
    """A polar semiconductor with a gap of 1 eV, for `two_band_model`."""
    return Atoms("BN", [[0, 0, 0], [0, 0, 2.5]], cell=[0, 0, 5], pbc=[False, False, True])


def two_band_model():
    return {
        "onsite": {"B": {"s": 0.5}, "N": {"s": -0.5}},
        "electrons": {"B": 1, "N": 1},
        "hoppings": {"B-N": {"cutoff": 2.6, "s_s_sigma": -1.2}},
    }


def square(nx, ny, pbc=(True, False, False)):
    return Atoms(f"H{nx * ny}", [[x, y, 0] for x in range(nx) for y in range(ny)], cell=[nx, ny, 0], pbc=pbc)


def buckled_cell():
    """Three sp atoms with no mirror plane, so that spin-orbit mixes the spins."""
    return Atoms("Bi3", [[0, 0, 0], [0.8, 0.1, 0.6], [1.3, 1.0, 0.9]], cell=[0, 0, 1.25], pbc=[False, False, True])


def ribbon(width, kind="zigzag", **options):
    return graphene_nanoribbon(width, 1, kind, **options)


CUBE = Atoms("H", cell=[1, 1, 1], pbc=[False, False, True]).repeat((3, 4, 1))
SP_OVERLAPS = SP | {"overlaps": {"Bi-Bi": {"cutoff": 1.3, "s_s_sigma": 0.05, "p_p_pi": 0.03}}}
# A cell, its model, other options, and the real numbers in an entry.
WIRES = {
    "tube": (nanotube(4, 4), "carbon_pi", {}, 1),
    "cubic": (CUBE, s_model(), {}, 1),
    "overlaps": (ribbon(5), "reich2002", {}, 1),
    "field": (ribbon(6), "carbon_pi", {"field": [0, 900, 0]}, 2),
    "overlaps in a field": (CUBE, overlap_model(), {"field": [0, 3000, 0]}, 2),
    "spin-orbit": (buckled_cell(), SP, {}, 4),
    "spin-orbit with overlaps": (buckled_cell(), SP_OVERLAPS, {}, 4),
    "spin-orbit in a field": (buckled_cell(), SP, {"field": [0, 300, 0], "zeeman": True}, 2),
}


def star(length=0):
    """Three chains that meet at one atom."""
    directions = [np.array([np.cos(angle), np.sin(angle), 0]) for angle in 2 * np.pi / 3 * np.arange(3)]
    positions = [np.zeros(3), *(step * direction for direction in directions for step in range(1, length + 1))]
    leads = [Lead(Atoms("H", cell=[d, [0, 0, 0], [0, 0, 0]], pbc=[True, False, False]), d) for d in directions]
    return Atoms(f"H{len(positions)}", positions), leads


def disorder(count, width, seed=0, clean=0):
    values = np.random.default_rng(seed).uniform(-width / 2, width / 2, count)
    if clean:
        values[:clean] = values[-clean:] = 0
    return values


def decimated(energy, h0, h1, s0=None, s1=None):
    """The self-energy of a lead that `h1` hops into, at a complex energy, by textbook decimation."""
    s0, s1 = (np.eye(len(h0)), 0 * h1) if s0 is None else (s0, s1)
    onward, back, bulk, sigma = h1 - energy * s1, h1.conj().T - energy * s1.conj().T, energy * s0 - h0, 0
    for _ in range(60):
        g = np.linalg.inv(bulk)
        sigma = sigma + onward @ g @ back
        bulk = bulk - onward @ g @ back - back @ g @ onward
        onward, back = onward @ g @ onward, back @ g @ back
    return sigma


def dense_wire(cell, cells, model, energy, potential=None, eta=0.0, keep=None, **options):
    """T and the LDOS of a wire along z, from a dense inverse with one clean cell added at each end.

    `keep` masks the device's atoms. With no `eta`, the self-energies are extrapolated to the real axis.
    """
    lead = Hamiltonian(cell, model, **options)
    blocks = [lead.couplings()[0, 0, step].toarray() for step in (0, 1)]
    blocks += [lead.overlap_couplings().get((0, 0, step), 0 * lead.overlap()).toarray() for step in (0, 1)]
    onward = np.eye(cells + 2, k=1)
    h, s = (
        np.kron(np.eye(cells + 2), own) + np.kron(onward, hop) + np.kron(onward, hop).conj().T
        for own, hop in (blocks[:2], blocks[2:])
    )
    atom = (lead.basis.atom + len(cell) * np.arange(cells + 2)[:, None]).ravel()
    present = np.pad(np.ones(cells * len(cell), bool) if keep is None else keep, len(cell), constant_values=True)
    h = h + np.diag(np.pad(np.zeros(cells * len(cell)) if potential is None else potential, len(cell))[atom])
    h, s = (matrix[np.ix_(present[atom], present[atom])] for matrix in (h, s))
    sigmas = np.zeros((2, *h.shape), complex)
    steps = [(1, eta)] if eta else [(8 / 3, 1e-6), (-2, 2e-6), (1 / 3, 4e-6)]
    for sigma, end, matrices in zip(
        sigmas, (slice(lead.size), slice(-lead.size, None)), ([b.conj().T for b in blocks], blocks)
    ):
        sigma[end, end] = sum(weight * decimated(energy + 1j * small, *matrices) for weight, small in steps)
    green = np.linalg.inv((energy + 1j * eta) * s - h - sigmas.sum(axis=0))
    left, right = (1j * (sigma - sigma.conj().T) for sigma in sigmas)
    rows = -(green @ s + s @ green).diagonal().imag / (2 * np.pi if lead.spinful else np.pi)
    ldos = np.bincount(atom[present[atom]], rows, len(present))[present][len(cell) : -len(cell)]
    return np.trace(right @ green @ left @ green.conj().T).real, ldos


def open_channels(cell, model, energy, **options):
    """The bands that cross an energy going up, along z."""
    bands = Hamiltonian(cell, model, **options).eigenvalues([[0, 0, k] for k in np.linspace(-0.5, 0.5, 801)])
    return int(((bands[:-1] < energy) & (bands[1:] >= energy)).sum())


def mpirun():
    needs(shutil.which("mpirun") and find_spec("mpi4py"), "MPI")
    root = ["--allow-run-as-root"] if os.geteuid() == 0 else []
    return ["mpirun", *root, "--oversubscribe", "--mca", "btl", "self,vader", "-n", "2"]
