"""The paper's global tables of orbitals and integrals."""

from collections.abc import Mapping
from typing import Any, ClassVar

from .._checks import finite_number, suggestion
from ..params import Model
from ..params._orbitals import SHELLS

# By l and m. The paper has px at m = -1, so x and y trade the places they usually have.
_NAMES = {
    1: {-1: "px", 1: "py", 0: "pz"},
    2: {-2: "dxy", -1: "dzx", 0: "dz2", 1: "dyz", 2: "dx2-y2"},
    3: {-3: "fx(x2-3y2)", -2: "fxyz", -1: "fxz2", 0: "fz3", 1: "fyz2", 2: "fz(x2-y2)", 3: "fy(3x2-y2)"},
}
_BUILT_IN = {"SiliconSP3D5S": "Si", "HydrogenS": "H", "Bismuth": "Bi"}

# (our orbital's name, spin 0 or 1, energy), in the user's order
BasisSet = list[tuple[str, int, float]]

parameters: dict[str, dict[str, float]] = {}


class Orbitals:
    """The basis of the sites labelled `title`. Making one enters it in `Orbitals.orbital_sets`.

    That dict may also name the sets "SiliconSP3D5S", "HydrogenS" and "Bismuth".
    """

    orbital_sets: ClassVar[dict[str, Any]] = {}

    def __init__(self, title: str) -> None:
        self.title = title
        self._basis: BasisSet = []
        Orbitals.orbital_sets[title] = self

    @property
    def num_of_orbitals(self) -> int:
        return len(self._basis)

    def add_orbital(
        self, title: str, energy: float = 0.0, principal: int = 0, orbital: int = 0, magnetic: int = 0, spin: int = 0
    ) -> None:
        """The quantum numbers decide what the orbital is; `title` is only a label. A second s needs principal=1."""
        name = {0: "s*" if principal else "s"}.get(magnetic) if orbital == 0 else _NAMES.get(orbital, {}).get(magnetic)
        if name is None or spin not in (0, 1):
            raise ValueError(f"Orbital {title!r}: orbital must be 0 to 3, magnetic within ±orbital, and spin 0 or 1.")
        if any((name, spin) == entry[:2] for entry in self._basis):
            raise ValueError(
                f"Orbital {title!r} repeats the {name} orbital of {self.title}. A site has room for two s shells "
                "(principal 0 and 1) and for one each of p, d and f."
            )
        self._basis.append((name, spin, finite_number(energy, f"The energy of {title!r}")))


def set_tb_params(**kwargs: Mapping[str, float]) -> None:
    """Set tables named PARAMS_<site>_<site><range>, such as PARAMS_BI_BI1={"ss_sigma": -0.608}."""
    for name, table in kwargs.items():
        if not name.upper().startswith("PARAMS_") or not isinstance(table, Mapping):
            raise ValueError(f"{name} must be a dict named like PARAMS_SI_SI.")
    parameters.update({name.upper(): dict(table) for name, table in kwargs.items()})


def basis_set(species: str, sets: Mapping[str, Any]) -> BasisSet:
    default = next((name for name, symbol in _BUILT_IN.items() if symbol == species), None)
    found = {str(title).capitalize(): value for title, value in sets.items()}.get(species, default)
    if isinstance(found, Orbitals):
        return list(found._basis)
    if found is None:
        raise ValueError(
            f"There are no orbitals for the sites labelled {species}. Define them with Orbitals({species!r})."
        )
    if not isinstance(found, str) or found not in _BUILT_IN:
        raise ValueError(f"Unknown orbital set {found!r}. {suggestion(found, _BUILT_IN)}")
    levels = Model.load("nanonet").todict()["onsite"][_BUILT_IN[found]]
    shells = [shell for shell in ("s", "s*", "p", "d") if shell in levels]
    spins = (0, 1) if found == "Bismuth" else (0,)
    return [(name, spin, levels[shell]) for spin in spins for shell in shells for name in SHELLS[shell]]


def built_in_parameters() -> dict[str, dict[str, float]]:
    """The "nanonet" set under the paper's names, in which c is s*."""
    result = {}
    for pair, tables in Model.load("nanonet").todict()["hoppings"].items():
        numbered = enumerate(tables, 1) if isinstance(tables, list) else [("", tables)]
        for number, table in numbered:
            integrals = {
                key.replace("s*", "c").replace("_", "", 1): value for key, value in table.items() if "_" in key
            }
            result[f"PARAMS_{pair.upper().replace('-', '_')}{number}"] = integrals
    return result
