"""The two ways to start a study: all of it from one process, or a role at a time."""

import contextlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from feederflex.errors import FeederflexError, InputError
from feederflex.federates.broker import DEFAULT_PORT, free_port
from feederflex.federates.processes import Ending, role_main, run_processes
from feederflex.federates.wiring import Federate, federates
from feederflex.results.folder import ResultsFolder
from feederflex.results.journal import finished_steps
from feederflex.results.summary import closing_words
from feederflex.study import Study

_SAVE_SECONDS = 10.0


def run_study(study: Study, out: Path) -> dict[str, Any]:
    """Run every federate and the broker, and return the summary."""
    port = study.scenario.federation.port or free_port()
    return _run_with_results(study, federates(study), True, port, out, Console(stderr=True))


def run_role(study: Study, role: str, out: Path) -> None:
    """Run one entry of a runner.json. The auditor's entry writes the results."""
    everyone = federates(study)
    roles = list(dict.fromkeys(["broker", *(federate.role.name for federate in everyone)]))
    advice = f"`feederflex init {Path.cwd()}` writes a runner.json to match the scenario"
    if role not in roles:
        raise InputError(f"the scheme {study.scenario.scheme} has no role {role}; {advice}")
    if role == "broker" and (missing := _missing_entries(roles)):
        raise InputError(f"runner.json starts no {missing[0]}; {advice}")
    members = [federate for federate in everyone if federate.role.name == role]
    port = study.scenario.federation.port or DEFAULT_PORT
    if role == "auditor":
        with _terminal() as terminal:
            summary = _run_with_results(study, members, False, port, out, Console(file=terminal))
            words = closing_words(summary, out.resolve())
            print(words)
            if terminal and not os.isatty(1) and not os.environ.get("FEEDERFLEX_NO_VERDICT"):
                print(words, file=terminal)
        return
    folder = ResultsFolder(out)
    ending = run_processes(study, members, role == "broker", port, folder.work)
    if ending.cause is not None:
        folder.wait(_SAVE_SECONDS)  # `helics run` kills every entry soon after one fails.
        raise _error(ending, ending.cause)


def _run_with_results(
    study: Study, members: Sequence[Federate], broker: bool, port: int, out: Path, console: Console
) -> dict[str, Any]:
    folder, steps = ResultsFolder(out), study.scenario.time.steps
    folder.claim()
    for member in members:  # Imported once, before the processes fork.
        role_main(study, member)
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
    with progress:
        task = progress.add_task(study.scenario.scheme, total=steps)

        def show() -> None:
            progress.update(task, completed=finished_steps(folder.work), refresh=True)

        ending = run_processes(study, members, broker, port, folder.work, show)
    if ending.cause is None and finished_steps(folder.work) < steps:
        ending.cause = "the auditor ended before the last step"
    summary, target = folder.finish(study, ending.cause)
    if ending.cause is not None:
        kept = (
            f"\nThe {summary['steps']} finished steps are in {target}." if summary["steps"] else ""
        )
        raise _error(ending, ending.cause + kept)
    return summary


def _error(ending: Ending, message: str) -> FeederflexError:
    return (InputError if ending.exit_code == InputError.exit_code else FeederflexError)(message)


def _missing_entries(roles: Sequence[str]) -> list[str]:
    """Roles that a runner.json of ours, in the working folder, was written without."""
    try:
        written_for = json.loads(Path("runner.json").read_bytes())["roles"]
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return [role for role in roles if role not in written_for]


def _terminal() -> contextlib.AbstractContextManager[IO[str] | None]:
    """`helics run` sends a federate's output to a log, so only this reaches the user."""
    try:
        return Path("/dev/tty").open("w", encoding="utf-8")
    except OSError:
        return contextlib.nullcontext()
