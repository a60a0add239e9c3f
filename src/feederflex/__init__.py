"""Try a way of coordinating homes on an OpenDSS feeder, and check it in the full AC power flow.

The names in `__all__` are the whole Python interface. Every module inside is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from feederflex.errors import FeederflexError, InputError

if TYPE_CHECKING:
    from feederflex.api import run
    from feederflex.results.read import Results, read_results
    from feederflex.results.validation import Validation, validate

__all__ = [
    "FeederflexError",
    "InputError",
    "Results",
    "Validation",
    "read_results",
    "run",
    "validate",
]

# Loaded on first use, so that the command line starts before numpy does.
_MODULES = {
    "run": "api",
    "Results": "results.read",
    "read_results": "results.read",
    "Validation": "results.validation",
    "validate": "results.validation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'feederflex' has no attribute {name!r}")
    return getattr(importlib.import_module(f"feederflex.{_MODULES[name]}"), name)
