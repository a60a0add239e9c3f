"""What tests share: running the product as a user does, and plain OpenDSS as the yardstick."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import opendssdirect
import pytest

ROOT = Path(__file__).resolve().parents[1]
BIN = Path(sys.executable).parent
ENV = {**os.environ, "PATH": os.pathsep.join([str(BIN), os.environ["PATH"]])}


def shared(name):
    """A file of the public material that is kept beside the checkout, or skip the test."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is not here")
    return path


def command(program, *arguments, cwd=None, code=0):
    """Run `feederflex` or `helics`, and check its exit code and that it shows no traceback."""
    done = subprocess.run(
        [BIN / program, *map(str, arguments)],
        cwd=cwd,
        env=ENV,
        capture_output=True,
        text=True,
        timeout=900,
        start_new_session=True,
    )
    assert done.returncode == code, done.stdout + done.stderr
    assert "Traceback" not in done.stdout + done.stderr
    return done


def plain_opendss(master):
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'compile "{master}"')
    return dss


def point_volts(dss, points):
    """The magnitude across each point, read from plain OpenDSS."""
    volts = np.array(dss.Circuit.AllBusVolts()).view(complex)
    nodes = dict(zip(dss.Circuit.AllNodeNames(), volts, strict=True))
    found = []
    for point in points:
        bus, first, *second = point.split(".")
        found.append(abs(nodes[f"{bus}.{first}"] - sum(nodes[f"{bus}.{n}"] for n in second)))
    return np.array(found)
