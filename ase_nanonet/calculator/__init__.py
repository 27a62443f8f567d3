"""The ASE calculator."""

from ase.calculators.calculator import external_calculators as _registered
from ase.calculators.calculator import register_calculator_class as _register

from ._calculator import NanoNetCalculator

__all__ = ["NanoNetCalculator"]

if "nanonet" not in _registered:
    _register("nanonet", NanoNetCalculator)
