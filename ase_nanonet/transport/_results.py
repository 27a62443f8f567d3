"""The records that a device's methods return."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class ScatteringMatrix:
    """The amplitudes between the leads' Bloch waves at one energy.

    Attributes:
        matrix: The unitary `matrix[out, in]`, with the channels of each lead in turn.
        channels: The number of open channels in each lead.
        incoming_k: For each lead, the wave numbers of its incoming waves along its outward direction, in 1/Å.
        outgoing_k: The same for its outgoing waves.

    Example:
        >>> result = Device(ase.build.nanotube(5, 5)).scattering_matrix(0.3)
        >>> result.channels, result.block(source=0, drain=1).shape
        ([2, 2], (2, 2))
    """

    matrix: np.ndarray
    channels: list[int]
    incoming_k: list[np.ndarray]
    outgoing_k: list[np.ndarray]

    def block(self, source: int, drain: int) -> np.ndarray:
        """Give the amplitudes from one lead to another.

        Args:
            source: The lead that the waves come from.
            drain: The lead that they leave by. The same lead gives the reflection.

        Returns:
            A matrix of shape (the drain's channels, the source's channels).
        """
        leads = np.repeat(np.arange(len(self.channels)), self.channels)
        return self.matrix[np.ix_(leads == drain, leads == source)]


@dataclass(frozen=True)
class CurrentSpectrum:
    """The energies at which the current flows, along a device with two leads.

    Attributes:
        energies: In eV, rising and unevenly spaced; shape (energies,).
        edges: Of the bin that each energy stands for, in eV; shape (energies + 1,).
        positions: Of the cuts along the direction of lead 1, in Å; shape (cuts,). They lie before, between and after
            the atoms or cells that scatter.
        values: The flow towards lead 1 through each cut, in A/eV; shape (energies, cuts). ``np.diff(edges) @ values``
            is the current.

    Example:
        >>> cell = ase.build.nanotube(3, 3)
        >>> spectrum = Device(cell.repeat((1, 1, 2)), cell).current_spectrum([0.2, 0.1])
        >>> (np.diff(spectrum.edges) @ spectrum.values * 1e6).round(1).tolist()
        [15.5, 15.5, 15.5, 15.5, 15.5, 15.5]
    """

    energies: np.ndarray
    edges: np.ndarray
    positions: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Eigenchannels:
    """The mixtures of a lead's waves that cross a device without mixing.

    Attributes:
        transmissions: Falling values from 1 to 0 that sum to T, shape (channels,).
        states: Their scattering states, shape (channels, the device's rows).

    Example:
        >>> Device(ase.build.nanotube(5, 5)).eigenchannels(0.3).transmissions.round(6).tolist()
        [1.0, 1.0]
    """

    transmissions: np.ndarray
    states: np.ndarray


@dataclass(frozen=True)
class Thermoelectric:
    """The linear response of a two-terminal device to a voltage and to a difference in temperature.

    Attributes:
        conductance: In siemens.
        seebeck: The Seebeck coefficient, in V/K.
        thermal_conductance: That of the electrons at zero current, in W/K.

    Example:
        >>> Device(ase.build.nanotube(7, 0)).thermoelectric(mu=0.5, temperature=300).seebeck < 0
        True
    """

    conductance: float
    seebeck: float
    thermal_conductance: float


@dataclass(frozen=True)
class Sampling:
    """How a sum over k went, with ``kpts="auto"``. Each energy has a sum of its own.

    Attributes:
        error: The estimate of the relative error; the largest of any of the sums.
        points: The k-points that were solved, in the sum that took the most.
        kpts: That sum's k-points over the whole zone, fractional, with their weights in a fourth column. They serve as
            the `kpts` of another device.

    Example:
        >>> sheet = Device(ase.build.graphene(), kpts=(1, "auto", 1))
        >>> round(float(sheet.transmission(0.2)), 3), sheet.sampling.error < 0.01
        (0.054, True)
    """

    error: float
    points: int
    kpts: np.ndarray = field(repr=False)
