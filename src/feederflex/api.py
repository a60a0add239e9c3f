"""Run a study from Python."""

import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from feederflex.errors import FeederflexError, InputError
from feederflex.results.folder import default_out
from feederflex.results.read import Results, read_results


def run(
    scenario: str | Path = "ieee37-envelope",
    out: str | Path | None = None,
    set: Mapping[str, Any] | Sequence[str] = (),
) -> Results:
    """Do what `feederflex run` does, and return the results.

    `set` maps dotted keys to values, or lists `KEY=VALUE` texts. Raises `InputError` for bad input
    and `FeederflexError` if the run fails. The federation starts from a process of its own, so this
    is safe in a notebook, in a thread, and in a script with no `__main__` guard.
    """
    if isinstance(set, Mapping):
        set = [f"{key}={_toml(value)}" for key, value in set.items()]
    folder = Path(out).expanduser() if out else default_out(scenario)
    overrides = [f"--set={text}" for text in ([set] if isinstance(set, str) else set)]
    command = [sys.executable, "-m", "feederflex", "run", f"--out={folder}", *overrides]
    done = subprocess.run([*command, "--", str(scenario)], capture_output=True, text=True)
    if done.returncode:
        kind = InputError if done.returncode == InputError.exit_code else FeederflexError
        message = done.stderr.strip().removeprefix("Error: ")
        raise kind(message or f"the run ended with code {done.returncode}")
    return read_results(folder)


def _toml(value: Any) -> str:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{_toml(key)} = {_toml(item)}' for key, item in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return tomli_w.dumps({"v": str(value) if isinstance(value, Path) else value})[4:].strip()
