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
@click.option("--homes-table", is_flag=True, help="Write the homes to homes.csv, to edit.")
def command(
    folder: Path, source: str | None, overrides: tuple[str, ...], homes_table: bool
) -> None:
    """Write a study folder, for `helics run --path DIR/runner.json`.

    Without --from, a DIR that already has a scenario.toml keeps it, and gets a new runner.json and
    helics_configs/ to match.
    """
    from feederflex.federates.runner_files import write_runner_files
    from feederflex.homes.table import write_homes
    from feederflex.inputs.sources import File
    from feederflex.scenario import DEFAULT_SCENARIO, load_study, scenario_text

    file, table = folder / "scenario.toml", folder / "homes.csv"
    if folder.is_file():
        raise InputError(f"{folder} is a file, not a folder")
    if file.exists() and (source or overrides):
        raise InputError(f"{file} exists already; edit it, or name another folder")
    if homes_table and table.exists():
        raise InputError(f"{table} exists already; edit it, or name another folder")
    study = load_study(file if file.exists() else source or DEFAULT_SCENARIO, overrides)
    folder.mkdir(parents=True, exist_ok=True)
    scenario = study.scenario
    if homes_table:
        write_homes(table, study.roster)
        keys = {"table": File(file=str(table.resolve())), "count": None}
        scenario = scenario.model_copy(update={"homes": scenario.homes.model_copy(update=keys)})
        if file.exists():
            click.echo(f'To use {table}, add table = "{table.name}" under [homes] in {file}.')
    if not file.exists():
        file.write_text(scenario_text(scenario, defaults=False, near=folder), "utf-8")
    write_runner_files(study, folder, file.name)
    click.echo(f"Run it with: helics run --path {shlex.quote(str(folder / 'runner.json'))}")
