"""The block-tridiagonal form of the paper's wire, and its complex bands across the gap."""

import matplotlib.pyplot as plt
import numpy as np

from ase_nanonet import Hamiltonian, plot
from ase_nanonet.build import paper_nanowire
from ase_nanonet.transport import Lead

wire = paper_nanowire()
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")

blocks = Hamiltonian(wire, "nanonet").block_tridiagonal()
plot.sparsity(blocks, ax=left).set_title(f"Blocks of {blocks.sizes}")
print("Cost:", blocks.cost)

bands = Lead(wire).complex_band_structure(np.linspace(-1, 2.6, 90), "nanonet")
bands.plot(right, largest_decay=0.5).set_title("Complex band structure")
figure.savefig("blocks_and_complex_bands.png")
