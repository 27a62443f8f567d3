"""The API of the NanoNET paper, over this package's engine. See docs/nanonet.md."""

from . import negf, tb

__all__ = ["negf", "tb"]
