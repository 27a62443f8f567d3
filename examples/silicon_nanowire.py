"""The NanoNET paper's silicon nanowire: bands, density of states and transmission."""

import matplotlib.pyplot as plt
import numpy as np

from ase_nanonet import NanoNetCalculator
from ase_nanonet.build import paper_nanowire
from ase_nanonet.transport import Device

wire = paper_nanowire()
wire.calc = NanoNetCalculator("nanonet")
bands = wire.calc.band_structure()

device = Device(wire)  # a periodic wire is its own lead
energies = np.linspace(2.0, 2.7, 141)
dos, transmission = device.dos(energies), device.transmission(energies)
print("T at 2.2 and 2.5 eV:", device.transmission([2.2, 2.5]).round(8))

figure, (left, middle, right) = plt.subplots(1, 3, sharey=True, figsize=(9, 4), layout="constrained")
bands.plot(ax=left, emin=energies[0], emax=energies[-1], ylabel="Energy (eV)", colors=["C0"])
left.set_xlabel("Wave vector")
middle.plot(dos, energies)
middle.set(xlabel="DOS (states/eV per cell)", xlim=(0, None))
right.plot(transmission, energies)
right.set(xlabel="Transmission per spin", xlim=(0, None))
figure.suptitle("The conduction bands of a hydrogen-passivated [100] silicon wire, Si$_{41}$H$_{36}$")
figure.savefig("silicon_nanowire.png")
print("Wrote silicon_nanowire.png")
