"""Turning the `leads` argument into a list of Lead."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from ase import Atoms

from ..hamiltonian._model_choice import attached_model
from ..hamiltonian._structure import Structure, check_atoms
from ..params import Model
from ..params._model import ModelLike
from ._lead import Lead

Leads: TypeAlias = Atoms | Sequence[Lead] | None


def lead_cells(atoms: Atoms, leads: Leads) -> tuple[list[Atoms], ModelLike]:
    """The leads' cells, and the model of a calculator attached to the device or to one of them."""
    if leads is None or isinstance(leads, Atoms):
        cells = [atoms if leads is None else leads]
        check_atoms(cells[0], "The lead")
        models = [attached_model(cells[0])]
    elif isinstance(leads, (list, tuple)) and leads and all(isinstance(lead, Lead) for lead in leads):
        cells, models = [lead.atoms for lead in leads], [lead._model for lead in leads]
    else:
        raise TypeError("leads must be None, one periodic Atoms, or a list of Lead(cell_atoms, direction).")
    return cells, next((model for model in (attached_model(atoms), *models) if model is not None), None)


def as_leads(atoms: Atoms, leads: Leads, model: Model, kpts: Any) -> list[Lead]:
    """One cell gives two leads: the first runs against its cell vector, and the second along it."""
    if leads is not None and not isinstance(leads, Atoms):
        return list(leads)
    cell = atoms if leads is None else leads
    vector = cell.cell.array[_transport_axis(atoms, cell, model, kpts)]
    return [Lead(cell, -vector), Lead(cell, vector)]


def _transport_axis(atoms: Atoms, cell: Atoms, model: Model, kpts: Any) -> int:
    if not cell.pbc.any():
        raise ValueError(
            "A lead must be periodic, and this one has no periodic axis. Set its cell and pbc, "
            "or give the device a periodic cell as leads=."
        )
    axes = cell.pbc
    if axes.sum() > 1 and (coupled := Structure(cell, model).coupled_axes()).any():
        axes = coupled
    size = kpts.get("size") if isinstance(kpts, dict) else kpts
    clues = [
        ~atoms.pbc,
        np.equal(size, 1) if isinstance(size, (tuple, list, np.ndarray)) and np.shape(size) == (3,) else axes,
        np.linalg.norm(atoms.cell.array - cell.cell.array, axis=1) > 1e-3,
    ]
    if np.ndim(points := getattr(kpts, "kpts", kpts)) == 2:
        clues.append(~np.asarray(points)[:, :3].any(axis=0))
    for clue in clues:
        if (axes & clue).any():
            axes = axes & clue
    if axes.sum() > 1:
        raise ValueError(
            f"The lead is periodic along axes {np.flatnonzero(axes).tolist()}, so the transport direction is unclear. "
            "Give kpts with a 1 on that axis alone, or leads=[Lead(cell, '-x'), Lead(cell, '+x')] with kpts."
        )
    return int(axes.argmax())
