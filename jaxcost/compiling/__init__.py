"""Compiling and running our programs, and keeping them in memory and on disk."""

from jaxcost.compiling.memory import kept
from jaxcost.compiling.names import shapes_of
from jaxcost.compiling.programs import ONE_PASS, ahead, compiled, program, quick_up_to
from jaxcost.compiling.settings import own_settings

__all__ = [
    "ONE_PASS",
    "ahead",
    "compiled",
    "kept",
    "own_settings",
    "program",
    "quick_up_to",
    "shapes_of",
]
