"""`feederflex init`"""

import shlex
from pathlib import Path

import click

from feederflex.commands import set_option
from feederflex.errors import InputError


@click.command("init")
@click.argument("folder", type=Path, metavar="DIR")
@click.option("--from", "source", metavar="SCENARIO", help="A shipped name, a file or a study.")
@set_option
def command(folder: Path, source: str | None, overrides: tuple[str, ...]) -> None:
    """Write a study folder, for `helics run --path DIR/runner.json`.

    Without --from, a DIR that already has a scenario.toml keeps it, and gets a new runner.json and
    helics_configs/ to match.
    """
    from feederflex.federates.runner_files import write_runner_files
    from feederflex.scenario import DEFAULT_SCENARIO, load_study, scenario_text

    file = folder / "scenario.toml"
    if folder.is_file():
        raise InputError(f"{folder} is a file, not a folder")
    if file.exists() and (source or overrides):
        raise InputError(f"{file} exists already; edit it, or name another folder")
    study = load_study(file if file.exists() else source or DEFAULT_SCENARIO, overrides)
    folder.mkdir(parents=True, exist_ok=True)
    if not file.exists():
        file.write_text(scenario_text(study.scenario, defaults=False, near=folder), "utf-8")
    write_runner_files(study, folder, file.name)
    click.echo(f"Run it with: helics run --path {shlex.quote(str(folder / 'runner.json'))}")
