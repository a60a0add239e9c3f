"""What each process of a study does: host the broker, play a role, or run a vendor's command."""

import contextlib
import importlib
import os
import shlex
import shutil
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import helics

from feederflex.errors import FeederflexError, InputError
from feederflex.federates import broker
from feederflex.federates.interface import helics_config, vendor_config
from feederflex.federates.link import DuplicateError, join
from feederflex.federates.processes import Ended, Failure, Rank, Tell, how_it_ended
from feederflex.federates.runner_files import json_text
from feederflex.federates.watch import Roll, watch
from feederflex.federates.wiring import PLANT, Federate, federates
from feederflex.study import Study

# How a federate of ours, or HELICS, words the error that ends all the others.
_ECHOES = (" stopped: ", "did not join within", "did not advance time", "ost connection")


def host_broker(study: Study, port: int, roll: Roll, tell: Tell) -> None:
    broker.serve(study, port, roll)


def role_main(study: Study, member: Federate) -> Callable[..., None]:
    package = __package__ if member.role in PLANT else f"{__package__}.{study.scenario.scheme}"
    return importlib.import_module(f"{package}.{member.role.name}").main


def play_role(
    study: Study,
    member: Federate,
    port: int,
    roll: Roll,
    work: Path,
    tell: Tell,
    options: Mapping[str, Any] | None = None,
    on_message: Callable[[str, str, int, int], None] | None = None,
) -> None:
    main, audits = role_main(study, member), member.name == "auditor"
    config = _patient(study, roll, {**(options or {}), **helics_config(study, member, port)})
    try:
        with (
            watching(study, roll, tell) as start,
            join(study, member, config, start if audits else lambda handle: None) as link,
        ):
            link.on_message = on_message
            main(study, link, *([work] if audits else []))
    except DuplicateError as error:
        suspects = [other.name for other in federates(study) if other.vendor]
        who = " or ".join([*suspects, f"another study on port {port}"])
        raise FeederflexError(f"{error}: {who}") from None


def _patient(study: Study, roll: Roll, config: dict[str, Any]) -> dict[str, Any]:
    """HELICS gives a silent broker up after half a minute, even one that is seen to live."""
    if "broker" in roll.in_sight:
        config["core_init_string"] += f" --timeout={round(2000 * study.silence_seconds)}ms"
    return config


@contextlib.contextmanager
def watching(study: Study, roll: Roll, tell: Tell) -> Iterator[Callable[[Any], None]]:
    """Yield a function that sets a watch on the federation of a federate that has just joined."""
    done = threading.Event()

    def guard(core: Any) -> None:
        try:
            watch(study, roll, core.query, lambda: not done.is_set() and core.is_connected(), tell)
        except helics.HelicsException:
            return  # The federate hears of it too.
        except FeederflexError as error:
            tell(Failure(Rank.OWN_WORDS, str(error)))
            helics.helicsCoreGlobalError(core, 1, str(error))

    def start(handle: Any) -> None:
        core = helics.helicsFederateGetCore(handle)
        threading.Thread(target=guard, args=(core,), daemon=True).start()

    try:
        yield start
    finally:
        done.set()


def command_of(member: Federate) -> list[str]:
    """With its program found: beside it, on the PATH, or where HELICS's own tools are."""
    assert member.vendor and member.vendor.exec and member.vendor.directory
    program, *arguments = shlex.split(member.vendor.exec)
    path = os.pathsep.join([os.environ.get("PATH", ""), str(Path(sys.executable).parent)])
    beside = str(member.vendor.directory / Path(program).expanduser())
    if found := shutil.which(beside if os.sep in program else program, path=path):
        return [found, *arguments]
    raise InputError(f"federates.{member.name}.exec: there is no program {program} to run")


def run_command(
    study: Study, member: Federate, port: int, roll: Roll, logs: Path, tell: Tell
) -> None:
    assert member.vendor is not None
    settings, logs = study.scenario.federation, logs.resolve()
    logs.mkdir(parents=True, exist_ok=True)
    config, log = logs / f"{member.name}.json", logs / f"{member.name}.log"
    config.write_text(json_text(_patient(study, roll, vendor_config(study, member, port))), "utf-8")
    with log.open("wb") as output:
        code = subprocess.call(
            [word.replace("{config}", str(config)) for word in command_of(member)],
            cwd=member.vendor.directory,
            env={
                **os.environ,
                "HELICS_BROKER_ADDRESS": f"tcp://{settings.broker or settings.host}",
                "HELICS_BROKER_PORT": str(port),
            },
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    tell(command_failure(member.name, code, log) if code else Ended(member.name))


def command_failure(name: str, code: int, log: Path) -> Failure:
    last = ""
    with contextlib.suppress(OSError), log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - 4000))
        lines = file.read().decode(errors="replace").strip().splitlines()
        last = "".join(filter(str.isprintable, lines[-1]))[:300] if lines and code > 0 else ""
    cause = f"{name} {how_it_ended(code)}{f': {last}' if last else ''} (see {log})"
    return Failure(Rank.AFTERMATH if any(echo in last for echo in _ECHOES) else Rank.DEATH, cause)
