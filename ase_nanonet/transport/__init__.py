"""Quantum transport: leads, devices, and Green's functions on plain arrays."""

from ._complex_bands import ComplexBandStructure
from ._device import Device
from ._lead import Lead
from ._observables import Eigenchannels, ScatteringMatrix, Thermoelectric
from ._rgf import Blocks, GreensFunctions, recursive_greens_function
from ._self_energies import broadening, in_scattering, out_scattering, self_energies

__all__ = [
    "Blocks",
    "ComplexBandStructure",
    "Device",
    "Eigenchannels",
    "GreensFunctions",
    "Lead",
    "ScatteringMatrix",
    "Thermoelectric",
    "broadening",
    "in_scattering",
    "out_scattering",
    "recursive_greens_function",
    "self_energies",
]
