"""TBtrans's side of transport.py. sisl writes its input.

It is set up in the fastest way that we know. Its device is the one cell in the middle, and all the others are folded
into the leads, which needs no Green's function on them. It is asked for one transmission and nothing else.
"""

import resource
import subprocess
import warnings
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from workloads import Workload

from ase_nanonet import Hamiltonian
from ase_nanonet.interop import to_sisl

# It broadens the leads and all that is folded into them. A smaller value takes more steps of decimation.
ETA = 1e-9  # eV
TOLERANCE = 1e-4  # in T, which that broadening lowers
# The faster of these is taken. Its order "GPS" gives blocks that are many times as large.
PIVOTINGS = ["orb+{lead}", "orb+rev-CM"]
QUICK, QUICK_ENERGIES = 0.5, 20  # CPU seconds for the set-up and one energy; and how many such a job then solves
INPUT = """
TBT.HS device.TSHS
TBT.Elecs.Eta {eta} eV
TBT.Contours.Eta 0 eV
TBT.CDF.Precision double
TBT.BTD.Optimize speed
%block TBT.Atoms.Device
{atoms}
%endblock
%block TBT.Elecs
  Left
  Right
%endblock
%block TBT.Contours
  line
%endblock
%block TBT.Contour.line
  from -100. eV to 100. eV
  file energies
%endblock
"""
LEAD = """
TBT.BTD.Pivot.Elec.{lead} {pivoting}
%block TBT.Elec.{lead}
  HS lead.TSHS
  semi-inf-direction {direction}
  electrode-position {position}
%endblock
"""


class TooSlow(Exception):
    pass


class TBtrans:
    """It works in `folder`. It raises `TooSlow` if one energy, with the set-up, takes over `patience` CPU seconds."""

    def __init__(self, program: str, job: Workload, folder: Path, patience: float) -> None:
        self._program, self._job, self._folder = str(Path(program).resolve()), job, folder
        self._write_matrices()
        self._first = [job.energies[0] + 0.01]
        trials = {PIVOTINGS[0]: self._run(self._first, PIVOTINGS[0], patience)[0]}
        for pivoting in PIVOTINGS[1:]:
            try:
                trials[pivoting] = self._run(self._first, pivoting, min(trials.values()))[0]
            except TooSlow:
                continue
        self.pivoting = min(trials, key=trials.get)
        self._set_up = trials[self.pivoting]

    def solve(self) -> tuple[float, np.ndarray]:
        """CPU seconds for the workload's energies, less those of a run that has the set-up and a first energy."""
        energies = self._job.energies
        # A quick job is solved several times over, or the difference would be mostly noise. Nothing is cached.
        copies = -(-QUICK_ENERGIES // len(energies)) if self._set_up < QUICK else 1
        seconds, values = self._run(self._first + copies * energies, self.pivoting)
        # The longer of two such runs is taken off, so that the doubt favours TBtrans.
        set_up = max(self._set_up, self._run(self._first, self.pivoting)[0])
        return (seconds - set_up) / copies, values[1 : 1 + len(energies)]

    def _write_matrices(self) -> None:
        """The device is put together here from the cell's matrices, with no help from ase_nanonet.transport."""
        import sisl

        job, cell = self._job, Hamiltonian(self._job.lead, self._job.model)
        lead = to_sisl(cell)
        h = sparse.diags(job.potential().reshape(job.cells, -1)[:, cell.basis.atom].ravel())
        for (_, _, step), block in cell.couplings().items():
            h = h + sparse.kron(sparse.eye(job.cells, k=step), block, "csr")
        # An atom that hangs on the middle cell alone, as hydrogen may, cannot be folded into a lead.
        atoms = (len(job.lead) * np.arange(job.cells)[:, None] + cell.basis.atom).ravel()
        outside = np.flatnonzero(atoms // len(job.lead) != job.cells // 2)
        labels = connected_components(h.tocsr()[outside][:, outside] != 0, directed=False)[1]
        self._middle = np.unique(np.delete(atoms, outside[np.bincount(labels)[labels] > cell.size]))
        geometry = lead.geometry.tile(job.cells, 2)
        geometry.set_nsc([1, 1, 1])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # sisl says that it adds the diagonal.
            lead.eliminate_zeros()
            lead.write(self._folder / "lead.TSHS")
            sisl.Hamiltonian.fromsp(geometry, h.tocsr()).write(self._folder / "device.TSHS")

    def _run(self, energies: list[float], pivoting: str, patience: float = 1e6) -> tuple[float, np.ndarray]:
        folder, text = self._folder, INPUT.format(eta=ETA, atoms="\n".join(f"  atom {n + 1}" for n in self._middle))
        for lead, direction, position in (("Left", "-a3", "1"), ("Right", "+a3", "end -1")):
            text += LEAD.format(lead=lead, pivoting=pivoting.format(lead=lead), direction=direction, position=position)
        (folder / "input.fdf").write_text(text)
        (folder / "energies").write_text("".join(f"{energy!r} 0 1 eV\n" for energy in energies))
        for old in folder.glob("siesta.*"):
            old.unlink()
        start, limit = _children_seconds(), int(patience) + 1
        done = subprocess.run(
            [self._program, "input.fdf"],
            cwd=folder,
            capture_output=True,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (limit, limit)),
        )
        seconds = _children_seconds() - start
        if done.returncode < 0 and seconds > 0.95 * limit:
            raise TooSlow
        if done.returncode or not (result := folder / "siesta.TBT.AVTRANS_Left-Right").exists():
            raise RuntimeError(f"TBtrans failed:\n{done.stdout[-1500:]}{done.stderr[-1500:]}")
        table = np.loadtxt(result, ndmin=2)  # It sorts the energies.
        return seconds, table[np.abs(table[:, :1] - energies).argmin(axis=0), 1]


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
