"""Screen silicon wires into an ASE database. Stop it at any time: run again, it goes on where it was."""

import ase.db
import matplotlib.pyplot as plt
import numpy as np

from ase_nanonet import NanoNetCalculator, Spectrum
from ase_nanonet.build import nanowire
from ase_nanonet.transport import Device

# A row is written whole or not at all. With no lock file, a killed run leaves none behind.
database = ase.db.connect("wires.db", use_lock_file=False)

for direction in ("100", "110", "111"):
    for width in (9, 12, 14):
        name = f"Si{direction}-{width}"
        if database.count(name=name):
            continue
        wire = nanowire("Si", direction, width, shape="round")
        wire.calc = NanoNetCalculator("boykin2004", spin_orbit=False)
        bands = wire.calc.band_structure(npoints=11)
        levels = bands.energies
        top, bottom = levels[levels < bands.reference].max(), levels[levels > bands.reference].min()
        energies = bottom + np.linspace(-0.05, 0.4, 19)
        spectrum = Spectrum(energies, Device(wire, spin_orbit=False).transmission(energies), label=name)
        data = {"bands": bands, "transmission": spectrum.todict()}
        database.write(wire, name=name, axis=f"[{direction}]", width=width, gap=bottom - top, data=data)
        print(f"{name}: gap {bottom - top:.2f} eV", flush=True)

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
for direction in ("100", "110", "111"):
    rows = [database.get(name=f"Si{direction}-{width}") for width in (9, 12, 14)]
    left.plot([row.width for row in rows], [row.gap for row in rows], "o-", label=rows[0].axis)
    Spectrum.fromdict(rows[-1].data["transmission"]).plot(right, drawstyle="steps-mid")
left.set(xlabel="Diameter (Å)", ylabel="Gap (eV)")
left.legend()
right.legend()
database.get(name="Si110-14").data["bands"].plot(ax=middle, emin=-1.5, emax=3, ylabel="Energy (eV)")
middle.set_title("Si110-14")
figure.savefig("screen_wires.png")
