"""`feederflex federate`"""

from pathlib import Path

import click


@click.command("federate")
@click.argument("role")
@click.option("--scenario", default="scenario.toml", show_default=True, metavar="FILE")
@click.option("--out", type=Path, default="results", show_default=True, metavar="DIR")
def command(role: str, scenario: str, out: Path) -> None:
    """Run the processes of one role, or the broker. This is what runner.json starts."""
    from feederflex.federates.launch import run_role
    from feederflex.scenario import load_study

    run_role(load_study(scenario), role, out)
