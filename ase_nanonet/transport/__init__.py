"""Quantum transport: leads, devices, and Green's functions on plain arrays."""

from ._averages import Average, average
from ._complex_bands import ComplexBandStructure
from ._device import Device
from ._green.arrays import GreensFunctions, recursive_greens_function
from ._green.rgf import Blocks
from ._lead import Lead
from ._leads.self_energies import broadening, in_scattering, out_scattering, self_energies
from ._length_scaling import Estimate, LengthScaling, length_scaling
from ._reduced.check import ReductionCheck
from ._results import CurrentSpectrum, Eigenchannels, Sampling, ScatteringMatrix, Thermoelectric
from ._self_energies.electron_phonon import ElectronPhonon

__all__ = [
    "Average",
    "Blocks",
    "ComplexBandStructure",
    "CurrentSpectrum",
    "Device",
    "Eigenchannels",
    "ElectronPhonon",
    "Estimate",
    "GreensFunctions",
    "Lead",
    "LengthScaling",
    "ReductionCheck",
    "Sampling",
    "ScatteringMatrix",
    "Thermoelectric",
    "average",
    "broadening",
    "in_scattering",
    "length_scaling",
    "out_scattering",
    "recursive_greens_function",
    "self_energies",
]
