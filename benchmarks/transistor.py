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
    """Each is built from the atoms, so the set-up counts. The times are those of the processor, on one core."""
    states, seconds = [], []
    for basis in ("reduced", "full"):
        start = time.process_time()
        states.append(state := transistor(width, basis).solve(0.8, 0.3))
        seconds.append(time.process_time() - start)
        print(f"{basis}: {state.current:.5g} A, {state.iterations} updates, {seconds[-1]:.0f} s", flush=True)
    fast, full = states
    error = abs(fast.current / full.current - 1)
    print(f"The reduced basis is {seconds[1] / seconds[0]:.0f} times as fast, and {error:.2%} off.")
    print(f"The potentials differ by {1000 * np.abs(fast.potential - full.potential).max():.2f} meV.")
    return error < 0.02


def transfer_curve(width):
    start = time.perf_counter()
    curve = transistor(width, "auto").sweep(gate=np.linspace(0.5, 1.0, 11), drain=0.3)
    print(f"{time.perf_counter() - start:.0f} s, {curve.iterations.mean():.1f} updates a point")
    print(f"{curve.swing():.1f} mV a decade, from {curve.current[0]:.3g} to {curve.current[-1]:.3g} A")
    return curve.swing() > 59 and (np.diff(curve.current) > 0).all()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--width", type=float, default=22.0, help="in Å")
    parser.add_argument("--compare", action="store_true", help="solve one point in both bases, which takes an hour")
    arguments = parser.parse_args()
    is_right = (workers(1)(one_point_in_both_bases) if arguments.compare else transfer_curve)(arguments.width)
    sys.exit(0 if is_right else "A wrong answer.")
