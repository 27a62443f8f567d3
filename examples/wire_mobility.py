"""The mobility of silicon wires against their width. With --small it takes two thin ones."""

import sys

import matplotlib.pyplot as plt
from ase.build import bulk

from ase_nanonet.build import nanowire
from ase_nanonet.phonons import mobility

is_small = "--small" in sys.argv
directions, widths = (["110"], [7, 9]) if is_small else (["100", "110"], [11, 14, 17, 20, 24])
# This set was fitted to large strains, so its coupling to the phonons is the best that is shipped.
options = {"model": "niquet2009", "spin_orbit": False}

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for direction in directions:
    wires = [nanowire("Si", direction, width, shape="round") for width in widths]
    # The atoms come in shells, so the true width is that of a cylinder with as many. Each takes 20 Å^3.
    diameters = [2 * (20.0 * wire.symbols.count("Si") / wire.cell[2, 2] / 3.1416) ** 0.5 for wire in wires]
    values = [mobility(wire, 300, **options) for wire in wires]
    print(f"[{direction}]: " + ", ".join(f"{mu:.0f} cm²/Vs at {d:.1f} Å" for d, mu in zip(diameters, values)))
    ax.semilogy(diameters, values, "o-", label=f"[{direction}]")
if not is_small:
    ax.axhline(mobility(bulk("Si"), 300, scattering="model", **options), color="gray", linestyle="--", label="Crystal")
ax.set(xlabel="Diameter (Å)", ylabel="Mobility (cm$^2$/Vs)", title="Electrons in silicon wires at 300 K")
ax.legend()
figure.savefig("wire_mobility.png")
