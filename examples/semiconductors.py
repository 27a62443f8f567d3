"""Orbital-weighted bands and the projected DOS of GaAs, and the bands of MoS2."""

import matplotlib.pyplot as plt
import numpy as np
from ase.build import bulk, mx2

from ase_nanonet import NanoNetCalculator, plot

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 4), layout="constrained")

gaas = bulk("GaAs", "zincblende", a=5.653)
gaas.calc = NanoNetCalculator()
bands = gaas.calc.band_structure("LGX")
plot.weighted_bands(bands, gaas.calc.band_weights(bands.path, orbitals="s"), ax=left, emin=-8, emax=5, label="s weight")
left.set_title("GaAs")
print(f"{gaas.calc.model.name}: electron mass {gaas.calc.effective_mass(8, [0, 0, 0], [1, 0, 0]):.3f}")

for part in gaas.calc.pdos(np.linspace(-8, 5, 261), orbitals=["s", "p"], width=0.15):
    middle.plot(part.get_weights(), part.get_energies(), label="{symbol} {shell}".format(**part.info))
middle.set(xlabel="DOS (states/eV per cell)", ylim=(-8, 5), title="GaAs")
middle.legend()

mos2 = mx2("MoS2", a=3.16, thickness=3.175)
mos2.calc = NanoNetCalculator()
bands = mos2.calc.band_structure()
plot.weighted_bands(bands, mos2.calc.band_weights(orbitals="dz2"), ax=right, emin=-3, emax=3, label="dz2 weight")
right.set_title("MoS$_2$")
figure.savefig("semiconductors.png")
