"""The Model class."""

import json
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._text import PathLike, read_json, replacing
from . import _fields, _library
from ._laws import function_name
from ._orbitals import parse_species
from ._repulsion import parse_repulsion
from ._tables import parse_tables

FORMAT_VERSION = 1
_NOTES = ("name", "citation", "validity", "caveats")
_SECTIONS = ("onsite", "electrons", "spin_orbit", "hoppings", "overlaps", "repulsion", "planar")


class Model:
    """A validated tight-binding model, in eV and Å. It does not change once made.

    `data` is a dictionary in the format of docs/models.md. `Model.load` also takes names and paths.
    """

    def __init__(self, data: "Mapping[str, Any] | Model") -> None:
        if isinstance(data, (str, os.PathLike)):
            data = Model.load(data)
        self._shipped: bool = isinstance(data, Model) and data._shipped
        content = _plain(data._data if isinstance(data, Model) else _fields.mapping(data, "a model"))
        version = content.get("version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise ValueError(
                f"The model has format version {version!r}, and this release reads {FORMAT_VERSION}. "
                "Upgrade ase-nanonet."
            )
        _fields.check_keys(content, ["version", *_NOTES, *_SECTIONS], "the model", ["onsite"])
        self._data: dict[str, Any] = {"version": FORMAT_VERSION} | {
            key: value for key, value in content.items() if value is not None
        }
        onsite = _fields.mapping(content["onsite"], "'onsite'")
        elements = [_fields.element(symbol, "'onsite'") for symbol in onsite]
        splittings = self._by_element("spin_orbit", elements)
        self._species = {s: parse_species(s, onsite[s], splittings.get(s)) for s in elements}
        self._electrons = {
            s: _fields.number(count, f"electrons[{s!r}]", least=0)
            for s, count in self._by_element("electrons", elements).items()
        }
        for symbol, count in self._electrons.items():
            if count > (room := 2 * len(self._species[symbol].orbitals)):
                raise ValueError(f"Model: electrons[{symbol!r}] is {count:g}, but its orbitals hold {room}.")
        self._hoppings = parse_tables(self._data.get("hoppings", {}), self._species, "hoppings")
        self._overlaps = parse_tables(self._data.get("overlaps", {}), self._species, "overlaps")
        repulsion = self._data.get("repulsion")
        self._repulsion = None if repulsion is None else parse_repulsion(repulsion, elements)
        self._planar = {
            _fields.pair(key, "planar", elements): _fields.number(reach, f"planar[{key!r}]", positive=True)
            for key, reach in _fields.mapping(self._data.get("planar", {}), "'planar'").items()
        }

    def _by_element(self, section: str, elements: list[str]) -> dict[str, Any]:
        entries = _fields.mapping(self._data.get(section, {}), repr(section))
        return {_fields.element(symbol, repr(section), elements): value for symbol, value in entries.items()}

    @classmethod
    def load(cls, source: "ModelLike", elements: Iterable[str] | None = None) -> "Model":
        """A model from a shipped set's name, a JSON file, a dictionary or a Model.

        `elements` picks the material in a set that has several; so does a name like "jancu1998:GaAs".
        With `source=None` it picks the set too.
        """
        if isinstance(source, Model):
            return source
        if isinstance(source, Mapping):
            return cls(source)
        if source is not None and not isinstance(source, (str, os.PathLike)):
            raise TypeError(f"model must be a name, a path, a dict or a Model, not {type(source).__name__}.")
        if source is None or _library.is_name(source):
            model = cls(_library.material(None if source is None else str(source), elements))
            model._shipped = True
            return model
        return cls(read_json(source))

    @property
    def name(self) -> str:
        return str(self._data.get("name", "custom"))

    @property
    def citation(self) -> str:
        return str(self._data.get("citation", ""))

    @property
    def validity(self) -> str:
        return str(self._data.get("validity", ""))

    @property
    def caveats(self) -> str:
        return str(self._data.get("caveats", ""))

    @property
    def elements(self) -> tuple[str, ...]:
        return tuple(self._species)

    @property
    def has_forces(self) -> bool:
        """Whether the model has a repulsive term, and so a total energy."""
        return self._repulsion is not None

    def orbitals(self, element: str) -> tuple[str, ...]:
        """The names of an element's orbitals, in the order of the matrix rows."""
        return self._species[element].orbitals

    def todict(self) -> dict[str, Any]:
        """A copy as plain JSON data. A Python function in it is recorded by name only."""
        return json.loads(json.dumps(self._data, default=lambda f: {"form": "callable", "name": function_name(f)}))

    def write(self, path: PathLike) -> None:
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(self.todict(), indent=1) + "\n", encoding="utf-8")

    def _cutoffs(self, elements: Iterable[str]) -> dict[tuple[str, str], float]:
        """The reach of H and S for each pair among `elements` that has any, in Å."""
        present = set(elements)
        cutoffs: dict[tuple[str, str], float] = {}
        for tables in (self._hoppings, self._overlaps):
            for pair, ranges in tables.items():
                if ranges and present.issuperset(pair):
                    cutoffs[pair] = max(cutoffs.get(pair, 0.0), ranges[-1].cutoff)
        return cutoffs

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._data == other._data

    def __hash__(self) -> int:
        return hash(frozenset(self.elements))

    def __repr__(self) -> str:
        return f"<Model {self.name!r} for {', '.join(self.elements)}>"


ModelLike = str | os.PathLike | Mapping[str, Any] | Model | None


def _plain(value: Any) -> Any:
    """A deep copy in built-in types: ASE's databases hand lists back as arrays."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (np.ndarray, np.generic)):
        return _plain(value.tolist())
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    return value
