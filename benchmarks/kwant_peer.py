"""Kwant's side of transport.py, run in Kwant's own environment: one site an atom, and MUMPS.

It reads lines of "smatrix" or "ldos", with any energies in place of the workload's. It answers each with a line of
JSON: the CPU seconds, and the values.
"""

import json
import sys
import time

import kwant
import kwant.solvers.mumps as mumps
import numpy as np
import tinyarray
from workloads import Workload, workload

from ase_nanonet import Hamiltonian


def build(job: Workload):
    """The device is put together here from the cell's matrices, with no help from ase_nanonet.transport."""
    hamiltonian = Hamiltonian(job.lead, job.model)
    atoms = range(len(job.lead))
    rows = [np.flatnonzero(hamiltonian.basis.atom == atom) for atom in atoms]
    period = job.lead.cell[2]
    families = [kwant.lattice.Monatomic([period], job.lead.positions[i], str(i), len(rows[i])) for i in atoms]
    blocks = {}
    for shift, matrix in hamiltonian.couplings().items():
        dense = matrix.toarray()
        pairs = set(zip(*(hamiltonian.basis.atom[each].tolist() for each in matrix.nonzero())))
        for i, j in pairs | {(i, i) for i in atoms if not any(shift)}:
            if (shift[2], j) >= (0, i):
                block = dense[np.ix_(rows[i], rows[j])]
                blocks[shift[2], i, j] = block.item() if hamiltonian.size == len(job.lead) else tinyarray.array(block)

    system, lead = kwant.Builder(), kwant.Builder(kwant.TranslationalSymmetry(-period))
    for builder, potential in ((system, job.potential().reshape(job.cells, -1)), (lead, np.zeros((1, len(atoms))))):
        for cell, i in np.ndindex(potential.shape):
            onsite = blocks[0, i, i]
            builder[families[i](cell)] = onsite + potential[cell, i] * (np.eye(len(onsite)) if np.ndim(onsite) else 1)
        for (step, i, j), block in blocks.items():
            for cell in range(1 if builder is lead else job.cells - step) if step or i != j else ():
                builder[families[i](cell), families[j](cell + step)] = block
    system.attach_lead(lead)
    system.attach_lead(lead.reversed())
    return system.finalized(), 1 if hamiltonian.spinful else 2


def main() -> None:
    job = workload(sys.argv[1])
    system, spins = build(job)
    print(json.dumps(kwant.__version__), flush=True)
    for request in sys.stdin:
        quantity, *asked = request.split()
        energies, start = list(map(float, asked)) or job.energies, time.process_time()
        if quantity == "ldos":
            values = [spins * mumps.ldos(system, energy).sum() for energy in energies]
        else:
            values = [mumps.smatrix(system, e, in_leads=[0], out_leads=[1]).transmission(1, 0) for e in energies]
        print(json.dumps([time.process_time() - start, values]), flush=True)


if __name__ == "__main__":
    main()
