"""Ways of coordinating homes. Each package here defines `SCHEME`, and is found by that alone."""

import importlib
import pkgutil
from functools import cache

from feederflex.schemes.common.scheme import Scheme


@cache
def schemes() -> dict[str, Scheme]:
    names = sorted(found.name for found in pkgutil.iter_modules(__path__) if found.name != "common")
    return {name: importlib.import_module(f"{__name__}.{name}").SCHEME for name in names}
