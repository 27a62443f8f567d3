"""A metallic tube's current levels off once its electrons can emit optical phonons."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from ase.build import nanotube

from ase_nanonet.transport import Device

SMALL = "--small" in sys.argv  # a quick run, with a shorter tube and fewer points

# The phonons are one number for each of the lead's cells, so a long cell makes a long tube cheap.
cell = nanotube(4, 4, length=12) if SMALL else nanotube(5, 5, length=10)
counts, voltages = ([25], np.array([0.1, 0.4])) if SMALL else ([10, 100], np.array([0, 0.08, 0.16, 0.3, 0.5, 0.8]))

figure, ax = plt.subplots(layout="constrained")
ax.plot(voltages, 1e6 * Device(cell).conductance(0.1) * voltages, "k--", label="Ballistic")
for count in counts:
    tube = Device(cell.repeat((1, 1, count)), cell, scattering="phonons").reduced((-1.0, 1.0), checks=0)
    # A metal screens the field, so its bands stay flat and only the chemical potentials part.
    currents = np.array([tube.current([v / 2, -v / 2], 300, tolerance=0.1 if SMALL else 0.03) for v in voltages])
    ax.plot(voltages, 1e6 * currents, "o-", label=f"{count * cell.cell[2, 2] / 10:.0f} nm, with phonons")
first = np.flatnonzero(voltages)[0]
slope = np.diff(currents)[-1] / np.diff(voltages)[-1] / (currents[first] / voltages[first])
print(f"At the highest voltage dI/dV has fallen to {slope:.0%} of its first value.")
ax.set(xlabel="Voltage (V)", ylabel="Current (µA)")
ax.set_ylim(0, 80)
ax.legend()
figure.savefig("nanotube_saturation.png")
