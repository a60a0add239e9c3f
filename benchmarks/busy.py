"""Run the default study, and print the share of its time in which no federate computes.

The federates are forks of this process, so they inherit the timers that it puts on the physics, the
AC flow and the optimisers. All the rest counts as messaging and waiting.
"""

import contextlib
import functools
import os
import sys
import tempfile
import time
from pathlib import Path

for library in ("OPENBLAS", "MKL", "OMP"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

from feederflex.__main__ import main  # noqa: E402
from feederflex.plant import FeederPlant, HomesPlant  # noqa: E402
from feederflex.schemes.envelope.aggregator import Aggregator  # noqa: E402
from feederflex.schemes.envelope.hems import Hems  # noqa: E402

WORK = {
    FeederPlant: ("settle", "solve"),
    HomesPlant: ("run",),
    Hems: ("offer", "split"),
    Aggregator: ("prefer", "grant", "dispatch", "prediction"),
}


def timed(method, log):
    @functools.wraps(method)
    def call(*arguments, **keywords):
        began = time.monotonic()
        answer = method(*arguments, **keywords)
        with log.open("a") as file:
            file.write(f"{began} {time.monotonic()}\n")
        return answer

    return call


with tempfile.TemporaryDirectory() as folder:
    log, started = Path(folder) / "spans", time.monotonic()
    for kind, names in WORK.items():
        for name in names:
            setattr(kind, name, timed(getattr(kind, name), log))
    sys.argv[1:] = ["run", "ieee37-envelope", "--out", f"{folder}/results"]
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(None):
        main()
    spans = sorted(tuple(map(float, line.split())) for line in log.read_text().splitlines())

idle_s, until = 0.0, spans[0][0]
for began, ended in spans:
    idle_s, until = idle_s + max(began - until, 0), max(until, ended)
steps_s = until - spans[0][0]
print(
    f"{time.monotonic() - started:.1f} s in all, {steps_s:.1f} s of it in the steps. Messaging and"
    f" waiting take {idle_s:.2f} s: {idle_s / steps_s:.1%} of the steps"
)
