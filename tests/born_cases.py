"""The reference devices with phonons, and a dense Born solver that shares no numerics with the package."""

import numpy as np
from ase import Atoms
from ase.build import nanotube
from ase.units import kB
from scipy import constants
from scipy.special import expit
from support import data

from ase_nanonet.transport import Device, ElectronPhonon, Lead

QUANTUM = constants.e**2 / constants.h
CASES = data("electron_phonon")["cases"]
_MODEL = {
    "onsite": {"H": {"s": 0.0}, "O": {"s": 0.2}, "C": {"s": 0.0}},
    "electrons": {"H": 1, "O": 1, "C": 1},
    "hoppings": {
        "H-H": {"cutoff": 3.0, "s_s_sigma": -1.0},
        "H-O": {"cutoff": 3.0, "s_s_sigma": -0.15},
        "C-C": {"cutoff": 1.8, "s_s_sigma": -2.7},
    },
}


def reference_device(name, real_part="none", **options):
    """With its chemical potentials and temperature."""
    case = CASES[name]
    if name == "tube70":
        atoms = (cell := nanotube(7, 0, bond=1.42)).repeat((1, 1, 3))
    else:
        cell = Atoms("H", cell=[0, 0, 2.5], pbc=[0, 0, 1])
        atoms = Atoms(case["symbols"], [(0, 0, 2.5 * i) for i in range(len(case["symbols"]))])
    leads = [Lead(cell, [0, 0, sign], potential=shift) for sign, shift in zip((-1, 1), case["lead_potentials"])]
    coupling = ElectronPhonon(case["elastic"], case["modes"], case["atoms"], real_part=real_part, **options)
    return (
        Device(atoms, leads, _MODEL, potential=case["potential"], scattering=coupling),
        case["mus"],
        case["temperature"],
    )


def dense_born(device, atom_of_row, coupling, mus, temperature, low, high, step):
    """Plain iteration on a uniform grid whose step divides each ħω, with whole blocks on the atoms `atom_of_row`.

    `device` is coherent, and gives only the matrices. Rows past those of `atom_of_row` belong to the leads. It gives
    the currents, the heat and the electrons within the window on each atom, and the bond currents.
    """
    energies, points = np.arange(low + step / 2, high, step), device.kpts
    h, s = (np.array([device.matrices(k)[n].toarray() for k in points])[:, None] for n in (0, 1))
    leads = np.array(
        [[[device.self_energy(e, lead, k=k).toarray() for e in energies] for k in points] for lead in range(len(mus))]
    )
    owner = np.pad(atom_of_row, (0, h.shape[-1] - len(atom_of_row)), constant_values=-1)
    members = 1.0 * (np.arange(owner.max() + 1)[:, None] == owner)
    scatters = members[slice(None) if coupling.atoms is None else list(coupling.atoms)]
    mask, gammas = scatters.T @ scatters, 1j * (leads - _dagger(leads))
    filled = expit((np.array(mus)[:, None] - energies) / (kB * temperature))[:, None, :, None, None]
    operator = energies[:, None, None] * s - h

    def moved(values, by):
        """At E + by."""
        steps, result = round(by / step), np.zeros_like(values)
        result[max(-steps, 0) : len(values) - max(steps, 0)] = values[max(steps, 0) : len(values) + min(steps, 0)]
        return result

    inward = outward = np.zeros(operator.shape[1:], complex) + 1e-3 * np.diag(mask.diagonal())
    for _ in range(500):
        green = np.linalg.inv(operator - leads.sum(axis=0) + 0.5j * (inward + outward))
        electrons = green @ ((filled * gammas).sum(axis=0) + inward) @ _dagger(green)
        holes = 1j * (green - _dagger(green)) - electrons
        n, p = electrons.mean(axis=0) * mask, holes.mean(axis=0) * mask
        new_in, new_out = coupling.elastic * n, coupling.elastic * p
        for energy, strength in coupling.modes:
            bose = 1 / np.expm1(energy / (kB * temperature))
            new_in = new_in + strength * ((bose + 1) * moved(n, energy) + bose * moved(n, -energy))
            new_out = new_out + strength * ((bose + 1) * moved(p, -energy) + bose * moved(p, energy))
        if max(abs(new_in - inward).max(), abs(new_out - outward).max()) < 1e-6 * abs(new_in + new_out).max():
            break
        inward, outward = 0.2 * inward + 0.8 * new_in, 0.2 * outward + 0.8 * new_out
    else:
        raise AssertionError("The dense solver has not converged.")
    spins = 1 if device.spin_orbit else 2
    unit = spins * QUANTUM * step
    flows = np.einsum("lkeij,lkeji->l", gammas, filled * (electrons + holes) - electrons).real / len(points)
    taken = np.einsum("eij,eji->ei", outward, n).real - np.einsum("eij,eji->ei", inward, p).real
    density = np.einsum("keij,kxji->i", electrons, s).real / len(points) / (2 * np.pi)
    bonds = 2 * (operator * electrons.swapaxes(-1, -2)).imag.mean(axis=0).sum(axis=0)
    return (
        unit * flows,
        unit * members @ (energies @ taken),
        spins * step * members @ density,
        unit * members @ bonds @ members.T,
    )


def _dagger(matrices):
    return matrices.conj().swapaxes(-1, -2)
