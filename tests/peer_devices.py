"""Devices whose numbers from Kwant are kept in data/kwant_devices.json, by benchmarks/check_kwant.py."""

from ase import Atoms
from support import disorder, square

from ase_nanonet.transport import Device, Lead

BOND = 1.42
A, B = BOND * 3**0.5, 3 * BOND


def honeycomb(nx, ny, pbc=False):
    """Zigzag along x."""
    cell = Atoms(
        "C4", [[0, 0, 0], [A / 2, BOND / 2, 0], [A / 2, 1.5 * BOND, 0], [0, 2 * BOND, 0]], cell=[A, B, 0], pbc=pbc
    )
    return cell.repeat((nx, ny, 1))


def graphene_bar(probes, **options):
    """A zigzag strip, with armchair leads at (first column, direction, potential)."""
    atoms = honeycomb(16, 5)
    leads = [Lead(honeycomb(1, 5, [True, False, False]), direction) for direction in ("-x", "+x")]
    for column, direction, potential in probes:
        cell = honeycomb(4, 1, [False, True, False])
        cell.translate([column * A, 0, 0])
        leads.append(Lead(cell, direction, potential=potential))
    return Device(atoms, leads, "carbon_pi", potential=disorder(len(atoms), 0.4), **options)


def sheet(**options):
    cell = honeycomb(1, 1, [True, True, False])
    return Device(
        cell.repeat((8, 1, 1)), cell, "carbon_pi", potential=disorder(32, 1.5, clean=4), kpts=(1, 7, 1), **options
    )


DEVICES = {
    "junction": lambda **options: graphene_bar([(6, "+y", 0.3)], **options),
    "hall bar": lambda **options: graphene_bar(
        [(c, d, 0) for c in (2, 10) for d in ("-y", "+y")], field=700, **options
    ),
    "sheet": sheet,
}


def strip_with_probes(model, length=14, width=8, **options):
    """A square lattice with leads at -x, +x, -y and +y."""
    atoms, probe = square(length, width, pbc=False), square(length // 3, 1, pbc=(False, True, False))
    probe.translate([length // 3, 0, 0])
    leads = [
        Lead(square(1, width), "-x"),
        Lead(square(1, width), "+x"),
        Lead(probe, "-y", potential=-0.1),
        Lead(probe, "+y"),
    ]
    return Device(atoms, leads, model, potential=disorder(len(atoms), 0.3), **options)
