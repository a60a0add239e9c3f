"""Run a small study in which one thing goes wrong, and see how it ends. Linux only."""

import contextlib
import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from support import BIN, ENV, command

FAULTY = Path(__file__).resolve().parent / "federates" / "faulty.py"
SMALL = 'scheme = "baseline"\ntime.steps = 4\nhomes.count = 4\nfederation.shards = 1\n'
WAYS = {
    "run": "`feederflex run`, with the command in the scenario",
    "helics": "`helics run`, with the command in the scenario",
    "edited": "`helics run`, with the command in runner.json",
}
DEADLINES = {
    "never-joins": "federation.join_seconds = 10",
    "stalls": "federation.silence_seconds = 5",
}
DEADLINES["frozen"] = DEADLINES["never-ends"] = DEADLINES["stalls"]


@dataclass(frozen=True)
class Outcome:
    code: int
    output: str
    seconds: float
    """From the fault to the command's end, or from its start if the fault came before step 2."""
    summary: dict
    left: list[int]

    @property
    def error(self):
        """Ours, or else that of `helics run`, which may not wait for ours."""
        lines = self.output.splitlines()
        said = [line for line in lines if line.startswith("Error: ")]
        return (said or [line for line in lines if "exited with return code" in line] or [""])[0]


def processes(folder):
    """By id, the name of each process that works in a study's own folder."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if (process / "cwd").readlink() == folder:
                found[int(process.name)] = (process / "comm").read_text().strip()
    return found


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.05)
    return met


def free_port():
    """Below those that a run chooses for itself, and with room above it for the federates."""
    for turn in range(80):
        port = 6000 + (os.getpid() * 7 + turn) % 80 * 50
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no port is free")


def prepare(way, fault, folder, more=""):
    """Write the study, with a vendor's `hems` that has the fault, and return the command."""
    config = "helics_configs/hems.json" if way == "edited" else "{config}"
    faulty = shlex.join([sys.executable, str(FAULTY), config, fault])
    lines = [SMALL, DEADLINES.get(fault, ""), more]
    if way == "edited":
        lines.append("" if "federation.port" in more else f"federation.port = {free_port()}")
    else:
        lines.append(f"federates.hems.exec = {json.dumps(faulty)}")
    folder.mkdir(exist_ok=True)
    (folder / "scenario.toml").write_text("\n".join(lines))
    for mark in ("fault-time", "go-on"):
        (folder / mark).unlink(missing_ok=True)
    if way == "run":
        return ["feederflex", "run", "."]
    command("feederflex", "init", folder)
    if way == "edited":
        runner = json.loads((folder / "runner.json").read_text())
        next(entry for entry in runner["federates"] if entry["name"] == "hems")["exec"] = faulty
        (folder / "runner.json").write_text(json.dumps(runner))
    return ["helics", "run", "--path", "runner.json"]


@contextlib.contextmanager
def started(words, folder):
    """As a shell would start it: in a group of its own, which hears Ctrl-C."""
    with subprocess.Popen(
        [BIN / words[0] if (BIN / words[0]).exists() else words[0], *map(str, words[1:])],
        cwd=folder,
        env=ENV,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        try:
            yield run
        finally:
            if run.poll() is None:
                os.killpg(run.pid, signal.SIGKILL)


def trial(way, fault, folder, more=""):
    """`fault` is one of faulty.py's, or what is done to a healthy run in step 2.

    That is `ctrl-c`, `kill-all`, `kill:<federate>`, `kill-entry:<role>` or
    `pause:<federate>:<seconds>`.
    """
    action, _, target = fault.partition(":")
    outside = action in ("ctrl-c", "kill-all", "kill", "kill-entry", "pause")
    words, mark = prepare(way, "waits" if outside else fault, folder, more), folder / "fault-time"
    since = time.time()
    with started(words, folder) as run:
        if outside and until(lambda: mark.exists() or run.poll() is not None) and mark.exists():
            _meddle(run, folder, action, *target.split(":"))
        output = run.communicate(timeout=300)[0]
    seconds = time.time() - (mark.stat().st_mtime if mark.exists() else since)
    until(lambda: not processes(folder), 30)
    files = [folder / "results" / name for name in ("failed/summary.json", "summary.json")]
    summary = next((json.loads(file.read_text()) for file in files if file.exists()), {})
    return Outcome(run.returncode, output, seconds, summary, list(processes(folder)))


def _meddle(run, folder, action, name, seconds=0):
    progress = folder / "results/.running/progress"
    until(lambda: progress.exists() and progress.stat().st_size == 2)
    (folder / "fault-time").touch()
    if not name:
        os.killpg(run.pid, signal.SIGINT if action == "ctrl-c" else signal.SIGKILL)
        return
    (pid,) = (pid for pid, title in processes(folder).items() if title == f"ff-{name}")
    if action == "kill-entry":
        pid = int(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[1])
    os.kill(pid, signal.SIGSTOP if action == "pause" else signal.SIGKILL)
    if action == "pause":
        (folder / "go-on").touch()
        time.sleep(float(seconds))
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)
