"""Start federates as child processes, watch them, and leave none behind."""

import contextlib
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from feederflex.errors import FeederflexError
from feederflex.federates.broker import lingering
from feederflex.federates.link import MissingError, PeerError, describe
from feederflex.federates.watch import Status
from feederflex.results.journal import leave_warning
from feederflex.study import Study

# Forking shares the imports and the loaded study, which saves seconds for each federate.
CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
_GRACE_S = 1.0
_GOODBYE_ANSWERS = 8  # Half a second apart. Counted, since a busy broker is late with both.


class Rank(IntEnum):
    """One fault makes many federates fail. The lowest rank is nearest to the cause."""

    INTERRUPT = 0
    OWN_WORDS = 1
    DEATH = 2
    MISSING = 3
    ECHO = 4
    AFTERMATH = 5


@dataclass(frozen=True)
class Failure:
    rank: int
    cause: str
    exit_code: int = 1


@dataclass(frozen=True)
class Ended:
    """Another vendor's process has ended without an error code."""

    name: str


INTERRUPTED = Failure(Rank.INTERRUPT, "it was interrupted")
Note = str | Failure | Status | Ended
"""What a child tells its parent. Text is a warning."""
Tell = Callable[[Note], None]
Job = Callable[[Tell], None]


@dataclass
class _Notes:
    work: Path
    failures: list[Failure] = field(default_factory=list)
    ended: Counter[str] = field(default_factory=Counter)
    """For each vendor's process that has ended, how many answers since have lacked its goodbye."""

    def take(self, note: Note) -> None:
        if isinstance(note, str):
            leave_warning(self.work, note)
        elif isinstance(note, Status):
            for name in self.ended.keys() - note.left:
                self.ended[name] += 1
                if self.ended[name] == _GOODBYE_ANSWERS:
                    when = "leaving" if name in note.joined else "joining"
                    self.take(
                        Failure(Rank.DEATH, f"{name} exited early, without {when} the federation")
                    )
        elif isinstance(note, Ended):
            self.ended.setdefault(note.name, 0)
        else:
            self.failures.append(note)


def run_jobs(
    study: Study,
    jobs: Mapping[str, Job],
    work: Path,
    poll: Callable[[], Iterable[Note]] = lambda: (),
    alarms: Iterable[int] = (),
) -> Failure | None:
    """Run each in a process until all have ended, or one has failed. `work` is the journal.

    `poll` is called often, and at once when one of the descriptors `alarms` can be read.
    """
    running, notes, unheard = {}, _Notes(work), set(alarms)
    deadline = patience = float("inf")
    try:
        for name, job in jobs.items():
            ours, theirs = CONTEXT.Pipe(duplex=False)
            process = CONTEXT.Process(target=_child, args=(name, job, theirs), name=name)
            process.start()
            theirs.close()
            running[ours] = process
        while running and time.monotonic() < deadline:
            for pipe in wait([*running, *unheard], timeout=0.1):
                if not isinstance(pipe, Connection):
                    unheard -= {pipe}
                    continue
                try:
                    notes.take(pipe.recv())
                except (EOFError, OSError):
                    process = running.pop(pipe)
                    if code := _reap(process, 5):
                        rank = Rank.DEATH if code < 0 else Rank.AFTERMATH
                        notes.take(Failure(rank, f"{process.name} {how_it_ended(code)}"))
                    elif process.name == "auditor":
                        patience = time.monotonic() + study.silence_seconds
            for note in poll():
                notes.take(note)
            if time.monotonic() > patience and not notes.failures:
                names = [process.name for process in running.values() if process.name != "broker"]
                if names:
                    notes.take(Failure(Rank.OWN_WORDS, lingering(study, names)))
            if notes.failures:
                deadline = min(deadline, time.monotonic() + _GRACE_S)
    except KeyboardInterrupt:
        notes.take(INTERRUPTED)
    finally:
        while running:
            with contextlib.suppress(KeyboardInterrupt):  # A second Ctrl-C must not spare the rest.
                _reap(next(reversed(running.values())), 0)
                running.popitem()
    return min(notes.failures, key=lambda failure: failure.rank, default=None)


def title(name: str) -> str:
    """A job's process name, as `top` shows it."""
    return f"ff-{name}"[:15]


def how_it_ended(code: int) -> str:
    with contextlib.suppress(ValueError):
        return f"was killed by {signal.Signals(-code).name}"
    return f"ended with code {code}"


def _reap(process: Any, seconds: float) -> int:
    """End it, and whatever it started."""
    wait([process.sentinel], seconds)
    with contextlib.suppress(AttributeError, OSError):
        os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.join()
    return process.exitcode


class _Forward(logging.Handler):
    def __init__(self, name: str, tell: Tell) -> None:
        super().__init__(logging.WARNING)
        self._name, self._tell = name, tell

    def emit(self, record: logging.LogRecord) -> None:
        self._tell(f"{self._name}: {record.getMessage()}")


def _child(name: str, job: Job, pipe: Connection) -> None:
    lock = threading.Lock()

    def tell(note: Note) -> None:
        with lock, contextlib.suppress(OSError):
            pipe.send(note)

    # In a group of its own it hears no Ctrl-C, and one signal ends all that it has started.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with contextlib.suppress(AttributeError, OSError):
        os.setpgid(0, 0)
    # Two waiting federates that hear each other echo their time requests without end (HELICS 3.6).
    # Batch processes do not pre-empt each other, which keeps that echo off the cores that compute.
    with contextlib.suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    with contextlib.suppress(OSError):
        Path("/proc/self/comm").write_text(title(name))
    threading.Thread(target=_die_with_parent, daemon=True).start()
    logging.getLogger("feederflex").addHandler(_Forward(name, tell))
    debug = os.environ.get("FEEDERFLEX_DEBUG")
    if not debug:  # HELICS repeats every error on the console, once for each federate.
        for descriptor in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    try:
        job(tell)
    except Exception as error:
        if debug:
            traceback.print_exc()
        ranks: dict[type, Rank] = {PeerError: Rank.ECHO, MissingError: Rank.MISSING}
        code = error.exit_code if isinstance(error, FeederflexError) else 1
        cause = str(error) if name == "broker" else describe(name, error)
        tell(Failure(ranks.get(type(error), Rank.OWN_WORDS), cause, code))
        time.sleep(0.2)  # Lets HELICS pass the error on.
        os._exit(1)


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    while os.getppid() == parent.pid and (os.name != "nt" or parent.is_alive()):
        time.sleep(0.1)
    with contextlib.suppress(AttributeError, OSError):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)
