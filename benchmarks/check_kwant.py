"""Checks against Kwant, run in its environment: devices built in Kwant alone, and our export to it.

With --write it renews tests/data/kwant_devices.json.
"""

import json
import sys
from pathlib import Path

import kwant
import numpy as np
from scipy import constants

TESTS = Path(__file__).parents[1] / "tests"
sys.path.insert(0, str(TESTS))

from peer_devices import DEVICES, A, B, honeycomb  # noqa: E402
from support import SP, buckled_cell, chain, disorder, s_model  # noqa: E402

from ase_nanonet.build import paper_nanowire  # noqa: E402
from ase_nanonet.interop import to_kwant  # noqa: E402
from ase_nanonet.transport import Device  # noqa: E402

ENERGIES = [-0.9, 0.35, 1.4, 2.3]
LATTICE = kwant.lattice.general([(A, 0), (0, B)], honeycomb(1, 1).positions[:, :2], norbs=1)


def sites(nx, ny, start=0):
    """In the order of `honeycomb`."""
    return [family(x, y) for x in range(start, start + nx) for y in range(ny) for family in LATTICE.sublattices]


def graphene(members, potential, phase_name, period=None):
    builder = kwant.Builder(None if period is None else kwant.TranslationalSymmetry(period))
    for site, value in zip(members, np.broadcast_to(potential, len(members))):
        builder[site] = value
    builder[LATTICE.neighbors()] = lambda a, b, phase: -2.7 * phase(a, b)
    return builder.substituted(phase=phase_name)


def bar(probes, field):
    system = graphene(sites(16, 5), disorder(320, 0.4), "phase")
    ends = [(sites(1, 5), 0, (sign * A, 0)) for sign in (-1, 1)]
    ends += [(sites(4, 1, column), potential, (0, sign * B)) for column, sign, potential in probes]
    for index, (members, potential, period) in enumerate(ends):
        system.attach_lead(graphene(members, potential, f"phase{index}", period))
    system = system.finalized()
    # Kwant's own gauge fixing. Its unit of flux is h / 2e.
    flux = 2 * field * 1e-20 * constants.e / constants.h
    phases = kwant.physics.magnetic_gauge(system)(*[flux] * (len(ends) + 1))
    parameters = dict(zip(["phase", *(f"phase{index}" for index in range(len(ends)))], phases))
    return [transmissions(system, energy, parameters) for energy in ENERGIES]


def transmissions(system, energy, parameters=None):
    matrix, leads = kwant.smatrix(system, energy, params=parameters), range(len(system.leads))
    return [[matrix.transmission(drain, source) for source in leads] for drain in leads]


def sheet():
    def wrapped(members, potential, *periods):
        builder = kwant.Builder(kwant.TranslationalSymmetry(*periods, (0, B)))
        for site, value in zip(members, np.broadcast_to(potential, len(members))):
            builder[site] = value
        builder[LATTICE.neighbors()] = -2.7
        return kwant.wraparound.wraparound(
            builder, keep=0 if periods else None, coordinate_names="xy" if periods else "y"
        )

    system = wrapped(sites(8, 1), disorder(32, 1.5, clean=4))
    for sign in (-1, 1):
        system.attach_lead(wrapped(sites(1, 1), 0, (sign * A, 0)))
    system = system.finalized()
    return [[transmissions(system, e, {"k_y": 2 * np.pi * k / 7})[1][0] for k in range(-3, 4)] for e in ENERGIES]


def report(name, ours, theirs):
    difference = np.abs(np.subtract(ours, theirs)).max()
    print(f"{name}: largest T {np.max(theirs):.3f}, largest difference {difference:.1e}")
    return difference < 1e-8


def main() -> None:
    found = {
        "junction": bar([(6, 1, 0.3)], 0),
        "hall bar": bar([(column, sign, 0) for column in (2, 10) for sign in (-1, 1)], 700),
        "sheet": sheet(),
    }
    agreed = []
    for name, values in found.items():
        device = DEVICES[name]()
        ours = device.k_resolved_transmission(ENERGIES) if name == "sheet" else device.transmission_matrix(ENERGIES)
        agreed.append(report(name, ours, values))
    exports = {
        "Hall bar": DEVICES["hall bar"](),
        "silicon": Device(
            paper_nanowire().repeat((1, 1, 3)), paper_nanowire(), "nanonet", potential=disorder(231, 0.4)
        ),
        "spin-orbit": Device(buckled_cell().repeat((1, 1, 4)), buckled_cell(), SP, potential=disorder(12, 1, clean=3)),
        "long range": Device(chain(3), chain(), s_model(cutoff=4.1), potential=[0, 0.5, 0]),
    }
    for name, device in exports.items():
        system = to_kwant(device).finalized()
        theirs = [transmissions(system, energy) for energy in ENERGIES]
        agreed.append(report(f"export, {name}", device.transmission_matrix(ENERGIES), theirs))
    device = DEVICES["sheet"]()
    theirs = [transmissions(to_kwant(device, k=k).finalized(), 2.3)[1][0] for k in device.kpts]
    agreed.append(report("export, sheet", device.k_resolved_transmission(2.3), theirs))
    if "--write" in sys.argv:
        stored = {
            name: {"energies": ENERGIES, "values": np.round(values, 12).tolist()} for name, values in found.items()
        }
        (TESTS / "data/kwant_devices.json").write_text(
            json.dumps({"source": f"Kwant {kwant.__version__}"} | stored) + "\n"
        )
    sys.exit(0 if all(agreed) else "The answers differ by more than 1e-8.")


if __name__ == "__main__":
    main()
