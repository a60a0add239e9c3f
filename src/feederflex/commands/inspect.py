"""`feederflex inspect`"""

import sys
from pathlib import Path

import click


@click.command("inspect")
@click.argument("file", type=Path)
@click.option(
    "--as",
    "kind",
    type=click.Choice(["weather", "price", "load", "request", "homes"]),
    help="What the file is. By default, its columns decide.",
)
@click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="One of the file's keys, such as unit=kWh or where.Name=NORTH. May be repeated.",
)
@click.option("--all", "whole", is_flag=True, help="Show every value, not only the first few.")
def command(file: Path, kind: str | None, overrides: tuple[str, ...], whole: bool) -> None:
    """Say how a weather, price, load, request or homes file is read."""
    from feederflex.inspection import inspect_file

    text = "\n".join(inspect_file(file.expanduser(), kind, overrides, whole))
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))
