"""A double barrier on a chain that mimics the conduction band of GaAs: negative differential resistance."""

import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms

from ase_nanonet.transport import Device

spacing, mass = 5.0, 0.067
hopping = 3.81 / (mass * spacing**2)  # hbar^2 / (2 m a^2), in eV
model = {"onsite": {"X": {"s": 2 * hopping}}, "hoppings": {"X-X": {"cutoff": 6.0, "s_s_sigma": -hopping}}}

site = Atoms("X", cell=[0, 0, spacing], pbc=[False, False, True])
barriers = np.repeat([0, 0.3, 0, 0.3, 0], [6, 6, 10, 6, 6])
device = Device(site.repeat((1, 1, len(barriers))), site, model, potential=barriers)

energies, voltages = np.linspace(0.005, 0.4, 240), np.linspace(0, 0.3, 31)
currents = device.iv_curve(voltages, mu=0.04, temperature=77)
peak = currents.argmax()
print(f"The current peaks at {voltages[peak]:.2f} V, and falls by a factor {currents[peak] / currents[-1]:.0f}")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
z = device.atoms.positions[:, 2]
image = left.pcolormesh(z, energies, device.ldos(energies), norm="log", vmin=1e-2, vmax=10)
left.step(z, barriers, "w", where="mid")
left.set(xlabel="z (Å)", ylabel="Energy (eV)", ylim=(0, 0.4))
figure.colorbar(image, label="LDOS (states/eV)")
middle.semilogx(device.transmission(energies), energies)
middle.set(xlabel="Transmission", ylim=(0, 0.4))
right.plot(voltages, 1e9 * currents, "o-")
right.set(xlabel="Voltage (V)", ylabel="Current at 77 K (nA)")
figure.savefig("resonant_tunnelling_diode.png")
