"""`feederflex run`"""

import sys
from pathlib import Path

import click

from feederflex.commands import set_option

_VIOLATION_EXIT = 3


@click.command("run")
@click.argument("scenario", default="ieee37-envelope")
@click.option("--out", type=Path, metavar="DIR", help="Where results go. By default, results/.")
@set_option
@click.option("--strict", is_flag=True, help="Exit with 3 if the AC feeder breaks a limit.")
def command(scenario: str, out: Path | None, overrides: tuple[str, ...], strict: bool) -> None:
    """Run a study. SCENARIO is a shipped name, a TOML file or a study folder."""
    from feederflex.federates.launch import run_study
    from feederflex.results.folder import default_out
    from feederflex.results.summary import closing_words
    from feederflex.scenario import load_study

    out = out or default_out(scenario)
    summary = run_study(load_study(scenario, overrides), out)
    click.echo(closing_words(summary, out))
    if strict and summary["voltage_violations"] + summary["overloads"]:
        sys.exit(_VIOLATION_EXIT)
