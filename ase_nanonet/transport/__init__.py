"""Quantum transport: leads, devices, and Green's functions on plain arrays."""

from ._complex_bands import ComplexBandStructure
from ._device import Device
from ._green.arrays import GreensFunctions, recursive_greens_function
from ._green.rgf import Blocks
from ._lead import Lead
from ._leads.self_energies import broadening, in_scattering, out_scattering, self_energies
from ._reduced.check import ReductionCheck
from ._results import CurrentSpectrum, Eigenchannels, Sampling, ScatteringMatrix, Thermoelectric
from ._self_energies.electron_phonon import ElectronPhonon

__all__ = [
    "Blocks",
    "ComplexBandStructure",
    "CurrentSpectrum",
    "Device",
    "Eigenchannels",
    "ElectronPhonon",
    "GreensFunctions",
    "Lead",
    "ReductionCheck",
    "Sampling",
    "ScatteringMatrix",
    "Thermoelectric",
    "broadening",
    "in_scattering",
    "out_scattering",
    "recursive_greens_function",
    "self_energies",
]
