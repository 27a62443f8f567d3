"""The heat that a lattice carries, the thermoelectric figure of merit, and the mobility that phonons allow."""

from ._device import PhononDevice
from ._figure_of_merit import thermoelectrics
from ._mobility import mobility
from ._stored import Thermoelectrics

__all__ = ["PhononDevice", "Thermoelectrics", "mobility", "thermoelectrics"]
