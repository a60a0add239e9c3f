"""`feederflex federate`"""

from pathlib import Path

import click

from feederflex.commands import set_option


@click.command("federate")
@click.argument("role", default="")
@click.option("--scenario", default="scenario.toml", show_default=True, metavar="FILE")
@click.option("--out", type=Path, default="results", show_default=True, metavar="DIR")
@set_option
def command(role: str, scenario: str, out: Path, overrides: tuple[str, ...]) -> None:
    """Run the processes of one ROLE, or the broker, as runner.json does.

    With no ROLE, run all that the scenario puts on this host.
    """
    from feederflex.federates.launch import run_role
    from feederflex.scenario import load_study

    run_role(load_study(scenario, overrides), role, out)
