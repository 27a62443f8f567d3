"""A resonant tunnelling diode with its space charge: GaAs between two barriers, as one band of effective mass."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms

from ase_nanonet import plot
from ase_nanonet.electrostatics import Box, Dielectric, SelfConsistentDevice
from ase_nanonet.transport import Device

SMALL = "--small" in sys.argv  # a quick run, with fewer points

# Across the layers the sites lie far apart, since only small wave vectors are filled.
along, across, mass = 8.0, 15.0, 0.067
hoppings = 3.81 / (mass * np.array([along, across]) ** 2)  # hbar^2 / (2 m a^2), in eV
model = {
    "onsite": {"X": {"s": hoppings @ [2, 4]}},
    "electrons": {"X": 0},
    "hoppings": {"X-X": [{"cutoff": a + 0.5, "s_s_sigma": -t} for a, t in zip((along, across), hoppings)]},
}
site = Atoms("X", cell=[across, across, along], pbc=True)
# Emitter, spacer, barrier, well, barrier, spacer and collector.
layers = [22, 4, 3, 6, 3, 4, 28]
atoms = site.repeat((1, 1, sum(layers)))
atoms.pbc[2] = False
donors = np.repeat([1, 0, 0, 0, 0, 0, 1], layers) * 2e18 * 1e-24 * site.get_volume()

kpts = {"tolerance": 0.1} if SMALL else "auto"
device = Device(atoms, site, model, potential=np.repeat([0, 0, 0.3, 0, 0.3, 0, 0], layers), kpts=kpts)
gaas = Dielectric(Box([-99, -99, -20], [99, 99, atoms.cell[2, 2] + 20]), 12.9)
diode = SelfConsistentDevice(device, dielectrics=[gaas], donors=donors, temperature=300, refine=0.4)
curve = diode.sweep(drain=[0.2, 0.4] if SMALL else np.linspace(0.03, 0.45, 15))
peak = np.flatnonzero(np.diff(curve.current) < 0)[0]
print(f"The current peaks at {curve.drain[peak]:.2f} V")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained", width_ratios=[2, 1])
plot.band_diagram(curve.states[peak], ax=left, points=8 if SMALL else 120)
right.plot(curve.drain, curve.current / (across * 1e-8) ** 2 / 1e3, "o-")
right.set(xlabel="Voltage (V)", ylabel="Current density (kA/cm²)")
figure.savefig("self_consistent_diode.png")
