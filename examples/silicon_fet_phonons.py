"""A silicon wire transistor with and without phonons, and where its heat goes."""

import sys

import matplotlib.pyplot as plt
import numpy as np

from ase_nanonet.build import nanowire
from ase_nanonet.electrostatics import gate_all_around

SMALL = "--small" in sys.argv  # a quick run, with a smaller device and fewer points

cell = nanowire("Si", "110", 6) if SMALL else nanowire("Si", "100", 11)
options = {
    "gate_length": 15 if SMALL else 60,
    "contact_length": 12 if SMALL else 60,
    "donors": 2e21 if SMALL else 4e20,
    "offset": -1.2 if SMALL else -0.8,
    "spin_orbit": False,
    "basis": "reduced",
    "refine": 0.5 if SMALL else 1,
    "tolerance": 0.02 if SMALL else 0.003,
}
gates, drain = [0.6] if SMALL else [0.35, 0.5], 0.05 if SMALL else 0.3
fet = gate_all_around(cell, scattering="phonons", **options)
ballistic, scattered = gate_all_around(cell, **options).sweep(gates, drain), fet.sweep(gates, drain)
on = scattered.states[-1]
heat, spectrum = fet.dissipation(on), fet.current_spectrum(on)
print(f"Phonons leave {on.current / ballistic.current[-1]:.0%} of the on-current.")
print(f"{heat.sum() / (on.current * drain):.0%} of the power heats the wire, and the rest its leads.")

figure, axes = plt.subplot_mosaic("AC;BC", figsize=(11, 5.5), layout="constrained", width_ratios=[2, 1])
along, _, conduction = fet.band_edges(on)
cuts = np.convolve(np.pad(spectrum.positions, 1, "edge"), [0.5, 0.5], "valid")
shown = axes["A"].pcolormesh(cuts, spectrum.edges, 1e6 * spectrum.values.clip(0), cmap="magma")
figure.colorbar(shown, label="Current (µA/eV)")
axes["A"].plot(along, conduction, "w")
axes["A"].set(
    ylabel="Energy (eV)", ylim=(conduction.min() - 0.08, max(conduction.max(), *on.chemical_potentials) + 0.2)
)
by_cell = heat.reshape(-1, len(cell)).sum(axis=1)
middles = fet.atoms.positions[:, 2].reshape(-1, len(cell)).mean(axis=1)
axes["B"].bar(middles, 1e9 * by_cell, 0.9 * cell.cell[2, 2], color=np.where(by_cell > 0, "C3", "C0"))
axes["B"].set(xlabel="Position (Å)", ylabel="Heat in each cell (nW)")
axes["B"].sharex(axes["A"])
for curve, label in ((ballistic, "Ballistic"), (scattered, "With phonons")):
    axes["C"].plot(gates, 1e6 * curve.current, "o-", label=label)
axes["C"].set(xlabel="Gate voltage (V)", ylabel="Current (µA)")
axes["C"].legend()
figure.savefig("silicon_fet_phonons.png")
