"""A stored result."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import finite_array, suggestion
from ._text import PathLike, read_json
from .parallel._mpi import write_once

_FORMAT = "ase-nanonet spectrum"
_VERSION = 1
_AXES = {
    "transmission": ("Energy (eV)", "Transmission"),
    "dos": ("Energy (eV)", "DOS (states/eV)"),
    "conductance": ("Chemical potential (eV)", "Conductance (S)"),
    "current": ("Voltage (V)", "Current (A)"),
}


class Spectrum:
    """A curve that can be kept in a file or a database row, and plotted again.

    `quantity` is "transmission", "dos", "conductance" or "current", and fixes the units of `x` and `y`.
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
        return _AXES[self.quantity]

    def todict(self) -> dict[str, Any]:
        """Plain JSON data, as `db.write(atoms, data=...)` takes it."""
        header = {"format": _FORMAT, "version": _VERSION, "quantity": self.quantity, "label": self.label}
        return header | {"x": self.x.tolist(), "y": self.y.tolist()}

    @classmethod
    def fromdict(cls, data: Mapping[str, Any]) -> "Spectrum":
        if not isinstance(data, Mapping) or data.get("format") != _FORMAT or not {"x", "y", "quantity"} <= set(data):
            raise ValueError("This is not a spectrum stored by ase-nanonet.")
        if data.get("version") != _VERSION:
            raise ValueError(f"The spectrum has format version {data.get('version')}. Upgrade ase-nanonet to read it.")
        return cls(data["x"], data["y"], data["quantity"], label=data.get("label", ""))

    def write(self, path: PathLike) -> None:
        write_once(path, lambda scratch: scratch.write_text(json.dumps(self.todict()) + "\n"))

    @classmethod
    def read(cls, path: PathLike) -> "Spectrum":
        return cls.fromdict(read_json(path))

    def plot(self, ax: Any = None, **line_style: Any) -> Any:
        """Draw on matplotlib axes, new ones by default, and return them."""
        import matplotlib.pyplot as plt

        ax = ax or plt.figure(layout="constrained").add_subplot()
        order = np.argsort(self.x)
        style = {"label": self.label.replace("$", r"\$"), "marker": "o" if len(order) < 15 else None} | line_style
        ax.plot(self.x[order], self.y[order], **style)
        ax.set(xlabel=self.axis_labels[0], ylabel=self.axis_labels[1])
        return ax

    def __repr__(self) -> str:
        return f"<Spectrum of {self.quantity}, {len(self.x)} points>"
