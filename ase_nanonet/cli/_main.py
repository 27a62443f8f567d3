"""Running a command, with a user's mistake reported in one message."""

import io
import sys
import warnings
from collections.abc import Sequence

from .._core.wording import for_command_line
from ..parallel._internal import abort_others, rank
from . import _bands, _bloch, _commands, _heat, _mobility, _transistor
from ._parser import make_parser


def _show_warning(message: object, *_: object, **__: object) -> None:
    if rank() == 0:
        print(f"ase-nanonet: warning: {message}", file=sys.stderr)


def _allow_any_character() -> None:
    """A pipe or a file on Windows takes the local code page, which may lack Å or the letters of a file's name."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
            stream.reconfigure(errors="backslashreplace")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``ase-nanonet`` command.

    Args:
        argv: The arguments. The default is those of the process.

    Returns:
        The exit status: 0, or 1 after a mistake, which is reported in one message.

    Example:
        >>> main(["build", "paper-nanowire", "wire.xyz"])
        Wrote H36Si41 to wire.xyz
        0
    """
    _allow_any_character()
    arguments = make_parser().parse_args(argv)
    try:
        with warnings.catch_warnings(), for_command_line():
            warnings.showwarning = _show_warning
            warnings.filterwarnings("ignore", "Glyph .* missing from")  # of a file's name, in a plot's title
            modules = {"bands": _bands, "transistor": _transistor, "heat": _heat, "thermoelectrics": _heat}
            modules |= dict.fromkeys(("unfold", "topology", "optics", "fit", "state"), _bloch) | {"mobility": _mobility}
            getattr(modules.get(arguments.command, _commands), arguments.command)(arguments)
    except KeyboardInterrupt:
        print("ase-nanonet: interrupted", file=sys.stderr)
        return 130
    except (ValueError, OSError, MemoryError, RuntimeError) as error:
        if arguments.traceback:
            raise
        print(f"ase-nanonet: error: {str(error) or type(error).__name__}", file=sys.stderr)
        abort_others()
        return 1
    return 0
