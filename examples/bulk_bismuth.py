"""The bands of bulk bismuth, with three neighbour shells and spin-orbit, on the paper's path."""

import numpy as np

from ase_nanonet import NanoNetCalculator
from ase_nanonet.build import bismuth

atoms = bismuth()
atoms.calc = NanoNetCalculator("nanonet", kpts=(24, 24, 24))

# Cartesian, in 1/Å. T and L are the centres of the zone's hexagonal faces.
cartesian = {"K": [0.36, -0.80, 0.53], "W": [0.36, -0.62, 0.80]}
points = {label: atoms.cell @ k / (2 * np.pi) for label, k in cartesian.items()}
points |= {"G": [0, 0, 0], "T": [0.5, 0.5, 0.5], "L": [0, 0.5, 0], "Λ": [0.25, 0.25, 0.25]}
path = atoms.cell.bandpath(["K", "G", "T", "W", "L", "Λ"], npoints=300, special_points=points)

at_l, at_t = atoms.calc.hamiltonian.eigenvalues([points["L"], points["T"]])
print(f"Gap at L: {1000 * (at_l[10] - at_l[9]):.0f} meV; overlap with T: {1000 * (at_t[9] - at_l[10]):.0f} meV")

ax = atoms.calc.band_structure(path).plot(emin=-15, emax=5, ylabel="Energy (eV)", colors=["C0"])
ax.set(title="Bulk bismuth", xlabel="Wave vector")
ax.figure.savefig("bulk_bismuth.png")
