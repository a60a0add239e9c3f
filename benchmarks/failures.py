"""How each fault of another vendor's federate ends a run, and how soon.

python benchmarks/failures.py [run|helics|edited] [FAULT]...

`run` is `feederflex run`, `helics` is `helics run` with the command in the scenario, and `edited`
is `helics run` with the command in runner.json.
"""

import contextlib
import json
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FAULTY = Path(__file__).resolve().parents[1] / "tests" / "federates" / "faulty.py"
FAULTS = (
    *("raises", "killed", "exits-early", "vanishes", "exits-before-joining", "never-joins"),
    *("stalls", "frozen", "duplicate-name", "malformed", "stale", "oversized", "nan"),
    *("wrong-length", "ctrl-c", "computes-60"),
)


def left_behind(folder):
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            found += [process.name] * ((process / "cwd").readlink() == folder)
    return found


def trial(way, fault, folder):
    played = "stalls" if fault == "ctrl-c" else fault
    config = "helics_configs/hems.json" if way == "edited" else "{config}"
    command = shlex.join([sys.executable, str(FAULTY), config, played])
    text = 'scheme = "baseline"\ntime.steps = 4\nhomes.count = 4\nfederation.shards = 1\n'
    text += {"never-joins": "federation.join_seconds = 10\n"}.get(fault, "")
    text += {"stalls": "federation.silence_seconds = 5\n"}.get(fault, "")
    if way == "edited":
        text += f"federation.port = {9000 + os.getpid() % 15 * 50}\n"
    else:
        text += f"federates.hems.exec = {json.dumps(command)}\n"
    (folder / "scenario.toml").write_text(text)
    words = ["feederflex", "run", "."]
    if way != "run":
        subprocess.run(["feederflex", "init", folder], check=True, capture_output=True)
        words = ["helics", "run", "--path", "runner.json"]
    if way == "edited":
        runner = json.loads((folder / "runner.json").read_text())
        next(e for e in runner["federates"] if e["name"] == "hems")["exec"] = command
        (folder / "runner.json").write_text(json.dumps(runner))
    started, mark = time.time(), folder / "fault-time"
    with subprocess.Popen(
        words,
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        if fault == "ctrl-c":
            while not mark.exists() and run.poll() is None:
                time.sleep(0.1)
            os.killpg(run.pid, signal.SIGINT)
        output = run.communicate()[0]
    seconds = time.time() - (float(mark.read_text()) if mark.exists() else started)
    for _ in range(150):
        if not left_behind(folder):
            break
        time.sleep(0.1)
    file = folder / "results" / "summary.json"
    summary = json.loads(file.read_text()) if file.exists() else {}
    said = next((line for line in output.splitlines() if line.startswith("Error: ")), "")
    print(
        f"{way} {fault}: exit {run.returncode}, {seconds:.1f} s after the"
        f" {'fault' if mark.exists() else 'start'}, {summary.get('steps')} steps kept,"
        f" {len(left_behind(folder))} processes left\n    {said}",
        flush=True,
    )
    if summary.get("cause") and summary["cause"] not in said:
        print(f"    in summary.json: {summary['cause']}", flush=True)


if __name__ == "__main__":
    for way in sys.argv[1:2] or ("run", "helics", "edited"):
        for fault in sys.argv[2:] or FAULTS:
            with tempfile.TemporaryDirectory() as name:
                trial(way, fault, Path(name).resolve())
