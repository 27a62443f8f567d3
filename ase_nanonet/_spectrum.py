"""A stored result."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._core.checks import finite_array, require_known_version, suggestion
from ._core.text import Json, PathLike, read_json
from .parallel._internal import write_once

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMAT = "ase-nanonet spectrum"
_VERSION = 1
_AXES = {
    "transmission": ("Energy (eV)", "Transmission"),
    "dos": ("Energy (eV)", "DOS (states/eV)"),
    "conductance": ("Chemical potential (eV)", "Conductance (S)"),
    "current": ("Voltage (V)", "Current (A)"),
    "thermal conductance": ("Temperature (K)", "Thermal conductance (W/K)"),
    "mobility": ("Temperature (K)", "Mobility (cm²/Vs)"),
}


class Spectrum:
    """A curve that can be kept in a file or a database row, and plotted again.

    Args:
        x: Energies in eV, voltages in V for a current, or kelvin for the last two quantities; shape (points,).
        y: The values, shape (points,).
        quantity: "transmission", "dos" (states/eV), "conductance" (S), "current" (A), "thermal conductance" (W/K) or
            "mobility" (cm²/Vs).
        label: The name of the curve in a legend.

    Attributes:
        x: As given, in an array.
        y: As given, in an array.
        quantity: As given.
        label: As given.

    Example:
        >>> spectrum = Spectrum([0.0, 1.0], [2.0, 6.0], "transmission", label="tube")
        >>> spectrum.write("tube.json")
        >>> Spectrum.read("tube.json").y.tolist()
        [2.0, 6.0]
    """

    def __init__(self, x: ArrayLike, y: ArrayLike, quantity: str = "transmission", *, label: str = "") -> None:
        if quantity not in _AXES:
            raise ValueError(f"Unknown quantity {quantity!r}. {suggestion(quantity, _AXES)}")
        self.x, self.y = np.atleast_1d(finite_array(x, "x"), finite_array(y, "y"))
        if self.x.ndim != 1 or self.x.shape != self.y.shape:
            raise ValueError(f"x and y must be lists of one length, not of shapes {self.x.shape} and {self.y.shape}.")
        self.quantity, self.label = quantity, str(label)

    @property
    def axis_labels(self) -> tuple[str, str]:
        """The names of x and y, with their units."""
        return _AXES[self.quantity]

    def todict(self) -> dict[str, Json]:
        """Give the curve as plain JSON data.

        Returns:
            A dictionary for ``db.write(atoms, data=...)``.
        """
        header = {"format": _FORMAT, "version": _VERSION, "quantity": self.quantity, "label": self.label}
        return header | {"x": self.x.tolist(), "y": self.y.tolist()}

    @classmethod
    def fromdict(cls, data: Mapping[str, Json]) -> "Spectrum":
        """Bring a stored curve back.

        Args:
            data: What `todict` gave.

        Returns:
            The Spectrum.
        """
        if not isinstance(data, Mapping) or data.get("format") != _FORMAT or not {"x", "y", "quantity"} <= set(data):
            raise ValueError("This is not a spectrum stored by ase-nanonet.")
        require_known_version(data.get("version"), _VERSION, "The spectrum")
        return cls(data["x"], data["y"], data["quantity"], label=data.get("label", ""))

    def write(self, path: PathLike) -> None:
        """Write the curve as JSON.

        Args:
            path: The file, which is replaced whole or not at all.
        """
        write_once(path, lambda scratch: scratch.write_text(json.dumps(self.todict()) + "\n"))

    @classmethod
    def read(cls, path: PathLike) -> "Spectrum":
        """Read a curve that `write` or the command line wrote.

        Args:
            path: The JSON file.

        Returns:
            The Spectrum.
        """
        return cls.fromdict(read_json(path))

    def plot(self, ax: "Axes | None" = None, **line_style: Any) -> "Axes":
        """Draw the curve.

        Args:
            ax: Matplotlib axes. The default is new ones.
            **line_style: Any keywords of matplotlib's ``plot``.

        Returns:
            The axes.
        """
        import matplotlib.pyplot as plt

        ax = ax or plt.figure(layout="constrained").add_subplot()
        order = np.argsort(self.x)
        defaults = {"label": self.label.replace("$", r"\$"), "marker": "o" if len(order) < 15 else None}
        line_style = defaults | line_style
        ax.plot(self.x[order], self.y[order], **line_style)
        ax.set(xlabel=self.axis_labels[0], ylabel=self.axis_labels[1])
        return ax

    def __repr__(self) -> str:
        return f"<Spectrum of {self.quantity}, {len(self.x)} points>"
