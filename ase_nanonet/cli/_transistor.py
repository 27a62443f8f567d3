"""The `transistor` command."""

import json
from argparse import Namespace
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from .._core.checks import finite_array
from ..electrostatics import double_gate, gate_all_around
from . import _inputs
from ._outputs import Outputs, say

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PASSED_ON = (
    "gate_length",
    "contact_length",
    "underlap",
    "oxide_thickness",
    "oxide_permittivity",
    "offset",
    "permittivity",
    "spin_orbit",
    "temperature",
    "refine",
    "basis",
    "max_iterations",
)


def transistor(arguments: Namespace) -> None:
    from .. import plot

    job, outputs = _inputs.read_job(arguments), Outputs(arguments)
    _inputs.require_periodic(job.atoms, arguments.file)
    if arguments.potential is not None:
        raise ValueError("A transistor takes no --potential, which it solves for.")
    options = {name: getattr(arguments, name) for name in _PASSED_ON}
    for name in ("donors", "schottky"):
        if (values := getattr(arguments, name)) is not None:
            if len(values) > 2:
                raise ValueError(f"--{name} takes one number, or the source's and the drain's.")
            options[name] = np.squeeze(values)
    if arguments.kpts is not None or arguments.auto_kpts:
        if arguments.kind != "double-gate":
            raise ValueError(f"--{'auto-' * arguments.auto_kpts}kpts is for a sheet, with --kind double-gate.")
        options["kpts"] = "auto" if arguments.auto_kpts else max(arguments.kpts)
    build = double_gate if arguments.kind == "double-gate" else gate_all_around
    fet = build(job.atoms, model=job.model, scattering=(scattering := _inputs.scattering_of(arguments)), **options)
    gates, drains = _inputs.grid(arguments, 11), finite_array(arguments.drain, "--drain")
    if gates is None:
        raise ValueError("Give the gate voltages, by --gate or by --range.")
    say(f"# {len(fet.atoms)} atoms, and a grid of {' x '.join(map(str, fet.grid_shape))} nodes.")
    curve = fet.sweep(gates, drains[:, None], checkpoint=arguments.checkpoint)
    kind = "Ballistic" if scattering is None else "With phonons"
    notes = [f"{kind}, self-consistent, both spins; {curve.iterations.mean():.1f} SCF iterations a point."]
    figures = (
        ("Swing (mV a decade)", curve.swing),
        ("On/off ratio", curve.on_off_ratio),
        ("Threshold at 100 nA (V)", curve.threshold),
        ("DIBL (mV/V)", curve.dibl),
    )
    for name, figure in figures:
        with suppress(ValueError):  # Not every sweep has each of them.
            notes.append(f"{name}: {', '.join(f'{value:.3g}' for value in np.ravel(figure()))}")
    table = np.column_stack([each.ravel() for each in (curve.gate, curve.drain, curve.current)])

    def draw(ax: "Axes") -> None:
        if np.ptp(gates) or np.ptp(drains):
            (plot.transfer_curve if np.ptp(gates) else plot.output_curve)(curve, ax=ax)
        else:
            plot.band_diagram(curve.states[0], ax=ax)

    columns = ["gate (V)", "drain (V)", "current (A)"]
    outputs.write(curve.states[0].device.model.name, notes, columns, table, json.dumps(curve.todict()), draw)
