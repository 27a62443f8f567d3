"""Plots of matrices, bands and devices. Each draws on `ax`, or on new axes, and returns them.

`plane` names the two axes of a view of atoms, such as "zx". The default is the two longest.
"""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms
from ase.spectrum.band_structure import BandStructure
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.patches import Patch, Rectangle
from numpy.typing import ArrayLike
from scipy import sparse

from ._checks import finite_array
from .hamiltonian import BlockTridiagonal
from .hamiltonian._neighbours import kd_tree
from .hamiltonian._structure import Structure
from .transport import Device

__all__ = ["currents", "device", "ldos", "on_atoms", "sparsity", "weighted_bands"]


def _axes(ax: Any) -> Any:
    return ax or plt.figure(layout="constrained").add_subplot()


def sparsity(matrix: Any, sizes: ArrayLike | None = None, *, ax: Any = None) -> Any:
    """The pattern of a BlockTridiagonal, or of any matrix, with its blocks of `sizes` outlined."""
    if isinstance(matrix, BlockTridiagonal):
        matrix, sizes = matrix.sparse(), matrix.sizes
    ax, (rows, columns), count = _axes(ax), sparse.csr_matrix(matrix).nonzero(), np.shape(matrix)[0]
    ax.plot(columns, rows, "s", markersize=max(250 / count, 0.3), markeredgewidth=0, color="0.15", rasterized=True)
    blocks = np.asarray([] if sizes is None else sizes)
    starts = np.cumsum(blocks) - blocks - 0.5
    for b, (start, size) in enumerate(zip(starts, blocks)):
        ax.add_patch(Rectangle((start, start), size, size, fill=False, edgecolor="C3", zorder=3))
        if b:
            before, width = starts[b - 1], blocks[b - 1]
            for corner, sides in (((before, start), (width, size)), ((start, before), (size, width))):
                ax.add_patch(Rectangle(corner, *sides, color="C0", alpha=0.12, linewidth=0))
    ax.set(xlim=(-0.5, count - 0.5), ylim=(count - 0.5, -0.5), aspect="equal", xlabel="Column", ylabel="Row")
    return ax


def weighted_bands(
    bands: BandStructure,
    weights: ArrayLike,
    *,
    ax: Any = None,
    emin: float | None = None,
    emax: float | None = None,
    label: str = "Weight",
) -> Any:
    """Bands coloured by `weights` (k-points, bands), as `band_weights` gives them."""
    energies, values = bands.energies[0], finite_array(weights, "The weights")
    if values.shape != energies.shape:
        raise ValueError(
            f"The weights have shape {values.shape}, and the bands {energies.shape}. Use one path for both."
        )
    emin, emax = bands.reference - 5 if emin is None else emin, bands.reference + 5 if emax is None else emax
    ax = bands.plot(ax=_axes(ax), emin=emin, emax=emax, colors=["0.8"], ylabel="Energy (eV)")
    x = np.repeat(bands.get_labels()[0], energies.shape[1])
    dots = ax.scatter(x, energies.ravel(), c=values.ravel(), s=8, vmin=0, vmax=1, zorder=3)
    ax.figure.colorbar(dots, ax=ax, label=label)
    return ax


def _view(ax: Any, positions: np.ndarray, plane: str | None) -> list[int]:
    if plane is None:
        axes = np.argsort(-np.ptp(positions, axis=0).round(3), kind="stable")[:2].tolist()
    elif len(plane) == 2 and len(set(plane) & set("xyz")) == 2:
        axes = ["xyz".index(name) for name in plane]
    else:
        raise ValueError(f"plane must name two axes, such as 'xy' or 'zx', not {plane!r}.")
    ax.set(aspect="equal", xlabel=f"{'xyz'[axes[0]]} (Å)", ylabel=f"{'xyz'[axes[1]]} (Å)")
    return axes


def _discs(ax: Any, positions: np.ndarray, axes: list[int], scale: float, spacing: float, **style: Any) -> Any:
    """Atoms as discs whose size is in Å, so that they suit any zoom."""
    size, points = scale * spacing, positions[:, axes]
    discs = EllipseCollection(size, size, 0, units="xy", offsets=points, offset_transform=ax.transData, **style)
    ax.add_collection(discs)
    ax.update_datalim([points.min(axis=0) - spacing, points.max(axis=0) + spacing])
    ax.autoscale_view()
    return discs


def _spacing(positions: np.ndarray) -> float:
    return float(np.median(kd_tree(positions).query(positions[:2000], 2)[0][:, 1])) if len(positions) > 1 else 1.0


def on_atoms(atoms: Atoms, values: ArrayLike, *, ax: Any = None, plane: str | None = None, label: str = "") -> Any:
    """One value per atom, as colour. Where atoms hide each other, the largest value shows."""
    colours = finite_array(values, "The values")
    if colours.shape != (len(atoms),):
        raise ValueError(f"The values have shape {colours.shape}; give one for each of the {len(atoms)} atoms.")
    ax, order = _axes(ax), np.argsort(np.abs(colours))
    axes = _view(ax, atoms.positions, plane)
    discs = _discs(
        ax, atoms.positions[order], axes, 1.0, _spacing(atoms.positions), array=colours[order], cmap="viridis"
    )
    ax.figure.colorbar(discs, ax=ax, label=label, shrink=0.8)
    return ax


def ldos(device: Device, energy: float, *, ax: Any = None, plane: str | None = None) -> Any:
    """The LDOS at one energy, on the device's atoms."""
    return on_atoms(device.atoms, device.ldos(energy), ax=ax, plane=plane, label="LDOS (states/eV)")


def currents(device: Device, energy: float, source: int = 0, *, ax: Any = None, plane: str | None = None) -> Any:
    """The bond currents from `source` at one energy, with arrows on the strongest."""
    ax, positions, flow = _axes(ax), device.atoms.positions, device.bond_currents(energy, source).tocoo()
    axes, spacing = _view(ax, positions, plane), _spacing(positions)
    _discs(ax, positions, axes, 0.35, spacing, color="0.85")
    # A bond to a periodic image would be drawn right across the cell.
    reach = max(device.model._cutoffs(device.model.elements).values())
    shown = np.flatnonzero(
        (flow.data > 0) & (np.linalg.norm(positions[flow.row] - positions[flow.col], axis=1) <= reach)
    )
    shown = shown[np.argsort(flow.data[shown])]
    starts, ends, values = (positions[flow.row[shown]][:, axes], positions[flow.col[shown]][:, axes], flow.data[shown])
    largest = values.max(initial=1e-300)
    lines = LineCollection(
        list(np.stack([starts, ends], axis=1)), array=values, cmap="Reds", linewidths=0.3 + 2 * values / largest
    )
    lines.set_clim(0, largest)
    ax.add_collection(lines)
    # One arrow for each patch, on its strongest bond, keeps a large device legible.
    patch = max(spacing, np.ptp(positions[:, axes], axis=0).max() / 30)
    strong = np.flatnonzero(values > 0.3 * largest)[::-1]
    strong = strong[np.unique(((starts + ends)[strong] / (2 * patch)).round(), axis=0, return_index=True)[1]]
    if len(strong):
        ax.quiver(
            *(starts + ends)[strong].T / 2,
            *(ends - starts)[strong].T,
            angles="xy",
            scale_units="xy",
            scale=1.6 * spacing / patch,
            pivot="mid",
            width=0.003,
            zorder=3,
        )
    ax.figure.colorbar(lines, ax=ax, label="Bond current (units of T)", shrink=0.8)
    return ax


def device(device: Device, *, ax: Any = None, plane: str | None = None, cells: int = 3) -> Any:
    """The device in grey and the first `cells` cells of each lead in colour, with the bonds of the model."""
    ax, parts = (_axes(ax), [device.atoms, *(device.lead_atoms(lead, cells) for lead in range(len(device.leads)))])
    whole = Atoms(np.concatenate([part.numbers for part in parts]), np.vstack([part.positions for part in parts]))
    axes, spacing = _view(ax, whole.positions, plane), _spacing(whole.positions)
    for bonds in Structure(whole, device.model).coupling_bonds():
        ends = np.stack([whole.positions[bonds.first], whole.positions[bonds.second]], axis=1)
        ax.add_collection(LineCollection(list(ends[:, :, axes]), colors="0.6", linewidths=0.6, zorder=0))
    legend = []
    for index, part in enumerate(parts):
        colour, name = (f"C{index - 1}", f"lead {index - 1}") if index else ("0.35", "device")
        _discs(ax, part.positions, axes, 0.55, spacing, color=colour)
        legend.append(Patch(color=colour, label=name))
    ax.legend(handles=legend, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax
