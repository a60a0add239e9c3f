"""`feederflex check-federate`"""

import shlex
import tempfile
from pathlib import Path

import click

from feederflex.commands import set_option
from feederflex.errors import FeederflexError

_STEPS = 3
_SMALL = ("homes.count=6", "time.horizon_steps=4")


@click.command("check-federate")
@click.argument("role")
@click.argument("words", nargs=-1, required=True, metavar="-- COMMAND...")
@click.option("--scenario", metavar="SCENARIO", help="By default, six homes under `envelope`.")
@set_option
def command(
    role: str, words: tuple[str, ...], scenario: str | None, overrides: tuple[str, ...]
) -> None:
    """Run another vendor's COMMAND in a ROLE for a few steps, and list all its faults.

    In COMMAND, {config} stands for the path of the role's HELICS configuration.
    """
    from feederflex.federates.bench import check_federate
    from feederflex.inputs.federation import Member
    from feederflex.results.summary import count
    from feederflex.scenario import DEFAULT_SCENARIO, load_study

    brief = [f"time.steps={_STEPS}", "federation.join_seconds=60", "federation.silence_seconds=60"]
    study = load_study(
        scenario or DEFAULT_SCENARIO, [*brief, *(() if scenario else _SMALL), *overrides]
    )
    with tempfile.TemporaryDirectory(prefix="feederflex-") as work:
        faults = check_federate(study, role, Member(exec=shlex.join(words)), Path(work))
    place = f"{role} under {study.scenario.scheme}"
    if faults:
        raise FeederflexError("\n  ".join([f"{count(len(faults), 'fault')} as {place}:", *faults]))
    click.echo(f"No fault as {place}, in {count(study.scenario.time.steps, 'step')}.")
