"""The command line's options."""

import argparse
import re
from collections.abc import Callable
from typing import Any

from .. import __version__

DEFAULT_FORCES = ["keating"]


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # No abbreviations, so that a new option cannot break a script that used one.
        super().__init__(allow_abbrev=False, **options)
        # Values that begin with a dash: numbers like -1e-3, and directions like -z.
        self._negative_number_matcher = re.compile(r"^-(\.?\d.*|[xyz])$")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ase-nanonet", description="Tight-binding bands and quantum transport, in eV, Å and kelvin.")
    parser.add_argument("--version", action="version", version=__version__)
    parser.add_argument("--traceback", action="store_true", help="show where an error came from")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, description: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=description, description=description)

    bands = _with_structure(command("bands", "the band structure"))
    where = bands.add_mutually_exclusive_group()
    where.add_argument("--path", help="special points, such as GXL (default: ASE's path)")
    where.add_argument("--kpoints", metavar="FILE", help="three numbers a line: Cartesian, in 1/Å, as NanoNet's")
    bands.add_argument("--fractional", action="store_true", help="the points in --kpoints are fractional")
    bands.add_argument("--primitive", action="store_true", help="reduce a conventional cell to the primitive one")
    bands.add_argument("--points", type=int, metavar="N", help="the number of points on the path")
    bands.add_argument("--range", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the energies that the plot shows")

    dos = _with_structure(command("dos", "the density of states"))
    _add_grid(dos, "energies", "all the bands", listed=False)
    dos.add_argument("--width", type=float, default=0.1, help="the Gaussians' standard deviation (default: 0.1)")
    dos.add_argument("--kpm", action="store_true", help="use the kernel polynomial method, for large structures")

    for each in (bands, dos):
        each.add_argument("--charge", type=float, metavar="X", help="of the cell, in e (default: the file's, or 0)")

    transmission = _with_device(command("transmission", "the transmission between two leads"))
    _add_grid(transmission, "energies", "1 eV around the band gap or the Fermi level")
    transmission.add_argument("--eta", type=float, default=0.0, help="a broadening (default: none)")
    transmission.add_argument("--checkpoint", metavar="FILE", help="keep finished energies here, and resume from them")

    conductance = _with_device(command("conductance", "the conductance against the chemical potential"))
    _add_grid(conductance, "mu", "as for transmission")
    for each in (transmission, conductance):
        each.add_argument("--source", type=int, default=0, metavar="LEAD", help="default: 0")
        each.add_argument("--drain", type=int, default=1, metavar="LEAD", help="default: 1")

    iv = _with_device(command("iv", "the current against the voltage, with a linear drop"))
    _add_grid(iv, "voltages", "0 to 0.5 V")
    iv.add_argument("--mu", type=float, help="the chemical potential at zero bias (default: lead 0's Fermi level)")
    for each in (conductance, iv):
        each.add_argument("--checkpoint", metavar="FILE", help="keep finished points here, and resume from them")
        each.add_argument("--temperature", type=float, default=0.0, metavar="KELVIN", help="default: 0")

    transistor = command("transistor", "the self-consistent current of a gated wire or sheet, from its cell")
    _add_transistor(transistor)
    for each in (transmission, conductance, iv, transistor):
        each.add_argument(
            "--auto-kpts",
            action="store_true",
            help="refine the sum over k across the device to 1%%; any --kpts then only names the axes",
        )

    for each in (conductance, iv, transistor):
        _add_scattering(each)

    heat = command("heat", "the lattice's thermal conductance, or its transmission")
    _add_lattice(_with_device(heat, has_electrons=False))
    heat.add_argument("--energies", type=float, nargs="+", metavar="X", help="give the transmission at these instead")
    _add_grid(heat, "temperatures", "10 to 500 K")

    thermoelectrics = _with_device(command("thermoelectrics", "the Seebeck coefficient, the power factor and ZT"))
    _add_lattice(thermoelectrics)
    _add_grid(thermoelectrics, "mu", "0.3 eV beyond the band gap, or around the Fermi level")
    add = thermoelectrics.add_argument
    add("--temperatures", type=float, nargs="+", default=[300.0], metavar="KELVIN", help="default: 300")
    add("--tolerance", type=float, default=1e-3, metavar="X", help="of the electrons' integrals (default: 0.001)")

    add = _with_structure(command("mobility", "the mobility that phonons allow, by Boltzmann's equation")).add_argument
    add("--temperatures", type=float, nargs="+", default=[300.0], metavar="KELVIN", help="default: 300")
    add("--holes", action="store_true", help="in place of electrons")
    add("--density", type=float, metavar="X", help="of the carriers, per cm, cm^2 or cm^3 (default: few)")
    add("--direction", type=float, nargs=3, metavar="X", help="Cartesian (default: the mean over the periods)")
    add("--scattering", choices=["phonons", "model"], default="phonons", help="model: by dH/du in Si and Ge crystals")

    _add_bloch_commands(command, bands)

    command("models", "list the shipped parameter sets").add_argument("name", nargs="?", help="show one set in full")

    build = command("build", "write a hydrogen-passivated structure, or twisted bilayer graphene")
    build.add_argument("kind", choices=["nanowire", "nanocrystal", "paper-nanowire", "twisted-bilayer"])
    build.add_argument("output", metavar="FILE", help="in any format that ASE writes")
    build.add_argument("--material", default="Si", help="default: Si")
    build.add_argument("--direction", default="100", help="a wire's axis: 100 (default), 110 or 111; 0001 for wurtzite")
    build.add_argument("--size", type=float, default=11.0, help="the width or diameter (default: 11)")
    build.add_argument("--a", type=float, metavar="LENGTH", help="the lattice constant (default: the shipped models')")
    build.add_argument("--angle", type=float, default=1.05, help="a bilayer's twist, in degrees (default: 1.05)")
    build.add_argument("--force", action="store_true", help="overwrite the file")
    return parser


def _add_bloch_commands(command: Callable[[str, str], argparse.ArgumentParser], bands: argparse.ArgumentParser) -> None:
    limits: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")}
    unfold = _with_structure(command("unfold", "a supercell's bands on the path of its primitive cell"))
    unfold.add_argument("primitive_file", metavar="PRIMITIVE", help="the primitive cell, in the same orientation")
    unfold.add_argument("--path", help="the primitive cell's special points, such as GXL (default: ASE's path)")
    unfold.add_argument("--points", type=int, metavar="N", help="the number of points on the path")
    unfold.add_argument("--range", help="the energies that the plot shows", **limits)
    for each in (bands, unfold):
        each.add_argument("--window", help="find only the levels between these energies, for a large cell", **limits)

    add = _with_structure(command("topology", "the Chern number, Z2 and the Wannier centres")).add_argument
    add("--bands", type=int, nargs=2, metavar=("FIRST", "LAST"), help="counted from 0 (default: the filled ones)")
    add("--normal", type=int, metavar="AXIS", help="for a crystal: the axis along which k is fixed (default: 2)")
    add("--at", type=float, default=0.0, metavar="K", help="that fixed, fractional k (default: 0)")

    optics = _with_structure(command("optics", "the optical conductivity or the dielectric function, with no excitons"))
    _add_grid(optics, "energies", "0.1 to 6 eV")
    add = optics.add_argument
    add("--width", type=float, default=0.05, help="the Lorentzians' half-width (default: 0.05)")
    add("--mu", type=float, help="the Fermi level (default: where the electrons put it)")
    add("--dielectric", action="store_true", help="give the dielectric function")
    add("--thickness", type=float, metavar="LENGTH", help="for that: of the slab that a sheet stands for")
    add("--kpm", action="store_true", help="use the kernel polynomial method, for large structures")

    fit = _with_structure(command("fit", "fit the model to a band structure; the JSON file is the new model"))
    fit.add_argument("target", metavar="BANDS", help="a BandStructure in ASE's JSON")
    fit.add_argument("--window", help="fit only the target's levels between these energies", **limits)
    fit.add_argument("--free", nargs="+", metavar="NAME", help="such as onsite or Si-Si (default: all the energies)")
    fit.add_argument("--fixed", nargs="+", default=[], metavar="NAME", help="those among them to leave as they are")
    pairing = fit.add_mutually_exclusive_group().add_argument
    pairing("--first-band", type=int, default=0, metavar="N", help="the target's band for the model's lowest")
    pairing("--nearest", action="store_true", help="pair each level with the target's nearest")

    state = command("state", "write the state nearest to an energy as a cube or VTK file")
    add = _with_structure(state, "the file to write, .cube or .vtk (default: FILE-state.cube, here)").add_argument
    add("--energy", type=float, required=True, metavar="X")
    add("--k", type=float, nargs=3, metavar="X", help="the fractional wave vector (default: 0 0 0)")
    add("--part", choices=["density", "real", "imaginary"], default="density", help="default: density")


def _add_transistor(parser: argparse.ArgumentParser) -> None:
    add = _with_structure(parser).add_argument
    add("--kind", choices=["gate-all-around", "double-gate"], default="gate-all-around", help="default: the first")
    add("--gate-length", type=float, required=True, metavar="LENGTH")
    add("--contact-length", type=float, metavar="LENGTH", help="of each doped end")
    add(
        "--donors",
        type=float,
        nargs="+",
        metavar="X",
        help="per atom, or per cm^3 if above 1e10; acceptors are negative. Two give the source's and the drain's",
    )
    add(
        "--schottky",
        type=float,
        nargs="+",
        metavar="X",
        help="for metal contacts in place of doped ends: the electrons' barrier, or the source's and the drain's",
    )
    add("--permittivity", type=float, metavar="X", help="of the crystal or the sheet itself (default: its material's)")
    _add_grid(parser, "gate", "none")
    add("--drain", type=float, nargs="+", required=True, metavar="X", help="the drain's voltages")
    for name, default, text in (
        ("underlap", 0.0, "the undoped length beside the gate"),
        ("oxide-thickness", 10.0, "in Å"),
        ("oxide-permittivity", 3.9, "relative"),
        ("offset", 0.0, "the gate's work function less the channel's"),
        ("temperature", 300.0, "in kelvin"),
        ("refine", 1.0, "a factor on the density of the grid"),
    ):
        add(f"--{name}", type=float, default=default, metavar="X", help=f"{text} (default: {default:g})")
    add("--basis", choices=["auto", "reduced", "full"], default="auto", help="default: auto")
    add("--max-iterations", type=int, default=40, metavar="N", help="for each bias point (default: 40)")
    add("--checkpoint", metavar="FILE", help="keep finished points here, and resume from them")


def _add_scattering(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--scattering", choices=["phonons"], help="scatter off the material's own phonons (default: ballistic)")
    add("--elastic", type=float, metavar="D2", help="or off your own: the elastic D^2 on each atom, in eV^2")
    add(
        "--mode",
        type=float,
        nargs=2,
        action="append",
        metavar=("ENERGY", "D2"),
        help="and a mode's energy and D^2 on each atom; once for each mode",
    )


def _add_lattice(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--forces",
        nargs="+",
        default=DEFAULT_FORCES,
        metavar="SOURCE",
        help="keating (default), emt, a .tersoff file of LAMMPS, a model with forces, or phonopy's YAML files",
    )
    add("--cutoff", type=float, metavar="LENGTH", help="the range of the force constants (default: it is found)")
    add("--step", type=float, default=0.01, metavar="LENGTH", help="how far the atoms are moved (default: 0.01)")
    add("--cache", metavar="FILE", help="keep the force calls here, and resume from them")
    add("--lattice-tolerance", type=float, metavar="X", help="of its conductance (default: what 1000 energies give)")
    add("--checkpoint", metavar="FILE", help="keep finished points here, and resume from them")


def _with_structure(
    parser: argparse.ArgumentParser,
    output: str = "write PREFIX.dat, .json and .png (default: FILE-COMMAND, here)",
    *,
    has_electrons: bool = True,
) -> argparse.ArgumentParser:
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        help="a structure that ASE reads, XYZ with labels like Si1, NanoNet's YAML, or a .win or SIESTA file with its "
        "model",
    )
    add("--format", help="ASE's name for the file's format (default: from its name)")
    add(
        "--cell",
        type=float,
        nargs="+",
        metavar="X",
        help="3 lengths, with 0 on an open axis, such as 0 0 5.5; or 3 lengths and 3 angles; or 9 components",
    )
    add(
        "--pbc",
        metavar="AXES",
        help="the periodic axes, such as z or xy, or none (default: the file's, or where --cell is not 0)",
    )
    add("--shells", nargs="+", metavar="C=p", help="for .skf files: each element's highest shell")
    if has_electrons:
        _add_model(parser)
    else:
        parser.set_defaults(model=None, electrons=None, fermi_level=None, smallest_hopping=None)
    add("--kpts", type=int, nargs=3, metavar="N", help="the k-point grid")
    add("-o", "--output", metavar="PREFIX", help=output)
    add("--force", action="store_true", help="overwrite those files")
    return parser


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--model",
        help="a shipped set, a JSON file, a Wannier90 seedname, a SIESTA file or a folder of .skf files (default: the "
        "best set for the elements)",
    )
    add("--electrons", type=float, metavar="N", help="for Wannier90 and SIESTA: the electrons in a cell")
    add("--fermi-level", type=float, metavar="X", help="for those, in place of --electrons")
    add("--smallest-hopping", type=float, metavar="X", help="for those: drop smaller ones, and report the error")
    add("--spin-orbit", action=argparse.BooleanOptionalAction, help="default: on if the model has it")
    add("--potential", metavar="FILE", help="one on-site energy per atom")


def _with_device(parser: argparse.ArgumentParser, has_electrons: bool = True) -> argparse.ArgumentParser:
    add = _with_structure(parser, has_electrons=has_electrons).add_argument
    add(
        "--lead",
        action="append",
        nargs="+",
        metavar=("FILE", "DIRECTION [SHIFT]"),
        help="a lead's cell, its direction (-z, +x or 1,1,0) and its potential; once for each lead. "
        "FILE alone serves both ends. Default: the structure is its own lead",
    )
    add("--lead-cell", type=float, nargs="+", metavar="X", help="as --cell, for the lead files")
    if has_electrons:
        add(
            "--repeat",
            type=int,
            default=1,
            metavar="N",
            help="make the device of N cells of a wire that is its own lead",
        )
        add("--field", type=float, nargs=3, metavar=("BX", "BY", "BZ"), help="a magnetic field, in tesla")
    return parser


def _add_grid(parser: argparse.ArgumentParser, name: str, default: str, listed: bool = True) -> None:
    choice = parser.add_mutually_exclusive_group()
    if listed:
        choice.add_argument(f"--{name}", dest="values", type=float, nargs="+", metavar="X", help="a list of values")
    choice.add_argument("--range", type=float, nargs=2, metavar=("LOW", "HIGH"), help=f"default: {default}")
    parser.add_argument("--points", type=int, metavar="N", help="the number of values in the range")
