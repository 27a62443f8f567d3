"""A metallic tube's current levels off once its electrons can emit optical phonons."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from ase.build import nanotube

from ase_nanonet.transport import Device

SMALL = "--small" in sys.argv  # a quick run, with a shorter tube and fewer points

cell = nanotube(4, 4) if SMALL else nanotube(5, 5)
counts, voltages = ([40], np.array([0.1, 0.6])) if SMALL else ([40, 200], np.array([0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8]))

figure, ax = plt.subplots(layout="constrained")
ax.plot(voltages, 1e6 * Device(cell).iv_curve(voltages, 0.0, 300, profile=0.5), "k--", label="Ballistic")
for count in counts:
    tube = Device(cell.repeat((1, 1, count)), cell, scattering="phonons").reduced((-1.0, 1.0), checks=0)
    # A metal screens the field, so its bands stay flat and only the chemical potentials part.
    currents = np.array([tube.current([v / 2, -v / 2], 300, tolerance=0.1 if SMALL else 0.01) for v in voltages])
    ax.plot(voltages, 1e6 * currents, "o-", label=f"{count * cell.cell[2, 2] / 10:.0f} nm, with phonons")
first = np.flatnonzero(voltages)[0]
slope = np.diff(currents)[-1] / np.diff(voltages)[-1] / (currents[first] / voltages[first])
print(f"At the highest voltage dI/dV has fallen to {slope:.0%} of its first value.")
ax.set(xlabel="Voltage (V)", ylabel="Current (µA)")
ax.legend()
figure.savefig("nanotube_saturation.png")
