"""Quantum Hall plateaus in a disordered six-terminal graphene bar."""

import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms
from scipy.constants import e, h

from ase_nanonet import plot
from ase_nanonet.transport import Device, Lead

a, b = 2.46, 4.26
cell = Atoms("C4", [[0, 0, 0], [a / 2, b / 6, 0], [a / 2, b / 2, 0], [0, 2 * b / 3, 0]], cell=[a, b, 0])


def piece(nx, ny, pbc, shift=0):
    atoms = cell.repeat((nx, ny, 1))
    atoms.translate([shift * a, 0, 0])
    atoms.pbc = pbc
    return atoms


bar = piece(80, 26, False)
leads = [Lead(piece(1, 26, [True, False, False]), direction) for direction in ("-x", "+x")]
leads += [Lead(piece(17, 1, [False, True, False], shift), way) for shift in (14, 49) for way in ("-y", "+y")]
disorder = np.random.default_rng(1).uniform(-0.15, 0.15, len(bar))
# The bar is only 11 nm wide, so the field must be strong: this one has a magnetic length of 1.3 nm.
device = Device(bar, leads, "carbon_pi", potential=disorder, field=[0, 0, 400])

energies, quantum = np.linspace(0.1, 1.06, 33), h / e**2
hall = [device.resistance(energy, current=(0, 1), voltage=(3, 2)) / quantum for energy in energies]
along = [device.resistance(energy, current=(0, 1), voltage=(3, 5)) / quantum for energy in energies]
print(
    f"Hall conductance at {energies[10]:.2f} and {energies[22]:.2f} eV: {1 / hall[10]:.2f} and {1 / hall[22]:.2f} e²/h"
)

figure, axes = plt.subplot_mosaic("AB;CC", figsize=(10, 7), layout="constrained", width_ratios=[1, 1.1])
plot.device(device, ax=axes["A"], cells=5)
plot.currents(device, 0.4, ax=axes["B"]).set_title("From lead 0 at 0.4 eV")
axes["C"].plot(energies, hall, "o-", label="Hall")
axes["C"].plot(energies, along, "o-", label="longitudinal")
axes["C"].set_yticks([0, 1 / 10, 1 / 6, 1 / 2], ["0", "1/10", "1/6", "1/2"])
axes["C"].set(xlabel="Fermi energy (eV)", ylabel="Resistance (h/e²)")
axes["C"].grid(axis="y")
axes["C"].legend()
figure.savefig("graphene_hall_bar.png")
