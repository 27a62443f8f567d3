"""From the command line's files and options to atoms, a calculator and a device."""

from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.cell import Cell

from .._core.checks import MOST_POINTS, finite_array, require_at_most, require_memory, whole_number
from .._core.text import parse_number, read_text
from ..calculator import NanoNetCalculator
from ..compat._internal import read_input
from ..hamiltonian._internal import attached_model, choose_model, net_charge, source_of
from ..io import read_structure
from ..params import Model
from ..params._internal import ModelLike, is_shipped_name, parameters_of, read_model, reader_for
from ..transport import Device, ElectronPhonon, Lead
from ..transport._internal import transport_axis
from ._outputs import say


class Job(NamedTuple):
    """`nearest` is (energy, count) if the input asks for only those states."""

    atoms: Atoms
    model: ModelLike
    nearest: tuple[float, int] | None


def read_job(arguments: Namespace) -> Job:
    if Path(arguments.file).suffix.lower() in (".yaml", ".yml"):
        atoms, own_model, nearest = read_input(arguments.file)
        job = Job(atoms, _read_model(arguments.model, arguments) or own_model, nearest)
    elif (
        arguments.format is None
        and reader_for(arguments.file) in ("wannier90", "sisl")
        and not arguments.file.endswith(".nc")
    ):
        own = Model.load(_read_model(arguments.file, arguments))
        is_other = arguments.model is not None and not arguments.file.startswith(arguments.model)
        job = Job(parameters_of(own).crystals[0].atoms.copy(), arguments.model if is_other else own, None)
    else:
        atoms = read_structure(arguments.file, format=arguments.format)
        job = Job(atoms, _read_model(arguments.model, arguments) or attached_model(atoms), None)
    _set_cell(job.atoms, arguments.cell, "--cell")
    if arguments.pbc is not None:
        axes = "" if arguments.pbc.lower() == "none" else arguments.pbc.lower()
        if set(axes) - set("xyz"):
            raise ValueError(f"--pbc takes axes, such as z or xy, or none; not {arguments.pbc!r}.")
        job.atoms.pbc = [axis in axes for axis in "xyz"]
    return job


def _read_model(name: str | None, arguments: Namespace) -> ModelLike:
    """Another program's files are read here, with their options. Any other model passes through."""
    reader = None if name is None or is_shipped_name(name) else reader_for(name)
    given = {key: getattr(arguments, key) for key in ("shells", "electrons", "fermi_level", "smallest_hopping")}
    allowed = {None: (), "skf": ("shells",)}.get(reader, ("electrons", "fermi_level", "smallest_hopping"))
    if stray := [key for key, value in given.items() if value is not None and key not in allowed]:
        wanted = "a folder of .skf files" if stray[0] == "shells" else "Wannier90's or SIESTA's files"
        raise ValueError(f"--{stray[0].replace('_', '-')} is for a --model that is {wanted}.")
    if name is None or reader is None:
        return name
    shells, smallest = given.pop("shells"), given.pop("smallest_hopping")
    model = read_model(reader, name, shells=shells and dict(each.partition("=")[::2] for each in shells), **given)
    if smallest is not None:
        model = model.truncated(smallest=smallest)
        say(f"# Dropping the hoppings under {smallest:g} eV moves the bands by up to {model.band_error:.2g} eV.")
    return model


def _set_cell(atoms: Atoms, numbers: list[float] | None, option: str) -> None:
    if numbers is None:
        return
    values = finite_array(numbers, option)
    if len(values) not in (3, 6, 9):
        raise ValueError(f"{option} takes 3, 6 or 9 numbers, not {len(values)}. A wire along z is {option} 0 0 5.5.")
    try:
        atoms.cell = Cell.new(values.reshape(3, 3) if len(values) == 9 else values)
    except AssertionError:
        raise ValueError(f"The angles of {option} do not make a cell.") from None
    atoms.pbc = atoms.cell.array.any(axis=1)


def require_periodic(atoms: Atoms, path: str, option: str = "--cell") -> None:
    if not atoms.pbc.any():
        raise ValueError(
            f"{path} has no periodic cell, and this command needs one. Give it in Å: {option} 0 0 5.5 for a wire "
            f'of period 5.5 along z, or {option} with 9 components. Extended XYZ holds it as Lattice="...".'
        )


def _potential(arguments: Namespace) -> np.ndarray | None:
    if arguments.potential is None:
        return None
    lines = enumerate(read_text(arguments.potential).split("\n"), 1)
    return np.array(
        [
            parse_number(word, f"{arguments.potential}, line {n}")
            for n, line in lines
            for word in line.partition("#")[0].split()
        ]
    )


def attach_calculator(job: Job, arguments: Namespace) -> NanoNetCalculator:
    charge = net_charge(job.atoms, getattr(arguments, "charge", None))
    job.atoms.calc = NanoNetCalculator(
        job.model, kpts=arguments.kpts, spin_orbit=arguments.spin_orbit, potential=_potential(arguments), charge=charge
    )
    return job.atoms.calc


def make_device(arguments: Namespace) -> Device:
    atoms, model, _ = read_job(arguments)
    repeat, leads = whole_number(arguments.repeat, "--repeat"), read_leads(arguments)
    if leads is None:
        require_periodic(atoms, arguments.file)
    if repeat > 1:
        if leads is not None:
            raise ValueError("--repeat is for a structure that is its own lead. Leave out --lead.")
        model = choose_model(model, [atoms])
        along = np.arange(3) == transport_axis(atoms, source_of(model).apply(atoms), arguments.kpts)
        require_memory(2000.0 * repeat * len(atoms), f"A device of {repeat} cells", "Lower --repeat.")
        atoms, leads = atoms.repeat(np.where(along, repeat, 1)), atoms
    kpts = arguments.kpts
    if getattr(arguments, "auto_kpts", False):
        kpts = "auto" if kpts is None else tuple("auto" if count > 1 else 1 for count in kpts)
    return Device(
        atoms,
        leads,
        model,
        potential=_potential(arguments),
        spin_orbit=arguments.spin_orbit,
        kpts=kpts,
        field=arguments.field,
        scattering=scattering_of(arguments) if "scattering" in arguments else None,
    )


def scattering_of(arguments: Namespace) -> ElectronPhonon | str | None:
    if arguments.elastic is None and not arguments.mode:
        return arguments.scattering
    if arguments.scattering:
        raise ValueError("Give --scattering phonons, or your own --elastic and --mode, and not both.")
    return ElectronPhonon(arguments.elastic or 0.0, arguments.mode or ())


def read_leads(arguments: Namespace) -> Atoms | list[Lead] | None:
    if not arguments.lead:
        return None
    leads = []
    for path, *rest in arguments.lead:
        cell = read_structure(path)
        _set_cell(cell, arguments.lead_cell, "--lead-cell")
        require_periodic(cell, path, "--lead-cell")
        if not rest and len(arguments.lead) == 1:
            return cell
        if len(rest) not in (1, 2):
            raise ValueError(f"--lead takes a file, a direction and perhaps a shift, such as --lead {path} -z.")
        direction = [parse_number(word, "--lead") for word in rest[0].split(",")] if "," in rest[0] else rest[0]
        leads.append(Lead(cell, direction, potential=parse_number(rest[1], "--lead") if rest[1:] else None))
    return leads


def grid(arguments: Namespace, points: int) -> np.ndarray | None:
    """The values that the options ask for, if they do."""
    if getattr(arguments, "values", None) is not None:
        return finite_array(arguments.values, "The values")
    if arguments.range is None:
        return None
    low, high = finite_array(arguments.range, "--range")
    return spaced(low, high, arguments, points)


def spaced(low: float, high: float, arguments: Namespace, points: int) -> np.ndarray:
    count = points if arguments.points is None else whole_number(arguments.points, "--points")
    require_at_most(count, MOST_POINTS, "points", "Lower --points.")
    return np.linspace(low, high, count)


def lead_levels(device: Device, way_out: str) -> tuple[float, float, float]:
    """Lead 0's highest filled level, Fermi level and lowest empty level."""
    lead = device.leads[0]
    atoms = lead.atoms.copy()
    if not source_of(device.model).counts_electrons:
        raise ValueError(f"The model has no 'electrons', so there is no Fermi level to go by. Give {way_out}.")
    spin_orbit = None if device.spin_orbit else False
    calc = NanoNetCalculator(device.model, spin_orbit=spin_orbit, potential=lead.potential, charge=0, atoms=atoms)
    fermi = calc.get_fermi_level()
    levels = np.array([calc.get_eigenvalues(k) for k in range(len(calc.get_bz_k_points()))])
    return (levels[levels <= fermi].max(initial=levels.min()), fermi, levels[levels >= fermi].min(initial=levels.max()))
