"""A gate-all-around silicon wire, 2.2 nm wide and 35 nm long: its transfer curve, and one point in both bases."""

import argparse
import sys
import time
from unittest.mock import patch

import numpy as np

from ase_nanonet.build import nanowire
from ase_nanonet.electrostatics import _loop, _quantum, gate_all_around
from ase_nanonet.parallel import workers


def transistor(width, basis):
    cell, lengths = nanowire("Si", "100", width), {"gate_length": 130, "contact_length": 110}
    return gate_all_around(cell, **lengths, donors=1e20, spin_orbit=False, basis=basis)


def one_point_in_both_bases(width):
    """Each is built from the atoms, so the set-up counts. The times are those of the processor, on one core.

    The full basis would take an hour from the first guess. So it starts from the reduced basis's potential, and is
    charged for each update that this spares it with the time of the quickest one that it makes.
    """
    start, updates, update = time.process_time(), [], _quantum.Quantum.carriers

    def timed_update(*arguments):
        started = time.process_time()
        carriers = update(*arguments)
        updates.append(time.process_time() - started)
        return carriers

    fast = transistor(width, "reduced").solve(0.8, 0.3)
    fast_seconds, start = time.process_time() - start, time.process_time()
    print(f"Reduced: {fast.current:.5g} A, {fast.iterations} updates, {fast_seconds:.0f} s", flush=True)
    fet = transistor(width, "full")
    leads = fet._exact.system(0).leads
    leads.prepare()
    leads.band_edges(*fast.chemical_potentials[::-1] + [-0.3, 0.6])  # paid once, so it must not count as an update
    with (
        patch.object(_loop.Loop, "guess", return_value=fast.potential),
        patch.object(_quantum.Quantum, "carriers", timed_update),
    ):
        full = fet.solve(0.8, 0.3)
    measured = time.process_time() - start
    seconds, error = measured + (fast.iterations - full.iterations) * min(updates), abs(fast.current / full.current - 1)
    print(f"Full: {full.current:.5g} A, {full.iterations} updates of {min(updates):.0f} s, {measured:.0f} s in all")
    print(f"The reduced basis is {seconds / fast_seconds:.0f} times as fast, and {error:.2%} off.")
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
    parser.add_argument("--compare", action="store_true", help="solve one point in both bases")
    arguments = parser.parse_args()
    is_right = (workers(1)(one_point_in_both_bases) if arguments.compare else transfer_curve)(arguments.width)
    sys.exit(0 if is_right else "A wrong answer.")
