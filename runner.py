#!/usr/bin/env python3
"""Set up .venv, then run the default study or the tests. It needs only the standard library.

python3 runner.py              run the default study with `helics run --path runner.json`
python3 runner.py test [ARGS]  run the tests; ARGS go to pytest
python3 runner.py setup        only set up, with the tools for development
"""

import hashlib
import json
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")


def call(*command: str) -> int:
    """Run a program of the environment, with the environment active."""
    path = os.pathsep.join([str(BIN), os.environ.get("PATH", "")])
    env = {**os.environ, "PATH": path, "VIRTUAL_ENV": str(VENV), "FEEDERFLEX_NO_VERDICT": "1"}
    return subprocess.call([str(BIN / command[0]), *command[1:]], cwd=ROOT, env=env)


def set_up(dev: bool) -> None:
    """Install the project, unless this checkout's present pyproject.toml is installed already."""
    digest = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp, wanted = VENV / "installed", f"{digest} dev" if dev else digest
    if stamp.exists() and stamp.read_text().startswith(wanted):
        return
    print(f"Installing into {VENV}. The first time takes a minute or two.", flush=True)
    try:
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"Could not create {VENV}: {error}. On Debian and Ubuntu, install python3-venv.")
    if call("python", "-m", "pip", "install", "--quiet", "--editable", ".[dev]" if dev else "."):
        sys.exit("The install failed: pip says why above.")
    stamp.write_text(wanted)


def run_study() -> int:
    summary = ROOT / "results" / "summary.json"
    before = summary.stat().st_mtime_ns if summary.exists() else None
    if code := call("helics", "run", "--path", "runner.json"):
        return code
    if not summary.exists() or summary.stat().st_mtime_ns == before:
        sys.exit("The run ended without results. The *.log files say why.")
    results = json.loads(summary.read_bytes())
    print("", *results["verdict"], f"Report: {summary.with_name('report.html')}", sep="\n")
    return 0 if results["status"] == "complete" else 1


def main(arguments: list[str]) -> int:
    job = arguments[0] if arguments else "study"
    if job not in ("study", "test", "setup"):
        print(__doc__)
        return 0 if job in ("-h", "--help") else 2
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"feederflex needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    set_up(dev=job != "study")
    if job == "test":
        return call("python", "-m", "pytest", "-n", "2", *arguments[1:])
    return run_study() if job == "study" else 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(1)
