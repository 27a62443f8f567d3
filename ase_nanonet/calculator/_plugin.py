"""The target of the `ase.plugins` entry point."""

from typing import Any

__ase_plugins__: set[Any] = set()

try:
    from ase._4.plugins.plugin import CalculatorPlugin
except ImportError:
    pass  # an ASE with no plugins; importing ase_nanonet registers the calculator all the same
else:
    __ase_plugins__.add(
        CalculatorPlugin(
            "nanonet",
            citation="M. V. Klymenko, J. A. Vaitkus, J. S. Smith and J. H. Cole, NanoNET, Comput. Phys. Commun.",
            implementation="ase_nanonet.NanoNetCalculator",
        )
    )
