"""The `mobility` command."""

import json
from argparse import Namespace

import numpy as np

from .. import phonons
from .._spectrum import Spectrum
from ..hamiltonian._internal import choose_model
from . import _inputs
from ._outputs import Outputs


def mobility(arguments: Namespace) -> None:
    if arguments.kpts is not None:
        raise ValueError("The mobility chooses its own k-points. Leave out --kpts.")
    outputs, job = Outputs(arguments), _inputs.read_job(arguments)
    _inputs.require_periodic(job.atoms, arguments.file)
    model, carriers = choose_model(job.model, [job.atoms]), "holes" if arguments.holes else "electrons"
    options = {name: getattr(arguments, name) for name in ("density", "direction", "scattering", "spin_orbit")}
    values = [phonons.mobility(job.atoms, T, carriers=carriers, model=model, **options) for T in arguments.temperatures]
    spectrum = Spectrum(arguments.temperatures, values, "mobility", label=carriers)
    outputs.write(
        model.name,
        [f"Of {carriers}, with phonons as all that scatters."],
        list(spectrum.axis_labels),
        np.column_stack([spectrum.x, spectrum.y]),
        json.dumps(spectrum.todict()),
        lambda ax: spectrum.plot(ax, marker="o"),
    )
