"""Run `feederflex run` and watch it from outside: time for each step, and memory. Linux only."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Measured:
    total_s: float
    step_ends_s: list[float]
    peak_mb: float
    """The most that all its processes held at once. Memory that they share is counted once."""
    summary: dict
    cpu_s: float

    @property
    def step_s(self) -> float:
        """The mean step after the first, which also compiles the problems."""
        return float(np.diff(self.step_ends_s).mean())


def measure(scenario: str, *overrides: str) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        command = [sys.executable, "-m", "feederflex", "run", scenario, f"--out={out}"]
        started, ends, peak_mb, due = time.perf_counter(), [], 0.0, 0.0
        before_s = sum(os.times()[2:4])
        run = subprocess.Popen(
            [*command, *(f"--set={o}" for o in overrides)], stdout=subprocess.DEVNULL
        )
        while run.poll() is None:
            now = time.perf_counter() - started
            with contextlib.suppress(OSError):
                ends += [now] * ((out / ".running/progress").stat().st_size - len(ends))
            if now > due:  # Reading memory is costly, so it gets a fiftieth of a core.
                began = time.process_time()
                peak_mb = max(peak_mb, _memory_mb(run.pid))
                due = now + 50 * (time.process_time() - began)
            time.sleep(0.02)
        total_s = time.perf_counter() - started
        if run.returncode:
            sys.exit(f"The run failed: {scenario} {' '.join(overrides)}")
        summary = json.loads((out / "summary.json").read_text())
        return Measured(total_s, ends, peak_mb, summary, sum(os.times()[2:4]) - before_s)


def _memory_mb(pid: int) -> float:
    try:
        lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return 0.0
    own_kb = sum(int(line.split()[1]) for line in lines if line.startswith("Pss:"))
    return own_kb / 1024 + sum(_memory_mb(int(child)) for child in children)
