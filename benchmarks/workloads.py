"""The structures that the transport benchmarks run: a lead's cell, repeated, with a fixed disorder."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.build import graphene_nanoribbon, nanotube

from ase_nanonet.build import nanowire, paper_nanowire
from ase_nanonet.transport import Device

REFERENCE = json.loads((Path(__file__).parents[1] / "tests/data/transmission.json").read_text())
MAIN = list(REFERENCE["workloads"])
OTHERS = ["si2x20-soc", "flake100k", "agnr-wide", "cnt17,0", "si110"]
WIDE = ["square600", "square900", "cubic25", "cubic30", "bismuth", "graphene3"]
WIDE += ["graphene3-narrow", "graphene3-wide", "graphene3-armchair"]
GATED = "si4x100-gate"
S_BAND = {"onsite": {"H": {"s": 0.0}}, "hoppings": {"H-H": {"cutoff": 1.1, "s_s_sigma": -1.0}}}
THIRD_NEIGHBOURS = {
    "onsite": {"C": {"pi": 0.0}},
    "hoppings": {"C-C": [{"cutoff": r, "pi_pi": t} for r, t in ((1.6, -2.7), (2.6, -0.2), (3.0, -0.18))]},
}


class Workload(NamedTuple):
    lead: Atoms
    model: str | dict
    cells: int
    width: float
    energies: list[float]
    gate: float = 0.0

    def potential(self) -> np.ndarray:
        """Evenly spread over ±width / 2, in eV, and zero in the first and the last cell; or else a gate's."""
        if self.gate:
            return gate_potential(self.lead.repeat((1, 1, self.cells)), self.gate)
        index = np.arange(self.cells * len(self.lead))
        values = self.width * ((index**2 * 0.6180339887498949) % 1 - 0.5)
        values[: len(self.lead)] = values[-len(self.lead) :] = 0
        return values

    def device(self) -> Device:
        return Device(self.lead.repeat((1, 1, self.cells)), self.lead, self.model, potential=self.potential())


def gate_potential(atoms: Atoms, height: float) -> np.ndarray:
    """A smooth barrier over the middle third, which is a tenth lower on the axis than at the surface."""
    across, z = atoms.positions[:, :2] - atoms.positions[:, :2].mean(axis=0), atoms.positions[:, 2]
    squares = (across**2).sum(axis=1)
    return height * np.exp(-((6 * (z - z.mean()) / np.ptp(z)) ** 4)) * (0.9 + 0.1 * squares / squares.max())


def lattice(*across: int) -> Atoms:
    """One layer of a square or a cubic lattice, for the model S_BAND."""
    return Atoms("H", cell=[1, 1, 1], pbc=[False, False, True]).repeat((*across, 1, 1)[:2] + (1,))


def bismuth_ribbon(width: int) -> Atoms:
    a, height = 4.5332, 1.59
    cell = Atoms(
        "Bi2", [[0, 0, 0], [a / 12**0.5, height, a / 2]], cell=[[a * 3**0.5 / 2, 0, a / 2], [0, 20, 0], [0, 0, a]]
    )
    ribbon = cell.repeat((width, 1, 1))
    ribbon.cell, ribbon.pbc = [0, 0, a], [False, False, True]
    ribbon.wrap()
    return ribbon


class Family(NamedTuple):
    """The workload "name:width" has the lead `cell(width)`. The energies range from a few open channels to many."""

    cell: Callable[[int], Atoms]
    model: str | dict
    cells: int
    energies: list[float]
    widths: list[int]
    disorder: float = 0.3


CARBON_ENERGIES = [-2.2, 0.3, 1.1, 4.0]
FAMILIES = {
    "tube": Family(lambda n: nanotube(n, n), "carbon_pi", 1000, CARBON_ENERGIES, [5, 10, 20]),
    "zigzag": Family(lambda n: graphene_nanoribbon(n, 1, "zigzag"), "carbon_pi", 500, CARBON_ENERGIES, [10, 25, 60]),
    "third": Family(
        lambda n: graphene_nanoribbon(n, 1, "zigzag"), THIRD_NEIGHBOURS, 500, CARBON_ENERGIES, [10, 20, 40]
    ),
    "square": Family(lattice, S_BAND, 300, [-3.7, -2.1, -0.7], [20, 60, 200]),
    "cubic": Family(lambda n: lattice(n, n), S_BAND, 100, [-4.5, -2.9, -1.3], [6, 12]),
    "silicon": Family(paper_nanowire, "nanonet", 20, [-2.0, 2.6, 3.1], [2, 3], 0.2),
    # A width counts pairs of atoms.
    "bismuth": Family(bismuth_ribbon, "nanonet", 100, [-0.8, -0.55, -0.3, 0.1, 1.0], [10, 20, 30, 40], 0.2),
}
RANGES = [f"{name}:{width}" for name, family in FAMILIES.items() for width in family.widths]


def workload(name: str) -> Workload:
    if ":" in name:
        family = FAMILIES[name.split(":")[0]]
        lead = family.cell(int(name.split(":")[1]))
        return Workload(lead, family.model, family.cells, family.disorder, family.energies)
    if name in MAIN:
        data = REFERENCE["workloads"][name]
        lead = Atoms(**REFERENCE["leads"][data["lead"]])
        return Workload(lead, data["model"], data["cells"], data["width"], data["energies"])
    others = {
        "si2x20-soc": lambda: Workload(paper_nanowire(), "jancu1998", 20, 0.2, [2.2, 2.4, 2.6]),
        "flake100k": lambda: Workload(graphene_nanoribbon(240, 1, "zigzag"), "carbon_pi", 208, 0.3, [0.2, 0.5]),
        "agnr-wide": lambda: Workload(graphene_nanoribbon(50, 1, "armchair"), "carbon_pi", 300, 0.3, [0.2, 0.5, 0.8]),
        "cnt17,0": lambda: Workload(nanotube(17, 0), "carbon_pi", 500, 0.3, [0.5, 0.8, 1.1, 1.4, 1.7]),
        "si110": lambda: Workload(nanowire("Si", "110", 16, shape="round"), "nanonet", 40, 0.2, [1.8, 2.0, 2.2]),
        "square600": lambda: Workload(lattice(600), S_BAND, 200, 0.3, [-3.0, -0.7]),
        "square900": lambda: Workload(lattice(900), S_BAND, 100, 0.3, [-3.0, -0.7]),
        "cubic25": lambda: Workload(lattice(25, 25), S_BAND, 60, 0.3, [-4.5, -1.3]),
        "cubic30": lambda: Workload(lattice(30, 30), S_BAND, 30, 0.3, [-4.5, -1.3]),
        "bismuth": lambda: Workload(bismuth_ribbon(20), "nanonet", 100, 0.2, [-0.2, 0.1, 0.5]),
        # At 0.5 eV two edge modes are nearly degenerate, and Kwant's own matrix is then 3e-4 from unitary.
        "graphene3": lambda: Workload(
            graphene_nanoribbon(50, 1, "zigzag"), THIRD_NEIGHBOURS, 400, 0.3, [0.2, 0.3, 0.8]
        ),
        "graphene3-narrow": lambda: Workload(
            graphene_nanoribbon(20, 1, "zigzag"), THIRD_NEIGHBOURS, 1000, 0.3, [0.2, 0.5, 0.8]
        ),
        "graphene3-wide": lambda: Workload(
            graphene_nanoribbon(100, 1, "zigzag"), THIRD_NEIGHBOURS, 400, 0.3, [0.2, 0.3, 0.8]
        ),
        "graphene3-armchair": lambda: Workload(
            graphene_nanoribbon(30, 1, "armchair"), THIRD_NEIGHBOURS, 200, 0.3, [0.2, 0.3, 0.8]
        ),
        GATED: lambda: Workload(paper_nanowire(4), "nanonet", 100, 0.0, [1.785, 1.85], gate=0.3),
    }
    return others[name]()
