"""The two ways to start a study: all of it from one process, or a role at a time."""

import contextlib
import json
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple
from functools import partial
from pathlib import Path
from typing import IO, Any, NoReturn

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from feederflex.errors import FeederflexError, InputError, ProblemsError
from feederflex.federates.broker import check_port, choose_port, is_here
from feederflex.federates.entries import Entries
from feederflex.federates.jobs import (
    command_failure,
    command_of,
    host_broker,
    play_role,
    role_main,
    run_command,
)
from feederflex.federates.processes import (
    CONTEXT,
    INTERRUPTED,
    Ended,
    Failure,
    Job,
    Note,
    Rank,
    run_jobs,
)
from feederflex.federates.runner_files import RunnerFiles
from feederflex.federates.watch import Roll
from feederflex.federates.wiring import Federate, federates, wiring_problems
from feederflex.results.folder import ResultsFolder
from feederflex.results.journal import finished_steps
from feederflex.results.summary import closing_words, count
from feederflex.study import Study

_SAVE_SECONDS = 10.0


def run_study(study: Study, out: Path) -> dict[str, Any]:
    """Run the broker and every federate of this host, and return the summary."""
    check_wiring(study)
    folder, port = ResultsFolder(out), choose_port(study)
    hosts = not study.scenario.federation.broker
    here = [member for member in federates(study) if is_here(member.host) and not member.external]
    roll = Roll.of(study, ["broker"] * hosts + [member.name for member in here])
    jobs: dict[str, Job] = {}
    if hosts:
        check_port(study, port)
        jobs["broker"] = partial(host_broker, study, port, roll)
    jobs |= jobs_of(study, here, port, roll, folder)
    if "auditor" not in jobs:
        raise InputError("run the study on the auditor's host, and `feederflex federate` on this")
    with _interrupts(signal.default_int_handler):
        return _run_with_results(study, jobs, folder, Console(stderr=True))


def run_role(study: Study, role: str, out: Path) -> None:
    """Run one entry of a runner.json, a role's part on this host, or with no role, all its parts.

    The auditor's entry writes the results, and also starts other vendors' commands on its host.
    """
    files = RunnerFiles(Path.cwd())
    entries, study = Entries(role, files.entries), files.apply(study)
    check_wiring(study)
    everyone, folder, port = federates(study), ResultsFolder(out), choose_port(study, out)
    if role:
        files.check(study, role)
    federation = study.scenario.federation
    home = next(member.host for member in everyone if member.name == "auditor")
    entry_of = {
        member.name: "auditor" if member.vendor and member.host == home else member.role.name
        for member in everyone
        if is_here(member.host) and not member.external
    }
    if not federation.broker and (role == "broker" or is_here(federation.host)):
        entry_of["broker"] = "broker"
    if not role:
        entry_of = dict.fromkeys(entry_of, role)
    vendors = {member.name for member in everyone if member.vendor} & files.foreign
    in_sight = {name for name, entry in entry_of.items() if entry in entries.in_sight}
    roll = Roll.of(study, in_sight | (vendors & entries.in_sight))
    members = [member for member in everyone if entry_of.get(member.name) == role]
    jobs = jobs_of(study, members, port, roll, folder, files.options(role))
    if entry_of.get("broker") == role:
        check_port(study, port)
        jobs["broker"] = partial(host_broker, study, port, roll)
    elif jobs and "broker" in entry_of and "broker" not in files.foreign:
        entries.await_broker()
    if not jobs:
        if not role:
            raise InputError("the scenario puts no federate on an address of this machine")
        print(f"{role} has nothing to start here: the scenario puts it elsewhere.")
        return
    poll = partial(_watch_entries, study, entries, vendors, folder, role)
    with _interrupts(signal.default_int_handler):
        if "auditor" in jobs:
            with _terminal() as terminal:
                summary = _run_with_results(study, jobs, folder, Console(file=terminal), poll)
                print(words := closing_words(summary, out.resolve()))
                if terminal and not os.isatty(1) and not os.environ.get("FEEDERFLEX_NO_VERDICT"):
                    print(words, file=terminal)
        elif failure := run_jobs(study, jobs, folder.work, poll, entries.alarms):
            if failure is INTERRUPTED:
                _leave_now(failure)
            _share(folder, failure)
            for _ in folder.waiting(_SAVE_SECONDS):  # Once one fails, `helics run` kills the rest.
                failure = min([failure, *_shared(folder)], key=lambda failure: failure.rank)
            raise _error(failure, failure.cause)


def check_wiring(study: Study) -> None:
    if problems := wiring_problems(study):
        raise ProblemsError("the scenario", problems)


def jobs_of(
    study: Study,
    members: Sequence[Federate],
    port: int,
    roll: Roll,
    folder: ResultsFolder,
    options: dict[str, Any] | None = None,
) -> dict[str, Job]:
    jobs: dict[str, Job] = {}
    for member in members:
        if member.vendor is None:
            role_main(study, member)  # Imported once, before the processes fork.
            jobs[member.name] = partial(
                play_role, study, member, port, roll, folder.work, options=options
            )
        else:
            command_of(member)
            jobs[member.name] = partial(
                run_command, study, member, port, roll, folder.path / "logs"
            )
    return jobs


def _run_with_results(
    study: Study,
    jobs: dict[str, Job],
    folder: ResultsFolder,
    console: Console,
    poll: Callable[[], Iterable[Note]] = lambda: (),
) -> dict[str, Any]:
    steps = study.scenario.time.steps
    progress = Progress(
        *Progress.get_default_columns()[:2],
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=console,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
        disable=not console.is_terminal,
    )
    with _kept(study, folder):
        with progress:
            task = progress.add_task(study.scenario.scheme, total=steps)

            def look() -> list[Note]:
                progress.update(task, completed=finished_steps(folder.work), refresh=True)
                return [*poll(), *_shared(folder)]

            failure = run_jobs(study, jobs, folder.work, look)
        if failure is None and finished_steps(folder.work) < steps:
            failure = Failure(Rank.AFTERMATH, "the auditor ended before the last step")
        if failure:
            _share(folder, failure)
        with _interrupts(signal.SIG_IGN):
            summary, target = folder.finish(study, failure.cause if failure else None)
    if failure:
        kept = f"\nKept {count(summary['steps'], 'finished step')} in {target}."
        raise _error(failure, failure.cause + kept * bool(summary["steps"]))
    return summary


@contextlib.contextmanager
def _kept(study: Study, folder: ResultsFolder) -> Iterator[None]:
    """Claim the folder, and leave a process that saves the finished steps if this one is killed."""
    theirs, ours = CONTEXT.Pipe(duplex=False)
    keeper = CONTEXT.Process(target=_keep, args=(study, folder.path, theirs, ours))
    keeper.start()
    theirs.close()
    try:
        folder.claim()
        ours.send(True)
        yield
    finally:
        keeper.kill()
        keeper.join()


def _keep(study: Study, out: Path, pipe: Any, other_end: Any) -> None:
    folder, claimed = ResultsFolder(out), False
    other_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with contextlib.suppress(AttributeError, OSError):
        os.setsid()
    with contextlib.suppress(EOFError):
        claimed = pipe.recv()
        pipe.recv()  # The pipe closes when the parent and all its federates are gone.
    if claimed and folder.take_over():
        killed = Failure(Rank.AFTERMATH, "it was interrupted, or its auditor was killed")
        failure = min([*_shared(folder), killed], key=lambda failure: failure.rank)
        done = failure is killed and finished_steps(folder.work) == study.scenario.time.steps
        with contextlib.suppress(FeederflexError):
            folder.finish(study, None if done else failure.cause)


def _watch_entries(
    study: Study, entries: Entries, vendors: set[str], folder: ResultsFolder, role: str
) -> list[Note]:
    notes: list[Note] = []
    for name, code in entries.newly_ended():
        if name == "broker" and code is None and role != "auditor" and _cut_short(study, folder):
            # `helics run` collects its first entry's code at once, so this may be a kill too.
            _share(folder, failure := Failure(Rank.DEATH, "broker ended before the last step"))
            _leave_now(failure)
        elif not code:
            notes += [Ended(name)] * (name in vendors)
        elif code == -signal.SIGKILL and role != "auditor" and not entries.failed:
            # `helics run` is about to kill this entry too, and would then report success.
            _share(folder, failure := Failure(Rank.DEATH, f"{name} was killed by SIGKILL"))
            _leave_now(failure)
        else:
            entries.failed = True
            if name in vendors:
                notes.append(command_failure(name, code, Path(f"{name}.log").resolve()))
    for note in notes:
        if isinstance(note, Failure):
            _share(folder, note)
    return notes


def _cut_short(study: Study, folder: ResultsFolder) -> bool:
    """Whether a run with our own broker is under way, and nobody has yet said why it fails."""
    unfinished = finished_steps(folder.work) < study.scenario.time.steps and folder.work.is_dir()
    return unfinished and not study.scenario.federation.broker and not _shared(folder)


def _share(folder: ResultsFolder, failure: Failure) -> None:
    """Tell whichever process comes to write the results, if it is on this host."""
    with contextlib.suppress(OSError), folder.faults.open("a", encoding="utf-8") as file:
        file.write(json.dumps(astuple(failure)) + "\n")


def _shared(folder: ResultsFolder) -> list[Failure]:
    try:
        return [Failure(*json.loads(line)) for line in folder.faults.read_bytes().splitlines()]
    except (OSError, ValueError):
        return []


def _leave_now(failure: Failure) -> NoReturn:
    """`helics run` reports only those entries that end before it kills them."""
    print(f"Error: {failure.cause}", file=sys.stderr, flush=True)
    os._exit(failure.exit_code)


def _error(failure: Failure, message: str) -> FeederflexError:
    return (InputError if failure.exit_code == InputError.exit_code else FeederflexError)(message)


@contextlib.contextmanager
def _interrupts(handler: Any) -> Iterator[None]:
    main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if main else ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


def _terminal() -> contextlib.AbstractContextManager[IO[str] | None]:
    """`helics run` sends a federate's output to a log, so only this reaches the user."""
    try:
        return Path("/dev/tty").open("w", encoding="utf-8")
    except OSError:
        return contextlib.nullcontext()
