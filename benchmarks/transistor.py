"""A gate-all-around silicon wire, 2.2 nm wide and 35 nm long: its transfer curve, and one point in both bases."""

import argparse
import sys
import time

import numpy as np

from ase_nanonet.build import nanowire
from ase_nanonet.electrostatics import gate_all_around
from ase_nanonet.parallel import workers


def transistor(width, basis):
    cell, lengths = nanowire("Si", "100", width), {"gate_length": 130, "contact_length": 110}
    return gate_all_around(cell, **lengths, donors=1e20, spin_orbit=False, basis=basis)


def one_point_in_both_bases(width):
    """Each starts from the atoms, so the set-up counts. The times are those of the processor, on one core."""
    results = []
    for basis in ("reduced", "full"):
        start = time.process_time()
        with workers(1):
            state = transistor(width, basis).solve(0.8, 0.3)
        results.append((state.current, time.process_time() - start))
        print(f"{basis}: {state.current:.5g} A after {state.iterations} updates, {results[-1][1]:.0f} s", flush=True)
    (fast, fast_seconds), (full, full_seconds) = results
    print(f"The reduced basis is {full_seconds / fast_seconds:.0f} times as fast, and {abs(fast / full - 1):.2%} off.")
    return abs(fast / full - 1) < 0.02


def transfer_curve(width):
    start = time.perf_counter()
    curve = transistor(width, "auto").sweep(gate=np.linspace(0.5, 1.0, 11), drain=0.3)
    print(f"{time.perf_counter() - start:.0f} s, {curve.iterations.mean():.1f} updates a point")
    print(f"{curve.swing():.1f} mV a decade, from {curve.current[0]:.3g} to {curve.current[-1]:.3g} A")
    return curve.swing() > 59 and (np.diff(curve.current) > 0).all()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--width", type=float, default=22.0, help="in Å")
    parser.add_argument("--compare", action="store_true", help="solve one point in both bases, in up to an hour")
    arguments = parser.parse_args()
    is_right = (one_point_in_both_bases if arguments.compare else transfer_curve)(arguments.width)
    sys.exit(0 if is_right else "A wrong answer.")
