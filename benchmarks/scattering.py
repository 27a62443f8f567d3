"""Phonons in the silicon wire of `transistor.py`: one bias point, and the resistance at 35 and at 350 nm."""

import argparse
import resource
import sys
import time

import numpy as np
from ase.units import kB
from scipy import constants

from ase_nanonet import Hamiltonian
from ase_nanonet.build import nanowire
from ase_nanonet.electrostatics import gate_all_around
from ase_nanonet.phonons import mobility
from ase_nanonet.transport import Device

KT = kB * 300


def report(what, start):
    """The times are by the clock, on all the cores. Workers share most of their memory with this process."""
    own, workers = (
        resource.getrusage(who).ru_maxrss / 2**20 for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    seconds = time.perf_counter() - start
    print(f"{what}; {seconds:.0f} s, {own:.2f} GiB, and {workers:.2f} in a worker", flush=True)
    return seconds


def bias_point(cell, gate, times=1):
    """From the atoms, so the set-up and the fit of the couplings count."""
    start, lengths = time.perf_counter(), {"gate_length": 130 + 350 * (times - 1), "contact_length": 110}
    state = gate_all_around(cell, **lengths, donors=1e20, spin_orbit=False, scattering="phonons").solve(gate, 0.3)
    return report(f"{35 * times} nm: {state.current:.4g} A, {state.iterations} updates", start)


def resistances(cell):
    """Of a plain wire with few carriers. Their slope gives a mobility, which Boltzmann's equation gives too."""
    points = (np.arange(40) + 0.5) / 80
    levels = Hamiltonian(cell, spin_orbit=False).eigenvalues([[0, 0, k] for k in points])
    electrons, period = levels[levels > 1.0], cell.cell[2, 2] * 1e-8
    mu = electrons.min() - 3 * KT
    density = 2 * (1 / (1 + np.exp(np.minimum((electrons - mu) / KT, 200)))).sum() / len(points) / period
    boltzmann, found, seconds = mobility(cell, spin_orbit=False), [], []
    for count in (64, 640):
        device = Device(cell.repeat((1, 1, count)), cell, spin_orbit=False, scattering="phonons")
        device = device.reduced((mu - 0.15, mu + 0.33), checks=0)
        if count == 64:
            device.conductance(mu, 300, tolerance=0.1)  # The couplings are fitted once, which would flatter the ratio.
        start = time.perf_counter()
        found.append(1 / device.conductance(mu, 300, tolerance=0.05))
        seconds.append(report(f"{count} cells: {found[-1]:.4g} ohms", start))
    green = 576 * period / (constants.e * density * (found[1] - found[0]))
    print(f"Ten times the length takes {seconds[1] / seconds[0]:.1f} times as long.")
    print(f"The mobility is {green:.0f} cm²/Vs from dR/dL, and {boltzmann:.0f} by Boltzmann's equation.")
    return abs(green / boltzmann - 1) < 0.25


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--width", type=float, default=22.0, help="in Å")
    parser.add_argument("--gate", type=float, default=1.0, help="in V")
    parser.add_argument("--long", action="store_true", help="solve the transistor at ten times the length too")
    parser.add_argument("--resistance", action="store_true", help="find the plain wire's resistances instead")
    arguments = parser.parse_args()
    wire = nanowire("Si", "100", arguments.width)
    if arguments.resistance:
        sys.exit(0 if resistances(wire) else "A wrong answer.")
    short = bias_point(wire, arguments.gate)
    if arguments.long:
        print(f"Ten times the length takes {bias_point(wire, arguments.gate, 10) / short:.1f} times as long.")
