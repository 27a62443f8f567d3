"""The levels of twisted bilayer graphene near the Dirac point: `bands_in_window` beside `states_near`.

Give an angle to change it from the magic one. With --path it draws the flat bands at 40 points, on all cores.
"""

import argparse
import time

import numpy as np

from ase_nanonet import NanoNetCalculator
from ase_nanonet.build import twisted_bilayer

WINDOW = (0.74, 0.86)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("angle", type=float, nargs="?", default=1.05)
parser.add_argument("--path", action="store_true")
parser.add_argument("--alone", action="store_true", help="leave out the slow comparison")
arguments = parser.parse_args()

started = time.perf_counter()
calc = NanoNetCalculator("moon_koshino2012", atoms=twisted_bilayer(arguments.angle))
print(calc.hamiltonian)
if arguments.path:
    bands = calc.bands_in_window(WINDOW, "KGMK", npoints=40)
    bands.plot(emin=WINDOW[0], emax=WINDOW[1], filename="moire.png")
    bands.write("moire.json")
    print(f"40 points: {time.perf_counter() - started:.0f} s, {time.process_time():.0f} s of CPU")
else:
    points, started = [[0.13, 0.29, 0], [0.3, 0.1, 0], [1 / 3, 2 / 3, 0]], time.process_time()
    levels = calc.bands_in_window(WINDOW, points).energies[0, 0]
    ours, levels = (time.process_time() - started) / len(points), levels[np.isfinite(levels)]
    print(f"bands_in_window: {ours:.2f} s a point, with {len(levels)} levels at the first")
    started = time.process_time()
    calc.bands_in_window(WINDOW, points[:1])
    lone = time.process_time() - started
    print(f"a lone point: {lone:.2f} s")
    if not arguments.alone:
        started = time.process_time()
        others = calc.states_near(np.mean(WINDOW), len(levels), points[0])[0]
        theirs = time.process_time() - started
        print(f"states_near: {theirs:.1f} s, {theirs / ours:.1f} times, and {theirs / lone:.1f} times the lone point")
        print(f"the levels are {np.abs(others - levels).max():.0e} eV apart")
