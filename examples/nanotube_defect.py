"""Relax a Stone-Wales defect in a (5, 5) nanotube, then compute its transmission."""

import matplotlib.pyplot as plt
import numpy as np
from ase.build import nanotube
from ase.constraints import FixAtoms
from ase.filters import FrechetCellFilter
from ase.optimize import BFGS

from ase_nanonet import NanoNetCalculator, plot
from ase_nanonet.transport import Device

cell = nanotube(5, 5, vacuum=5)
cell.calc = NanoNetCalculator("xu1992", kpts=(1, 1, 36), temperature=300)
BFGS(FrechetCellFilter(cell, mask=[0, 0, 1, 0, 0, 0]), logfile=None).run(fmax=0.005, steps=100)
fermi = cell.calc.get_fermi_level()

# Turn one bond by 90 degrees about the surface's normal. The end cells stay fixed, to match the leads.
tube = cell.repeat((1, 1, 9))
first = 4 * len(cell)
pair = [first, np.argsort(tube.get_distances(first, range(len(tube))))[1]]
middle = tube.positions[pair].mean(axis=0)
bond = tube[pair]
bond.rotate(90, (middle - tube.get_center_of_mass()) * [1, 1, 0], center=middle)
tube.positions[pair] = bond.positions
tube.set_constraint(FixAtoms([*range(2 * len(cell)), *range(7 * len(cell), len(tube))]))
tube.calc = NanoNetCalculator("xu1992", kpts=(1, 1, 1), temperature=300)
converged = BFGS(tube, logfile=None).run(fmax=0.03, steps=150)

device, energies = Device(tube, leads=cell), np.linspace(-2, 2, 121)
print(f"Relaxed: {converged}. T at the Fermi level: {device.transmission(fermi):.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.plot(energies, Device(cell).transmission(fermi + energies), "0.6", label="perfect")
left.plot(energies, device.transmission(fermi + energies), label="Stone-Wales defect")
left.set(xlabel="Energy from the Fermi level (eV)", ylabel="Transmission per spin", ylim=(0, None))
left.legend()
plot.ldos(device, fermi + 0.7, ax=right, plane="zy").set_title("At the dip, 0.7 eV above the Fermi level")
figure.savefig("nanotube_defect.png")
