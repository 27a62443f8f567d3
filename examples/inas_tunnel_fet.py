"""An InAs tunnel transistor. The gate pulls the channel's conduction band below the source's valence band."""

import sys

import matplotlib.pyplot as plt
import numpy as np

from ase_nanonet import Hamiltonian, plot
from ase_nanonet.build import nanowire
from ase_nanonet.electrostatics import gate_all_around

SMALL = "--small" in sys.argv  # a quick run, with a smaller device and fewer points

# The source must supply the charge that bends the bands by a whole gap. So a thinner wire needs far more doping.
cell = nanowire("InAs", "110", 9 if SMALL else 20, shape="round")
fet = gate_all_around(
    cell,
    gate_length=180,  # The electrons are light, and would tunnel right through a shorter one.
    contact_length=35 if SMALL else 80,
    donors=[-6e21, 2e21] if SMALL else [-8e20, 7e20],
    oxide_thickness=5 if SMALL else 8,
    oxide_permittivity=6,
    spin_orbit=False,
    basis="reduced",
    refine=0.5 if SMALL else 0.7,
)
# At half the wire's gap, the channel's conduction band meets the source's Fermi level.
edge = np.diff(Hamiltonian(cell, spin_orbit=False).band_edges())[0] / 2
curve = fet.sweep(gate=edge + np.array([-0.68, -0.6] if SMALL else [-0.36, -0.28, -0.14, 0.06]), drain=0.2)
print(f"Swing: {curve.swing():.0f} mV a decade")

figure, axes = plt.subplot_mosaic(
    "AC;BC", figsize=(11, 5.5), layout="constrained", width_ratios=[2, 1], height_ratios=[1, 1.7]
)
plot.transistor(fet, ax=axes["A"])
plot.band_diagram(curve.states[-1], ax=axes["B"], points=20 if SMALL else 100)
plot.transfer_curve(curve, ax=axes["C"])
figure.savefig("inas_tunnel_fet.png")
