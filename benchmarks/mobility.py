"""The mobilities at 300 K that docs/mobility.md lists, with the processor time of each: three minutes in all."""

import time

from ase.build import bulk, graphene, mx2, nanotube

from ase_nanonet.build import nanowire
from ase_nanonet.phonons import mobility

LATTICES = {"GaAs": 5.653, "InP": 5.869, "InAs": 6.058, "InSb": 6.479, "GaP": 5.451}


def show(name, atoms, **options):
    start = time.process_time()
    value = mobility(atoms, **options)
    print(f"{name} {options}: {value:.4g} cm²/Vs, in {time.process_time() - start:.1f} s", flush=True)


for formula, a in (("Si", 5.43), ("Ge", 5.658)):
    for carriers in ("electrons", "holes"):
        show(formula, bulk(formula, a=a), carriers=carriers)
        for model in ("jancu1998", "niquet2009") if (formula, carriers) != ("Ge", "holes") else ():
            show(formula, bulk(formula, a=a), carriers=carriers, scattering="model", model=model)
for formula, a in LATTICES.items():
    show(formula, bulk(formula, "zincblende", a=a))
show("GaAs", bulk("GaAs", "zincblende", a=5.653), carriers="holes")
for carriers in ("electrons", "holes"):
    show("MoS2", mx2(vacuum=5), carriers=carriers)
show("graphene", graphene(vacuum=5), density=1e12)
show("(13, 0) tube", nanotube(13, 0))
for direction in ("100", "110"):
    show(f"Si [{direction}], 22 Å", nanowire("Si", direction, 22), spin_orbit=False)
