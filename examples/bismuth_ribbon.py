"""The edge channels of a zigzag ribbon of bilayer bismuth, a quantum spin Hall insulator."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms

from ase_nanonet import NanoNetCalculator, plot
from ase_nanonet.transport import Device

POINTS = 9 if "--small" in sys.argv else 81

a, buckling, chains = 4.5332, 1.590, 14
step = a * 3**0.5 / 2
positions = [
    [(row + side) % 2 * a / 2, step * (row + side / 3), side * buckling] for row in range(chains) for side in (0, 1)
]
cell = Atoms(f"Bi{2 * chains}", positions, cell=[a, 0, 0], pbc=[True, False, False])
cell.calc = NanoNetCalculator("nanonet")
bands = cell.calc.band_structure(npoints=POINTS)
on_edges = cell.calc.band_weights(bands.path, atoms=[0, 1, 2, 3, -4, -3, -2, -1])

ribbon = cell.repeat((24, 1, 1))
disorder = np.random.default_rng(0).uniform(-0.3, 0.3, len(ribbon))
clean = Device(ribbon, cell)
rough = clean.with_potential(disorder)
energies = np.linspace(-0.6, 0.6, POINTS)
energy = 0.0
print(f"T at {energy} eV: {clean.transmission(energy):.2f} clean, {rough.transmission(energy):.2f} with disorder")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained", width_ratios=[1, 0.7, 1.7])
plot.weighted_bands(bands, on_edges, ax=left, emin=-0.6, emax=0.6, label="Weight on the edges")
middle.plot(clean.transmission(energies), energies, "0.6", label="clean")
middle.plot(rough.transmission(energies), energies, label="disordered")
middle.set(xlabel="Transmission, both spins", xlim=(0, 14), ylim=(-0.6, 0.6))
middle.legend()
plot.currents(rough, energy, ax=right).set_title(f"Disordered, at {energy} eV")
figure.savefig("bismuth_ribbon.png")
