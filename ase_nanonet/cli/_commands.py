"""One function for each command."""

import json
import textwrap
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import ase.io
import numpy as np
from ase.io.formats import UnknownFileTypeError, filetype, get_ioformat

from .. import build as builders
from .._core.checks import suggestion
from .._spectrum import Spectrum
from ..hamiltonian._internal import problem_of
from ..parallel._internal import write_once
from ..params import available_models
from ..transport import Device
from ..transport._internal import open_system_of
from . import _inputs
from ._outputs import Outputs, claim, say

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _write(outputs: Outputs, model: str, spectrum: Spectrum, spin: str = "both spins") -> None:
    """`spin` says how spin is counted, in the table's heading and on the axis."""
    x, y = spectrum.axis_labels
    y = f"{y[:-1]}, {spin})" if y.endswith(")") else f"{y} ({spin})"

    def draw(ax: "Axes") -> None:
        spectrum.plot(ax).set_ylabel(y)

    outputs.write(model, [], [x, y], np.column_stack([spectrum.x, spectrum.y]), json.dumps(spectrum.todict()), draw)


def dos(arguments: Namespace) -> None:
    job, outputs = _inputs.read_job(arguments), Outputs(arguments)
    calc, energies = _inputs.attach_calculator(job, arguments), _inputs.grid(arguments, 501)
    if not job.atoms.pbc.any():
        say("# With no periodic cell, the structure is taken as a molecule. --cell gives it one.")
    if arguments.kpm:
        if energies is None:
            raise ValueError("--kpm needs --range.")
        if problem_of(calc.hamiltonian).periodic_axes.any() and arguments.kpts is None:
            raise ValueError("--kpm on a periodic structure needs --kpts; 1 1 1 suits a large cell.")
        result = calc.hamiltonian.kpm_dos(energies, width=arguments.width, kpts=arguments.kpts)
        say(f"# The largest standard error is {result.error.max():.3g} states/eV.")
        values = result.values
    else:
        if energies is None:
            whole = calc.dos(width=arguments.width).get_energies()
            energies = _inputs.spaced(whole[0], whole[-1], arguments, len(whole))
        values = calc.dos(energies, width=arguments.width).get_weights()
    _write(outputs, calc.model.name, Spectrum(energies, values, "dos"))


def _energies(device: Device, arguments: Namespace, points: int) -> np.ndarray:
    if (given := _inputs.grid(arguments, points)) is not None:
        return given
    top, _, bottom = _inputs.lead_levels(device, "--range")
    return _inputs.spaced(top - 1, bottom + 1, arguments, points)


def _say_sampling(device: Device) -> None:
    if (sampling := device.sampling) is not None:
        say(f"# The sum over k took {sampling.points} points, and its relative error is {sampling.error:.1e}.")


def transmission(arguments: Namespace) -> None:
    outputs, device = Outputs(arguments), _inputs.make_device(arguments)
    energies = _energies(device, arguments, 201)
    values = device.transmission(
        energies, arguments.source, arguments.drain, eta=arguments.eta, checkpoint=arguments.checkpoint
    )
    _say_sampling(device)
    _write(
        outputs,
        device.model.name,
        Spectrum(energies, values),
        "both spins" if open_system_of(device).degeneracy == 1 else "per spin",
    )


def conductance(arguments: Namespace) -> None:
    outputs, device = Outputs(arguments), _inputs.make_device(arguments)
    mus = _energies(device, arguments, 21 if arguments.temperature else 201)
    values = device.conductance(
        mus, arguments.temperature, source=arguments.source, drain=arguments.drain, checkpoint=arguments.checkpoint
    )
    _say_sampling(device)
    _write(outputs, device.model.name, Spectrum(mus, values, "conductance"))


def iv(arguments: Namespace) -> None:
    outputs, device = Outputs(arguments), _inputs.make_device(arguments)
    voltages = _inputs.grid(arguments, 11)
    voltages = _inputs.spaced(0, 0.5, arguments, 11) if voltages is None else voltages
    mu = _inputs.lead_levels(device, "--mu")[1] if arguments.mu is None else arguments.mu
    say(f"# The chemical potential at zero bias is {mu:.4f} eV. The drop is linear, not self-consistent.")
    _write(
        outputs,
        device.model.name,
        Spectrum(
            voltages, device.iv_curve(voltages, mu, arguments.temperature, checkpoint=arguments.checkpoint), "current"
        ),
    )


def models(arguments: Namespace) -> None:
    sets = available_models()
    if arguments.name is not None and arguments.name not in sets:
        raise ValueError(f"There is no set {arguments.name!r}. {suggestion(arguments.name, sets)}")
    for info in sets.values() if arguments.name is None else [sets[arguments.name]]:
        say(f"{info.name}: {info.summary}")
        notes = {"Materials": ", ".join(info.materials), "Citation": info.citation}
        if arguments.name:
            notes |= {"Valid for": info.validity, "Caveats": info.caveats}
        for heading, text in notes.items():
            say(textwrap.fill(f"{heading}: {text}", 100, initial_indent="    ", subsequent_indent="      "))
    if arguments.name is None:
        say("\n`ase-nanonet models NAME` gives a set's range of validity and caveats.")


def build(arguments: Namespace) -> None:
    path = Path(arguments.output)
    claim([path], arguments.force)
    try:
        format = get_ioformat(filetype(str(path.absolute()), read=False))
    except UnknownFileTypeError:
        raise ValueError(f"ASE knows no format by the name {path}. End it in .xyz, for one.") from None
    if not format.can_write:
        raise ValueError(f"ASE cannot write the format {format.name}. End the name in .xyz, for one.")
    if arguments.kind == "nanowire":
        atoms = builders.nanowire(arguments.material, arguments.direction, arguments.size, a=arguments.a)
    elif arguments.kind == "nanocrystal":
        atoms = builders.nanocrystal(arguments.material, arguments.size, a=arguments.a)
    elif arguments.kind == "twisted-bilayer":
        atoms = builders.twisted_bilayer(arguments.angle)
    else:
        atoms = builders.paper_nanowire()
    write_once(path, lambda scratch: ase.io.write(scratch, atoms, format=format.name, parallel=False))
    say(f"Wrote {atoms.get_chemical_formula()} to {path}")
