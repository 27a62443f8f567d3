"""The structures that the transport benchmarks run: a lead's cell, repeated, with a fixed disorder."""

import json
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


class Workload(NamedTuple):
    lead: Atoms
    model: str
    cells: int
    width: float
    energies: list[float]

    def potential(self) -> np.ndarray:
        """Evenly spread over ±width / 2, in eV, and zero in the first and the last cell."""
        index = np.arange(self.cells * len(self.lead))
        values = self.width * ((index**2 * 0.6180339887498949) % 1 - 0.5)
        values[: len(self.lead)] = values[-len(self.lead) :] = 0
        return values

    def device(self) -> Device:
        return Device(self.lead.repeat((1, 1, self.cells)), self.lead, self.model, potential=self.potential())


def workload(name: str) -> Workload:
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
    }
    return others[name]()
